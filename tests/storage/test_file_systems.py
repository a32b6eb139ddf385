"""The host finds out whether a file system does what sled needs."""

import contextlib

import pytest

from host import Host
from volume import make_image, mounted


@pytest.mark.parametrize(("kind", "warns"), [("ext4", False), ("xfs", False), ("btrfs", True)])
def test_it_warns_where_writes_are_not_sure_to_be_synchronous(kind, warns, tmp_path):
    host = Host(tmp_path).configure([])
    make_image(kind, tmp_path / "image", 300 << 20)
    with mounted(tmp_path / "image", host.folder / "data"), contextlib.closing(host):
        host.start()
    assert ("a power cut can damage the store" in (host.folder / "log").read_text()) == warns
