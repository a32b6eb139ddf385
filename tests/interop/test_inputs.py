"""Inputs that have broken other implementations."""

import contextlib
import itertools
import socket

import httpx
import pytest
from diameter.message import Message
from diameter.message.avp import Avp

from certificates import Server
from host import REALM, Host, peer
from partner import Partner, validate
from peers import CMR, IMSI, NIR, ODR, T6A, Hss, avps, result, tree
from tools import PATIENCE, binary, free_port, until

DEVICE = "m1@acme.example"
TRANSACTIONS = "/3gpp-pfd-management/v1/acme/transactions"
SUBSCRIPTIONS = "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions"
VIDEO = {"externalAppId": "video", "pfds": {"p": {"pfdId": "p", "urls": ["^a$"]}}}
NUMBERS = itertools.count(1)


class Line:
    """An MME's bare connection, on which the test chooses the octets of every write."""

    def __init__(self, port, name="mme", tls=None):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname=f"scef.{REALM}")
        self.stream = self.socket.makefile("rb")
        self.origin = avps(ORIGIN_HOST=f"{name}.{REALM}".encode(), ORIGIN_REALM=REALM.encode())

    def greet(self):
        """The result of a capabilities exchange, or None if no Diameter comes back."""
        application = avps(VENDOR_ID=10415, AUTH_APPLICATION_ID=T6A)
        about = avps(HOST_IP_ADDRESS="127.0.0.1", VENDOR_ID=0, PRODUCT_NAME="test")
        offer = avps(VENDOR_SPECIFIC_APPLICATION_ID=application)
        with contextlib.suppress(OSError):
            answer = self.ask(self._message(257, 0, [*self.origin, *about, *offer]))
            return answer and result(answer)

    def _message(self, command, application, members):
        message = Message(avps=members)
        header = message.header
        header.command_code, header.application_id = command, application
        header.is_request, header.is_proxyable = True, bool(application)
        header.hop_by_hop_identifier = header.end_to_end_identifier = next(NUMBERS)
        return message

    def request(self, command, *rest, **members):
        session = avps(SESSION_ID=f"mme.{REALM};{next(NUMBERS)}", AUTH_SESSION_STATE=1)
        device = avps(USER_IDENTIFIER=avps(USER_NAME=IMSI), BEARER_IDENTIFIER=b"\x05")
        route = self.origin + avps(DESTINATION_REALM=REALM.encode())
        return self._message(command, T6A, [*session, *device, *route, *avps(**members), *rest])

    def attachment(self):
        return self.request(CMR, CONNECTION_ACTION=0, SERVICE_SELECTION="iot.example")

    def uplink(self, data, *rest):
        return self.request(ODR, *rest, NON_IP_DATA=data)

    def read(self):
        if (start := self.stream.read(4)).startswith(b"\x01"):
            rest = self.stream.read(int.from_bytes(start[1:]) - 4)
            message = Message.from_bytes(start + rest, plain_msg=True)
            if not message.header.is_request:
                return tree(message.avps)
            answer = Message(message.to_answer().header, avps(RESULT_CODE=2001) + self.origin)
            return self.ask(answer)

    def ask(self, message):
        self.socket.sendall(message.as_bytes())
        return self.read()

    def repeat(self, message):
        message.header.is_retransmit, message.header.hop_by_hop_identifier = True, next(NUMBERS)
        return self.ask(message)

    def close(self):
        self.stream.close()
        self.socket.close()


