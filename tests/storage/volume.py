"""Real file systems, on a disk that can fail."""

import contextlib
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

from tools import PATIENCE, missing, program, until

PACKAGES = {"ext4": "e2fsprogs", "xfs": "xfsprogs", "btrfs": "btrfs-progs"}


def make_image(kind, image, size):
    if os.geteuid() != 0 or not os.path.exists("/dev/loop-control"):
        missing("root and loop devices")
    with open(image, "wb") as file:
        file.truncate(size)
    # Otherwise ext4 goes on formatting in the background, with writes of its own.
    options = ["-b4096", "-E", "lazy_itable_init=0,lazy_journal_init=0"] if kind == "ext4" else []
    subprocess.run([program(f"mkfs.{kind}", PACKAGES[kind]), "-q", *options, image], check=True)


@contextlib.contextmanager
def mounted(image, mount_point):
    mount_point.mkdir(exist_ok=True)
    subprocess.run(["mount", "-o", "loop", image, mount_point], check=True)
    try:
        yield
    finally:
        unmount(mount_point)


def unmount(folder):
    """A loop device lets go of its file only some time after it was unmounted."""
    command = ["umount", folder]
    until(lambda: subprocess.run(command, capture_output=True).returncode == 0, "an unmount")


class Volume:
    """A file system on the disk of disk.py. Closing it drops the kernel's cache of it."""

    def __init__(self, kind, folder, mount_point, size=2 << 30):
        if not os.path.exists("/dev/fuse") or not importlib.util.find_spec("mfusepy"):
            missing("FUSE, and mfusepy from tests/interop/requirements.txt")
        self.image, self.served, self.mount_point = folder / "image", folder / "served", mount_point
        self.mounted = contextlib.ExitStack()
        self.served.mkdir()
        make_image(kind, self.image, size)

    def mount(self, seed):
        script = Path(__file__).with_name("disk.py")
        disk = subprocess.Popen([sys.executable, script, self.image, self.served, str(seed)])
        until((self.served / "disk").exists, "the disk")
        self.mounted.callback(disk.wait, PATIENCE)
        self.mounted.callback(unmount, self.served)
        self.mounted.enter_context(mounted(self.served / "disk", self.mount_point))

    def _tell(self, file, number):
        with open(self.served / file, "r+") as control:
            control.write(str(number))

    def cut_power(self, flushes):
        self._tell("power", flushes)
        until(lambda: (self.served / "power").read_text() == "off", "the power to go")

    def cut_power_now(self):
        self._tell("power", 1)
        with open(self.served / "disk", "rb") as disk, contextlib.suppress(OSError):
            os.fsync(disk.fileno())

    def fail(self, number):
        """That write or flush from now gets EIO. With 0 they are only counted."""
        self._tell("fault", number)

    def operations(self):
        return int((self.served / "fault").read_text())

    def close(self):
        self.mounted.close()
