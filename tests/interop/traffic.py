"""A load that outlasts faults, and the audit of what became of it.

    traffic = Traffic(hosts)  # running, and configured with PEERS and SETTINGS
    ...                       # faults
    counts = traffic.audit()  # with every host up again

Each lane takes one new device after another through its whole life, and every few devices have a
new partner. So quotas that never refill are reached all through a run of any length.
"""

import base64
import contextlib
import itertools
import json
import random
import threading
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

from host import peer
from link import PAUSE, TGPP, TIME_LIMIT, TOO_BUSY, Link
from partner import encode
from peers import CMR, ODR, S6T, T6A, avps, result
from tools import daemon, until

WAIT_TIME = 1
PEERS = [peer("hss"), peer("mme")]
# Work that a dead host had in hand waits for its lease, which is one of these and 3 s.
SETTINGS = f"""
    nidd.wait_time = "{WAIT_TIME}s"
    diameter.timeout = "1s"
    notifications.timeout = "1s"
    notifications.longest_pause = "1s"
"""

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
# An audit that never met these would prove little.
EXPECTED = {
    "configurations",
    "downlinks sent at once",
    "downlinks buffered",
    "downlinks over a device's quota",
    "downlinks over a partner's quota",
    "uplinks accepted",
    "uplinks refused",
    "answered POSTs repeated",
    "answered ODRs repeated",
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
class Device:
    """A packet's size is also its number: sizes rise, and an accounting line has no more."""

    number: int
    asleep: bool = False
    configuration: str | None = None
    downlinks: list = field(default_factory=list)
    # Size, the MME's count of connections, and time.
    arrivals: list = field(default_factory=list)
    # From size to whether it was accepted.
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
        return acknowledged | {size for size, *_ in self.arrivals}

    def accepted_uplinks(self):
        return [size for size, accepted in self.uplinks.items() if accepted]

    def notified_uplinks(self):
        bodies = list(self.notifications.values())
        return [self.size(base64.b64decode(it["data"])) for it in bodies if "data" in it]

    def is_quiet(self):
        told = set(self.notified_uplinks()) >= set(self.accepted_uplinks())
        return told and all(self.finals(it) for it in self.downlinks)


class Traffic:
    def __init__(self, hosts, seed=0, lanes=6):
        self.hosts, self.seed, self.numbers = hosts, seed, itertools.count()
        self.devices, self.tokens, self.seen, self.errors = {}, {}, Counter(), []
        self.counting, self.enrolling = threading.Lock(), threading.Lock()
        # Those that partners call.
        self.serving = hosts
        self.stopping = self.closed = False
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self.server.socket.listen(128)
        daemon(self.server.serve_forever, PAUSE)
        self.hss = [Link("hss", S6T, [host], self._authorize) for host in hosts]
        self.mme = Link("mme", T6A, hosts, self._deliver)
        self.lanes = [self._spawn(self._lane) for _ in range(lanes)]

    def _saw(self, what, times=1):
        with self.counting:
            self.seen[what] += times

    def _spawn(self, work, *arguments):
        def run():
            try:
                work(*arguments)
            except Exception as error:
                self.errors.append(error)

        return daemon(run)

    def wait(self, condition, what):
        """Like `until`, but fails at once with whatever has failed in a lane."""

        def holds():
            if self.errors:
                raise self.errors[0]
            return condition()

        return until(holds, what)

    def flow(self):
        """Waits for more packets to get through, in both directions."""
        marks = {it: self.seen[it] + 10 for it in ["uplinks accepted", "downlinks sent at once"]}
        self.wait(lambda: all(self.seen[it] >= marks[it] for it in marks), "the load to flow")

    def _tries(self):
        while not self.closed:
            yield
            time.sleep(PAUSE)
        raise InterruptedError("the load was closed")

    # The network.

    def _authorize(self, request):
        number = int(request["User-Identifier"]["External-Identifier"].split("@")[0])
        granted = avps(USER_NAME=self.devices[number].imsi)
        return avps(RESULT_CODE=2001, NIDD_AUTHORIZATION_RESPONSE=granted)

    def _deliver(self, request):
        device = self.devices[int(request["User-Identifier"]["User-Name"][5:])]
        if device.asleep:
            return avps(EXPERIMENTAL_RESULT=avps(VENDOR_ID=TGPP, EXPERIMENTAL_RESULT_CODE=5653))
        size = device.size(request["Non-IP-Data"])
        device.arrivals.append((size, self.mme.connections, time.monotonic()))
        return avps(RESULT_CODE=2001)

    def _signal(self, message):
        """Retransmits until there is a result that is not of a stopping host or a failing store."""
        for _ in self._tries():
            answer = self.mme.ask(message)
            code = result(answer) if answer else TOO_BUSY
            if code != TOO_BUSY and "store" not in answer.get("Error-Message", ""):
                return code

    def _manage(self, device, **members):
        assert self._signal(self.mme.about(device.imsi, CMR, RAT_TYPE=1005, **members)) == 2001

    def _live(self, device):
        chance = random.Random(f"{self.seed} {device.imsi}")
        for size in range(10, 10 + UPLINKS):
            if self.stopping:
                return
            device.asleep = slept = chance.random() < 0.4
            time.sleep(chance.uniform(0, 2 * PAUSE))
            device.asleep = False
            if slept:
                self._manage(device, CONNECTION_ACTION=2, CMR_FLAGS=1)
            uplink = self.mme.about(device.imsi, ODR, NON_IP_DATA=device.payload(size))
            code = self._signal(uplink)
            assert code in [2001, 4002], f"an uplink of {device.name} got {code}"
            device.uplinks[size] = code == 2001
            self._saw("uplinks accepted" if code == 2001 else "uplinks refused")
            if code == 2001 and chance.random() < 0.15:
                assert self._signal(uplink) == 2001
                self._saw("answered ODRs repeated")

    # The partners.

    def _handler(self):
        traffic = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                length = int(self.headers.get("content-length", -1))
                # A host may die in the middle of a request.
                if len(body := self.rfile.read(length)) != length:
                    return
                device = traffic.devices[int(self.path[1:])]
                traffic._notified(device, self.headers["scef-notification-id"], json.loads(body))
                self.send_response(204)
                self.end_headers()

            def handle(self):
                with contextlib.suppress(OSError):
                    super().handle()

            def log_message(self, *_):
                pass

        return Handler

    def _notified(self, device, name, body):
        first = device.notifications.setdefault(name, body)
        self._saw("notifications" if first is body else "duplicate notifications")
        # Links may be of whichever host sent it.
        if any(first.get(it) != body.get(it) for it in ["data", "deliveryStatus"]):
            self.errors.append(AssertionError(f"{name} was both {first} and {body}"))

    def _call(self, request):
        """Makes `request` of one host after another, until the answer is definite."""
        for _ in self._tries():
            with contextlib.suppress(httpx.TransportError):
                answer = request(random.choice(self.serving))
                # 401: a host may not have heard of a new partner yet.
                if answer.status_code not in [401, 409, 503]:
                    return answer
                self._saw(f"answers of {answer.status_code}")

    def _enrol(self, http, partner):
        def put(host):
            url, body = f"{host.admin.base_url}partners/{partner}", {"secret": "s", "sla": SLA}
            return http.put(url, json=body, headers=host.admin.headers)

        def log_in(host):
            grant = {"grant_type": "client_credentials"}
            return http.post(f"{host.t8}/oauth2/token", data=grant, auth=(partner, "s"))

        with self.enrolling:
            if partner not in self.tokens:
                self._call(put).raise_for_status()
                self.tokens[partner] = self._call(log_in).json()["access_token"]

    def _t8(self, http, partner, path="", body=None, key=None):
        method, path = "POST" if body else "GET", f"/3gpp-nidd/v1/{partner}/configurations{path}"
        headers = {"Authorization": f"Bearer {self.tokens[partner]}"}
        headers |= {"Idempotency-Key": key} if key else {}
        return self._call(lambda it: http.request(method, it.t8 + path, json=body, headers=headers))

    def _post(self, http, device, chance, key, path, **members):
        body = {"externalId": device.name, **members}
        request = (http, device.partner, path, body, f"{device.number}-{key}")
        answer = self._t8(*request)
        if answer.is_success and chance.random() < 0.15:
            again = self._t8(*request)
            assert (again.status_code, created(again)) == (answer.status_code, created(answer))
            self._saw("answered POSTs repeated")
        return answer

    def _lane(self):
        with client() as http:
            while not self.stopping:
                device = Device(next(self.numbers))
                self.devices[device.number] = device
                chance = random.Random(f"{self.seed} {device.name}")
                self._enrol(http, device.partner)
                self._configure(http, device, chance)
                self._manage(device, CONNECTION_ACTION=0, SERVICE_SELECTION="iot.example")
                life = self._spawn(self._live, device)
                first = 10 if device.number % DEVICES_PER_PARTNER else 100
                for size in range(first, first + DOWNLINKS):
                    if not self.stopping:
                        self._submit(http, device, chance, size)
                        time.sleep(chance.uniform(0, PAUSE))
                life.join()

    def _configure(self, http, device, chance):
        callback = f"http://127.0.0.1:{self.server.server_port}/{device.number}"
        answer = self._post(http, device, chance, "new", "", notificationDestination=callback)
        assert answer.status_code == 201, answer.text
        device.configuration = created(answer)
        self._saw("configurations")

    def _submit(self, http, device, chance, size):
        path = f"/{device.configuration}/downlink-data-deliveries"
        answer = self._post(http, device, chance, size, path, data=encode(device.payload(size)))
        body = answer.json()
        told = body.get("deliveryStatus") or body.get("problemDetail", body)["cause"]
        over = "device" if sum(device.charged()) + size > DEVICE_BYTES else "partner"
        kinds = {
            200: "sent at once",
            201: "buffered",
            403: f"over a {over}'s quota",
            500: "uncertain" if told == "TIMEOUT" else "refused by the network",
        }
        assert answer.status_code in kinds, answer.text
        assert (answer.status_code == 403) == (told == "QUOTA_EXCEEDED"), answer.text
        device.downlinks.append(Downlink(size, told, answer.is_success, created(answer)))
        self._saw(f"downlinks {kinds[answer.status_code]}")

    # The audit.

    def audit(self):
        """Ends the load, and checks all of it. Returns how often each kind of thing happened."""
        try:
            self.wait(lambda: set(self.seen) >= EXPECTED, "the load to meet every case")
            self.stopping = True
            self.wait(lambda: not any(it.is_alive() for it in self.lanes), "definite answers")
            devices = list(self.devices.values())
            self.wait(lambda: all(it.is_quiet() for it in devices), "the last notifications")
            due = sum(len(it.delivered()) + len(it.accepted_uplinks()) for it in devices)
            ledger = self.wait(lambda: self._ledger(due), f"{due} accounting lines, none twice")
        except AssertionError as error:
            restless = [it for it in list(self.devices.values()) if not it.is_quiet()]
            error.add_note(f"seen: {dict(self.seen)}\nnot quiet: {restless[:3]}")
            raise

        lines, partners = defaultdict(list), defaultdict(list)
        for line in map(json.loads, ledger):
            lines[line["device"], line["direction"]].append(line)
        for device in devices:
            partners[device.partner].append(device)
            self._check_downlinks(device, lines.pop((device.name, "downlink"), []))
            self._check_uplinks(device, lines.pop((device.name, "uplink"), []))
        assert not lines, f"accounted for, and never sent: {lines}"
        with client() as http:
            for partner, owned in partners.items():
                self._check_partner(http, partner, owned)
        self._saw("accounting lines", due)
        self._saw("Diameter retransmissions", self.mme.retransmissions)
        return Counter(dict(sorted(self.seen.items())))

    def _ledger(self, due):
        """Once it has settled: a host that loses a race to export takes its lines back."""
        lines = [line for host in self.hosts for line in host.accounting()]
        return lines if len(lines) == len(set(lines)) >= due else None

    def _check_partner(self, http, partner, devices):
        listed = self._t8(http, partner).json()
        found = sorted((it["externalId"], it["self"].rsplit("/", 1)[1]) for it in listed)
        made = sorted((it.name, it.configuration) for it in devices)
        assert found == made, f"{partner} made {made}, and has {found}"
        assert not any(it.get("niddDownlinkDataTransfers") for it in listed), f"left: {listed}"
        charged = sum(len(it.charged()) for it in devices)
        assert charged <= PARTNER_DOWNLINKS, f"{partner} passed its quota: {devices}"

    def _check_downlinks(self, device, lines):
        arrived = [size for size, *_ in device.arrivals]
        assert arrived == sorted(arrived), f"out of order: {device}"
        for (size, link, at), (again, new_link, then) in itertools.pairwise(device.arrivals):
            if size == again:
                lost = link != new_link or then - at >= WAIT_TIME
                assert lost, f"{size} came twice, though its answer was not lost: {device}"
        self._saw("duplicate downlinks", len(arrived) - len(set(arrived)))

        allowed = {it.size for it in device.downlinks if it.acknowledged or it.told == "TIMEOUT"}
        assert set(arrived) <= allowed, f"refused, and arrived: {device}"
        assert sum(device.charged()) <= DEVICE_BYTES, f"passed its quota: {device}"
        buffered = [it for it in device.downlinks if it.id]
        statuses = [it for it in device.notifications.values() if "deliveryStatus" in it]
        assert len(statuses) == len(buffered), f"not one final status each: {device}"
        delivered = {it.size: it.id for it in device.delivered()}
        self._saw(
            "buffered downlinks that failed", sum(it.size not in delivered for it in buffered)
        )
        assert set(delivered) <= set(arrived), f"succeeded, and never arrived: {device}"
        assert sorted(it["bytes"] for it in lines) == list(delivered), f"{lines} for {device}"
        assert all(delivered[it["bytes"]] in [None, it["id"]] for it in lines), f"{lines}, {device}"

    def _check_uplinks(self, device, lines):
        accepted = device.accepted_uplinks()
        assert device.notified_uplinks() == accepted, f"not once each and in order: {device}"
        assert len(accepted) == min(len(device.uplinks), DEVICE_UPLINKS), f"miscounted: {device}"
        assert sorted(it["bytes"] for it in lines) == accepted, f"{lines} for {device}"

    def close(self):
        self.stopping = self.closed = True
        for link in [*self.hss, self.mme]:
            link.close()
        self.server.shutdown()
        self.server.server_close()


def tabulate(counts):
    """What `Traffic.audit` returned, for a person to read."""
    return "\n".join(f"{count:8} {what}" for what, count in counts.items())


def client():
    """There is no TLS here, and loading certificates is slow."""
    return httpx.Client(timeout=TIME_LIMIT, verify=False)


def created(answer):
    """The id of the resource that was made, if one was."""
    return answer.headers["location"].rsplit("/", 1)[1] if answer.status_code == 201 else None
