"""`Traffic` in which devices also use RDS, roam behind an IWK-SCEF, and belong to groups.

traffic = MixedTraffic(home, visited)  # both running, and set up by `configure`
"""

import itertools
import json
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import rds
from fleet import UPLINKS, Device, Downlink
from group_load import SIZES, Group, Member, check_member, check_reports
from host import REALM, peer
from link import PAUSE, Link
from peers import CMR, T6A, avps
from traffic import EXPECTED, PEERS, SETTINGS, Traffic, client, created

# Groups and their members are numbered from here.
FIRST_GROUP = 1_000_000
# Seconds for which a group's packet waits, and a device for the answer to an RDS frame.
GROUP_LATENCY, ANSWER_TIME = 3, 1
SLEPT_THROUGH = 3


def configure(home, visited):
    home.configure([*PEERS, peer("iwk-scef", "iwk", extensions=True)], SETTINGS)
    scef = peer("scef", connect=home.diameter_port, extensions=True)
    visited.configure([scef, peer("mme", "visited-mme")], f'diameter.role = "iwk-scef"{SETTINGS}')


class MixedTraffic(Traffic):
    expected = EXPECTED | {
        "downlinks in I frames",
        "downlinks in UI frames",
        "uplinks in I frames",
        "uplinks in UI frames",
        "downlinks buffered abroad",
        "uplinks from abroad",
        "group downlinks",
    }

    def __init__(self, home, visited, seed=0, lanes=6, group_lanes=2):
        self.visited, self.members, self.radios = visited, {}, {}
        self.group_numbers = itertools.count(FIRST_GROUP, 10)
        self.visited_mme = Link("visited-mme", T6A, [visited], self._deliver)
        super().__init__([home], seed, lanes)
        self.lanes += [self._spawn(self._group_lane) for _ in range(group_lanes)]

    def _new_device(self, number):
        device = Device(number, roams=number % 2 == 1)
        if number % 4 >= 2:
            device.rds = rds.Rds()
            # One thread, since a serving node sends a device's frames in order.
            self.radios[number] = ThreadPoolExecutor(1)
        return device

    # Roaming.

    def _mme_of(self, device):
        return self.visited_mme if device.roams else self.mme

    def _about(self, device, command, **members):
        home = f"{self.hosts[0].name}.{REALM}".encode()
        return super()._about(device, command, DESTINATION_HOST=home, **members)

    def _live(self, device):
        """A roamer first sleeps through some downlinks, so that the IWK-SCEF has them to keep."""
        if device.roams and not device.rds:
            device.asleep = True
            for _ in self._tries():
                if len(device.downlinks) >= SLEPT_THROUGH or self.stopping:
                    break
            self._wake(device)
        super()._live(device)

    def _send_data(self, device, chance, data):
        accepted = super()._send_data(device, chance, data)
        if accepted and device.roams:
            self._saw("uplinks from abroad")
        return accepted

    def _check_visited(self):
        """The IWK-SCEF accounts once for what it kept and delivered. It cannot read RDS."""
        plain = [it for it in self.devices.values() if it.roams and not it.rds]
        due = {(it.imsi, downlink.size) for it in plain for downlink in it.delivered()}
        arrived = {(it.imsi, arrival.size) for it in plain for arrival in it.arrivals}
        imsis = {device.imsi for device in plain}

        def accounted():
            lines = [it for it in map(json.loads, self.visited.accounting()) if it["imsi"] in imsis]
            downlinks = [line for line in lines if line["direction"] == "downlink"]
            return Counter((line["imsi"], line["bytes"]) for line in downlinks)

        self.wait(lambda: set(accounted()) >= due, "the IWK-SCEF's accounting lines")
        wrong = {key: times for key, times in accounted().items() if times > (key in arrived)}
        assert not wrong, f"the IWK-SCEF accounts for {wrong}"

    # The Reliable Data Service.

    def _configure(self, http, device, chance):
        members = {"reliableDataService": True} if device.rds else {}
        super()._configure(http, device, chance, **members)

    def _attach(self, device):
        super()._attach(device, **({"EXTENDED_PCO": rds.PCO} if device.rds else {}))

    def _submit(self, http, device, chance, size):
        members = {"reliableDataService": chance.random() < 0.5} if device.rds else {}
        super()._submit(http, device, chance, size, **members)
        if device.roams and not device.rds and device.downlinks[-1].id:
            self._saw("downlinks buffered abroad")

    def _receive(self, device, frame):
        if not device.rds:
            super()._receive(device, frame)
            return
        with device.rds.changed:
            data, reply = device.rds.receive(frame)
            if rds.is_information(frame):
                device.information_frames.add(device.size(frame[2:]))
                if data:
                    device.arrive(data, device.rds.links)
                    self._saw("downlinks in I frames")
            elif data:
                super()._receive(device, data)
                self._saw("downlinks in UI frames")
            if reply:
                self._send_frame(device, reply)

    def _send_frame(self, device, frame):
        """Queues it. The future's result is whether it was accepted."""

        def send():
            try:
                return self._send_data(device, random.Random(f"{self.seed} {frame}"), frame)
            except AssertionError as error:
                self.errors.append(error)
                raise

        return self.radios[device.number].submit(send)

    def _send_uplink(self, device, chance, size):
        if not device.rds:
            return super()._send_uplink(device, chance, size)
        is_last = len(device.uplinks) == UPLINKS - 1
        if is_last or chance.random() < 0.3:
            self._saw("uplinks in UI frames")
            return self._send_frame(device, device.rds.unconfirmed(device.payload(size))).result()
        return self._send_acknowledged(device, device.payload(size))

    def _send_acknowledged(self, device, data):
        """None if the link began again before the acknowledgement came."""
        link = device.rds
        for _ in self._tries():
            with link.changed:
                if link.mode == "up":
                    number, count = link.links, link.acknowledged
                    break
                sent = self._send_frame(device, link.set_ack_mode())
            sent.result()
            with link.changed:
                link.changed.wait_for(lambda: link.mode == "up", ANSWER_TIME)

        def is_settled():
            return link.acknowledged > count or link.links != number

        for _ in self._tries():
            with link.changed:
                if is_settled():
                    break
                sent = self._send_frame(device, link.information(data))
            if not sent.result():
                return False
            with link.changed:
                link.changed.wait_for(is_settled, ANSWER_TIME)
        if link.acknowledged == count:
            return None
        self._saw("uplinks in I frames")
        return True

    # Groups.

    def _authorize(self, request):
        number = int(request["User-Identifier"]["External-Identifier"].split("@")[0])
        if number < FIRST_GROUP:
            return super()._authorize(request)
        answer = avps(RESULT_CODE=2001)
        for member in self.devices[number].members:
            names = avps(USER_NAME=member.imsi, EXTERNAL_IDENTIFIER=member.name)
            answer += avps(GROUP_USER_IDENTIFIER=names)
        return answer

    def _device_of(self, imsi):
        return self.members.get(imsi) or super()._device_of(imsi)

    def _new_group(self):
        group = Group(next(self.group_numbers))
        habits = [{}, {"asleep": True}, {"attaches": False}]
        habits += [{"roams": True}, {"roams": True, "asleep": True}]
        for number, habit in enumerate(habits, group.number + 1):
            member = Member(number, group=group.number, **habit)
            group.members.append(member)
            self.members[member.imsi] = member
        self.devices[group.number] = group
        return group

    def _group_lane(self):
        with client() as http:
            while not self.stopping:
                group = self._new_group()
                chance = random.Random(f"{self.seed} {group.name}")
                self._enrol(http, group.partner)
                self._configure(http, group, chance)
                for member in group.members:
                    if member.attaches:
                        self._attach_member(member)
                for size in SIZES:
                    self._send_to_group(http, group, chance, size)
                    time.sleep(chance.uniform(0, 2 * PAUSE))
                for member in group.members:
                    if member.asleep:
                        self._wake(member)

    def _attach_member(self, member):
        """After a kill, the members may get the configuration later than the partner its answer."""
        establish = {"CONNECTION_ACTION": 0, "SERVICE_SELECTION": "iot.example", "RAT_TYPE": 1005}
        for _ in self._tries():
            if self._signal(member, self._about(member, CMR, **establish)) == 2001:
                return

    def _send_to_group(self, http, group, chance, size):
        answer = self._post_downlink(http, group, chance, size, maximumLatency=GROUP_LATENCY)
        assert answer.status_code == 201, answer.text
        told = answer.json()["deliveryStatus"]
        group.downlinks.append(Downlink(size, told, acknowledged=True, id=created(answer)))
        self._saw("group downlinks")

    # The audit.

    def _check(self, device, lines):
        if not isinstance(device, Group):
            super()._check(device, lines)
            return
        check_reports(device)
        for member in device.members:
            counts = check_member(device, member, lines.pop((member.name, "downlink"), []))
            for what, times in counts.items():
                self._saw(what, times)

    def audit(self):
        counts = super().audit()
        self._check_visited()
        for fate in ["delivered", "over a quota", "that expired"]:
            assert counts[f"members' packets {fate}"], f"no member had a packet {fate}"
        return counts

    def close(self):
        super().close()
        self.visited_mme.close()
        for radio in list(self.radios.values()):
            radio.shutdown(wait=False, cancel_futures=True)
