"""A disk that the host has filled itself, with buffered packets."""

import contextlib
import os
import random

import httpx
import pytest

from buffering import Buffering
from host import Host
from tools import until
from volume import make_image, mounted

DISK = int(os.environ.get("SCEF_DISK_MIB", 64)) << 20
SIZE = int(os.environ.get("SCEF_PACKET_BYTES", 60_000))


@pytest.fixture
def partner(tmp_path):
    host = Host(tmp_path)
    make_image("ext4", tmp_path / "image", DISK)
    devices = DISK // SIZE // 256 + 4
    with (
        mounted(tmp_path / "image", host.folder / "data"),
        contextlib.closing(Buffering(host, devices)) as partner,
    ):
        yield partner


def is_ready(host):
    return httpx.get(f"{host.t8}/readyz", verify=False).is_success


def fill(partner):
    """Returns how many packets were taken."""
    before = len(partner.kept)
    while (answer := partner.send(SIZE)).is_success:
        pass
    assert answer.json()["cause"] == "INSUFFICIENT_RESOURCES"
    return len(partner.kept) - before


def delete(partner, share):
    links = random.Random(1).sample(list(partner.kept), int(len(partner.kept) * share))
    refused = [link for link in links if not partner.delete(link).is_success]
    assert len(refused) == 0, f"of {len(links)}"
    until(lambda: is_ready(partner.host), "the host to recover")
    return len(links)


def test_deleting_works_on_a_full_disk_and_its_room_is_used_again(partner):
    capacity = fill(partner)
    assert capacity * SIZE > DISK / 5
    deleted = delete(partner, 1)
    assert fill(partner) > deleted * 0.7

    partner.host.kill()
    partner.host.start()
    deleted = delete(partner, 0.5)
    assert fill(partner) > deleted * 0.3
    partner.check()
