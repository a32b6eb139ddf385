"""A PostgreSQL that answers, and yet refuses writes, ends sessions or loses notifications."""

import base64
import contextlib
import copy
import os
import shutil
import subprocess
import threading
import time

import httpx
import pytest

from host import Cluster, Host
from neighbours import CONFIGURATIONS, DEVICE, Acme, Network, WebSocket, data
from peers import IMSI, ODR, result
from postgres import Postgres, url
from proxy import Proxy
from test_groups import GROUP, Hss
from tools import PATIENCE, daemon, missing, until
from traffic import PEERS

# What docs/cluster.md gives for a host.
CONNECTIONS = 11
OURS = "FROM pg_stat_activity WHERE usename = 'host'"
WAITING = f"{OURS} AND wait_event = 'SyncRep'"


@pytest.fixture(scope="module")
def server():
    """Hosts use it as a user with no special rights."""
    with contextlib.closing(Postgres()) as server:
        server.sql("CREATE USER host")
        yield server


def set_on(server, name, value):
    server.sql(f"ALTER SYSTEM SET {name} = {value}")
    server.sql("SELECT pg_reload_conf()")


@pytest.fixture
def name(server):
    """Of an empty database."""
    name = server.new_database()
    server.sql(f"ALTER DATABASE {name} OWNER TO host")
    yield name
    server.sql("ALTER SYSTEM RESET ALL")
    server.sql("SELECT pg_reload_conf()")
    server.sql(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")


def address(server, name):
    return url(server, database=name).replace("scef@", "host@")


def attach(closing, host, **members):
    network, acme = closing(Network(host)), closing(Acme(host))
    acme.configure(host, **members)
    network.attach()
    return network, acme


def start(tmp_path, closing, database):
    host = closing(Host(tmp_path)).configure(PEERS, f'store.postgres = "{database}"').start()
    return host, *attach(closing, host)


def trouble(host):
    """As the probe and the metric tell it."""
    ready = httpx.get(f"{host.t8}/readyz", verify=False).status_code
    return ready, host.metric('scef_store_trouble{condition="failing"}')


def await_trouble(server, host, seconds=1.5):
    """It must last, for longer than the host's own probe takes to come round."""
    until(lambda: trouble(host) == (503, 1), "the host to notice")
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        assert trouble(host) == (503, 1)
        assert int(server.sql(f"SELECT count(*) {OURS}")) <= CONNECTIONS
        time.sleep(0.1)


def await_recovery(host):
    until(lambda: trouble(host) == (200, 0), "the host to recover with no traffic")


@contextlib.contextmanager
def repeating(action, pause):
    done = threading.Event()

    def repeat():
        while not done.wait(pause):
            action()

    thread = daemon(repeat)
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_an_idle_host_finds_that_it_cannot_write(tmp_path, closing, server, name):
    host, _, acme = start(tmp_path, closing, address(server, name))

    set_on(server, "default_transaction_read_only", "on")
    await_trouble(server, host)
    set_on(server, "default_transaction_read_only", "off")
    await_recovery(host)

    server.sql("REVOKE DELETE ON scef_records FROM host", name)
    await_trouble(server, host)
    server.sql("GRANT DELETE ON scef_records TO host", name)
    await_recovery(host)
    assert acme.send(host, b"x").status_code == 200


def test_a_host_makes_do_with_the_connections_that_it_gets(tmp_path, closing, server, name, later):
    host, _, acme = start(tmp_path, closing, address(server, name))
    try:
        server.sql(f"ALTER DATABASE {name} CONNECTION LIMIT 0")
        server.sql(f"SELECT pg_terminate_backend(pid) {OURS} AND query LIKE '%LISTEN%'")
        await_trouble(server, host, seconds=0.5)
    finally:
        count = int(server.sql(f"SELECT count(*) {OURS}"))
        server.sql(f"ALTER DATABASE {name} CONNECTION LIMIT {count + 1}")
    await_recovery(host)
    answers = [later(acme.http.get, host.t8 + CONFIGURATIONS) for _ in range(40)]
    answers += [later(acme.send, host, b"x") for _ in range(10)]
    assert {answer.result().status_code for answer in answers} == {200}


def test_backends_do_not_pile_up_behind_a_lock(tmp_path, closing, server, name):
    host, _, acme = start(tmp_path, closing, address(server, name))

    token = host.admin.post("/tokens", json={"name": "scraper", "role": "viewer"}).json()["token"]
    scraper = {"Authorization": f"Bearer {token}"}
    metrics = host.admin.base_url.join("/metrics")
    host.admin.get(metrics, headers=scraper).raise_for_status()

    def lock():
        with contextlib.suppress(AssertionError):
            server.sql("BEGIN; LOCK scef_records; SELECT pg_sleep(60)", name)

    def ask_and_give_up():
        with contextlib.suppress(httpx.TimeoutException):
            acme.http.get(host.t8 + CONFIGURATIONS, timeout=0.05)

    daemon(lock)
    with repeating(ask_and_give_up, 0.01):
        await_trouble(server, host)
        scraped = host.admin.get(metrics, headers=scraper, timeout=3.5)
        assert 'scef_store_trouble{condition="failing"} 1' in scraped.text
    server.sql("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'")
    await_recovery(host)


def test_a_full_disk_is_trouble_until_there_is_room(tmp_path, closing, server, name, request):
    disk = server.folder / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m,mode=700", "tmpfs", disk]
    if os.geteuid() != 0 or subprocess.run(mount).returncode != 0:
        missing("root, to mount a tmpfs")
    request.addfinalizer(lambda: subprocess.run(["umount", "--lazy", disk], check=True))
    shutil.chown(disk, "postgres")
    server.sql(f"CREATE TABLESPACE small LOCATION '{disk}'")
    server.sql(f"ALTER DATABASE {name} SET TABLESPACE small")
    host, network, acme = start(tmp_path, closing, address(server, name))
    network.asleep = True

    with contextlib.suppress(OSError):
        (disk / "ballast").write_bytes(bytes(16 << 20))
    assert any(acme.send(host, os.urandom(1000)).status_code == 503 for _ in range(200))
    await_trouble(server, host, seconds=2.5)
    (disk / "ballast").unlink()
    await_recovery(host)
    assert acme.send(host, b"x").status_code == 201
    host.close()
    server.sql(f"DROP DATABASE {name} WITH (FORCE)")


def test_without_its_standby_a_host_acknowledges_nothing(tmp_path, closing, server, name, later):
    host, network, acme = start(tmp_path, closing, address(server, name))
    uplink = network.mme.about(IMSI, ODR, NON_IP_DATA=b"up")
    set_on(server, "synchronous_standby_names", "absent")

    # A cancelled wait makes a commit visible, and the server then reports it as a success.
    with repeating(lambda: server.sql(f"SELECT pg_cancel_backend(pid) {WAITING}"), 0.02):
        until(lambda: trouble(host) == (503, 1), "the idle host to notice")
        keyed = later(acme.send, host, b"down", {"Idempotency-Key": "k"})
        for _ in ["the first time", "repeated"]:
            assert result(until(lambda: network.mme.ask(uplink), "an answer")) == 4002
        assert keyed.result().status_code == 503

    with repeating(lambda: later(acme.send, host, b"more"), 0.5):
        await_trouble(server, host, seconds=7)
    stuck = server.sql(f"SELECT count(*) {WAITING}")
    assert stuck in ["1", "2"]
    assert acme.http.get(host.t8 + CONFIGURATIONS).status_code == 200
    assert network.arrivals == []
    assert acme.inbox.empty()

    set_on(server, "synchronous_standby_names", "''")
    await_recovery(host)
    assert result(network.mme.ask(uplink)) == 2001


def test_a_commit_whose_answer_is_lost_is_written_once(tmp_path, closing, server, name):
    proxy = closing(Proxy(server))
    host, network, acme = start(tmp_path, closing, address(proxy, name))
    commits = []

    def every_other_commit(sent):
        if b"COMMIT\0" not in sent or b"pg_stat_activity" in sent:
            return False
        commits.append(sent)
        return len(commits) % 2 == 1

    proxy.cuts_after = every_other_commit
    packets = [bytes([number]) for number in range(10)]
    assert [acme.send(host, packet).status_code for packet in packets] == [200] * 10
    assert len(commits) >= 30
    assert network.arrivals == packets
    assert host.admin.get("/usage").json()[0]["downlink_messages"] == 10


def send_through_each(hosts, network, acme, seconds):
    """The first host has the MME, so the others' downlinks need letters both ways."""
    sent = list(network.arrivals)
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        for host in hosts:
            sent.append(str(len(sent)).encode())
            answer = acme.send(host, sent[-1])
            assert answer.status_code == 200, answer.text
    assert network.arrivals == sent


def test_no_downlink_fails_when_sessions_are_ended(tmp_path, closing, server, name):
    for setting in ["idle_session_timeout", "lock_timeout", "statement_timeout"]:
        server.sql(f"ALTER DATABASE {name} SET {setting} = '300ms'")
    proxy = closing(Proxy(server))
    proxy.idle_limit = 2
    hosts = closing(Cluster(tmp_path, address(proxy, name), PEERS)).start()
    network, acme = attach(closing, hosts[0])
    send_through_each(hosts, network, acme, seconds=2.5)
    assert [line for host in hosts for line in host.log() if "lost touch" in str(line)] == []

    with repeating(lambda: server.sql(f"SELECT pg_terminate_backend(pid) {OURS}"), 0.3):
        send_through_each(hosts, network, acme, seconds=4)
    assert all("lost touch" in str(host.log()) for host in hosts)


def test_lost_letters_are_made_up_for(tmp_path, closing, server, name, later):
    proxy = closing(Proxy(server))
    hosts = closing(Cluster(tmp_path, address(proxy, name), PEERS)).start()
    a, b, c = hosts
    network, acme = attach(closing, a, websockNotifConfig={"requestWebsocketUri": True})
    uri = acme.http.get(a.t8 + acme.path).json()["websockNotifConfig"]["websocketUri"]
    sandbox = copy.copy(acme)
    sandbox.configure(a, "/sandbox", notificationDestination="https://inbox.invalid/")
    socket = closing(WebSocket(b, uri, acme.http.headers["Authorization"]))
    packets = [str(number).encode() for number in range(8)]

    def downlinks(host):
        return [acme.send(host, host.name.encode() + packet).status_code for packet in packets]

    def uplinks():
        for packet in packets:
            daemon(network.uplink, packet)
            yield data(socket.notification())

    def sandbox_calls():
        device = f"{c.t8}/sandbox/v1/devices/{DEVICE}"
        orders = ({"action": "send", "data": packet.decode()} for packet in packets)
        return [sandbox.http.post(device, json=order).status_code for order in orders]

    proxy.notification_loss = 0.15
    # Two hosts send to one device, so one often learns the outcome of the other's packet.
    calls = [later(downlinks, b), later(downlinks, c), later(sandbox_calls)]
    assert list(uplinks()) == packets
    assert [call.result() for call in calls] == [[200] * len(packets)] * 3
    for host in [b, c]:
        name = host.name.encode()
        arrived = [packet for packet in network.arrivals if packet.startswith(name)]
        assert arrived == [name + packet for packet in packets]
    inbox = sandbox.http.get(f"{a.t8}/sandbox/v1/inbox").text
    assert all(inbox.count(f'"{base64.b64encode(packet).decode()}"') == 1 for packet in packets)
    assert sum(host.metric("scef_cluster_resends_total") or 0 for host in hosts) > 0


def test_a_groups_lost_segments_are_made_up_for(tmp_path, closing, server, name, later):
    proxy = closing(Proxy(server))
    a, b, _ = closing(Cluster(tmp_path, address(proxy, name), PEERS)).start()
    hss, acme = closing(Hss(a)), closing(Acme(a))
    body = {"externalGroupId": GROUP, "notificationDestination": acme.callback}
    proxy.notification_loss = 0.15
    made = later(acme.http.post, b.t8 + CONFIGURATIONS, json=body)
    hss.asked.get(timeout=PATIENCE)
    assert [hss.go_on(number, more=number < 8) for number in range(1, 9)] == [2001] * 8
    assert made.result().status_code == 201
    assert proxy.lost_notifications > 0
