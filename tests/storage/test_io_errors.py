"""One failed operation, at each point of a short workload. Nothing acknowledged may be lost.

SCEF_FAULTS says how many points to try, evenly spread; `all` tries every one.
"""

import contextlib
import errno
import os
import random
import subprocess
import sys
from pathlib import Path
from unittest import mock

import httpx
import pytest

from buffering import Buffering
from host import Host
from tools import PATIENCE, program, until
from volume import Volume, mounted

FAULTS, SEED = os.environ.get("SCEF_FAULTS", "6"), int(os.environ.get("SCEF_SEED", 1))
# With this cache a checkpoint comes after 128 KiB.
SMALL_CACHE = "store.cache_bytes = 1048576"
SIZES = [100, 30_000, 2000, 60_000, 50_000, 100, 9000]


class BlockFault:
    """The disk fails a write or a flush. The kernel's cache keeps what the disk never got."""

    def __init__(self, volume, _):
        self.volume = volume

    def at(self, number):
        self.volume.fail(number)
        return contextlib.nullcontext()

    def count(self):
        return self.volume.operations()


class CallFault:
    """A write, sync, truncation, rename or deletion returns an error."""

    def __init__(self, volume, folder):
        self.volume, self.library, self.counter = volume, folder / "fail.so", folder / "counter"
        source = Path(__file__).with_name("fail_call.c")
        options = ["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", "-o", self.library]
        subprocess.run([program("cc", "gcc"), *options, source], check=True)

    def at(self, number):
        self.counter.write_bytes(bytes(8))
        return mock.patch.dict(
            os.environ,
            LD_PRELOAD=str(self.library),
            FAIL_FOLDER=str(self.volume.mount_point),
            FAIL_COUNTER=str(self.counter),
            FAIL_NUMBER=str(number),
            FAIL_ERRNO=str(errno.ENOSPC if number % 3 == 0 else errno.EIO),
        )

    def count(self):
        return int.from_bytes(self.counter.read_bytes(), sys.byteorder)


def is_serving(host):
    """Whether it has started. With a failing disk it may give up instead."""

    def answers():
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"{host.t8}/healthz", verify=False).is_success

    until(lambda: host.process.poll() is not None or answers(), "the host to start or give up")
    return host.process.poll() is None


def work(partner):
    """Two runs. The second finds the kernel's cache as the first has left it, and is killed."""
    host = partner.host
    for stop in [subprocess.Popen.terminate, subprocess.Popen.kill]:
        if not is_serving(host.launch()):
            continue
        for size in SIZES:
            partner.send(size)
        for link in list(partner.kept)[1:3]:
            partner.delete(link)
        stop(host.process)
        host.process.wait(PATIENCE * 2)


def points(count):
    if FAULTS == "all":
        return range(1, count + 1)
    stride = max(count // int(FAULTS), 1)
    return range(random.Random(SEED).randrange(stride) + 1, count + 1, stride)


def copy(source, target):
    subprocess.run(["cp", "--sparse=always", source, target], check=True)


@pytest.mark.parametrize(
    ("kind", "make_fault"), [("ext4", BlockFault), ("xfs", BlockFault), ("ext4", CallFault)]
)
def test_no_failed_operation_loses_what_was_acknowledged(kind, make_fault, tmp_path, capsys):
    host, prepared = Host(tmp_path), tmp_path / "prepared"
    volume = Volume(kind, tmp_path, host.folder / "data", (300 if kind == "xfs" else 64) << 20)
    fault = make_fault(volume, tmp_path)
    with mounted(volume.image, volume.mount_point):
        partner = Buffering(host, more=SMALL_CACHE)
        host.close()
    copy(volume.image, prepared)

    def attempt(number):
        copy(prepared, volume.image)
        (host.folder / "log").write_text("")
        partner.forget()
        with contextlib.closing(volume), contextlib.ExitStack() as stack:
            volume.mount(number)
            stack.callback(host.kill)
            with fault.at(number):
                work(partner)
            count = fault.count()
            if number % 2:
                volume.cut_power_now()
        with mounted(volume.image, volume.mount_point), contextlib.ExitStack() as stack:
            stack.callback(host.kill)
            host.start()
            partner.check()
            assert partner.send(100).is_success
        return count

    with contextlib.closing(partner):
        count = attempt(0)
        undisturbed = len(partner.kept) + len(partner.deleted)
        assert undisturbed == 2 * len(SIZES) + 1
        disturbed = 0
        for number in points(count):
            print(f"failing operation {number} of {count}")
            attempt(number)
            disturbed += len(partner.kept) + len(partner.deleted) < undisturbed
    with capsys.disabled():
        print(f"\n{kind}: {len(points(count))} of {count} tried; {disturbed} cost a refusal")
