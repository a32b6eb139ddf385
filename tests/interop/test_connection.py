"""What a T6a connection negotiates, and requests that come twice."""

from datetime import datetime
from types import SimpleNamespace

import pytest

from host import Host, peer
from partner import Partner
from peers import CMR, ODR, TDR, Hss, Mme, avp, avps, result, seconds_from_now, tgpp
from tools import PATIENCE, free_port

RATES = {
    "uplink": {"messages": 70000, "per": "hour"},
    "exception_data": {"messages": 3, "per": "day"},
}
WISHES = bytes.fromhex("80 001500 001600 001800 001900")


def hourly(**limits):
    rates = {name: {"messages": limit, "per": "hour"} for name, limit in limits.items()}
    return {"apn_rate_control": rates}


def configured(network, later, **members):
    created = later(network.acme.configure, externalId="m1@acme.example", **members)
    network.hss.grant()
    return created.result().json()


@pytest.mark.parametrize("network", [{"apn_rate_control": RATES}], indirect=True)
def test_tshark_reads_the_terms_in_the_extended_pco(network, later):
    configured(network, later, reliableDataService=True)
    offer = network.mme.attach(EXTENDED_PCO=WISHES)["Extended-PCO"]
    assert offer == bytes.fromhex("80 001502054e 0016040a011170 001800 001903030003")
    assert network.wire.complaints() == []

    lines = network.wire.nas(offer)
    for expected in [
        "Non-IP link MTU size: 1358",
        "Additional exception reports at maximum rate reached are allowed",
        "Uplink time unit: Hour",
        "Maximum uplink rate: 70000",
        "Reliable Data Service accepted indicator",
        "Uplink time unit: Day",
        "Additional uplink rate for exception data: 3",
    ]:
        assert expected.lower() in lines.lower(), lines


def test_the_serving_networks_downlink_rate_is_kept(network, later):
    device = configured(network, later)
    rates = avps(UPLINK_RATE_LIMIT=10, DOWNLINK_RATE_LIMIT=10)
    assert result(network.mme.attach(SERVING_PLMN_RATE_CONTROL=rates)) == 2001
    for _ in range(10):
        sent = later(network.acme.send, device, b"a")
        network.mme.deliver()
        assert sent.result().status_code == 200
    assert network.acme.send(device, b"a").status_code == 429


def test_a_retransmitted_uplink_takes_effect_once(network, device):
    mme = network.mme
    assert [result(it) for it in [mme.uplink(b"a"), mme.repeat(), mme.uplink(b"b")]] == [2001] * 3
    assert [network.acme.uplink(), network.acme.uplink()] == [b"a", b"b"]


@pytest.mark.parametrize("network", [hourly(uplink=1, exception_data=5)], indirect=True)
def test_an_alarm_passes_when_its_counter_has_come_apart_from_it(network, later):
    configured(network, later)
    mme = network.mme
    mme.attach(EXTENDED_PCO=WISHES)
    assert result(mme.uplink(b"reading")) == 2001
    counter = avps(COUNTER_VALUE=1, RRC_COUNTER_TIMESTAMP=datetime.now())
    assert result(mme.about_device(ODR, avps(RRC_CAUSE_COUNTER=counter))) == 2001
    assert [result(mme.uplink(b"alarm")) for _ in range(6)] == [2001] * 5 + [4002]


@pytest.mark.parametrize("network", [hourly(uplink=10)], indirect=True)
def test_a_rate_that_the_node_would_not_pass_on_is_sent_again_and_not_enforced(network, later):
    device = configured(network, later)
    mme = network.mme
    mme.attach(EXTENDED_PCO=WISHES)
    sla = network.host.admin.get("/partners/acme").json()["sla"] | hourly(uplink=1)
    network.host.admin.put("/partners/acme", json={"sla": sla}).raise_for_status()
    assert network.acme.patch(device["self"]).status_code == 200
    mme.answer(mme.expect(CMR), tgpp(5653))

    assert [result(mme.uplink(b"a")) for _ in range(3)] == [2001] * 3
    lines = network.wire.nas(mme.wake()["Extended-PCO"])
    assert "Maximum uplink rate: 1 " in lines.replace("\n", " ")
    assert [result(mme.uplink(b"a")) for _ in range(2)] == [2001, 4002]


@pytest.mark.parametrize("network", [{"max_packet_size": 128}], indirect=True)
def test_nothing_longer_than_the_mtu_goes_down_with_its_rds_header(network, later):
    device = configured(network, later, reliableDataService=True)
    assert bytes.fromhex("0015020080") in network.mme.attach(EXTENDED_PCO=WISHES)["Extended-PCO"]
    refused = network.acme.send(device, bytes(128), reliableDataService=False)
    assert refused.json()["cause"] == "DATA_TOO_LARGE"
    later(network.acme.send, device, bytes(127), reliableDataService=False)
    assert len(network.mme.deliver()) == 128


@pytest.mark.parametrize("network", [{"max_buffer_time": "2s"}], indirect=True)
def test_the_node_is_promised_no_more_than_the_sla_buffers(network, device, later):
    later(network.acme.send, device, b"a")
    downlink = network.mme.answer(network.mme.expect(TDR))
    assert seconds_from_now(downlink["Maximum-Retransmission-Time"]) <= 2


def test_downlinks_follow_an_uplink_from_a_new_mme(tmp_path, closing, later):
    host, port = closing(Host(tmp_path)), free_port()
    hss = closing(Hss("scef", listen=port))
    host.configure([peer("hss", connect=port), peer("mme"), peer("mme", "new")]).start()
    old, new = (closing(Mme("scef", name, connect=host.diameter_port)) for name in ["mme", "new"])
    for node in [hss, old, new]:
        node.wait_for_ready(PATIENCE)
    host.await_peers()
    acme = closing(Partner(host))
    device = configured(SimpleNamespace(acme=acme, hss=hss), later)
    old.attach()

    assert result(new.uplink(b"up")) == 2001
    later(acme.send, device, b"down")
    assert new.answer(new.expect(TDR))["Destination-Host"] == b"new.example.org"
    assert old.requests.empty()


def test_an_uplink_with_a_mandatory_event_timestamp_is_delivered(network, device):
    timestamp = avp("EVENT_TIMESTAMP", datetime.now())
    timestamp.is_mandatory = True
    assert result(network.mme.about_device(ODR, [*avps(NON_IP_DATA=b"a"), timestamp])) == 2001
    assert network.acme.uplink() == b"a"
