"""A host's memory while clients go past its limits."""

import contextlib
import re
import socket
from collections import Counter
from pathlib import Path

import httpx

from host import Host, peer
from tools import PATIENCE

CONFIGURATIONS = "/3gpp-nidd/v1/acme/configurations"
BODY, CLIENTS = 512 << 10, 800


def mebibytes(host, field):
    status = Path(f"/proc/{host.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) >> 10


def test_memory_stays_bounded_while_many_clients_hold_back_the_end_of_a_large_body(
    tmp_path, closing
):
    host = closing(Host(tmp_path)).configure([peer("mme")], "t8.max_connections = 600").start()
    token, before = host.add_partner("acme"), mebibytes(host, "VmHWM")
    head = (
        f"POST {CONFIGURATIONS} HTTP/1.1\r\nauthorization: Bearer {token}\r\n"
        f"content-type: application/json\r\ncontent-length: {BODY}\r\n\r\n"
    )
    clients = []
    for _ in range(CLIENTS):
        clients.append(closing(socket.create_connection(("127.0.0.1", host.t8_port), PATIENCE)))
        with contextlib.suppress(ConnectionError):
            clients[-1].sendall(head.encode() + b'{"a":' + b"[" * (BODY - 6))

    answers = Counter()
    for client in clients:
        with contextlib.suppress(ConnectionError):
            client.sendall(b"[")
        with contextlib.suppress(ConnectionError):
            answers[client.recv(12)[9:].decode()] += 1
    # Those that were let in are bad JSON, or were too slow.
    assert answers["503"]
    assert set(answers) <= {"400", "408", "503", ""}
    # They have sent 400 MiB.
    assert mebibytes(host, "VmHWM") - before < 256
    listing = httpx.get(host.t8 + CONFIGURATIONS, headers={"authorization": f"Bearer {token}"})
    assert listing.json() == []
