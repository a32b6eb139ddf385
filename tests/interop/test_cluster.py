"""Three hosts on one PostgreSQL behave as one."""

import json
import time
from collections import Counter
from http.client import HTTPConnection

import httpx
import pytest

from certificates import Authority
from host import REALM, Cluster, Host
from link import Link
from neighbours import CONFIGURATIONS, DEVICE, Acme, Network, WebSocket, data
from peers import T6A
from postgres import Postgres, url
from tools import PATIENCE, ROOT, daemon, until
from traffic import PEERS, SETTINGS

QUOTA = {"kind": "quota", "direction": "downlink", "per": "device", "window": "24h"}
# What T8 prescribes for a downlink that a policy denies.
DENIED = 401
BARRED = {"module": "barring", "settings": {"partners": ["acme"]}}


@pytest.fixture
def hosts(request, tmp_path, database, closing):
    """The parameter is more for their configuration."""
    return closing(Cluster(tmp_path, database, PEERS, getattr(request, "param", ""))).start()


short_leases = pytest.mark.parametrize("hosts", [SETTINGS], indirect=True, ids=[""])


@pytest.fixture
def attach(closing):
    """Gives a host the peers, a partner, and a device that has attached."""

    def attach(host, **sla):
        network, acme = closing(Network(host)), closing(Acme(host, **sla))
        acme.configure(host)
        network.attach()
        return network, acme

    return attach


def statuses(hosts, acme):
    return [acme.send(it, b"x").status_code for it in hosts]


def serving(host):
    """What it has in force, by its own account."""
    return host.admin.get("/hosts").json()[0]


def test_hosts_that_start_together_migrate_once_and_list_each_other(hosts, postgres, database):
    assert postgres.sql("SELECT version FROM scef_schema", database.rsplit("/")[-1]) == "1"
    for host in hosts:
        listed = json.loads(host.run("hosts", "--json").stdout)
        assert listed[0]["name"] == f"{host.name}.{REALM}"
        assert len({it["id"] for it in listed}) == 3
        assert [it["policies"] for it in listed] == [[{"name": "standard", "revision": 1}]] * 3
        assert [it for it in host.log() if it["level"] == "ERROR"] == []
    table = hosts[0].run("hosts").stdout
    assert all(it.name in table for it in hosts)


def test_any_host_serves_any_request_with_any_hosts_token(hosts, closing):
    a, b, c = hosts
    network, acme = closing(Network(a)), closing(Acme(b))
    path = acme.configure(c)
    network.attach()
    for host in hosts:
        assert len(acme.http.get(host.t8 + CONFIGURATIONS).json()) == 1
        assert acme.send(host, host.name.encode(), {"Idempotency-Key": host.name}).is_success
        assert acme.send(a, host.name.encode(), {"Idempotency-Key": host.name}).is_success
    assert network.arrivals == [it.name.encode() for it in hosts]
    assert {it["name"]: len(it["links"]) for it in b.admin.get("/hosts").json()} == {
        f"{it.name}.{REALM}": 2 if it is a else 0 for it in hosts
    }
    assert acme.http.delete(b.t8 + path).is_success
    assert [acme.http.get(it.t8 + path).status_code for it in hosts] == [404] * 3

    c.admin.put("/partners/acme", json={"secret": "another"}).raise_for_status()
    assert [acme.http.get(it.t8 + CONFIGURATIONS).status_code for it in hosts] == [401] * 3


def test_admin_tokens_hold_on_every_host_until_they_are_revoked(hosts):
    def holders(authorization):
        headers = {"Authorization": authorization}
        return [it.admin.get("/me", headers=headers).json().get("name") for it in hosts]

    assert len({it.admin.headers["Authorization"] for it in hosts}) == 3
    for host in hosts:
        assert holders(host.admin.headers["Authorization"]) == ["admin"] * 3
    token = hosts[0].admin.post("/tokens", json={"name": "ann", "role": "viewer"}).json()["token"]
    assert holders(f"Bearer {token}") == ["ann"] * 3
    hosts[1].admin.delete("/tokens/ann").raise_for_status()
    assert holders(f"Bearer {token}") == [None] * 3


