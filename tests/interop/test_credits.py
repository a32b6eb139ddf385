"""Top-ups, where the HSS does what the simulator's does not."""

import neighbours
from host import Host
from neighbours import DEVICE, Acme, Network
from peers import IMSI
from traffic import PEERS

QUOTA = {"kind": "quota", "direction": "downlink", "per": "device", "bytes": 1, "window": "24h"}
NEW_IMSI = "001019999999999"


def test_a_name_that_has_passed_to_another_sim_needs_the_imsi(tmp_path, closing, monkeypatch):
    host = closing(Host(tmp_path)).configure(PEERS).start()
    closing(Network(host))
    acme = closing(Acme(host, limits=[QUOTA]))
    old = acme.configure(host)
    monkeypatch.setattr(neighbours, "IMSI", NEW_IMSI)
    acme.configure(host)

    def top_up(**more):
        body = {"device": DEVICE, "limit": "downlink", "amount": 1, **more}
        return host.admin.post("/partners/acme/credits", json=body)

    refusal = top_up()
    assert refusal.status_code == 409
    assert f"{NEW_IMSI}, {IMSI}" in refusal.json()["detail"]
    assert top_up(imsi=NEW_IMSI).json()["top_ups"] == 1

    acme.http.delete(host.t8 + old).raise_for_status()
    assert top_up().json()["top_ups"] == 2
