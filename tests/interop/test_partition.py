"""Three hosts under load, while packets between them and PostgreSQL are silently dropped.

The hosts, their peers and their partners are in one network namespace, and PostgreSQL is in
another. Each host has its own link to it.
"""

import pytest

from host import Cluster
from namespaces import Cable, DistantPostgres, Namespace
from test_cluster_faults import SEED, audit, await_readiness, but, linked
from traffic import PEERS, SETTINGS, Traffic

# Holds a commit that changes a device, from an address in `held`, just before it takes effect.
HOLDING = """
    CREATE TABLE held (address inet);
    CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        WHILE EXISTS (SELECT FROM held WHERE address = inet_client_addr()) LOOP
            PERFORM pg_sleep(0.02);
        END LOOP;
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER hold AFTER UPDATE ON scef_records INITIALLY DEFERRED FOR EACH ROW
        WHEN (get_byte(new.key, 0) = 4 AND new.version <> old.version) EXECUTE FUNCTION hold();
"""


class Site:
    def __init__(self, folder, closing, near, far):
        self.namespaces = [near, far]
        self.server = closing(DistantPostgres(far))
        self.hosts = closing(Cluster(folder, "", PEERS))
        self.cables = {host: Cable(number, near, far) for number, host in enumerate(self.hosts)}
        for host, cable in self.cables.items():
            address = f"{cable.database_address}:{self.server.port}"
            store = f'store.postgres = "postgres://scef@{address}/postgres?sslmode=disable"'
            host.configure(PEERS, SETTINGS + store)
        self.hosts.start()
        self.server.sql(HOLDING)
        self.traffic = closing(Traffic(self.hosts, SEED))
        self.traffic.flow()

    def backends(self, host, condition="true", column="pid"):
        mine = f"client_addr = '{self.cables[host].host_address}' AND {condition}"
        return self.server.sql(f"SELECT {column} FROM pg_stat_activity WHERE {mine}").split()

    def await_isolation(self, victims):
        """They say that they are not ready, and have no backend left, and so no lock."""
        await_readiness(victims, self.traffic, 503)
        self.traffic.wait(lambda: not any(map(self.backends, victims)), "their backends to end")

    def carry_on_with(self, others):
        """As a load balancer and an MME's watchdog would."""
        self.traffic.serving = others
        self.traffic.mme.move_to(others[0])
        self.traffic.flow()

    def heal(self):
        for namespace in self.namespaces:
            namespace.heal()
        await_readiness(self.hosts, self.traffic, 200)
        self.hosts.await_members(self.hosts)
        self.traffic.serving = self.hosts
        self.traffic.flow()
        assert all(len(self.backends(host)) <= 11 for host in self.hosts)


@pytest.fixture
def namespaces(closing):
    near, far = closing(Namespace()), closing(Namespace())
    with near.entered():
        yield near, far


def lose_the_answer_to_a_commit(site):
    victim = linked(site.traffic)
    cable = site.cables[victim]
    site.server.sql(f"INSERT INTO held VALUES ('{cable.host_address}')")
    committing = "query = 'COMMIT' AND wait_event = 'PgSleep'"
    site.traffic.wait(lambda: site.backends(victim, committing), "a commit to be under way")
    cable.cut()
    site.server.sql("DELETE FROM held")
    site.await_isolation([victim])
    site.carry_on_with(but(site.hosts, victim))


def lose_one_direction(site):
    deaf, mute, whole = site.hosts
    site.cables[deaf].drop_answers()
    site.cables[mute].drop_requests()
    site.await_isolation([deaf, mute])
    site.carry_on_with([whole])


def lose_everything(site):
    for cable in site.cables.values():
        cable.cut()
    site.await_isolation(site.hosts)


def lose_a_listening_connection(site):
    victim = linked(site.traffic)

    def ports():
        return site.backends(victim, "query LIKE '%LISTEN%'", "client_port")

    [port] = ports()
    site.cables[victim].cut_connection(port)
    site.traffic.wait(lambda: (now := ports()) and port not in now, "another to take its place")
    site.traffic.flow()


def test_nothing_is_lost_in_partitions(tmp_path, closing, namespaces):
    site = Site(tmp_path, closing, *namespaces)
    faults = [
        lose_the_answer_to_a_commit,
        lose_one_direction,
        lose_everything,
        lose_a_listening_connection,
    ]
    for fault in faults:
        fault(site)
        site.heal()
    audit(site.hosts, site.traffic)