@pytest.fixture
def acme(tmp_path, closing, later):
    """A partner with one configuration, whose request has no supportedFeatures."""
    host, port, pfdf = closing(Host(tmp_path)), free_port(), closing(Server())
    once = closing(contextlib.ExitStack())
    hss = once.enter_context(contextlib.closing(Hss("scef", listen=port)))
    host.configure([peer("hss", connect=port), peer("mme")], f'pfdf.url = "{pfdf.url}"').start()
    acme = closing(Partner(host, applications={"video": "app-17"}))
    acme.host, acme.hss, acme.pfdf, acme.mme = host, hss, pfdf, closing(Line(host.diameter_port))
    acme.stop_hss = once.close
    assert acme.mme.greet() == 2001
    host.await_peers()
    body = {"externalId": DEVICE, "notificationDestination": acme.callback, "surplus": 1}
    created = later(acme.http.post, "/3gpp-nidd/v1/acme/configurations", json=body)
    hss.grant()
    acme.device = created.result().raise_for_status().json()
    return acme


def problem(answer):
    """The status of an answer that must be a ProblemDetails."""
    assert answer.headers["content-type"] == "application/problem+json", answer.url
    validate(answer.json(), "TS29122_CommonData.yaml", "components", "schemas", "ProblemDetails")
    assert answer.json()["status"] == answer.status_code
    return answer.status_code


def flipped(members):
    for member in members:
        member.is_mandatory = not member.is_mandatory
        if isinstance(member.value, list):
            member.value = flipped(member.value)
    return members


def test_the_m_bit_matters_only_on_an_unknown_avp(acme):
    mme = acme.mme
    for message in [mme.attachment(), mme.uplink(b"flipped")]:
        flipped(message.avps)
        assert result(mme.ask(message)) == 2001

    unknown = Avp(99999, vendor_id=10415, payload=b"odd")
    unknown.is_mandatory = True
    refusal = mme.ask(mme.uplink(b"refused", unknown))
    assert (result(refusal), list(refusal["Failed-AVP"].values())) == (5001, [b"odd"])
    unknown.is_mandatory = False
    assert result(mme.ask(mme.uplink(b"ignored", unknown))) == 2001
    assert [acme.uplink(), acme.uplink()] == [b"flipped", b"ignored"]


def test_messages_mean_the_same_however_they_are_written(acme):
    mme = acme.mme
    assert result(mme.ask(mme.attachment())) == 2001
    for octet in mme.uplink(b"a").as_bytes():
        mme.socket.sendall(bytes([octet]))
    assert result(mme.read()) == 2001

    # Each answer shows that the host has read the write, with the start of the next message.
    b, c, d, e = (mme.uplink(data).as_bytes() for data in [b"b", b"c", b"d", b"e"])
    for octets in [b + c[:3], c[3:] + d[:25], d[25:] + e[:-1], e[-1:]]:
        mme.socket.sendall(octets)
        assert result(mme.read()) == 2001
    assert b"".join(acme.uplink() for _ in range(5)) == b"abcde"

    several = [b"f", b"g", b"h"]
    mme.socket.sendall(b"".join(mme.uplink(data).as_bytes() for data in several))
    assert [result(mme.read()) for _ in several] == [2001] * 3
    assert [acme.uplink() for _ in several] == several


@pytest.mark.parametrize("restart", [False, True])
def test_a_retransmitted_request_takes_effect_once(acme, closing, restart):
    mme, host = acme.mme, acme.host
    release = mme.request(CMR, CONNECTION_ACTION=1)
    uplink, attachment = mme.uplink(b"once"), mme.attachment()
    answers = [mme.ask(it) for it in [mme.attachment(), release, attachment, uplink]]
    assert [result(it) for it in answers] == [2001] * 4
    assert acme.uplink() == b"once"
    if restart:
        acme.http.close()
        mme.close()
        host.close()
        mme = closing(Line(host.start().diameter_port))
        assert mme.greet() == 2001

    assert [mme.repeat(it) for it in [attachment, uplink, release]] == [*answers[2:], answers[1]]
    # A second release would have ended the connection that this needs.
    assert result(mme.ask(mme.uplink(b"next"))) == 2001
    assert acme.uplink() == b"next"


