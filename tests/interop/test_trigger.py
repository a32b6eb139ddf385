"""Device triggering over S6m and T4, against peers that we did not write."""

from peers import DRR, DTR, IMSI, SIR, avps, result


def test_a_device_is_looked_up_and_triggered_once_and_gets_its_packets(network, later):
    acme, hss, smsc, mme = network.acme, network.hss, network.smsc, network.mme
    created = later(
        acme.configure, externalId="m1@acme.example", pdnEstablishmentOption="SEND_TRIGGER"
    )
    hss.grant()
    device = created.result().json()

    sent = later(acme.send, device, b"a")
    node = avps(MME_NAME=b"mme.example.org", MME_REALM=b"example.org")
    query = hss.answer(
        hss.expect(SIR),
        USER_IDENTIFIER=avps(USER_NAME=IMSI),
        SERVICE_DATA=avps(T4_DATA=avps(SERVING_NODE=node)),
    )
    assert query["User-Identifier"] == {"External-Identifier": "m1@acme.example"}
    assert (query["SIR-Flags"], query["SCS-Identity"]) == (1, bytes.fromhex("9909f0"))
    assert query["Service-Parameters"]["T4-Parameters"]["Priority-Indication"] == 0
    trigger = smsc.answer(smsc.expect(DTR))
    assert trigger["User-Identifier"]["User-Name"] == IMSI
    assert trigger["Serving-Node"]["MME-Name"] == b"mme.example.org"
    assert trigger["Application-Port-Identifier"] == 49152
    assert sent.result().json()["deliveryStatus"] == "TRIGGERED"
    assert acme.send(device, b"b").json()["deliveryStatus"] == "TRIGGERED"

    report = avps(
        USER_IDENTIFIER=avps(USER_NAME=IMSI),
        SM_RP_SMEA=trigger["SM-RP-SMEA"],
        SM_DELIVERY_OUTCOME_T4=2,
        REFERENCE_NUMBER=trigger["Reference-Number"],
    )
    assert result(smsc.ask(DRR, rest=report)) == 2001
    assert result(mme.attach()) == 2001
    assert [mme.deliver(), mme.deliver()] == [b"a", b"b"]
    assert hss.requests.empty()
    assert smsc.requests.empty()
    assert {SIR, DTR, DRR} <= network.wire.commands()
    assert network.wire.complaints() == []


def send_urgently(network, later):
    created = later(
        network.acme.configure, externalId="m1@acme.example", pdnEstablishmentOption="SEND_TRIGGER"
    )
    network.hss.grant()
    return later(network.acme.send, created.result().json(), b"a", priority=1)


def test_an_urgent_trigger_for_a_device_with_no_msisdn(network, later):
    send_urgently(network, later)
    query = network.hss.answer(network.hss.expect(SIR), USER_IDENTIFIER=avps(USER_NAME=IMSI))
    trigger = network.smsc.answer(network.smsc.expect(DTR))
    parameters = {"Priority-Indication": 1, "SM-RP-SMEA": trigger["SM-RP-SMEA"]}
    assert (query["S6-Service-ID"], query["Service-Parameters"]) == (
        0,
        {"T4-Parameters": parameters},
    )
    assert trigger["Priority-Indication"] == 1
    assert trigger["User-Identifier"] == {
        "User-Name": IMSI,
        "External-Identifier": "m1@acme.example",
    }
    assert network.wire.complaints() == []


def test_a_name_that_is_another_subscribers_by_now_is_not_triggered(network, later):
    sent = send_urgently(network, later)
    other = avps(USER_NAME="234150000000000")
    network.hss.answer(network.hss.expect(SIR), USER_IDENTIFIER=other)
    assert sent.result().json()["deliveryStatus"] == "BUFFERING"
    assert network.smsc.requests.empty()