def test_meters_and_accounting_are_exact_when_hosts_race(hosts, attach, later):
    network, acme = attach(hosts[0], limits=[{**QUOTA, "messages": 25}])
    senders = [later(statuses, [host] * 10, acme) for host in hosts * 2]
    assert Counter(it for sender in senders for it in sender.result()) == {200: 25, 403: 35}
    assert len(network.arrivals) == 25
    for host in hosts:
        network.mme.move_to(host)
        network.uplink(b"up")

    for host in hosts:
        [total] = host.admin.get("/usage").json()
        assert (total["downlink_messages"], total["uplink_bytes"]) == (25, 6)

    def ledger():
        return [line for host in hosts for line in host.accounting()]

    until(lambda: len(ledger()) == len(set(ledger())) == 28, "one line for each delivery")


def test_tiers_and_a_top_up_are_exact_when_hosts_race(hosts, attach, later):
    pool = {"per": "pool", "pool": "reseller", "messages": 7, "tag": "pool"}
    bundle = {**QUOTA, "name": "bundle", "messages": 10, "warn_at": [50], "then": pool}
    network, acme = attach(hosts[0], limits=[bundle])
    hosts[1].admin.put("/partners/acme", json={"alerts": acme.callback}).raise_for_status()

    def race():
        senders = [later(statuses, [host] * 4, acme) for host in hosts * 2]
        return Counter(status for sender in senders for status in sender.result())

    def top_up(host):
        order = {"device": DEVICE, "limit": "bundle", "amount": 12, "id": "order-1"}
        return host.admin.post("/partners/acme/credits", json=order).raise_for_status().json()

    assert race() == {200: 17, 403: 7}
    orders = [later(top_up, host) for host in hosts * 2]
    assert [order.result()["top_ups"] for order in orders] == [12] * 6
    assert race() == {200: 12, 403: 12}
    assert len(network.arrivals) == 29

    alerts = [acme.notification() for _ in range(2)]
    assert [(alert["used"], alert["allowance"]) for alert in alerts] == [(5, 10), (11, 22)]

    def tags():
        lines = {line for host in hosts for line in host.accounting()}
        return Counter(tuple(json.loads(line).get("tags", [])) for line in lines)

    until(lambda: tags() == {(): 22, ("pool",): 7}, "each packet's line, with its tier's tag")
    assert acme.inbox.empty()


def test_packets_stay_in_order_whichever_host_took_them_or_has_the_mme(hosts, attach):
    network, acme = attach(hosts[0])
    packets, network.asleep = [bytes([it]) for it in range(9)], True
    made = [acme.send(host, it).json()["self"] for host, it in zip(hosts * 3, packets, strict=True)]
    network.mme.move_to(hosts[1])
    network.wake()
    told = [acme.notification()["niddDownlinkDataTransfer"] for _ in made]
    assert [httpx.URL(it).path for it in told] == [httpx.URL(it).path for it in made]
    assert network.arrivals == packets

    for host, packet in zip(hosts * 3, packets, strict=True):
        network.mme.move_to(host)
        network.uplink(packet)
    assert [data(acme.notification()) for _ in packets] == packets


def test_a_websocket_gets_the_notifications_of_other_hosts(hosts, closing):
    a, b, c = hosts
    network, acme = closing(Network(a)), closing(Acme(a))
    path = acme.configure(a, websockNotifConfig={"requestWebsocketUri": True})
    uri = acme.http.get(a.t8 + path).json()["websockNotifConfig"]["websocketUri"]
    network.attach()
    sockets = []
    for host in [b, c, a]:
        sockets.append(closing(WebSocket(host, uri, acme.http.headers["Authorization"])))
        assert sockets[-1].status == 101
        assert [it.notification() for it in sockets[:-1]] == [None] * len(sockets[:-1])
        daemon(network.uplink, host.name.encode())
        assert data(sockets[-1].notification()) == host.name.encode()


def test_a_timer_is_taken_over_when_its_host_dies(hosts, attach):
    network, acme = attach(hosts[0])
    network.asleep = True
    assert acme.send(hosts[0], b"late", maximumLatency=2).status_code == 201
    hosts[0].kill()
    assert acme.notification()["deliveryStatus"].startswith("FAILURE")
    network.mme.move_to(hosts[1])
    network.uplink(b"next")
    assert data(acme.notification()) == b"next"


