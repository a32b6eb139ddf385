"""A disk whose write cache is volatile. `disk.py IMAGE FOLDER SEED` serves it until unmounted.

FOLDER/disk is IMAGE behind the cache. A loop device on it passes a file system's flushes on as
`fsync`. Write a number to FOLDER/power, and the power goes during that flush from now: any part of
the cache reaches IMAGE, and nothing ever does again. FOLDER/power then reads `off`.

Write a number to FOLDER/fault, and that write or flush from now fails, once. Reading FOLDER/fault
gives how many there have been since.
"""

import errno
import os
import random
import stat
import sys

import mfusepy

BLOCK = 4096


class Disk(mfusepy.Operations):
    use_ns = True

    def __init__(self, image, seed):
        self.image, self.chance = os.open(image, os.O_RDWR), random.Random(seed)
        self.cache, self.flushes_left, self.off = {}, float("inf"), False
        self.operations, self.failing = 0, None

    def getattr(self, path, fh=None):
        if path == "/":
            return {"st_mode": stat.S_IFDIR | 0o700}
        sizes = {"/disk": os.fstat(self.image).st_size, "/power": 3, "/fault": 20}
        if path not in sizes:
            raise mfusepy.FuseOSError(errno.ENOENT)
        return {"st_mode": stat.S_IFREG | 0o600, "st_size": sizes[path]}

    def _block(self, at):
        return self.cache.get(at) or os.pread(self.image, BLOCK, at)

    def _check_power(self):
        if self.off:
            raise mfusepy.FuseOSError(errno.EIO)

    def _count(self):
        self.operations += 1
        if self.operations == self.failing:
            raise mfusepy.FuseOSError(errno.EIO)

    def read(self, path, size, offset, fh):
        if path == "/power":
            return (b"off" if self.off else b"on")[offset:]
        if path == "/fault":
            return str(self.operations).encode()[offset:]
        skip = offset % BLOCK
        return b"".join(map(self._block, range(offset - skip, offset + size, BLOCK)))[skip:][:size]

    def write(self, path, data, offset, fh):
        if path == "/power":
            self.flushes_left = int(data)
            return len(data)
        if path == "/fault":
            self.operations, self.failing = 0, int(data)
            return len(data)
        self._check_power()
        self._count()
        first = offset - offset % BLOCK
        blocks = range(first, offset + len(data), BLOCK)
        whole = bytearray().join(map(self._block, blocks))
        whole[offset - first : offset - first + len(data)] = data
        self.cache |= {at: whole[at - first : at - first + BLOCK] for at in blocks}
        return len(data)

    def fsync(self, path, datasync, fh):
        self._check_power()
        self._count()
        self.flushes_left -= 1
        self.off = self.flushes_left <= 0
        share = self.chance.choice([0, 0.5, 0.95]) if self.off else 1
        for at, block in self.cache.items():
            if self.chance.random() < share:
                os.pwrite(self.image, block, at)
        self._check_power()
        self.cache.clear()
        return 0


if __name__ == "__main__":
    image, folder, seed = sys.argv[1:]
    mfusepy.FUSE(Disk(image, seed), folder, foreground=True, nothreads=True, direct_io=True)
