"""A thousand swaps under traffic, in a process whose memory can be read."""

import collections
import json
import threading
from pathlib import Path

import httpx

from partner import encode
from tools import PATIENCE, ROOT

SWAPS, QUOTA = 1000, 300
LIMIT = {"kind": "quota", "direction": "downlink", "per": "device", "window": "24h"}


def resident_mebibytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("RssAnon:")[1].split()[0]) / 1024


def variant(module, number):
    """The same code with a custom section of its own, and so another digest."""
    section = b"\x01v" + number.to_bytes(2)
    return module + b"\x00" + bytes([len(section)]) + section


def test_no_request_fails_or_sees_two_revisions_and_no_quota_is_refilled(simulated, later):
    host = simulated.host
    sla = {"apis": ["nidd"], "devices": ["*"], "limits": [{**LIMIT, "bytes": QUOTA}]}
    host.admin.put("/partners/acme", json={"sla": sla}).raise_for_status()
    device = simulated.configure(externalId="m1@acme.example").json()
    simulated.order(action="attach")
    standard, wasm = (
        (ROOT / "plugins/dist/standard.wasm").read_bytes(),
        {"content-type": "application/wasm"},
    )
    # More than the host keeps ready, so that modules are also dropped and loaded again.
    uploads = [
        host.admin.post("/modules", content=variant(standard, it), headers=wasm) for it in range(20)
    ]
    digests, done = [it.json()["digest"] for it in uploads], threading.Event()

    def traffic():
        outcomes, body = (
            collections.Counter(),
            {"externalId": "m1@acme.example", "data": encode(b"a")},
        )
        headers = {"Authorization": f"Bearer {simulated.token}"}
        with httpx.Client(headers=headers, timeout=PATIENCE) as http:
            while not done.is_set() or outcomes.total() <= QUOTA:
                answer = http.post(device["self"] + "/downlink-data-deliveries", json=body)
                outcomes[answer.status_code, answer.json().get("cause")] += 1
        return outcomes

    senders, memory = [later(traffic) for _ in range(2)], []
    try:
        for swap in range(SWAPS):
            module = {"module": digests[swap % len(digests)]}
            host.admin.put("/policies/standard", json=module).raise_for_status()
            memory.append(resident_mebibytes(host.process))
    finally:
        done.set()
    outcomes = sum((it.result() for it in senders), collections.Counter())
    assert set(outcomes) == {(200, None), (403, "QUOTA_EXCEEDED")}
    assert outcomes[200, None] == QUOTA

    assert host.admin.get("/decisions").json()["dropped"] == 0
    revisions = collections.defaultdict(set)
    for file in (host.folder / "data/decisions").iterdir():
        for line in map(json.loads, file.read_text().splitlines()):
            if decision := line.get("decision"):
                # A packet that has queued behind another is put to the rules in force as it leaves.
                check = decision["id"], "recheck" in decision["attributes"]
                revisions[check].update(it["revision"] for it in decision["calls"])
    assert len(revisions) >= outcomes.total()
    assert {len(it) for it in revisions.values()} == {1}
    for (request, is_recheck), (revision,) in revisions.items():
        assert not is_recheck or revision >= min(revisions[request, False])
    assert len(set().union(*revisions.values())) > SWAPS / 4

    print(f"{outcomes.total()} requests; MiB after each 200 swaps: {memory[199::200]}")
    # Keeping each revision's module would take over 300 MiB.
    assert memory[-1] - memory[199] < 16