@short_leases
@pytest.mark.parametrize("fault", [Host.kill, Host.pause])
def test_a_notification_is_taken_over_and_its_old_host_does_not_repeat_it(hosts, attach, fault):
    a, b, _ = hosts
    network, acme = attach(a)
    acme.answering.clear()
    daemon(network.uplink, b"1")
    held = acme.notification()
    fault(a)
    acme.answering.set()
    network.mme.move_to(b)
    assert acme.notification()["id"] == held["id"]
    network.uplink(b"2")
    assert data(acme.notification()) == b"2"

    a.resume() if fault is Host.pause else a.start()
    hosts.await_members(hosts)
    network.mme.move_to(a)
    network.uplink(b"3")
    assert data(acme.notification()) == b"3"


@short_leases
def test_a_paused_host_cannot_act_on_a_downlink_that_was_taken_over(hosts, attach):
    a, b, _ = hosts
    network, acme = attach(a)
    network.asleep = True
    assert [acme.send(a, it).status_code for it in [b"1", b"2"]] == [201, 201]
    network.silent = True
    network.wake()
    until(lambda: network.arrivals, "the first attempt")
    a.pause()
    network.silent = False
    network.mme.move_to(b)
    told = [acme.notification() for _ in range(2)]
    assert len({it["niddDownlinkDataTransfer"][-32:] for it in told}) == 2
    before = list(network.arrivals)
    assert before in [[b"1", b"2"], [b"1", b"1", b"2"]]

    a.resume()
    hosts.await_members(hosts)
    assert acme.send(a, b"3").status_code == 200
    network.uplink(b"next")
    assert data(acme.notification()) == b"next"
    assert network.arrivals == [*before, b"3"]


@short_leases
def test_a_paused_host_does_not_pass_on_a_downlink_that_has_been_overtaken(hosts, attach, closing):
    a, b, c = hosts
    network, acme = attach(b)
    assert acme.send(a, b"0").status_code == 200
    b.pause()
    assert acme.send(a, b"1").status_code != 200
    second = closing(Link("mme", T6A, [c], network.deliver))
    second.move_to(c)
    assert acme.send(c, b"2").is_success
    until(lambda: b"2" in network.arrivals, "the later packet")
    b.resume()
    hosts.await_members(hosts)
    assert acme.send(b, b"3").status_code == 200
    assert network.arrivals == sorted(network.arrivals)


def test_modules_policies_slas_and_rollouts_reach_every_host(hosts, attach):
    a, b, c = hosts
    _, acme = attach(a)

    def change(host, method, path, **body):
        began = time.monotonic()
        host.admin.request(method, path, json=body or None).raise_for_status()
        version = serving(host)["chain_version"]
        until(lambda: all(serving(it)["chain_version"] == version for it in hosts), "the others")
        print(f"{time.monotonic() - began:.3f} s from {method} {path} until every host served it")

    # A custom section makes it a module that no host has built in.
    module = (ROOT / "plugins/dist/barring.wasm").read_bytes() + b"\x00\x02\x01v"
    upload = a.admin.post("/modules", content=module, headers={"content-type": "application/wasm"})
    barred = {**BARRED, "module": upload.json()["digest"]}
    assert all(barred["module"] in it.admin.get("/modules").text for it in hosts)
    change(b, "PUT", "/policies/bar", **barred, before="standard")
    assert statuses(hosts, acme) == [DENIED] * 3

    change(c, "PUT", "/policies/bar/rollout", candidate={**barred, "settings": {"partners": []}})
    assert statuses(hosts, acme) == [DENIED] * 3
    assert [serving(it)["candidate"] for it in hosts] == [{"name": "bar", "revision": 2}] * 3
    tallies = [it.admin.get("/policies/bar/rollout").json()["tally"] for it in hosts]
    assert [it["disagreements"] for it in tallies] == [3] * 3
    change(a, "PUT", "/policies/bar/rollout", canary={"partners": ["acme"]})
    assert statuses(hosts, acme) == [200] * 3
    change(b, "POST", "/policies/bar/promote")
    assert all({"name": "bar", "revision": 2} in serving(it)["policies"] for it in hosts)
    change(c, "POST", "/policies/bar/rollback")
    assert statuses(hosts, acme) == [DENIED] * 3
    change(a, "DELETE", "/policies/bar")
    assert statuses(hosts, acme) == [200] * 3
    change(b, "PUT", "/partners/acme", sla={"apis": ["pfd"], "devices": ["*"]})
    assert statuses(hosts, acme) == [DENIED] * 3


