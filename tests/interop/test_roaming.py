"""Partner, SCEF, IWK-SCEF and MME. The hosts are processes of their own, and T7 is recorded."""

from types import SimpleNamespace

import pytest
from diameter.message.avp import Avp

from host import Host, peer
from partner import Partner
from peers import CMR, ODR, TDR, Hss, Mme, result, tgpp
from tools import PATIENCE, free_port, until
from wire import Wire

# docs/network.md describes these.
VENDOR, PACKET_ID, PACKET_KEPT, PACKET_REPORT, NO_MORE_DATA = 32473, 1, 3, 4, 5


def ours(message, code):
    return [it.payload for it in message.avps if (it.vendor_id, it.code) == (VENDOR, code)]


@pytest.fixture
def more():
    """Settings for both hosts. A test replaces them with a parameter of this name."""
    return ""


@pytest.fixture
def abroad(request, more, tmp_path, closing, later):
    """The parameter says whether the links use our own AVPs."""
    extensions, port = request.param, free_port()
    t7, home = closing(Wire(tmp_path)), closing(Host(tmp_path))
    visited, hss = closing(Host(tmp_path, "iwk")), closing(Hss("scef", listen=port))
    home.configure(
        [peer("hss", connect=port), peer("iwk-scef", "iwk", None, extensions)], more
    ).start()
    scef = peer("scef", None, t7.tap(home.diameter_port), extensions)
    visited.configure(
        [scef, peer("mme", extensions=extensions)], f'diameter.role = "iwk-scef"\n{more}'
    )
    visited.start()
    mme = closing(Mme("iwk", connect=visited.diameter_port))
    for node in [hss, mme]:
        node.wait_for_ready(PATIENCE)
    for host in [home, visited]:
        host.await_peers()
    acme = closing(Partner(home))
    created = later(acme.configure, externalId="m1@acme.example")
    hss.grant()
    device = created.result().json()
    assert result(mme.attach()) == 2001
    return SimpleNamespace(t7=t7, home=home, visited=visited, mme=mme, acme=acme, device=device)


def downlinks_accounted(host):
    return sum(it["downlink_messages"] for it in host.admin.get("/usage").json())


@pytest.mark.parametrize("abroad", [False], indirect=True)
def test_plain_t7_carries_each_packet_once(abroad, later):
    acme, mme = abroad.acme, abroad.mme
    assert [result(mme.uplink(b"up")), result(mme.repeat())] == [2001, 2001]
    assert acme.uplink() == b"up"
    sent = later(acme.send, abroad.device, b"a")
    asked = mme.answer(mme.expect(TDR), tgpp(5653))
    assert (asked["Origin-Host"], asked["Route-Record"]) == (b"scef.example.org",) * 2
    assert sent.result().status_code == 201
    assert result(mme.wake()) == 2001
    assert mme.deliver() == b"a"
    assert acme.delivery_status() == "SUCCESS_NEXT_HOP_ACKNOWLEDGED"

    assert acme.http.delete(abroad.device["self"]).status_code == 204
    assert mme.answer(mme.expect(CMR))["Connection-Action"] == 1
    assert [downlinks_accounted(it) for it in [abroad.home, abroad.visited]] == [1, 1]
    assert abroad.visited.admin.get("/usage").json()[0]["uplink_messages"] == 1
    assert {CMR, ODR, TDR} <= abroad.t7.commands()
    assert abroad.t7.complaints() == []


@pytest.mark.parametrize("abroad", [True], indirect=True)
def test_the_iwk_scef_buffers_through_a_crash_and_marks_its_last_packet(abroad, later):
    acme, mme = abroad.acme, abroad.mme
    sent = later(acme.send, abroad.device, b"a")
    mme.answer(mme.expect(TDR), tgpp(5653))
    assert sent.result().status_code == 201
    assert acme.send(abroad.device, b"b").status_code == 201
    until(lambda: len(abroad.t7.of(TDR)) == 4, "the IWK-SCEF to take both packets")

    abroad.visited.kill()
    abroad.visited.start().await_peers()
    mme.wait_for_ready(PATIENCE)
    assert result(mme.wake()) == 2001
    for data, last in [(b"a", False), (b"b", True)]:
        request = mme.expect(TDR)
        assert bool(ours(request, NO_MORE_DATA)) == last
        assert mme.answer(request, TDA_FLAGS=1)["Non-IP-Data"] == data
    assert {acme.delivery_status(), acme.delivery_status()} == {"SUCCESS_NEXT_HOP_ACKNOWLEDGED"}
    assert len(abroad.t7.of(TDR)) == 4
    assert [downlinks_accounted(it) for it in [abroad.home, abroad.visited]] == [2, 2]


@pytest.mark.parametrize("abroad", [True], indirect=True)
def test_a_packet_that_the_mme_keeps_and_delivers_is_not_sent_again(abroad, later):
    acme, mme = abroad.acme, abroad.mme
    sent = later(acme.send, abroad.device, b"kept")
    request = mme.expect(TDR)
    mme.answer(request, tgpp(5653), [Avp(PACKET_KEPT, VENDOR, (1).to_bytes(4))])
    assert sent.result().status_code == 201
    assert acme.send(abroad.device, b"next").status_code == 201

    [packet] = ours(request, PACKET_ID)
    assert result(mme.wake(Avp(PACKET_REPORT, VENDOR, packet + b"\x01"))) == 2001
    assert mme.deliver() == b"next"
    assert {acme.delivery_status(), acme.delivery_status()} == {"SUCCESS_NEXT_HOP_ACKNOWLEDGED"}
    assert mme.requests.empty()


@pytest.mark.parametrize("more", ['nidd.wait_time = "1s"'])
@pytest.mark.parametrize("abroad", [False, True], indirect=True)
def test_a_packet_that_the_visited_mme_leaves_unanswered_is_uncertain(abroad, later):
    sent = later(abroad.acme.send, abroad.device, b"a")
    abroad.mme.expect(TDR)
    assert sent.result().json()["problemDetail"]["cause"] == "TIMEOUT"
