"""The DATA chunks (RFC 9260 section 3.3.1) of the associations on one port, from a raw socket."""

import socket
import struct
import threading
from typing import NamedTuple

DATA = 0
BEGINNING_AND_END = 0b11


class Chunk(NamedTuple):
    tsn: int
    ppid: int
    unfragmented: bool
    payload: bytes


def data_chunks(packet):
    offset = 12
    while offset < len(packet):
        kind, flags, length = struct.unpack_from("!BBH", packet, offset)
        assert length >= 4
        if kind == DATA:
            tsn, ppid = struct.unpack_from("!I4xI", packet, offset + 4)
            unfragmented = flags & BEGINNING_AND_END == BEGINNING_AND_END
            yield Chunk(tsn, ppid, unfragmented, packet[offset + 16 : offset + length])
        offset += length + -length % 4


class Capture:
    """Raises PermissionError without CAP_NET_RAW."""

    def __init__(self, port):
        self.port, self.packets, self.stopping = port, [], False
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_SCTP)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
        self.socket.settimeout(0.2)
        self.reader = threading.Thread(target=self._read, daemon=True)
        self.reader.start()

    def _read(self):
        while True:
            try:
                datagram = self.socket.recv(1 << 16)
            except TimeoutError:
                if self.stopping:
                    return
            else:
                packet = datagram[(datagram[0] & 0xF) * 4 :]
                if self.port in struct.unpack_from("!HH", packet):
                    self.packets.append(packet)

    def sent(self, by_listener):
        """What one end has sent, without retransmissions."""
        chunks = {}
        for packet in self.packets:
            source, tag = struct.unpack_from("!H2xI", packet)
            if (source == self.port) == by_listener:
                chunks |= {(tag, it.tsn): it for it in data_chunks(packet)}
        return list(chunks.values())

    def close(self):
        self.stopping = True
        self.reader.join()
        self.socket.close()
