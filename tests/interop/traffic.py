"""A load that outlasts faults, and the audit of what became of it.

    traffic = Traffic(hosts)  # running, and configured with PEERS and SETTINGS
    ...                       # faults
    counts = traffic.audit()  # with every host up again

Each lane takes one new device after another through its whole life, and every few devices have a
new partner. So quotas that never refill are reached all through a run of any length.
`mixed_traffic` adds RDS, groups and roaming, and `tariff_traffic` adds tiers, pools and top-ups.
"""

import contextlib
import itertools
import json
import random
import threading
import time
from collections import Counter, defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

from audit import check_downlinks, check_uplinks
from fleet import (
    DEVICE_BYTES,
    DEVICES_PER_PARTNER,
    DOWNLINKS,
    PARTNER_DOWNLINKS,
    SLA,
    UPLINKS,
    WAIT_TIME,
    Device,
    Downlink,
)
from host import peer
from link import PAUSE, TGPP, TIME_LIMIT, TOO_BUSY, Link
from partner import encode
from peers import CMR, ODR, S6T, T6A, avps, result
from tools import daemon, until

UNABLE_TO_DELIVER = 3002
PEERS = [peer("hss"), peer("mme")]
# Work that a dead host had in hand waits for its lease, which is one of these and 3 s.
SETTINGS = f"""
    nidd.wait_time = "{WAIT_TIME}s"
    diameter.timeout = "1s"
    notifications.timeout = "1s"
    notifications.longest_pause = "1s"
"""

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


