"""The demo's story and its edges, against peers that we did not write."""

from datetime import datetime, timedelta

import pytest
from diameter.message.avp import Avp

from partner import encode
from peers import CMR, IMSI, NIR, ODR, TDR, avps, result, seconds_from_now, tgpp
from tools import ROOT, until

DEVICE = "m1@acme.example"


@pytest.mark.parametrize("network", ["direct", "relayed"], indirect=True)
def test_the_whole_story(network, later):
    acme, hss, mme, host = network.acme, network.hss, network.mme, network.host

    created = later(acme.configure, externalId=DEVICE, mtcProviderId="acme-iot")
    asked = hss.grant(MSISDN=bytes.fromhex("447700090021"))
    assert asked["User-Identifier"] == {"External-Identifier": DEVICE}
    assert asked["MTC-Provider-Info"] == {"MTC-Provider-ID": "acme-iot"}
    assert asked["Supported-Features"]["Feature-List"] & 0b10100 == 0b10100
    authorization = asked["NIDD-Authorization-Request"]
    assert authorization["Service-Selection"] == "iot.example"
    assert round(seconds_from_now(authorization["Requested-Validity-Time"]) / 86400) == 30
    created = created.result()
    assert (created.status_code, created.http_version) == (201, "HTTP/2")
    assert IMSI not in created.text
    device = created.json()

    attached = mme.attach()
    assert (result(attached), attached["Supported-Features"]["Feature-List"] & 2) == (2001, 2)
    assert "PDN-Connection-Charging-ID" in attached

    sent = later(acme.send, device, b"open valve")
    request = mme.expect(TDR)
    assert [it.name for it in request.avps[1:3]] == ["User-Identifier", "Bearer-Identifier"]
    downlink = mme.answer(request)
    assert (downlink["User-Identifier"], downlink["Bearer-Identifier"]) == (
        {"User-Name": IMSI},
        b"\x05",
    )
    assert (downlink["Non-IP-Data"], downlink["Destination-Host"]) == (
        b"open valve",
        b"mme.example.org",
    )
    assert sent.result().json()["deliveryStatus"] == "SUCCESS_NEXT_HOP_UNACKNOWLEDGED"

    request_id = sent.result().headers["scef-request-id"]
    assert downlink["Session-Id"].endswith(request_id)
    logged = {it["message"] for it in host.log() if it.get("span", {}).get("id") == request_id}
    assert {"answered", "Diameter request sent"} <= logged

    first = later(acme.send, device, b"first")
    mme.answer(mme.expect(TDR), tgpp(5653))
    assert first.result().json()["deliveryStatus"] == "BUFFERING_TEMPORARILY_NOT_REACHABLE"
    second, third = (acme.send(device, data).json()["self"] for data in [b"second", b"third"])
    assert acme.http.put(second, json={"externalId": DEVICE, "data": encode(b"2nd")}).is_success
    assert acme.http.patch(second, json={"priority": 1}).is_success
    assert acme.http.delete(third).status_code == 204
    assert acme.send(device, b"now", maximumLatency=0).status_code == 500
    assert len(acme.http.get(device["self"]).json()["niddDownlinkDataTransfers"]) == 2
    assert mme.requests.empty()
    assert result(mme.wake()) == 2001
    assert [mme.deliver(), mme.deliver()] == [b"2nd", b"first"]
    assert {acme.delivery_status(), acme.delivery_status()} == {"SUCCESS_NEXT_HOP_ACKNOWLEDGED"}

    assert result(mme.uplink(b"21.5C")) == 2001
    assert acme.uplink() == b"21.5C"
    assert acme.send(device, bytes(190)).json()["cause"] == "QUOTA_EXCEEDED"

    module = (ROOT / "plugins/dist/barring.wasm").read_bytes()
    upload = host.admin.post(
        "/modules", content=module, headers={"content-type": "application/wasm"}
    )
    for barred, status in [(["acme"], 403), ([], 200)]:
        policy = {"module": upload.json()["digest"], "settings": {"partners": barred}}
        host.admin.put("/policies/barring", json=policy).raise_for_status()
        assert acme.http.get("/3gpp-nidd/v1/acme/configurations").status_code == status

    assert acme.patch(device["self"], pdnEstablishmentOption="WAIT_FOR_UE").status_code == 200
    assert result(hss.revoke(DEVICE)) == 2001
    status = acme.notification("NiddConfigurationStatusNotification")["status"]
    assert status == "TERMINATED_UE_NOT_AUTHORIZED"
    release = mme.expect(CMR)
    assert result(mme.uplink(b"late")) == tgpp(5652)
    assert mme.answer(release)["Connection-Action"] == 1

    until(lambda: 280 in network.wire.commands(), "a watchdog")
    host.close()
    assert network.wire.commands() == {257, 280, 282, NIR, CMR, ODR, TDR}
    assert network.wire.complaints() == []


