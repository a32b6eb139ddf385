"""Tables on several hosts with one PostgreSQL, and on a host that is killed."""

import contextlib
import time

import httpx
import pytest

from host import Cluster, Host
from neighbours import DEVICE, Acme, Network
from tools import until
from traffic import PEERS

# What T8 prescribes for a downlink that a policy denies.
DENIED = 401
RULE = {"when": "action == 'downlink' && listed('blocked', device)", "reason": "it is blocked"}
BLOCK = {"module": "rules", "settings": {"deny": [RULE]}}


@pytest.fixture
def hosts(tmp_path, database, closing):
    return closing(Cluster(tmp_path, database, PEERS)).start()


def devices(count: int, value: object) -> dict[str, object]:
    return {f"meter-{number}@acme.example": value for number in range(count)}


def exported(host: Host) -> dict[str, object]:
    answer = host.admin.get("/tables/blocked/export", params={"format": "json"})
    return answer.raise_for_status().json()["rows"]


def change(host: Host, method: str, rows: dict[str, object]) -> dict:
    answer = host.admin.request(method, "/tables/blocked", json={"rows": rows})
    return answer.raise_for_status().json()


def test_a_change_is_in_force_on_every_host_when_it_is_answered(hosts, closing):
    first, second, third = hosts
    network, acme = closing(Network(first)), closing(Acme(first))
    acme.configure(first)
    network.attach()

    def statuses() -> list[int]:
        return [acme.send(host, b"x").status_code for host in hosts]

    change(first, "PUT", devices(50_000, True))
    second.admin.put("/policies/block", json=BLOCK).raise_for_status()
    assert statuses() == [200] * 3
    change(third, "PATCH", devices(10_000, 1) | {DEVICE: True})
    assert statuses() == [DENIED] * 3
    change(second, "PATCH", {DEVICE: None})
    assert statuses() == [200] * 3
    change(first, "PUT", {DEVICE: True})
    assert statuses() == [DENIED] * 3

    assert third.admin.delete("/tables/blocked").status_code == 409
    first.admin.delete("/policies/block").raise_for_status()
    third.admin.delete("/tables/blocked").raise_for_status()
    assert [host.admin.get("/tables").json() for host in hosts] == [[]] * 3


def test_patches_that_race_are_all_kept_and_a_stalled_host_catches_up(
    hosts, later, postgres, database
):
    def feed(host: Host) -> None:
        for number in range(40):
            change(host, "PATCH", {f"{host.name}-{number}": number, host.name: str(number) * 5000})

    def stored_records() -> int:
        query = "SELECT count(*) FROM scef_records WHERE get_byte(key, 0) = 25"
        return int(postgres.sql(query, database.rsplit("/")[-1]))

    *writers, stalled = hosts
    change(stalled, "PUT", {})
    stalled.pause()
    hosts.await_departure(stalled)
    for feeder in [later(feed, host) for host in writers]:
        feeder.result()
    stalled.resume()

    rows = exported(writers[0])
    assert len(rows) == 82
    assert exported(writers[1]) == rows
    until(lambda: stalled.admin.get("/tables/blocked").json().get("version") == 81, "the patches")
    assert exported(stalled) == rows
    until(lambda: stored_records() < 30, "the patches to be folded together")


def test_a_host_that_is_killed_during_a_replacement_has_one_whole_version(tmp_path, closing, later):
    host = closing(Host(tmp_path)).configure([]).start()
    versions = [devices(20_000, letter * 200) for letter in "ab"]
    began = time.monotonic()
    change(host, "PUT", versions[0])
    duration = time.monotonic() - began

    for share in [0.7, 0.85, 0.95]:
        before = exported(host)
        wanted = versions[before == versions[0]]
        replacement = later(change, host, "PUT", wanted)
        time.sleep(duration * share)
        host.kill()
        allowed = [before, wanted]
        with contextlib.suppress(httpx.TransportError):
            replacement.result()
            allowed = [wanted]
        assert exported(host.start()) in allowed

    host.admin.delete("/tables/blocked").raise_for_status()
    assert '"table":"Table' not in host.admin.get("/backup").raise_for_status().text