class Traffic:
    expected = EXPECTED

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

    def _device_of(self, imsi):
        return self.devices[int(imsi[5:])]

    def _deliver(self, request):
        device = self._device_of(request["User-Identifier"]["User-Name"])
        if device.asleep:
            return avps(EXPERIMENTAL_RESULT=avps(VENDOR_ID=TGPP, EXPERIMENTAL_RESULT_CODE=5653))
        self._receive(device, request["Non-IP-Data"])
        return avps(RESULT_CODE=2001)

    def _receive(self, device, data):
        device.arrive(data, self._mme_of(device).connections)

    def _mme_of(self, device):
        return self.mme

    def _about(self, device, command, **members):
        return self._mme_of(device).about(device.imsi, command, **members)

    def _signal(self, device, message):
        """Retransmits until there is a result that is not of an absent host or a failing store."""
        again = [TOO_BUSY, UNABLE_TO_DELIVER] if device.roams else [TOO_BUSY]
        for _ in self._tries():
            answer = self._mme_of(device).ask(message)
            code = result(answer) if answer else TOO_BUSY
            if code not in again and "store" not in answer.get("Error-Message", ""):
                return code

    def _manage(self, device, **members):
        assert self._signal(device, self._about(device, CMR, RAT_TYPE=1005, **members)) == 2001

    def _attach(self, device, **members):
        self._manage(device, CONNECTION_ACTION=0, SERVICE_SELECTION="iot.example", **members)

    def _wake(self, device):
        device.asleep = False
        self._manage(device, CONNECTION_ACTION=2, CMR_FLAGS=1)

    def _live(self, device):
        chance = random.Random(f"{self.seed} {device.imsi}")
        for size in range(10, 10 + UPLINKS):
            # An uplink of unknown fate is settled only by the one after it.
            if self.stopping and None not in device.uplinks.values():
                return
            device.asleep = chance.random() < 0.4
            time.sleep(chance.uniform(0, 2 * PAUSE))
            if device.asleep:
                self._wake(device)
            accepted = device.uplinks[size] = self._send_uplink(device, chance, size)
            fates = {True: "accepted", False: "refused", None: "of unknown fate"}
            self._saw(f"uplinks {fates[accepted]}")

    def _send_uplink(self, device, chance, size):
        """Returns whether it was accepted."""
        return self._send_data(device, chance, device.payload(size))

    def _send_data(self, device, chance, data):
        uplink = self._about(device, ODR, NON_IP_DATA=data)
        code = self._signal(device, uplink)
        assert code in [2001, 4002], f"an uplink of {device.name} got {code}"
        if code == 2001 and chance.random() < 0.15:
            assert self._signal(device, uplink) == 2001
            self._saw("answered ODRs repeated")
        return code == 2001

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
        if any(first.get(it) != body.get(it) for it in ["data", "deliveryStatus", "gmdResults"]):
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

    def _enrol(self, http, partner, **members):
        def put(host):
            url = f"{host.admin.base_url}partners/{partner}"
            body = {"secret": "s", "sla": SLA, **members}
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
        body = {device.name_member: device.name, **members}
        request = (http, device.partner, path, body, f"{device.number}-{key}")
        answer = self._t8(*request)
        if answer.is_success and chance.random() < 0.15:
            again = self._t8(*request)
            assert (again.status_code, created(again)) == (answer.status_code, created(answer))
            self._saw("answered POSTs repeated")
        return answer

    def _new_device(self, number):
        return Device(number)

    def _lane(self):
        with client() as http:
            while not self.stopping:
                device = self._new_device(next(self.numbers))
                self.devices[device.number] = device
                chance = random.Random(f"{self.seed} {device.name}")
                self._enrol(http, device.partner)
                self._configure(http, device, chance)
                self._attach(device)
                life = self._spawn(self._live, device)
                first = 10 if device.number % DEVICES_PER_PARTNER else 100
                for size in range(first, first + DOWNLINKS):
                    if not self.stopping:
                        self._submit(http, device, chance, size)
                        time.sleep(chance.uniform(0, PAUSE))
                life.join()

    def _configure(self, http, device, chance, **members):
        callback = f"http://127.0.0.1:{self.server.server_port}/{device.number}"
        members["notificationDestination"] = callback
        answer = self._post(http, device, chance, "new", "", **members)
        assert answer.status_code == 201, answer.text
        device.configuration = created(answer)
        self._saw("configurations")

    def _post_downlink(self, http, device, chance, size, **members):
        path = f"/{device.configuration}/downlink-data-deliveries"
        data = encode(device.payload(size))
        return self._post(http, device, chance, size, path, data=data, **members)

    def _submit(self, http, device, chance, size, **members):
        answer = self._post_downlink(http, device, chance, size, **members)
        told = outcome(answer)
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
            self.wait(lambda: set(self.seen) >= self.expected, "the load to meet every case")
            self.stopping = True
            self.wait(lambda: not any(it.is_alive() for it in self.lanes), "definite answers")
            devices = list(self.devices.values())
            self.wait(lambda: all(it.is_quiet() for it in devices), "the last notifications")
            due = sum(device.lines_due() for device in devices)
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
            self._check(device, lines)
        assert not lines, f"accounted for, and never sent: {lines}"
        with client() as http:
            for partner, owned in partners.items():
                self._check_partner(http, partner, owned)
        self._saw("accounting lines", due)
        self._saw("Diameter retransmissions", self.mme.retransmissions)
        return Counter(dict(sorted(self.seen.items())))

    def _check(self, device, lines):
        """Takes the device's own out of the accounting `lines`."""
        counts = check_downlinks(device, lines.pop((device.name, "downlink"), []))
        check_uplinks(device, lines.pop((device.name, "uplink"), []))
        for what, times in counts.items():
            self._saw(what, times)

    def _ledger(self, due):
        """Once it has settled: a host that loses a race to export takes its lines back."""
        lines = [line for host in self.hosts for line in host.accounting()]
        return lines if len(lines) == len(set(lines)) >= due else None

    def _check_partner(self, http, partner, devices):
        listed = self._t8(http, partner).json()
        member = devices[0].name_member
        found = sorted((it[member], it["self"].rsplit("/", 1)[1]) for it in listed)
        made = sorted((it.name, it.configuration) for it in devices)
        assert found == made, f"{partner} made {made}, and has {found}"
        assert not any(it.get("niddDownlinkDataTransfers") for it in listed), f"left: {listed}"
        charged = sum(len(it.charged()) for it in devices)
        assert charged <= PARTNER_DOWNLINKS, f"{partner} passed its quota: {devices}"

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


def outcome(answer: httpx.Response) -> str:
    """A downlink's delivery status, or the cause of its refusal."""
    body = answer.json()
    return body.get("deliveryStatus") or body.get("problemDetail", body)["cause"]


def created(answer):
    """The id of the resource that was made, if one was."""
    return answer.headers["location"].rsplit("/", 1)[1] if answer.status_code == 201 else None
