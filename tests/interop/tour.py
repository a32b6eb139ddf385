"""A call of each operation in `docs/api`, checked against its description."""

import functools

import httpx

from described import OPERATIONS, operation_of
from partner import encode
from test_operations import create
from tools import PATIENCE, ROOT, until

MODULE = (ROOT / "plugins/dist/barring.wasm").read_bytes()
WASM = {"content-type": "application/wasm"}
LIMIT = {"kind": "quota", "direction": "downlink", "per": "device", "bytes": 20, "window": "24h"}
SLA = {"apis": ["nidd", "pfd", "cp"], "devices": ["*"], "limits": [LIMIT]}
BARRING = {"module": "barring", "settings": {"partners": []}}
BARRED = {"module": "barring", "settings": {"partners": ["acme"]}}
SCENARIO = """
name = "Too much"
duration = "4h"
fleet = [{ names = "m{n}@acme.example", count = 1, downlink = { size = 8, every = "1h" } }]
expect = { max_refused = 0 }
"""


def bearer(token):
    return {"authorization": f"Bearer {token}"}


class Tour:
    """Calls every operation, in an order in which each has something to show or to change."""

    def __init__(self, acme, sandboxed, registry):
        self.acme, self.sandboxed, self.registry = acme, sandboxed, registry
        self.http = acme.host.admin
        self.live = httpx.Client(base_url=acme.root, headers=bearer(acme.token), timeout=PATIENCE)

    def run(self, before=lambda operation, request: None, after=lambda operation, response: None):
        """`before` sees the first request of each operation that is meant to succeed."""
        self.before, self.after, self.succeeded = before, after, set()
        self.access()
        self.partners()
        self.balances()
        self.undelivered(self.http, "/partners/acme/notifications")
        self.undelivered(self.live, "/notifications/v1/acme/undelivered")
        for part in [self.preferences, self.tables, self.policies, self.rollouts, self.sandbox]:
            part()
        assert self.succeeded == set(OPERATIONS)

    def close(self):
        self.live.close()

    def call(self, client, status, line, body=None, **more):
        method, path = line.split()
        url = client.base_url.join(path[1:]) if path.startswith("//") else path
        request = client.build_request(method, url, json=body, **more)
        operation = operation_of(request)
        if status < 300 and operation not in self.succeeded:
            self.succeeded.add(operation)
            self.before(operation, request)
        response = client.send(request)
        assert response.status_code == status, f"{line}: {response.text}"
        self.after(operation, response)
        return (
            response.json() if response.headers.get("content-type", "").endswith("json") else None
        )

    def admin(self, *call, **more):
        """A path is under `/admin/v1`, unless it starts with two slashes."""
        return self.call(self.http, *call, **more)

    def partner(self, *call, **more):
        """A path is under `/sandbox`, likewise."""
        return self.call(self.sandboxed.http, *call, **more)

    def resend(self, request, headers):
        """A copy of the request, with these credentials in place of its own."""
        headers = {k: v for k, v in request.headers.items() if k != "authorization"} | headers
        twin = httpx.Request(request.method, request.url, headers=headers, content=request.read())
        return self.http.send(twin)

    def access(self):
        call = self.admin
        for path in ["//healthz", "//readyz", "//metrics", "/me", "/peers"]:
            call(200, f"GET {path}")
        call(201, "POST /tokens", {"name": "ci", "role": "viewer", "lifetime": "1h"})
        call(409, "POST /tokens", {"name": "ci", "role": "viewer"})
        call(400, "POST /tokens", {"name": "admin", "role": "viewer"})
        call(415, "POST /tokens", content="{}")
        call(200, "POST /tokens/ci/rotate", {"overlap": "1m"})
        assert call(200, "GET /tokens")
        call(204, "DELETE /tokens/ci")
        call(404, "DELETE /tokens/ci")
        call(404, "POST /tokens/ci/rotate", {})
        assert call(200, "GET /audit?until=2999-01-01T00:00:00Z&limit=5")
        call(400, "GET /audit?limit=1001")

        grant = {"grant_type": "client_credentials", "client_id": "acme", "client_secret": "s"}
        self.partner(200, "POST //oauth2/token", data=grant)
        self.partner(401, "POST //oauth2/token", data={"grant_type": "client_credentials"})
        self.partner(400, "POST //oauth2/token", data=grant | {"grant_type": "password"})

    def partners(self):
        call, acme = self.admin, self.acme
        call(201, "PUT /partners/globex", {"secret": "s", "sla": SLA})
        call(412, "PUT /partners/globex", {"sla": SLA}, headers={"If-None-Match": "*"})
        call(400, "PUT /partners/globex", {"sla": {"apis": 1}})
        call(200, "PUT /partners/acme", {"sla": SLA | {"applications": {"video": "app-17"}}})
        sliding = {"kind": "quota", "direction": "both", "per": "device", "bytes": 1}
        doubtful = SLA | {"limits": [sliding | {"window": "1 month"}]}
        assert call(200, "PUT /partners/globex", {"sla": doubtful})["warnings"]
        call(200, "PUT /partners/globex", {"alerts": acme.callback})
        call(200, "GET /partners")
        call(200, "GET /partners/globex")
        call(204, "DELETE /partners/globex")
        for line in ["GET /partners/globex", "DELETE /partners/globex", "GET /partners/x/devices"]:
            call(404, line)
        call(400, "GET /partners/-")

        configuration = acme.http.get(create(acme)["configuration"][0]).json()
        [device] = call(200, "GET /partners/acme/devices?name=m1@acme.example")
        assert device["buffer"]
        assert device["meters"]
        assert self.partner(200, "GET /v1/live-usage")
        refusal = acme.send(configuration, b"a" * 30, reliableDataService=False).json()
        assert call(200, "GET /decisions?partner=acme&refused=true")["decisions"]
        logged = call(200, "GET /decisions?limit=1000")["decisions"]
        # The rank, which is the eighth, is asked for only under overload.
        assert len({name for it in logged for name in it["question"]}) >= 7
        call(200, f"GET /decisions/{refusal['instance']}")
        call(404, f"GET /decisions/{'0' * 32}")
        call(400, "GET /decisions/x")

        acme.order(action="send", data="21.5C")
        until(lambda: self.http.get("/usage").json(), "a delivery")
        assert call(200, "GET /usage?limit=10")
        assert call(200, "GET /usage/acme?after=a")
        call(200, "GET /usage/acme/m1@acme.example")
        call(404, "GET /usage/acme/m2@acme.example")
        for path in ["/tag-usage", "/tag-usage/acme"]:
            assert call(200, f"GET {path}?time_zone=Europe/Berlin")
            call(400, f"GET {path}?period=soon")
        assert self.call(self.live, 200, "GET /usage/v1/acme/tags")

    def balances(self):
        call, root = self.admin, "/partners/acme"
        target = {"device": "m1@acme.example", "limit": "downlink"}
        assert call(200, f"POST {root}/credits?reason=goodwill", target | {"amount": 1, "id": "a"})
        call(422, f"POST {root}/credits", target | {"amount": 2, "id": "a"})
        call(400, f"POST {root}/credits", target | {"amount": 0})
        call(200, f"POST {root}/resets", target)
        call(404, f"POST {root}/resets", target | {"device": "m2@acme.example"})
        assert call(200, f"GET {root}/balances?scope=device&limit=5")
        assert self.call(self.live, 200, "GET /balances/v1/acme?device=m1@acme.example")
        self.call(self.live, 400, "GET /balances/v1/acme?after=x")

    def undelivered(self, client, root):
        call, acme = functools.partial(self.call, client), self.acme
        acme.status = 500
        for data in ["a", "b"]:
            acme.order(action="send", data=data)
        until(lambda: len(client.get(root).json()) == 2, "a backlog")
        first, second = (f"{root}/{it['id']}" for it in call(200, f"GET {root}?state=waiting"))
        call(400, f"GET {root}?after=x")
        call(409, f"POST {second}/skip")
        call(202, f"POST {first}/resend")
        call(204, f"POST {first}/skip")
        assert call(200, f"GET {first}")["body"]["data"] == encode(b"a")
        call(502, f"POST {first}/resend")
        call(204, f"DELETE {second}")
        acme.status = 204
        call(204, f"POST {first}/resend")
        call(404, f"GET {first}")

    def preferences(self):
        call, root = functools.partial(self.call, self.live), "/notifications/v1/acme"
        call(200, f"PUT {root}/settings", {"set_aside_after": 3})
        call(400, f"PUT {root}/settings", {"set_aside_after": 0})
        call(200, f"GET {root}/settings")
        call(200, f"GET {root}/alerts")
        secret = call(201, f"POST {root}/secrets")
        assert call(200, f"GET {root}/secrets")
        for status in [204, 404]:
            call(status, f"DELETE {root}/secrets/{secret['id']}")

    def tables(self):
        call = self.admin
        call(201, "PUT /tables/plans?reason=new", {"rows": {"a": {"plan": "gold"}, "b": 1}})
        csv = {"content-type": "text/csv; header=absent"}
        assert call(200, "PUT /tables/plans", content=b"a\n07700900123", headers=csv)["warnings"]
        call(400, "PUT /tables/plans", {"rows": {"a": None}})
        call(200, "PATCH /tables/plans", {"rows": {"a": None, "b": [1]}})
        call(404, "PATCH /tables/none", {"rows": ["a"]})
        assert call(200, "GET /tables")
        for rest in ["", "/rows?limit=1", "/rows/b", "/export?format=json"]:
            call(200, f"GET /tables/plans{rest}")
            call(404, f"GET /tables/none{rest}")
        call(412, "DELETE /tables/plans", headers={"If-Match": '"1"'})
        call(204, "DELETE /tables/plans")

    def policies(self):
        call = self.admin
        digest = call(201, "POST /modules", content=MODULE, headers=WASM)["digest"]
        call(400, "POST /modules", content=b"text", headers=WASM)
        call(201, "POST /modules/pull", {"reference": self.registry})
        call(502, "POST /modules/pull", {"reference": self.registry + "0"})
        assert call(200, "GET /modules")

        call(201, "PUT /policies/bar?author=ann&reason=new", BARRING | {"module": digest})
        call(409, "POST /policies/bar/rollback")
        more = {"partners": ["acme"], "on_error": "skip", "reuse": True, "before": "standard"}
        call(200, "PUT /policies/bar", BARRING | more | {"limits": {"time": "5s"}})
        call(400, "PUT /policies/bar", BARRING | {"settings": {}})
        call(412, "DELETE /policies/bar", headers={"If-Match": '"1"'})
        call(200, "GET /policies")
        for rest in ["", "/revisions", "/history"]:
            call(200, f"GET /policies/bar{rest}")
            call(404, f"GET /policies/none{rest}")
        call(200, "POST /policies/bar/rollback", headers={"If-Match": '"2"'})
        assert call(200, "POST /replay", {"policy": "bar", "candidate": BARRED})["samples"]
        call(404, "POST /replay", {"policy": "bar", "revision": 9})
        call(204, "DELETE /policies/bar")

        chain = [{"name": "bar", **BARRING}, {"name": "standard", "module": "standard"}]
        wanted = {"partners": {"initech": SLA}, "policies": chain}
        wanted["alerts"] = {"initech": self.acme.callback, "acme": None}
        assert call(200, "POST /apply", wanted)["secrets"]
        wanted = {"partners": {"initech": SLA | {"limits": []}}, "policies": chain[1:]}
        assert call(200, "POST /apply", wanted | {"dry_run": True})["changes"]
        call(412, "POST /apply", wanted, headers={"If-Match": '"0"'})
        call(200, "GET /backup")
        assert call(200, "POST /hosts/upgrade")["store_format"] == 2

    def rollouts(self):
        call, acme = self.admin, self.acme
        call(201, "PUT /policies/bar/rollout", {"candidate": BARRED, "open_to": ["acme"]})
        call(409, "PUT /policies/other/rollout", {"candidate": BARRED})
        call(409, "PUT /policies/bar", BARRED)
        acme.http.get("/3gpp-nidd/v1/acme/configurations")
        assert call(200, "GET /policies/bar/rollout")["tally"]["samples"]
        assert call(200, "GET /hosts")[0]["candidate"]
        assert self.partner(200, "PUT /v1/rules", {"candidate": True})["trying_candidate"]
        call(200, "PUT /policies/bar/rollout", {"canary": {"partners": ["initech"]}})
        assert call(200, "GET /rollouts")
        call(204, "DELETE /policies/bar/rollout")
        for line in ["GET /policies/bar/rollout", "POST /policies/bar/promote"]:
            call(404, line)
        call(201, "PUT /policies/new/rollout", {"candidate": BARRING})
        call(204, "POST /policies/new/rollback")
        call(201, "PUT /policies/new/rollout", {"candidate": BARRING})
        call(200, "POST /policies/new/promote")

    def sandbox(self):
        call, acme = self.partner, self.sandboxed
        call(200, "PUT /v1/rules", {"sla": SLA})
        call(400, "PUT /v1/rules", {"sla": {"priority": 9}})
        assert call(200, "GET /v1")["draft"]
        configuration = acme.http.get(create(acme)["configuration"][0]).json()
        refusal = acme.send(configuration, b"a" * 30, reliableDataService=False)
        path = refusal.headers["scef-explanation"]
        assert call(200, f"GET /{path}")["meters"]
        call(404, f"GET /v1/timeline/{'0' * 32}")
        [device] = call(200, "GET /v1/devices")
        assert device["buffer"]

        orders = [
            {"action": "wake"},
            {"action": "send", "data": encode(b"a"), "base64": True, "ports": "1-1"},
            {"action": "reserve", "ports": "2-2", "application": "meter"},
            {"action": "sleep", "for": "10m"},
            {"action": "join", "group": "fleet@acme.example"},
            {"action": "limit-patterns", "most": 1},
            {"action": "limit-grants", "length": "1h"},
            {"action": "authorize", "for": "2h"},
            {"action": "roam", "plmn": "26201"},
            {"action": "radio", "rat": "lte-m"},
            {"action": "attach", "plmn_rate": 10, "plmn": "home", "rat": "nb-iot"},
            *({"action": it} for it in ["roam", "vanish", "cancel-patterns", "detach"]),
        ]
        for order in orders:
            call(200, "POST /v1/devices/m1@acme.example", order)
        call(409, "POST /v1/devices/m1@acme.example", {"action": "detach"})
        call(400, "POST /v1/devices/m1@acme.example", {"action": "lose", "count": 1})
        call(200, "POST /v1/clock", {"advance": "1h"})
        call(400, "POST /v1/clock", {"advance": "11years"})
        assert call(200, "GET /v1/inbox?after=1")
        assert len({it["kind"] for it in call(200, "GET /v1/timeline")}) == 4
        call(400, "GET /v1/timeline?after=x")

        call(400, "POST /v1/scenarios", {"scenario": ""})
        call(202, "POST /v1/scenarios", {"scenario": SCENARIO, "sla": SLA, "seed": 1})
        until(lambda: acme.http.get("/v1/scenarios").json()[0]["report"], "the scenario")
        assert call(200, "GET /v1/scenarios")[0]["report"]["first_breach"]
        call(204, "DELETE /v1")
