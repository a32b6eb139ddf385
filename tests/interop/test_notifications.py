"""Notifications as a server that we did not write sees them, and as its MME is answered."""

import json
import queue
import time
from datetime import datetime
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from host import Cluster, Host
from neighbours import DEVICE, Acme, Network
from partner import encode
from peers import IMSI, ODR, result
from tools import PATIENCE, daemon, until
from traffic import PEERS

ROOT = "/notifications/v1/acme"


class Callback:
    """Keeps each request as it came. `answer` gives a status and headers for one."""

    def __init__(self):
        self.requests, self.answer = queue.Queue(), lambda request: (204, {})
        callback = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                request = SimpleNamespace(path=self.path, headers=self.headers, body=body)
                status, headers = callback.answer(request)
                callback.requests.put(request)
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}/hooks/old"
        daemon(self.server.serve_forever, 0.05)

    def next(self):
        return self.requests.get(timeout=PATIENCE)

    def close(self):
        self.server.shutdown()
        self.server.server_close()


def attach(host, closing):
    network, acme, callback = closing(Network(host)), closing(Acme(host)), closing(Callback())
    acme.configure(host, notificationDestination=callback.url)
    network.attach()
    return network, acme, callback


@pytest.fixture
def host(tmp_path, closing):
    # A busy test machine must not look like a slow partner.
    return closing(Host(tmp_path)).configure(PEERS, 'nidd.uplink_wait = "10s"').start()


def is_signed(request, secret):
    try:
        body = Webhook(secret["secret"]).verify(request.body, dict(request.headers))
    except WebhookVerificationError:
        return False
    return body == json.loads(request.body)


def test_the_standard_webhooks_library_verifies_notifications_through_a_rotation(host, closing):
    network, acme, callback = attach(host, closing)
    secrets = f"{host.t8}{ROOT}/secrets"

    def notified():
        network.uplink(b"21.5C")
        return callback.next()

    assert "webhook-signature" not in notified().headers
    old = acme.http.post(secrets).json()
    request = notified()
    assert is_signed(request, old)
    assert request.headers["webhook-id"] == request.headers["scef-notification-id"]
    request.body = request.body.replace(b"m1", b"m2")
    assert not is_signed(request, old)

    new = acme.http.post(secrets).json()
    request = notified()
    assert [is_signed(request, it) for it in [old, new]] == [True, True]
    acme.http.delete(f"{secrets}/{old['id']}").raise_for_status()
    request = notified()
    assert [is_signed(request, it) for it in [old, new]] == [False, True]
    assert new["secret"].removeprefix("whsec_") not in (host.folder / "log").read_text()

    # A sandbox has secrets of its own, and signs with the real time whatever its clock says.
    trial = acme.http.post(f"{host.t8}/sandbox{ROOT}/secrets").json()
    acme.http.post(f"{host.t8}/sandbox/v1/clock", json={"advance": "10d"}).raise_for_status()
    members = {"notificationDestination": callback.url, "requestTestNotification": True}
    acme.configure(host, "/sandbox", **members)
    request = callback.next()
    assert [is_signed(request, it) for it in [new, trial]] == [False, True]


def test_a_callback_is_told_who_calls_and_may_redirect_refuse_or_name_a_time(host, closing):
    network, acme, callback = attach(host, closing)
    callback.answer = lambda it: (308, {"Location": "new"}) if "old" in it.path else (204, {})
    network.uplink(b"moved")
    first, second = callback.next(), callback.next()
    assert first.headers["user-agent"].startswith("scef/")
    assert (second.path, second.body) == ("/hooks/new", first.body)

    callback.answer = lambda _: (400, {})
    assert result(network.mme.ask(network.mme.about(IMSI, ODR, NON_IP_DATA=b"refused"))) == 4002
    assert host.admin.get(f"/usage/acme/{DEVICE}").json()["uplink_messages"] == 1

    then = int(time.time()) + 3600
    callback.answer = lambda _: (503, {"Retry-After": formatdate(then, usegmt=True)})
    network.uplink(b"later")
    [waiting] = acme.http.get(f"{host.t8}{ROOT}/undelivered").json()
    assert waiting["last_error"] == "answered 503 Service Unavailable"
    assert 0 <= datetime.fromisoformat(waiting["next_attempt_at"]).timestamp() - then < PATIENCE


def test_any_host_of_a_cluster_signs_lists_and_resends(tmp_path, database, closing):
    a, b, c = closing(Cluster(tmp_path, database, PEERS)).start()
    network, acme, callback = attach(a, closing)
    network.uplink(b"first")
    callback.next()
    secret = acme.http.post(f"{b.t8}{ROOT}/secrets").json()
    acme.http.put(f"{c.t8}{ROOT}/settings", json={"set_aside_after": 1}).raise_for_status()

    callback.answer = lambda _: (500, {})
    network.uplink(b"poison")
    assert is_signed(callback.next(), secret)
    abandoned = f"{ROOT}/undelivered?state=abandoned"
    [kept] = until(lambda: acme.http.get(b.t8 + abandoned).json(), "it to be set aside")

    callback.answer = lambda _: (204, {})
    assert c.run("notification", "resend", "acme", kept["id"]).returncode == 0
    request = callback.next()
    assert is_signed(request, secret)
    assert json.loads(request.body)["data"] == encode(b"poison")
    assert acme.http.get(a.t8 + abandoned).json() == []