def test_a_host_catches_up_with_what_changed_while_it_was_paused(hosts, attach):
    a, _, c = hosts
    _, acme = attach(a)
    c.pause()
    a.admin.put("/policies/bar", json={**BARRED, "before": "standard"}).raise_for_status()
    hosts.await_departure(c)
    c.resume()
    began = time.monotonic()
    until(lambda: acme.http.get(c.t8 + CONFIGURATIONS).status_code == 403, "the policy")
    print(f"{time.monotonic() - began:.3f} s from SIGCONT until it served the change")


def test_a_canary_that_fails_on_one_host_is_withdrawn_from_all(hosts, attach):
    a, b, _ = hosts
    _, acme = attach(a)
    canary = {"partners": ["acme"], "min_decisions": 1}
    rollout = {"candidate": {**BARRED, "before": "standard"}, "canary": canary}
    a.admin.put("/policies/bar/rollout", json=rollout).raise_for_status()
    assert statuses([b], acme) == [DENIED]
    until(lambda: not any(serving(it)["candidate"] for it in hosts), "the withdrawal")
    assert statuses(hosts, acme) == [200] * 3


def test_any_host_explains_and_replays_the_decisions_of_all(hosts, attach):
    _, acme = attach(hosts[0], limits=[{**QUOTA, "messages": 3}])
    assert statuses(hosts, acme) == [200] * 3
    refusals = [acme.send(it, b"x").json()["instance"] for it in hosts]
    roomier = {"apis": ["nidd"], "devices": ["*"], "limits": [{**QUOTA, "messages": 5}]}
    for host in hosts:
        for refusal in refusals:
            decisions = host.admin.get(f"/decisions/{refusal}").json()["decisions"]
            assert any(it.get("reason") for it in decisions)
        assert len(host.admin.get("/decisions?refused=true").json()["decisions"]) == 3
        report = host.admin.post("/replay", json={"slas": {"acme": roomier}}).json()
        assert sum(it["count"] for it in report["changes"] if it["effect"] == "allowed") == 2


def test_a_sandbox_is_the_same_through_every_host_and_starts_afresh_if_its_own_dies(hosts, closing):
    a, b, c = hosts
    acme = closing(Acme(a))
    http = acme.http
    path = acme.configure(a, "/sandbox", notificationDestination="https://inbox.invalid/")
    explanation = httpx.URL(acme.send(b, b"down").headers["scef-explanation"]).path
    order = {"action": "send", "data": "up"}
    http.post(f"{c.t8}/sandbox/v1/devices/{DEVICE}", json=order).raise_for_status()
    http.post(f"{b.t8}/sandbox/v1/clock", json={"advance": "1h"}).raise_for_status()
    for view in [path, explanation, "/sandbox/v1", "/sandbox/v1/inbox", "/sandbox/v1/devices"]:
        first, *rest = (http.get(it.t8 + view).raise_for_status().json() for it in hosts)
        assert first
        assert rest == [first] * 2

    a.kill()
    until(lambda: http.get(b.t8 + path).status_code == 404, "the sandbox to start afresh")
    path = acme.configure(c, "/sandbox")
    assert http.get(b.t8 + path).is_success


def test_a_paused_host_that_returns_leaves_anothers_sandbox_alone(hosts, closing):
    a, b, _ = hosts
    acme = closing(Acme(a))
    path = acme.configure(a, "/sandbox")
    connection = closing(HTTPConnection("127.0.0.1", b.t8_port, timeout=PATIENCE))

    def ask():
        connection.request(
            "GET", path, headers={"Authorization": acme.http.headers["Authorization"]}
        )

    ask()
    assert json.load(connection.getresponse())["externalId"] == DEVICE
    b.pause()
    ask()
    hosts.await_departure(b)
    b.resume()
    assert connection.getresponse().status in [200, 503]
    hosts.await_members(hosts)
    assert [acme.http.get(it.t8 + path).status_code for it in hosts] == [200] * 3


def test_a_sandbox_outlasts_an_outage_of_postgres(tmp_path, closing, later):
    server = closing(Postgres())
    hosts = closing(Cluster(tmp_path, url(server), PEERS)).start()
    a, b, _ = hosts
    acme = closing(Acme(a))
    path = acme.configure(a, "/sandbox")
    server.stop()
    # Longer than the silence after which a host is taken to be gone.
    time.sleep(3.5)
    asked = later(until, lambda: acme.http.get(b.t8 + path).status_code != 503, "an answer")
    server.start()
    asked.result()
    hosts.await_members(hosts)
    assert [acme.http.get(it.t8 + path).status_code for it in hosts] == [200] * 3


