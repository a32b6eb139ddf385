"""The devices of a load, their SLA, and what each of them saw."""

import base64
import time
from dataclasses import dataclass, field

WAIT_TIME = 1

DEVICES_PER_PARTNER, DOWNLINKS, UPLINKS = 3, 10, 6
# A partner's first device has large packets, and runs out of bytes. The others then use up the
# partner's messages.
DEVICE_BYTES, PARTNER_DOWNLINKS, DEVICE_UPLINKS = 450, 20, 5
LIMITS = [
    {"direction": "downlink", "per": "device", "bytes": DEVICE_BYTES},
    {"direction": "downlink", "per": "partner", "messages": PARTNER_DOWNLINKS},
    {"direction": "uplink", "per": "device", "messages": DEVICE_UPLINKS},
]
SLA = {
    "apis": ["nidd"],
    "devices": ["*"],
    "limits": [{"kind": "quota", "window": "24h", **it} for it in LIMITS],
}


@dataclass
class Downlink:
    size: int
    # The delivery status if it was acknowledged, and otherwise the cause.
    told: str
    acknowledged: bool
    # Of a buffered one.
    id: str | None


@dataclass
class Arrival:
    size: int
    # The MME's count of connections, or for an I frame the device's count of RDS links.
    link: int
    time: float


@dataclass
class Device:
    """A packet's size is also its number: sizes rise, and an accounting line has no more."""

    # The member of a T8 body that holds its name.
    name_member = "externalId"

    number: int
    roams: bool = False
    # Its end of the Reliable Data Service, if it uses that.
    rds: object = None
    asleep: bool = False
    configuration: str | None = None
    downlinks: list = field(default_factory=list)
    arrivals: list = field(default_factory=list)
    # The sizes of I frames that the node sent, which the device may have ignored.
    information_frames: set = field(default_factory=set)
    # From size to whether it was accepted, or None if the device cannot know.
    uplinks: dict = field(default_factory=dict)
    # From id to body, in order of first arrival.
    notifications: dict = field(default_factory=dict)

    def __post_init__(self):
        self.name, self.imsi = f"{self.number}@load.example", f"23415{self.number:010}"
        self.partner = f"load-{self.number // DEVICES_PER_PARTNER}"

    def payload(self, size):
        return f"{self.number}:".encode().ljust(size, b".")

    def size(self, payload):
        assert payload == self.payload(len(payload)), f"{self.name} got {payload}"
        return len(payload)

    def arrive(self, payload, link):
        self.arrivals.append(Arrival(self.size(payload), link, time.monotonic()))

    def finals(self, downlink):
        if not downlink.id:
            return [downlink.told]
        return [
            it["deliveryStatus"]
            for it in list(self.notifications.values())
            if it.get("niddDownlinkDataTransfer", "").endswith(downlink.id)
        ]

    def delivered(self):
        return [it for it in self.downlinks if "".join(self.finals(it)).startswith("SUCCESS")]

    def charged(self):
        """The sizes that must have counted against the quotas."""
        acknowledged = {it.size for it in self.downlinks if it.acknowledged}
        return acknowledged | {arrival.size for arrival in self.arrivals}

    def accepted_uplinks(self):
        return [size for size, accepted in self.uplinks.items() if accepted]

    def notified_uplinks(self):
        bodies = list(self.notifications.values())
        return [self.size(base64.b64decode(it["data"])) for it in bodies if "data" in it]

    def lines_due(self):
        return len(self.delivered()) + len(self.notified_uplinks())

    def is_quiet(self):
        notified = self.notified_uplinks()
        told = set(notified) >= set(self.accepted_uplinks())
        if False in self.uplinks.values():
            told = told and len(notified) >= DEVICE_UPLINKS
        return told and all(self.finals(it) for it in self.downlinks)
