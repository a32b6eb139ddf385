"""A shared store keeps its format until the operator raises it."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from host import Cluster
from neighbours import DEVICE, Acme, Network
from tools import ROOT, until
from traffic import PEERS

# The key of the record whose first byte is the store's format.
FORMAT_KEY = "\\x01" + b"format\xff".hex()


@pytest.fixture
def hosts(tmp_path, postgres, database, closing):
    """On a store as release 1 leaves it."""
    hosts = closing(Cluster(tmp_path, database, PEERS))
    assert hosts[0].run("export", tmp_path / "empty.jsonl").returncode == 0
    assert archive_format(tmp_path / "empty.jsonl") == 2
    lower = f"UPDATE scef_records SET body = set_byte(body, 0, 1) WHERE key = '{FORMAT_KEY}'"
    assert postgres.sql(lower, database.rsplit("/", 1)[1]) == "UPDATE 1"
    return hosts.start()


def archive_format(path):
    with path.open() as lines:
        return json.loads(next(lines))["scef_archive"]["format"]


def formats(host):
    return {(row["format"], row["store_format"]) for row in host.admin.get("/hosts").json()}


def test_the_format_is_raised_only_on_request_when_all_answer_and_all_hosts_notice(hosts, tmp_path):
    first, second, third = hosts
    backup = tmp_path / "backup.jsonl"
    assert formats(first) == {(2, 1)}
    assert "scef hosts upgrade" in (first.folder / "log").read_text()
    assert (first.folder / "data/FORMAT").read_text() == "1\n"
    assert first.run("backup", backup).returncode == 0
    assert archive_format(backup) == 1

    address = {
        "secret": "s",
        "sla": {"apis": ["nidd"], "devices": ["*"]},
        "alerts": "http://127.0.0.1:9/",
    }
    for early in [first.admin.put("/partners/acme", json=address), first.admin.get("/tag-usage")]:
        assert early.status_code == 409
        assert "scef hosts upgrade" in early.json()["detail"]

    third.pause()
    refusal = first.admin.post("/hosts/upgrade")
    third.resume()
    assert (refusal.status_code, refusal.json()["cause"]) == (409, "CONFLICT")
    assert formats(first) == {(2, 1)}

    hosts.await_members(hosts)
    assert first.run("hosts", "upgrade").stdout == "Raised the store from format 1 to format 2.\n"
    until(lambda: formats(second) == formats(third) == {(2, 2)}, "the others to notice")
    assert second.run("hosts", "upgrade").stdout == "The store is in format 2 already.\n"
    audit = first.admin.get("/audit").json()
    statuses = [entry["status"] for entry in audit if entry["path"].endswith("/hosts/upgrade")]
    assert statuses == [200, 200, 409]
    assert second.run("backup", backup).returncode == 0
    assert archive_format(backup) == 2


def test_a_top_up_waits_for_the_upgrade_and_then_counts_once_on_any_host(
    hosts, postgres, database, closing
):
    first, second, _ = hosts
    quota = {"kind": "quota", "direction": "downlink", "per": "device", "bytes": 1, "window": "24h"}
    network, acme = closing(Network(first)), closing(Acme(first, limits=[quota]))
    acme.configure(first)
    network.attach()
    # Release 1 keeps no index of names, which is in table 13.
    unindex = "DELETE FROM scef_records WHERE get_byte(key, 0) = 13"
    assert postgres.sql(unindex, database.rsplit("/", 1)[1]) == "DELETE 1"

    def top_up(host):
        body = {"device": DEVICE, "limit": "downlink", "amount": 2, "id": "order 1"}
        return host.admin.post("/partners/acme/credits", json=body)

    def remaining(host):
        [balance] = host.admin.get("/partners/acme/balances", params={"device": DEVICE}).json()
        return balance["remaining"]

    refusal = top_up(first)
    assert refusal.status_code == 409
    assert "scef hosts upgrade" in refusal.json()["detail"]
    assert remaining(first) == 1

    second.admin.post("/hosts/upgrade").raise_for_status()
    with ThreadPoolExecutor(9) as pool:
        answers = [answer.raise_for_status().json() for answer in pool.map(top_up, hosts * 3)]
    assert answers == [answers[0]] * 9
    assert [remaining(host) for host in hosts] == [3, 3, 3]
    assert [acme.send(second, data).status_code for data in [b"abc", b"d"]] == [200, 403]


def test_until_the_format_is_raised_the_chain_takes_only_what_older_hosts_can_run(hosts):
    first, second, _ = hosts
    released = ROOT / "tests/fixtures/release-1/standard.wasm"
    assert first.run("policy", "set", "standard", "--module", released).returncode == 0
    old = first.admin.get("/policies/standard").json()["module"]

    # A script that names `standard` keeps the module that every host has.
    assert second.run("policy", "set", "standard", "--module", "standard").returncode == 0
    assert second.admin.get("/policies/standard").json()["module"] == old
    for verb in ["set", "shadow"]:
        refusal = first.run("policy", verb, "next", "--module", ROOT / "plugins/dist/standard.wasm")
        assert "run `scef hosts upgrade`" in refusal.stderr
    assert "run `scef hosts upgrade`" in first.run("policy", "rollback", "standard").stderr

    tagged = {"secret": "s", "sla": {"apis": ["nidd"], "devices": ["*"], "tags": ["gold"]}}
    detail = second.admin.put("/partners/acme", json=tagged).json()["detail"]
    commands = [command.split()[1:] for command in detail.split("`")[1::2]]
    assert [command[:2] for command in commands] == [["hosts", "upgrade"], ["policy", "set"]]
    for host, command in zip([first, second], commands, strict=True):
        assert host.run(*command).returncode == 0
    assert second.admin.put("/partners/acme", json=tagged).status_code == 201


def test_a_table_waits_for_the_upgrade(hosts):
    first, second, third = hosts
    refusal = first.admin.put("/tables/blocked", json={"rows": [DEVICE]})
    assert refusal.status_code == 409
    assert "scef hosts upgrade" in refusal.json()["detail"]

    second.admin.post("/hosts/upgrade").raise_for_status()
    first.admin.put("/tables/blocked", json={"rows": [DEVICE]}).raise_for_status()
    assert third.admin.get(f"/tables/blocked/rows/{DEVICE}").json()["value"] is True