def test_a_sandboxs_websocket_opens_on_any_host_and_closes_with_a_reset(hosts, closing):
    a, b, c = hosts
    acme = closing(Acme(a))
    authorization = acme.http.headers["Authorization"]
    path = acme.configure(a, "/sandbox", websockNotifConfig={"requestWebsocketUri": True})
    uri = acme.http.get(a.t8 + path).json()["websockNotifConfig"]["websocketUri"]
    for wrong in [uri.replace("/sandbox", ""), uri[:-4] + "0000"]:
        assert closing(WebSocket(b, wrong, authorization)).status == 404
    sockets = []
    for host in [b, a, c]:
        sockets.append(closing(WebSocket(host, uri, authorization)))
        assert sockets[-1].status == 101
        assert [it.notification() for it in sockets[:-1]] == [None] * len(sockets[:-1])
        order = {"action": "send", "data": host.name}
        assert acme.http.post(f"{b.t8}/sandbox/v1/devices/{DEVICE}", json=order).status_code == 200
        assert data(sockets[-1].notification()) == host.name.encode()
    assert acme.http.delete(f"{b.t8}/sandbox/v1").status_code == 204
    assert sockets[-1].notification() is None


@pytest.mark.parametrize("offset", [60, -60])
def test_a_host_joins_although_postgres_clock_has_moved(tmp_path, closing, attach, offset):
    server = closing(Postgres())
    hosts = closing(Cluster(tmp_path, url(server), PEERS)).start()
    _, acme = attach(hosts[0])
    server.set_clock(offset)
    server.stop()
    server.start()
    hosts.await_members(hosts)
    hosts[2].close()
    hosts[2].start()
    hosts.await_members(hosts)
    assert statuses(hosts, acme) == [200] * 3


def test_a_host_keeps_within_its_pool(tmp_path, database, postgres, closing, later):
    host = closing(Host(tmp_path))
    host.configure(PEERS, f'store = {{ postgres = "{database}", connections = 2 }}').start()
    acme, name = closing(Acme(host)), database.rsplit("/")[-1]
    answers = [later(acme.http.get, host.t8 + CONFIGURATIONS) for _ in range(60)]
    assert {it.result().status_code for it in answers} == {200}
    count = f"SELECT count(*) FROM pg_stat_activity WHERE datname = '{name}'"
    # Two more write, and one listens.
    assert int(postgres.sql(count)) <= 2 + 3


def test_postgres_is_reached_over_tls_only_with_the_right_authority(tmp_path, closing):
    authority = Authority(tmp_path)
    server = closing(Postgres(tls=authority.issue()))
    trusting = f'store.tls = {{ ca = "{authority.ca}" }}'
    closing(Cluster(tmp_path, url(server), PEERS, trusting)).start()
    secured = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)"
    assert server.sql(f"{secured} WHERE application_name = 'scef'") == "t"

    wrong = f'store = {{ postgres = "{url(server)}", tls.ca = "{Authority(tmp_path).ca}" }}'
    refused = Host(tmp_path).configure(PEERS, wrong).run("serve")
    assert refused.returncode == 1
    assert "certificate" in refused.stderr


def test_export_and_import_move_a_host_from_sled_to_a_cluster(tmp_path, database, closing, attach):
    old, archive = closing(Host(tmp_path)).configure(PEERS).start(), tmp_path / "archive"
    network, acme = attach(old, limits=[{**QUOTA, "messages": 3}])
    old.admin.put("/policies/bar", json={**BARRED, "settings": {"partners": []}}).raise_for_status()
    assert acme.send(old, b"sent").status_code == 200
    network.asleep = True
    assert acme.send(old, b"buffered").status_code == 201
    policies = old.admin.get("/policies").json()
    old.close()

    hosts = closing(Cluster(tmp_path, database, PEERS))
    old.run("export", archive).check_returncode()
    hosts[0].run("import", archive).check_returncode()
    assert hosts[1].run("import", archive).returncode != 0
    a, b, c = hosts.start()
    assert [it.admin.get("/policies").json() for it in hosts] == [policies] * 3
    network.mme.move_to(a)
    network.wake()
    assert acme.notification()["deliveryStatus"].startswith("SUCCESS")
    assert statuses([b, c], acme) == [200, 403]
    assert network.arrivals == [b"sent", b"buffered", b"x"]
    assert c.admin.get("/usage").json()[0]["downlink_messages"] == 3
