"""A Diameter peer that keeps up a connection to whichever host is there."""

import contextlib
import itertools
import queue
import random
import socket
import threading
import time

from diameter.message import Message

from host import REALM
from peers import NIR, TDR, avps, result, tree
from tools import daemon, until

CER, DPR, TGPP, TOO_BUSY = 257, 282, 10415, 3004
TIME_LIMIT, PAUSE = 5, 0.05


class Link:
    """A peer with one connection, to whichever of `hosts` will have it.

    python-diameter's own node takes seconds to connect again, so this has only its codec.
    `serve` gives the members of the answer to a request, or None to leave it unanswered.
    """

    def __init__(self, name, application, hosts, serve):
        self.name, self.application, self.hosts, self.serve = name, application, hosts, serve
        self.origin = avps(ORIGIN_HOST=f"{name}.{REALM}".encode(), ORIGIN_REALM=REALM.encode())
        self.ids, self.waiting, self.writing = itertools.count(1), {}, threading.Lock()
        self.socket, self.host, self.connections, self.closed = None, None, 0, False
        self.retransmissions, self.farewells = 0, 0
        daemon(self._keep_connected)

    def _keep_connected(self):
        while not self.closed:
            host = random.choice(self.hosts)
            address = ("127.0.0.1", host.diameter_port)
            with contextlib.suppress(OSError), socket.create_connection(address) as connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._converse(host, connection)
            self.socket = self.host = None
            for answers in list(self.waiting.values()):
                answers.put(None)
            time.sleep(PAUSE / 2)

    def _converse(self, host, connection):
        offer = avps(
            HOST_IP_ADDRESS="127.0.0.1",
            VENDOR_ID=0,
            PRODUCT_NAME="traffic",
            AUTH_APPLICATION_ID=self.application,
        )
        self._send(connection, self._request(CER, [*self.origin, *offer]))
        with connection.makefile("rb") as stream:
            while len(start := stream.read(4)) == 4:
                length = int.from_bytes(start[1:])
                if len(octets := start + stream.read(length - 4)) < length:
                    return
                message = Message.from_bytes(octets, plain_msg=True)
                header = message.header
                if header.is_request:
                    self._answer(connection, message)
                elif header.command_code == CER and result(tree(message.avps)) == 2001:
                    self.connections += 1
                    self.socket, self.host = connection, host
                elif answers := self.waiting.get(header.end_to_end_identifier):
                    answers.put(tree(message.avps))

    def _answer(self, connection, request):
        command, body = request.header.command_code, avps(RESULT_CODE=2001)
        if command in [NIR, TDR]:
            if (members := self.serve(tree(request.avps))) is None:
                return
            body = [request.avps[0], *members, *avps(AUTH_SESSION_STATE=1)]
        self.farewells += command == DPR
        answer = Message(request.header, [*body, *self.origin])
        answer.header.is_request = answer.header.is_retransmit = False
        self._send(connection, answer)

    def _send(self, connection, message):
        with self.writing:
            connection.sendall(message.as_bytes())

    def _request(self, command, body):
        message = Message()
        header, message.avps = message.header, body
        header.command_code, header.is_request = command, True
        header.hop_by_hop_identifier = header.end_to_end_identifier = next(self.ids)
        return message

    def about(self, imsi, command, **members):
        device = avps(USER_IDENTIFIER=avps(USER_NAME=imsi), BEARER_IDENTIFIER=b"\x05")
        return self.request(command, device + avps(**members))

    def request(self, command, members):
        head = avps(
            SESSION_ID=f"{self.name}.{REALM};{next(self.ids)}",
            AUTH_SESSION_STATE=1,
            DESTINATION_REALM=REALM.encode(),
        )
        message = self._request(command, [*head, *self.origin, *members])
        message.header.application_id, message.header.is_proxyable = self.application, True
        return message

    def ask(self, message):
        """One try: the answer, or None. Any later try of the same message has the T bit."""
        if not (connection := self.socket):
            return None
        header = message.header
        answers = self.waiting[header.end_to_end_identifier] = queue.Queue()
        self.retransmissions += header.is_retransmit
        try:
            self._send(connection, message)
            return answers.get(timeout=TIME_LIMIT)
        except (OSError, queue.Empty):
            return None
        finally:
            header.is_retransmit = True
            del self.waiting[header.end_to_end_identifier]

    def move(self):
        """Drops the connection without a word. The next may be to any host."""
        if connection := self.socket:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def move_to(self, host):
        """From now on it connects to no other."""
        self.hosts = [host]

        def arrived():
            if self.host not in [host, None]:
                self.move()
            return self.host is host

        until(arrived, f"the {self.name} to connect to {host.name}")

    def close(self):
        self.closed = True
        self.move()