def test_a_patch_changes_nothing_while_the_hss_is_down(acme, later):
    url, change = acme.device["self"], {"duration": "2035-01-01T00:00:00Z"}
    busy = later(acme.patch, url, **change)
    acme.hss.answer(acme.hss.expect(NIR), 3004)
    assert problem(busy.result()) >= 500

    acme.stop_hss()
    until(lambda: not acme.host.admin.get("/peers").json()[0]["connected"], "the HSS to go")
    assert problem(acme.patch(url, **change)) >= 500
    assert acme.http.get(url).json() == acme.device


def test_a_patch_changes_nothing_while_the_pfdf_is_down(acme):
    before = acme.http.post(TRANSACTIONS, json={"pfdDatas": {"video": VIDEO}}).json()
    acme.pfdf.close()
    changed = {**VIDEO, "pfds": {"q": {"pfdId": "q", "urls": ["^b$"]}}}
    whole = acme.patch(before["self"], pfdDatas={"video": changed})
    one = acme.patch(before["pfdDatas"]["video"]["self"], **changed)
    report = {"externalAppIds": ["video"], "failureCode": "MALFUNCTION"}
    assert (whole.status_code, whole.json()) == (500, [report])
    assert (one.status_code, one.json()) == (500, report)
    assert acme.http.get(before["self"]).json() == before


def test_unknown_applications_and_repeated_parameters_get_clean_answers(acme, closing):
    created = acme.http.post(TRANSACTIONS, json={"pfdDatas": {"video": VIDEO}}).json()
    assert problem(acme.http.get(created["self"] + "/applications/unknown")) == 404
    asked = {"external-app-ids": ["unknown", "video", "video"]}
    assert acme.http.get(TRANSACTIONS, params=asked).json() == [created]
    assert acme.http.get(TRANSACTIONS, params={"external-app-ids": "unknown"}).json() == []

    t8, admin = closing(httpx.Client(headers=acme.http.headers)), acme.host.admin
    t8.base_url, t8.timeout = acme.root, PATIENCE
    assert t8.get(acme.device["self"] + "?a=1&a=2").json() == acme.device
    assert t8.get(f"/sandbox{TRANSACTIONS}", params=asked).json() == []
    for client, method, path, name, value in [
        (t8, "DELETE", SUBSCRIPTIONS, "externalId", DEVICE),
        (t8, "DELETE", f"/sandbox{SUBSCRIPTIONS}", "externalId", DEVICE),
        (t8, "GET", "/sandbox/v1/timeline", "after", 1),
        (t8, "GET", "/sandbox/v1/inbox", "after", 1),
        (admin, "GET", "/decisions", "partner", "acme"),
        (admin, "GET", "/partners/acme/devices", "name", DEVICE),
        (admin, "GET", "/usage", "limit", 1),
        (admin, "GET", "/usage/acme", "limit", 1),
        (admin, "GET", "/audit", "limit", 1),
        (admin, "POST", "/policies/standard/rollback", "reason", "why"),
    ]:
        assert problem(client.request(method, path, params={name: [value, value]})) == 400, path


@pytest.mark.parametrize("gibibytes", [1, 4])
def test_a_small_address_space_means_on_demand_allocation(
    gibibytes, tmp_path, closing, monkeypatch
):
    limited = tmp_path / "limited"
    limited.write_text(f'#!/bin/sh\nulimit -v {gibibytes << 20}\nexec "{binary()}" "$@"\n')
    limited.chmod(0o755)
    monkeypatch.setenv("SCEF_BINARY", str(limited))
    host, pfdf = closing(Host(tmp_path)), closing(Server())
    host.configure([], f'pfdf.url = "{pfdf.url}"')
    # Code for this layout must not displace what the other tests' hosts have compiled.
    host.config.write_text(host.config.read_text().replace("/compiled", "/compiled-on-demand"))
    acme = closing(Partner(host.start(), applications={"video": "app-17"}))

    assert acme.http.post(TRANSACTIONS, json={"pfdDatas": {"video": VIDEO}}).status_code == 201
    assert acme.configure(externalId="m1@other.example").status_code == 403
    assert any("on-demand allocation" in line["message"] for line in host.log())
