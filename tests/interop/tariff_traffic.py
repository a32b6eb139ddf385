"""`Traffic` in which pairs of partners also use up tiers that share a pool.

Both send until they are refused. The operator then tops up one's bundle and the pool, and resets
the other's bundle, and both send until they are refused again. However they race and whatever
fails, that fills each tier exactly, and so there is only one right set of balances and alerts.
"""

import datetime
import itertools
import random
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import httpx

from fleet import Device, Downlink
from traffic import Traffic, client, created, outcome

Json = dict[str, Any]

FIRST_NUMBER = 500_000
# In messages.
BUNDLE, POOL, OVERAGE, TOP_UP = 3, 4, 1, 2
# What the two devices' bundles hold in each round.
BUNDLES = [(BUNDLE, BUNDLE), (TOP_UP, BUNDLE)]
# The limit, the percentage, the usage and the allowance of each alert about a pair.
ALERTS = Counter(
    [
        *[("bundle", 100, BUNDLE, BUNDLE)] * 3,
        ("bundle", 100, BUNDLE + TOP_UP, BUNDLE + TOP_UP),
        ("pool", 50, POOL // 2, POOL),
        ("pool", 100, POOL, POOL),
        ("pool", 100, POOL + TOP_UP, POOL + TOP_UP),
    ]
)


def tiers(pool: str) -> Json:
    """Its month does not end within two weeks."""
    overage = {"name": "overage", "per": "device", "messages": OVERAGE, "tag": "overage"}
    shared = {"name": "pool", "per": "pool", "pool": pool, "messages": POOL, "tag": "pool"}
    return {
        "name": "bundle",
        "kind": "quota",
        "direction": "downlink",
        "per": "device",
        "messages": BUNDLE,
        "period": "month",
        "billing_day": (datetime.date.today().day + 14) % 28 + 1,
        "warn_at": [100],
        "tag": "bundle",
        "then": {**shared, "warn_at": [50, 100], "then": overage},
    }


@dataclass
class Customer(Device):
    """It has a partner to itself."""

    # For each round, the downlinks that were charged or may have been.
    rounds: list[list[Downlink]] = field(default_factory=list)
    # From id to body.
    alerts: dict[str, Json] = field(default_factory=dict)
    # From a delivered packet's size to its one tag.
    tags: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.partner = f"reseller-{self.number}"


class TariffTraffic(Traffic):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.pairs: list[list[Customer]] = []
        super().__init__(*arguments, **options)
        self.expected = self.expected | {"pairs of partners that filled their tiers"}
        self.lanes.append(self._spawn(self._pair_lane))

    def _notified(self, device: Device, name: str, body: Json) -> None:
        if "percent" not in body:
            super()._notified(device, name, body)
        elif (first := device.alerts.setdefault(body["id"], body)) != body:
            self.errors.append(AssertionError(f"an alert was both {first} and {body}"))

    def _pair_lane(self) -> None:
        with client() as http:
            for number in itertools.count(FIRST_NUMBER, 2):
                if self.stopping:
                    return
                pair = [self._new_customer(http, number + it, f"pool-{number}") for it in [0, 1]]
                self.pairs.append(pair)
                self._race(pair)
                self._credit(http, pair[0], "credits", "bundle", device=pair[0].name, amount=TOP_UP)
                self._credit(http, pair[1], "credits", "pool", amount=TOP_UP)
                reset = self._credit(http, pair[1], "resets", "bundle", device=pair[1].name)
                self._race(pair)
                # If this counted again, the bundle would end empty.
                again = self._credit(http, pair[1], "resets", "bundle", device=pair[1].name)
                assert again == reset
                self._saw("pairs of partners that filled their tiers")

    def _new_customer(self, http: httpx.Client, number: int, pool: str) -> Customer:
        customer = self.devices[number] = Customer(number)
        sla = {"apis": ["nidd"], "devices": ["*"], "limits": [tiers(pool)]}
        alerts = f"http://127.0.0.1:{self.server.server_port}/{number}"
        self._enrol(http, customer.partner, sla=sla, alerts=alerts)
        self._configure(http, customer, random.Random(f"{self.seed} {number}"))
        self._attach(customer)
        return customer

    def _race(self, pair: list[Customer]) -> None:
        for sender in [self._spawn(self._send_until_refused, customer) for customer in pair]:
            sender.join()

    def _send_until_refused(self, customer: Customer) -> None:
        chance = random.Random(f"{self.seed} {customer.name} {len(customer.rounds)}")
        charged: list[Downlink] = []
        customer.rounds.append(charged)
        with client() as http:
            for _ in self._tries():
                size = 10 + len(customer.downlinks)
                answer = self._post_downlink(http, customer, chance, size)
                downlink = Downlink(size, outcome(answer), answer.is_success, created(answer))
                customer.downlinks.append(downlink)
                assert answer.status_code in [200, 201, 403, 500], answer.text
                if downlink.told == "QUOTA_EXCEEDED":
                    return
                if downlink.acknowledged or downlink.told == "TIMEOUT":
                    charged.append(downlink)
                assert len(charged) <= 2 * (BUNDLE + POOL + OVERAGE), f"never refused: {customer}"

    def _credit(
        self, http: httpx.Client, customer: Customer, route: str, limit: str, **members: Any
    ) -> Json:
        """Orders it twice under one key, of any hosts. Returns the answer."""

        def order(host: Any) -> httpx.Response:
            url = f"{host.admin.base_url}partners/{customer.partner}/{route}"
            headers = {**host.admin.headers, "Idempotency-Key": f"{route}-{limit}"}
            return http.post(url, json={"limit": limit, **members}, headers=headers)

        first, again = (self._call(order).raise_for_status().json() for _ in range(2))
        assert first == again
        self._saw("top-ups and resets")
        return first

    # The audit.

    def _check(self, device: Device, lines: dict[tuple[str, str], list[Json]]) -> None:
        if isinstance(device, Customer):
            for line in lines.get((device.name, "downlink"), []):
                [device.tags[line["bytes"]]] = line["tags"]
        super()._check(device, lines)

    def audit(self) -> Counter[str]:
        counts = super().audit()
        with client() as http:
            for pair in self.pairs:
                check_tags(pair)
                for customer, top_ups in zip(pair, [TOP_UP, 0], strict=True):
                    self._check_balances(http, customer, top_ups)
                self._check_alerts(pair)
                counts.update(f"packets tagged {tag}" for it in pair for tag in it.tags.values())
                counts["alerts"] += ALERTS.total()
        return counts

    def _check_balances(self, http: httpx.Client, customer: Customer, top_ups: int) -> None:
        path = f"/balances/v1/{customer.partner}"
        headers = {"Authorization": f"Bearer {self.tokens[customer.partner]}"}
        listed = self._call(lambda host: http.get(host.t8 + path, headers=headers)).json()
        found = {it["name"]: (it["used"], it["top_ups"]) for it in listed}
        due = {
            "bundle": (BUNDLE + top_ups, top_ups),
            "pool": (POOL + TOP_UP, TOP_UP),
            "overage": (OVERAGE, 0),
        }
        assert found == due, f"the balances are {found}: {customer}"

    def _check_alerts(self, pair: list[Customer]) -> None:
        def received() -> Counter[tuple[str, int, int, int]]:
            bodies = [body for customer in pair for body in list(customer.alerts.values())]
            return Counter(
                (it["limit"], it["percent"], it["used"], it["allowance"]) for it in bodies
            )

        self.wait(lambda: received() >= ALERTS, f"the alerts of {pair[0].partner} and its pair")
        assert received() == ALERTS, f"alerts were invented: {pair}"


def check_tags(pair: list[Customer]) -> None:
    """No tier took more than it holds, none was left with room, and bundles were used first."""
    charged = [downlink for customer in pair for sent in customer.rounds for downlink in sent]
    room = sum(map(sum, BUNDLES)) + POOL + TOP_UP + 2 * OVERAGE
    certain = sum(downlink.acknowledged for downlink in charged)
    assert certain <= room <= len(charged), f"{len(charged)} packets for {room} places: {pair}"

    tags = [Counter(customer.tags.values()) for customer in pair]
    assert sum(own["pool"] for own in tags) <= POOL + TOP_UP, f"passed the pool: {pair}"
    for customer, own, bundles in zip(pair, tags, zip(*BUNDLES, strict=True), strict=True):
        assert own["bundle"] <= sum(bundles), f"passed its bundle: {customer}"
        assert own["overage"] <= OVERAGE, f"passed its overage: {customer}"
        # Otherwise some packet that timed out was refunded, and nothing shows which.
        if room == len(charged):
            for sent, bundle in zip(customer.rounds, bundles, strict=True):
                for place, downlink in enumerate(sent):
                    tag = customer.tags.get(downlink.size)
                    is_right = tag is None or (tag == "bundle") == (place < bundle)
                    assert is_right, f"{downlink.size} is tagged {tag}: {customer}"