def test_tshark_would_notice_a_broken_message(network):
    whole = network.wire.messages[0]
    network.wire.messages.append(whole[:25] + b"\x00\x00\x03" + whole[28:])
    assert len(network.wire.complaints()) == 1


def test_an_msisdn_goes_to_the_hss_as_tbcd_and_a_refusal_comes_back(network, later):
    created = later(network.acme.configure, msisdn="4477009000123")
    asked = network.hss.answer(network.hss.expect(NIR), tgpp(5451))
    assert asked["User-Identifier"] == {"MSISDN": bytes.fromhex("447700090021f3")}
    assert created.result().status_code == 403
    assert network.wire.dissect("e164.msisdn", "e164.msisdn") == ["4477009000123"]


def test_a_packet_goes_again_at_the_requested_retransmission_time(network, device, later):
    sent = later(network.acme.send, device, b"a", maximumLatency=600)
    due = datetime.now().replace(microsecond=0) + timedelta(seconds=2)
    first = network.mme.answer(
        network.mme.expect(TDR), tgpp(5653), REQUESTED_RETRANSMISSION_TIME=due
    )
    assert round(seconds_from_now(first["Maximum-Retransmission-Time"]) / 60) == 10
    assert (
        datetime.fromisoformat(sent.result().json()["requestedRetransmissionTime"])
        == due.astimezone()
    )
    assert network.mme.deliver() == b"a"
    assert datetime.now() >= due


def test_errors_come_in_the_right_avp(network, device):
    mme, data = network.mme, avps(NON_IP_DATA=b"a")
    assert result(mme.about_device(ODR, data, imsi="234150000000000")) == tgpp(5001)
    assert result(mme.manage(7)) == tgpp(5101)
    # Connection-Action is optional in the grammar, so its absence falls under 29.128, 5.7.3.
    assert result(mme.about_device(CMR, [])) == tgpp(5101)
    assert result(mme.ask(CMR, avps(USER_IDENTIFIER=avps(USER_NAME=IMSI)), [])) == 5005

    unknown = Avp(99999, vendor_id=10415, payload=b"what")
    assert result(mme.about_device(ODR, [*data, unknown])) == 2001
    unknown.is_mandatory = True
    refusal = mme.about_device(ODR, [*data, unknown])
    assert (result(refusal), len(refusal["Failed-AVP"])) == (5001, 1)

    assert result(mme.manage(1)) == 2001
    assert result(mme.uplink(b"a")) == tgpp(5651)


def test_nothing_acknowledged_is_lost_to_sigkill(network, device, later):
    acme, mme, host = network.acme, network.mme, network.host
    acme.status = 503
    assert result(mme.uplink(b"up")) == 2001
    sent = later(acme.send, device, bytes(150))
    mme.answer(mme.expect(TDR), tgpp(5653))
    assert sent.result().status_code == 201

    host.kill()
    acme.status = 204
    host.start().await_peers()
    mme.wait_for_ready()
    acme.connect()
    assert acme.uplink() == b"up"
    assert result(mme.wake()) == 2001
    assert mme.deliver() == bytes(150)
    assert acme.send(device, bytes(51)).json()["cause"] == "QUOTA_EXCEEDED"
