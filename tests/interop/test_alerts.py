"""Threshold alerts and usage by tag, on a cluster."""

import json

from described import resolved, validate
from host import Cluster
from neighbours import DEVICE, Acme, Network
from test_notifications import ROOT, Callback, is_signed
from tools import until
from traffic import PEERS

BUNDLE = {
    "name": "bundle",
    "kind": "quota",
    "direction": "downlink",
    "per": "device",
    "messages": 4,
    "window": "24h",
    "warn_at": [25, 50, 100],
    "then": {"kind": "rate", "messages": 100, "window": "1h", "tag": "overage"},
}
ALERT = resolved({"$ref": "#/components/schemas/Alert"}, "notifications.yaml")


def test_alerts_outlive_their_host_and_any_host_sums_the_tags(tmp_path, database, closing):
    hosts = closing(Cluster(tmp_path, database, PEERS)).start()
    a, b, c = hosts
    network = closing(Network(a))
    acme = closing(Acme(a, limits=[BUNDLE]))
    callback = closing(Callback())
    b.admin.put("/partners/acme", json={"alerts": callback.url}).raise_for_status()
    secret = acme.http.post(f"{c.t8}{ROOT}/secrets").json()
    acme.configure(a)
    network.attach()

    assert acme.send(b, b"1").status_code == 200
    request = callback.next()
    assert is_signed(request, secret)
    alert = json.loads(request.body)
    validate(alert, ALERT)
    assert (alert["percent"], alert["device"], alert["used"]) == (25, DEVICE, 1)
    delivered = 'scef_alerts_total{outcome="delivered"}'
    until(lambda: any(host.metric(delivered) for host in hosts), "it to be counted")

    callback.answer = lambda _: (503, {"Retry-After": "3600"})
    for host in [a, b, c, a, b, c]:
        assert acme.send(host, b"22").status_code == 200
    assert json.loads(callback.next().body)["percent"] == 50
    totals = {total["tag"]: total["downlink_bytes"] for total in c.admin.get("/tag-usage").json()}
    assert totals == {None: 7, "overage": 6}

    b.kill()
    mended = closing(Callback())
    c.admin.put("/partners/acme", json={"alerts": mended.url}).raise_for_status()
    assert [json.loads(mended.next().body)["percent"] for _ in range(2)] == [50, 100]
    until(lambda: acme.http.get(f"{a.t8}{ROOT}/undelivered").json() == [], "an empty queue")
    assert mended.requests.empty()
