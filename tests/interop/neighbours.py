"""A network with one device, and its partner, that can deal with any host of a cluster."""

import base64
import contextlib
import json
import os
import queue
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

from link import PAUSE, TGPP, Link
from partner import encode
from peers import CMR, IMSI, ODR, S6T, T6A, avps, result
from tools import PATIENCE, daemon, until

DEVICE, CONFIGURATIONS = "m1@acme.example", "/3gpp-nidd/v1/acme/configurations"


class Network:
    """The HSS and the MME both begin on `host`."""

    def __init__(self, host):
        self.asleep, self.silent, self.arrivals = False, False, []
        self.hss = Link("hss", S6T, [host], self._authorize)
        self.mme = Link("mme", T6A, [host], self.deliver)
        until(lambda: self.hss.host and self.mme.host, "the peers to connect")

    def _authorize(self, _):
        return avps(RESULT_CODE=2001, NIDD_AUTHORIZATION_RESPONSE=avps(USER_NAME=IMSI))

    def deliver(self, request):
        if self.asleep:
            return avps(EXPERIMENTAL_RESULT=avps(VENDOR_ID=TGPP, EXPERIMENTAL_RESULT_CODE=5653))
        answer = None if self.silent else avps(RESULT_CODE=2001)
        self.arrivals.append(request["Non-IP-Data"])
        return answer

    def _signal(self, command, **members):
        message = self.mme.about(IMSI, command, **members)
        assert result(until(lambda: self.mme.ask(message), "an answer")) == 2001

    def attach(self):
        self._signal(CMR, CONNECTION_ACTION=0, RAT_TYPE=1005, SERVICE_SELECTION="iot.example")

    def wake(self):
        self.asleep = False
        self._signal(CMR, CONNECTION_ACTION=2, RAT_TYPE=1005, CMR_FLAGS=1)

    def uplink(self, data):
        self._signal(ODR, NON_IP_DATA=data)

    def close(self):
        self.hss.close()
        self.mme.close()


class Acme:
    """While `answering` is clear, a notification is held open, and is then refused."""

    def __init__(self, host, **sla):
        headers = {"Authorization": f"Bearer {host.add_partner('acme', **sla)}"}
        self.http = httpx.Client(headers=headers, timeout=PATIENCE, verify=False)
        self.inbox, self.answering = queue.Queue(), threading.Event()
        self.answering.set()
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self.callback = f"http://127.0.0.1:{self.server.server_port}/"
        daemon(self.server.serve_forever, PAUSE)

    def _handler(self):
        acme = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["content-length"])))
                status = 204 if acme.answering.is_set() else 503
                acme.inbox.put({**body, "id": self.headers["scef-notification-id"]})
                acme.answering.wait(PATIENCE)
                with contextlib.suppress(OSError):
                    self.send_response(status)
                    self.end_headers()

            def log_message(self, *_):
                pass

        return Handler

    def notification(self):
        return self.inbox.get(timeout=PATIENCE)

    def configure(self, host, under="", **members):
        """Returns the path of the configuration, which later calls are about."""
        body = {"externalId": DEVICE, "notificationDestination": self.callback, **members}
        answer = self.http.post(host.t8 + under + CONFIGURATIONS, json=body)
        assert answer.status_code == 201, answer.text
        self.path = httpx.URL(answer.json()["self"]).path
        return self.path

    def send(self, host, data, headers=None, **members):
        body = {"externalId": DEVICE, "data": encode(data), **members}
        url = f"{host.t8}{self.path}/downlink-data-deliveries"
        return self.http.post(url, json=body, headers=headers)

    def close(self):
        self.answering.set()
        self.http.close()
        self.server.shutdown()
        self.server.server_close()


class WebSocket:
    """Just enough of RFC 6455 for short notifications."""

    def __init__(self, host, uri, authorization):
        self.socket = socket.create_connection(("127.0.0.1", host.t8_port), PATIENCE)
        self.stream = self.socket.makefile("rb")
        head = [
            f"GET {httpx.URL(uri).path} HTTP/1.1",
            "Host: 127.0.0.1",
            "Connection: Upgrade",
            "Upgrade: websocket",
            "Sec-WebSocket-Version: 13",
            f"Sec-WebSocket-Key: {encode(os.urandom(16))}",
            f"Authorization: {authorization}",
        ]
        self.socket.sendall("\r\n".join([*head, "", ""]).encode())
        self.status = int(self.stream.readline().split()[1])
        while self.stream.readline().strip():
            pass

    def notification(self):
        """The next one, which it acknowledges; or None if the host has closed the socket."""
        while len(start := self.stream.read(2)) == 2 and start[0] != 0x88:
            length = start[1] if start[1] < 126 else int.from_bytes(self.stream.read(2))
            payload = self.stream.read(length)
            if start[0] == 0x82:
                head, body = payload.split(b"\r\n\r\n", 1)
                answer = head.split(b"\r\n")[0] + b"\r\n204 No Content\r\n\r\n"
                # A mask of zeros leaves the payload as it is.
                self.socket.sendall(bytes([0x82, 0x80 | len(answer), 0, 0, 0, 0]) + answer)
                return json.loads(body)
        return None

    def close(self):
        self.stream.close()
        self.socket.close()


def data(notification):
    return base64.b64decode(notification["data"])
