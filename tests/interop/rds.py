"""A device's end of the Reliable Data Service, with no ports and one I frame at a time.

The frames are laid out as in `host/core/src/nidd/rds/frame.rs`, which is unverified.
"""

import collections
import threading

# An extended PCO that asks for RDS.
PCO = b"\x80\x00\x18\x00"

MODULUS, WINDOW = 8, 3
UNCONFIRMED, SUPERVISORY, UNNUMBERED = 0x40, 0x60, 0x70
WANTS_ANSWER, RESPONSE, SACK = 0x20, 0x04, 0x03
ERROR, ACCEPT, SET_ACK_MODE = 0b0001, 0b0110, 0b0111


class Rds:
    def __init__(self):
        self.changed = threading.Condition()
        self.mode, self.links = "down", 0
        # V(S), V(R) and V(U).
        self.next = self.expected = self.next_unconfirmed = 0
        self.seen = collections.deque(maxlen=WINDOW)
        # How many of its I frames have been acknowledged.
        self.acknowledged = 0

    def __repr__(self):
        return f"Rds({self.mode}, link {self.links}, V(S) {self.next}, V(R) {self.expected})"

    def _restart(self, mode):
        self.mode = mode
        self.links += 1
        self.next = self.expected = 0

    def receive(self, frame):
        """Returns the data if it is new, and the frame to answer with."""
        with self.changed:
            self.changed.notify_all()
            if frame[0] & 0x70 == UNNUMBERED:
                return None, self._control(frame[1] & 0x0F)
            if frame[0] & 0x60 == UNCONFIRMED:
                return self._unconfirmed(frame[0] % MODULUS, frame[1:]), None
            if self.mode == "up" and frame[1] >> 5 == (self.next + 1) % MODULUS:
                self.next = frame[1] >> 5
                self.acknowledged += 1
            if not is_information(frame) or self.mode == "establishing":
                return None, None
            if self.mode == "down":
                return None, bytes([UNNUMBERED | RESPONSE, ERROR])
            is_new = frame[0] % MODULUS == self.expected
            self.expected = (self.expected + is_new) % MODULUS
            return frame[2:] if is_new else None, bytes([SUPERVISORY, self.expected << 5 | SACK])

    def _control(self, code):
        if code == SET_ACK_MODE:
            self._restart("up")
            return bytes([UNNUMBERED | RESPONSE, ACCEPT])
        if (code, self.mode) == (ACCEPT, "establishing"):
            self._restart("up")
        elif (code, self.mode) == (ERROR, "up"):
            self._restart("down")
        return None

    def _unconfirmed(self, sequence, data):
        if sequence in self.seen:
            return None
        self.seen.append(sequence)
        return data

    def unconfirmed(self, data):
        sequence = self.next_unconfirmed
        self.next_unconfirmed = (sequence + 1) % MODULUS
        return bytes([UNCONFIRMED | sequence]) + data

    def set_ack_mode(self):
        self._restart("establishing")
        return bytes([UNNUMBERED, SET_ACK_MODE])

    def information(self, data):
        return bytes([WANTS_ANSWER | self.next, self.expected << 5 | SACK]) + data


def is_information(frame):
    return not frame[0] & UNCONFIRMED
