"""Spans as OpenTelemetry's own decoder reads them, and what no record may hold."""

import base64
import socket

import httpx
import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from certificates import Server
from host import Host, peer
from partner import Partner, encode
from peers import Hss, Mme, result
from tools import PATIENCE, free_port, until

TRACE, CALLER = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"


@pytest.fixture
def traced(tmp_path, closing, later, monkeypatch):
    """Starts a host that exports to a URL and logs everything. Returns a partner with a device."""

    def start(url, delay):
        monkeypatch.setenv("OTEL_BSP_SCHEDULE_DELAY", str(delay * 1000))
        host, port = closing(Host(tmp_path)), free_port()
        hss = closing(Hss("scef", listen=port))
        host.configure([peer("hss", connect=port), peer("mme")], f'traces.url = "{url}"')
        usual = "debug,h2=info,hyper_util=info,wasmtime=info"
        host.config.write_text(host.config.read_text().replace(usual, "trace"))
        mme = closing(Mme("scef", connect=host.start().diameter_port))
        mme.wait_for_ready(PATIENCE)
        host.await_peers()
        acme = closing(Partner(host))
        created = later(acme.configure, externalId="m1@acme.example")
        hss.grant()
        acme.host, acme.mme, acme.device = host, mme, created.result().json()
        assert result(mme.attach()) == 2001
        return acme

    return start


def deliver(acme, later, data):
    sent = later(acme.send, acme.device, data)
    assert acme.mme.deliver() == data
    assert sent.result().status_code == 200


def stop(acme):
    """The host would wait for an idle HTTP/2 client to answer its farewell."""
    acme.http.close()
    acme.host.close()


def spans(collector):
    for body in collector.bodies:
        for resource in ExportTraceServiceRequest.FromString(body).resource_spans:
            about = {it.key: it.value.string_value for it in resource.resource.attributes}
            assert about["service.name"] == "scef"
            yield from (span for scope in resource.scope_spans for span in scope.spans)


def test_a_downlink_continues_the_callers_trace_and_sigterm_flushes_it(traced, closing, later):
    collector = closing(Server())
    acme = traced(collector.url, delay=3600)
    acme.http.headers["traceparent"] = f"00-{TRACE}-{CALLER}-01"
    deliver(acme, later, b"a")
    assert TRACE not in [it.trace_id.hex() for it in spans(collector)]
    stop(acme)

    trace = {it.name: it for it in spans(collector) if it.trace_id.hex() == TRACE}
    assert trace["request"].parent_span_id.hex() == CALLER
    assert trace["downlink"].parent_span_id == trace["request"].span_id


def test_a_collector_that_is_silent_and_then_gone_holds_nothing_up(traced, closing, later):
    collector = closing(socket.create_server(("127.0.0.1", 0)))
    collector.settimeout(PATIENCE)
    acme = traced(f"http://127.0.0.1:{collector.getsockname()[1]}/", delay=1)
    with collector, collector.accept()[0]:
        deliver(acme, later, b"a")
    metrics = f"http://127.0.0.1:{acme.host.admin_port}/metrics"
    until(lambda: "scef_trace_export_failures_total" in acme.host.admin.get(metrics).text, "one")
    deliver(acme, later, b"b")


def spellings(secret):
    """As text, hex, a list of numbers, and base64 at each alignment."""
    yield from [secret, secret.hex().encode(), secret.hex().upper().encode()]
    yield str(list(secret))[1:-1].encode()
    for skip in range(3):
        yield base64.b64encode(secret[skip:])[:-4]


def test_no_secret_token_or_payload_is_recorded_even_at_level_trace(traced, closing, later):
    collector = closing(Server())
    acme = traced(collector.url, delay=3600)
    host, admin = acme.host, acme.host.admin
    kinds = ["secret", "guess", "bearer", "downlink", "uplink", "malformed", "mistyped"]
    secrets = {kind: f"hush-{kind}-7f3a9c" for kind in kinds}
    secrets |= {"partner": acme.token, "admin": admin.headers["authorization"].split()[1]}

    rival = {"secret": secrets["secret"], "sla": {"apis": ["nidd"], "devices": []}}
    admin.put("/partners/rival", json=rival).raise_for_status()
    t8 = closing(httpx.Client(base_url=host.t8, headers=acme.http.headers, timeout=PATIENCE))
    grant, anybody = {"grant_type": "client_credentials"}, closing(httpx.Client(base_url=host.t8))
    for kind, status in [("guess", 401), ("secret", 200)]:
        form = {**grant, "client_id": "rival", "client_secret": secrets[kind]}
        assert anybody.post("/oauth2/token", data=form).status_code == status
        login = anybody.post("/oauth2/token", data=grant, auth=("rival", secrets[kind]))
        assert login.status_code == status
    secrets["granted"] = login.json()["access_token"]
    secrets["named"] = admin.post("/tokens", json={"name": "n", "role": "viewer"}).json()["token"]
    for kind, status in [("named", 200), ("bearer", 401)]:
        headers = {"Authorization": f"Bearer {secrets[kind]}"}
        assert admin.get("/partners", headers=headers).status_code == status
        assert t8.get(acme.device["self"], headers=headers).status_code == 401
    secrets["rotated"] = admin.post("/tokens/n/rotate", json={}).json()["token"]

    deliver(acme, later, secrets["downlink"].encode())
    assert result(acme.mme.uplink(secrets["uplink"].encode())) == 2001
    assert acme.uplink() == secrets["uplink"].encode()
    url = acme.device["self"] + "/downlink-data-deliveries"
    t8.headers["content-type"] = "application/json"
    broken = f'{{"data": "{encode(secrets["malformed"].encode())}", '
    assert t8.post(url, content=broken).status_code == 400
    mistyped = {"externalId": "m1@acme.example", "data": secrets["mistyped"] + "!"}
    assert t8.post(url, json=mistyped).status_code == 400
    audit = admin.get("/audit").raise_for_status().content
    stop(acme)

    decisions = [it for it in host.folder.rglob("*") if it.is_file() and "decisions" in str(it)]
    records = {
        "log": (host.folder / "log").read_bytes(),
        "spans": b"".join(collector.bodies),
        "decisions": b"".join(it.read_bytes() for it in decisions),
        "audit": audit,
    }
    assert b'"TRACE"' in records["log"]
    assert all(b"acme" in record for record in records.values())
    leaks = [
        (kind, name)
        for kind, secret in secrets.items()
        for name, record in records.items()
        if any(it in record for it in spellings(secret.encode()))
    ]
    assert leaks == []
