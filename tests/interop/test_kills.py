"""SIGKILL under load. SCEF_KILLS says how often, and SCEF_SEED chooses the moments."""

import os
import random
import time

from host import Host
from traffic import PEERS, SETTINGS, Traffic, tabulate

KILLS, SEED = int(os.environ.get("SCEF_KILLS", 4)), int(os.environ.get("SCEF_SEED", 1))


def test_nothing_acknowledged_is_lost_when_the_host_is_killed(tmp_path, closing, capsys):
    host = closing(Host(tmp_path)).configure(PEERS, SETTINGS).start()
    traffic, chance = closing(Traffic([host], SEED, lanes=12)), random.Random(SEED)
    traffic.wait(lambda: traffic.seen["uplinks accepted"], "the load to begin")
    for _ in range(KILLS):
        traffic.wait(lambda: traffic.mme.host, "the MME to connect")
        time.sleep(chance.uniform(0, 1))
        host.kill()
        host.start()

    counts = traffic.audit()
    with capsys.disabled():
        print(f"\n{KILLS} kills, seed {SEED}")
        print(tabulate(counts))
    assert "panicked" not in (host.folder / "log").read_text()
