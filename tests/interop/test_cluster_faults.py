"""Three hosts under load, while they and their PostgreSQL fail. SCEF_SEED varies the load."""

import os

import httpx
import pytest

from host import Cluster
from postgres import Postgres, url
from tariff_traffic import TariffTraffic
from traffic import PEERS, SETTINGS, tabulate

SEED = int(os.environ.get("SCEF_SEED", 1))


@pytest.fixture
def primary(closing):
    return closing(Postgres())


@pytest.fixture
def load(tmp_path, closing):
    """Starts a cluster on a database, and traffic through it."""

    def load(database):
        hosts = closing(Cluster(tmp_path, database, PEERS, SETTINGS)).start()
        traffic = closing(TariffTraffic(hosts, SEED))
        traffic.flow()
        return hosts, traffic

    return load


def audit(hosts, traffic):
    counts = traffic.audit()
    print(tabulate(counts))
    for host in hosts:
        totals = host.admin.get("/usage").json()
        messages = sum(it["downlink_messages"] + it["uplink_messages"] for it in totals)
        assert messages == counts["accounting lines"]


def linked(traffic):
    return traffic.wait(lambda: traffic.mme.host, "the MME to connect")


def but(hosts, one):
    return [it for it in hosts if it is not one]


def await_readiness(hosts, traffic, status):
    def has_it(host):
        return httpx.get(f"{host.t8}/readyz", verify=False).status_code == status

    traffic.wait(lambda: all(map(has_it, hosts)), f"each host's readiness to be {status}")


def test_nothing_is_lost_when_the_mme_moves_between_hosts(database, load):
    hosts, traffic = load(database)
    for host in hosts * 2:
        traffic.mme.move_to(host)
        traffic.flow()
    audit(hosts, traffic)


def test_nothing_is_lost_when_the_host_with_the_mme_is_killed(database, load):
    hosts, traffic = load(database)
    victim = linked(traffic)
    victim.kill()
    hosts.await_departure(victim)
    traffic.flow()
    victim.start()
    traffic.flow()
    audit(hosts, traffic)


@pytest.mark.parametrize("has_mme", [True, False], ids=["with the MME", "without the MME"])
def test_nothing_is_lost_or_reordered_when_a_host_is_paused(database, load, has_mme):
    hosts, traffic = load(database)
    victim = linked(traffic) if has_mme else but(hosts, linked(traffic))[0]
    others = but(hosts, victim)
    victim.pause()
    # As a load balancer and an MME's watchdog would.
    traffic.serving = others
    traffic.mme.move_to(others[0] if has_mme else linked(traffic))
    hosts.await_departure(victim)
    traffic.flow()
    victim.resume()
    traffic.serving = hosts
    hosts.await_members(hosts)
    traffic.mme.move_to(victim)
    traffic.flow()
    audit(hosts, traffic)


def test_nothing_is_lost_when_the_hosts_restart_in_turn(database, load):
    hosts, traffic = load(database)
    left = {}
    for host in hosts:
        host.close()
        left[host] = host.accounting()
        host.start()
        traffic.flow()
    hosts.await_members(hosts)
    audit(hosts, traffic)
    # Each might have been stopping for good, and then could have taken no line back.
    for host, lines in left.items():
        assert host.accounting()[: len(lines)] == lines


@pytest.mark.parametrize("end", [Postgres.stop, Postgres.crash])
def test_nothing_is_lost_when_postgres_restarts(primary, load, end):
    hosts, traffic = load(url(primary))
    end(primary)
    await_readiness(hosts, traffic, 503)
    primary.start()
    await_readiness(hosts, traffic, 200)
    hosts.await_members(hosts)
    traffic.flow()
    audit(hosts, traffic)


@pytest.mark.parametrize("fault", [Postgres.crash, Postgres.pause])
def test_nothing_is_lost_when_a_synchronous_standby_is_promoted(primary, load, closing, fault):
    standby = closing(Postgres(primary))
    # The hosts must pass over a standby at first in one case, and a silent server in the other.
    servers = [standby, primary] if fault is Postgres.crash else [primary, standby]
    hosts, traffic = load(url(*servers))
    fault(primary)
    await_readiness(hosts, traffic, 503)
    standby.promote()
    await_readiness(hosts, traffic, 200)
    hosts.await_members(hosts)
    traffic.flow()
    audit(hosts, traffic)
