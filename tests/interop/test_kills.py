"""SIGKILL under load. SCEF_KILLS says how often, and SCEF_SEED chooses the moments."""

import itertools
import os
import random
import time

from host import Host
from mixed_traffic import MixedTraffic, configure
from tariff_traffic import TariffTraffic
from traffic import tabulate

KILLS, SEED = int(os.environ.get("SCEF_KILLS", 6)), int(os.environ.get("SCEF_SEED", 1))


class Load(TariffTraffic, MixedTraffic):
    """Every kind of traffic at once."""


def test_nothing_acknowledged_is_lost_when_the_hosts_are_killed(tmp_path, closing, capsys):
    home, visited = closing(Host(tmp_path)), closing(Host(tmp_path, "iwk"))
    configure(home, visited)
    home.start()
    visited.start()
    traffic, chance = closing(Load(home, visited, SEED, lanes=12)), random.Random(SEED)
    traffic.wait(lambda: traffic.seen["uplinks accepted"], "the load to begin")
    for victims in itertools.islice(itertools.cycle([[home], [visited], [home, visited]]), KILLS):
        traffic.wait(lambda: traffic.mme.host and traffic.visited_mme.host, "the MMEs to connect")
        visited.await_peers()
        time.sleep(chance.uniform(0, 1))
        for host in victims:
            host.kill()
        for host in victims:
            host.launch()
        for host in victims:
            host.await_start()

    counts = traffic.audit()
    with capsys.disabled():
        print(f"\n{KILLS} kills, seed {SEED}")
        print(tabulate(counts))
    for host in [home, visited]:
        assert "panicked" not in (host.folder / "log").read_text()
