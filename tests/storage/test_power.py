"""Power cuts under load. SCEF_CUTS says how many, and SCEF_SEED chooses the moments."""

import contextlib
import itertools
import os
import random
import threading

import httpx
import pytest

from host import Host
from tools import daemon
from traffic import PEERS, SETTINGS, SLA, Traffic, tabulate
from volume import Volume

CUTS, SEED = int(os.environ.get("SCEF_CUTS", 40)), int(os.environ.get("SCEF_SEED", 1))


class LargeRecords:
    """SLAs that sled gets in many chunks. Rewriting them makes it move other records."""

    def __init__(self, host):
        self.host, self.chance, self.editions = host, random.Random(SEED), itertools.count()
        self.saved = {}

    @contextlib.contextmanager
    def being_rewritten(self):
        done = threading.Event()
        thread = daemon(self._rewrite, done)
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _rewrite(self, done):
        while not done.is_set():
            name, edition = f"large-{self.chance.randrange(60)}", next(self.editions)
            custom = {"edition": edition, "text": "x" * self.chance.choice([20_000, 140_000])}
            secret = {} if name in self.saved else {"secret": "s"}
            body = {"sla": {**SLA, "custom": custom}, **secret}
            with contextlib.suppress(httpx.TransportError):
                if self.host.admin.put(f"/partners/{name}", json=body).is_success:
                    self.saved[name] = edition

    def check(self):
        assert self.saved
        for name, edition in self.saved.items():
            partner = self.host.admin.get(f"/partners/{name}").raise_for_status().json()
            assert partner["sla"]["custom"]["edition"] >= edition, f"{name} has gone back"


@pytest.mark.parametrize("kind", ["ext4", "xfs"])
def test_nothing_acknowledged_is_lost_when_the_power_goes(kind, tmp_path, capsys):
    # A checkpoint then comes after 4 MiB.
    host = Host(tmp_path).configure(PEERS, SETTINGS + "store.cache_bytes = 33554432")
    chance, large = random.Random(SEED), LargeRecords(host)
    volume = Volume(kind, tmp_path, host.folder / "data")

    def is_in_checkpoint():
        return len(list(host.folder.glob("data/store/journal-*"))) > 1

    with contextlib.ExitStack() as stack:
        stack.callback(volume.close)
        volume.mount(chance.random())
        stack.callback(host.kill)
        host.start()
        traffic = stack.enter_context(contextlib.closing(Traffic([host], SEED)))
        for cut in range(CUTS):
            with large.being_rewritten():
                traffic.flow()
                # Only then is sled writing.
                if cut % 4 < 3:
                    traffic.wait(is_in_checkpoint, "a checkpoint")
                volume.cut_power(flushes=chance.randrange(1, chance.choice([20, 200])))
                host.kill()
            volume.close()
            volume.mount(chance.random())
            host.start()
            large.check()
        counts = traffic.audit()

    with capsys.disabled():
        print(f"\n{CUTS} cuts on {kind}, seed {SEED}")
        print(tabulate(counts))
