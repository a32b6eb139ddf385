"""The admin API and the sandbox against `docs/api`, and every route against an invented token."""

import copy
import hashlib
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
import schemathesis
from jsonschema import ValidationError
from openapi_schema_validator import OAS31Validator

from described import DOCUMENTS, FOLDER, METHODS, OPERATIONS, operation_of, resolved, validate
from host import Host
from partner import APIS, document, encode
from test_operations import DEVICE, create
from tools import PATIENCE, ROOT, until

ROLES = ["viewer", "policy-author", "admin"]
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


def forged(token):
    """It has the form of a real one, so that it gets as far as an invented token can."""
    return token[:-5] + ("1" if token[-5] == "0" else "0") + token[-4:]


def assert_unauthenticated(response):
    assert response.status_code == 401, (response.request, response.text)
    assert response.json()["cause"] == "AUTHENTICATION_FAILED"
    assert response.headers["www-authenticate"] == "Bearer"


@pytest.fixture
def registry():
    """The reference of a module in an OCI registry."""
    digest = "sha256:" + hashlib.sha256(MODULE).hexdigest()
    layer = {"mediaType": "application/wasm", "digest": digest, "size": len(MODULE)}
    files = {
        "/v2/barring/manifests/1": json.dumps({"layers": [layer]}).encode(),
        f"/v2/barring/blobs/{digest}": MODULE,
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path in files else 404)
            self.end_headers()
            self.wfile.write(files.get(self.path, b""))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"oci://127.0.0.1:{server.server_port}/barring:1"
        server.shutdown()


@pytest.fixture
def sandboxed(simulated, closing):
    """The same partner, in its sandbox."""
    acme = copy.copy(simulated)
    root, headers = f"{acme.root}/sandbox", bearer(acme.token)
    acme.http = closing(httpx.Client(base_url=root, headers=headers, timeout=PATIENCE))
    acme.callback = "https://inbox.invalid/"
    acme.order = lambda **order: acme.http.post(
        "/v1/devices/m1@acme.example", json=order
    ).raise_for_status()
    return acme


class Tour:
    """Calls every operation, in an order in which each has something to show or to change."""

    def __init__(self, acme, sandboxed, registry):
        self.acme, self.sandboxed, self.registry = acme, sandboxed, registry
        self.http = acme.host.admin

    def run(self, before=lambda operation, request: None, after=lambda operation, response: None):
        """`before` sees the first request of each operation that is meant to succeed."""
        self.before, self.after, self.succeeded = before, after, set()
        for part in [self.access, self.partners, self.policies, self.rollouts, self.sandbox]:
            part()
        assert self.succeeded == set(OPERATIONS)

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
        assert call(200, "POST /apply", wanted)["secrets"]
        wanted = {"partners": {"initech": SLA | {"limits": []}}, "policies": chain[1:]}
        assert call(200, "POST /apply", wanted | {"dry_run": True})["changes"]
        call(412, "POST /apply", wanted, headers={"If-Match": '"0"'})
        call(200, "GET /backup")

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
            {"action": "authorize", "for": "2h"},
            {"action": "attach", "plmn_rate": 10},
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


@pytest.fixture
def tour(simulated, sandboxed, registry):
    return Tour(simulated, sandboxed, registry)


@pytest.mark.parametrize("file", DOCUMENTS)
def test_a_description_is_valid_openapi(file):
    schemathesis.openapi.from_path(FOLDER / file).validate()
    assert "$ref" not in json.dumps(resolved(DOCUMENTS[file], file))
    for schema in DOCUMENTS[file]["components"]["schemas"].values():
        OAS31Validator.check_schema(schema)
    # In flow style, a comma in an unquoted description makes a key with no value.
    assert not re.findall(r'"[^"]*": null', json.dumps(DOCUMENTS[file]))
    own = [it for it in OPERATIONS if it.file == file]
    assert len({it.spec["operationId"] for it in own}) == len(own)
    for operation in own:
        assert operation.parameters("path") == set(re.findall(r"{(\w+)}", operation.path))


def test_a_member_that_the_description_lacks_is_noticed_at_any_depth():
    schemas = resolved(DOCUMENTS["sandbox.yaml"]["components"]["schemas"], "sandbox.yaml")
    meter = {"key": "k", "scope": "device", "unit": "bytes", "limit": 1, "window": "1h"}
    meter["kind"] = "rate"
    shown = {"question": "meters", "device": None, "policies": [], "reason": None}
    shown["answer"] = {"meters": [meter]}
    validate(shown, schemas["Explanation"])
    for more in [{"new": 1}, {"answer": {"new": 1}}, {"answer": {"meters": [meter | {"new": 1}]}}]:
        with pytest.raises(ValidationError):
            validate(shown | more, schemas["Explanation"])


def allowed(client, url):
    """The methods that the server routes at a URL."""
    answer = client.request("TRACE", url)
    assert answer.status_code in (404, 405), url
    return set(re.findall(r"\w+", answer.headers.get("allow", ""))) - {"HEAD"}


def test_the_described_operations_are_the_ones_that_the_host_routes(tmp_path, closing):
    paths, computed = set(), []
    for source in (ROOT / "host").glob("*/src/**/*.rs"):
        text = source.read_text()
        paths.update(re.findall(r'\.route\(\s*"(/[^"]*)"', text))
        name = source.relative_to(ROOT / "host")
        if name.parts[0] in ("scef", "sandbox"):
            computed += [str(name)] * len(re.findall(r'\.(route\(\s*[^"\s]|nest|route_serv)', text))
    # A path that is not written out cannot be found here. These are T8's, and the PFDF's.
    assert sorted(computed) == ["sandbox/src/api.rs", "scef/src/signalling/pfdf.rs"]

    host = closing(Host(tmp_path)).configure([]).start()
    t8 = closing(httpx.Client(base_url=host.t8, headers=bearer(host.add_partner("acme"))))
    for file, client, elsewhere in [
        ("admin.yaml", host.admin, ("/console",)),
        ("sandbox.yaml", t8, ("/console", "/healthz", "/readyz", "/notifications/")),
    ]:
        routed = {
            (method, path)
            for path in paths
            if not path.startswith(elsewhere)
            for method in allowed(client, client.base_url.join(re.sub(r"{.*?}", "x", path)))
        }
        assert routed == {(it.method, it.path) for it in OPERATIONS if it.file == file}


def test_every_operation_succeeds_and_fails_as_it_is_described(tour):
    answered = set()

    def check(operation, response):
        operation.check(response)
        answered.add((operation, str(response.status_code)))

    tour.run(after=check)
    described = {(it, status) for it in OPERATIONS for status in it.spec["responses"]}
    assert {it for it in described if it[1].startswith("2")} <= answered


def test_an_operation_takes_its_stated_role_and_no_lesser_one(tour):
    tokens = {
        role: tour.http.post("/tokens", json={"name": f"a-{role}", "role": role}).json()["token"]
        for role in ROLES
    }

    def climb(operation, request):
        if not operation.role:
            return
        for role in ROLES[: ROLES.index(operation.role)]:
            refusal = tour.resend(request, bearer(tokens[role]))
            assert refusal.status_code == 403, (operation, role)
            assert refusal.json()["cause"] == "ROLE_REQUIRED"
            operation.check(refusal)
        request.headers.update(bearer(tokens[operation.role]))

    tour.run(before=climb)


def test_an_invented_token_gets_401_and_changes_nothing_in_the_admin_api_or_the_sandbox(tour):
    admin, sandbox, open_to_all = tour.http, tour.sandboxed.http, []
    named = admin.post("/tokens", json={"name": "real", "role": "admin"}).json()["token"]
    views = {
        "admin.yaml": (admin, "/partners /policies /rollouts /modules /tokens /audit?limit=1"),
        "sandbox.yaml": (sandbox, "/v1 /v1/timeline /v1/scenarios"),
    }

    def intrude(operation, request):
        if not {"token", "partner"} & {name for it in operation.spec["security"] for name in it}:
            open_to_all.append(operation.path)
            del request.headers["authorization"]
            return
        client, paths = views[operation.file]
        # The admin API slows an address down after 50 wrong tokens, so it is shown one kind.
        wrong = [forged(named)] if client is admin else [forged(tour.acme.token), named]
        before = [client.get(it).json() for it in paths.split()]
        for headers in [*map(bearer, wrong), {}]:
            refusal = tour.resend(request, headers)
            assert_unauthenticated(refusal)
            operation.check(refusal)
        assert [client.get(it).json() for it in paths.split()] == before, operation

    # The tour goes on to send each of these requests with a real token, and it succeeds.
    tour.run(before=intrude)
    assert sorted(open_to_all) == ["/healthz", "/oauth2/token", "/readyz"]
    assert_unauthenticated(admin.get("/me", headers=bearer(tour.acme.token)))
    grant, stranger = {"grant_type": "client_credentials"}, bearer(forged(tour.acme.token))
    login = sandbox.post(f"{tour.acme.root}/oauth2/token", data=grant, headers=stranger)
    assert (login.status_code, login.json()["error"]) == (401, "invalid_client")


@pytest.mark.parametrize("partner", ["simulated", "sandboxed"])
def test_an_invented_token_gets_401_and_changes_nothing_in_t8(partner, request, closing):
    acme = request.getfixturevalue(partner)
    root = acme.root + ("/sandbox" if partner == "sandboxed" else "")
    made = {kind: url for kind, (url, _) in create(acme).items()}
    ids = {
        "scsAsId": "acme",
        **{f"{kind}Id": url.rsplit("/", 1)[1] for kind, url in made.items()},
        "downlinkDataDeliveryId": made["delivery"].rsplit("/", 1)[1],
        "appId": "video",
    }
    # Bodies that differ from what is there, by the last fixed part of the path.
    application = {"externalAppId": "video", "pfds": {"q": {"pfdId": "q", "urls": ["^b$"]}}}
    pattern = {"setId": "s", "periodicTime": 120}
    bodies = {
        "configurations": {**DEVICE, "notificationDestination": acme.callback + "2"},
        "downlink-data-deliveries": {**DEVICE, "data": encode(b"c")},
        "rds-ports": {"appId": "other", "skipUeInquiry": True},
        "transactions": {"pfdDatas": {"video": application}},
        "applications": application,
        "subscriptions": {**DEVICE, "cpParameterSets": {"s": pattern}},
        "cpSets": pattern,
    }
    real = closing(httpx.Client(headers=bearer(acme.token), timeout=PATIENCE))
    calls, declared = [], 0
    for api, file in APIS.items():
        for path, item in document(file)["paths"].items():
            url = f"{root}/{api}/v1{path.format(**ids)}"
            stated = {it.upper() for it in METHODS if it in item}
            declared += len(stated)
            body = bodies[re.findall(r"/([\w-]+)", path)[-1]]
            # The host has a deletion that 3GPP's files lack.
            calls += [(method, url, body) for method in sorted(stated | allowed(real, url))]
    assert declared == 33

    def resources():
        urls = [url for method, url, _ in calls if method == "GET"]
        return [real.get(url).raise_for_status().json() for url in urls]

    def records():
        """T8's own reads would add to either."""
        if partner == "sandboxed":
            return real.get(f"{root}/v1/timeline").raise_for_status().json()
        return acme.host.admin.get("/decisions?limit=1000").raise_for_status().json()

    resources_before, records_before = resources(), records()
    socket = ("GET", f"{root}/notifications/v1/acme/nidd/{ids['configurationId']}", None)
    for method, url, body in [*calls, socket]:
        merges = method == "PATCH" and "-deliveries" not in url
        media = {"content-type": f"application/{'merge-patch+' if merges else ''}json"}
        more = {"params": DEVICE} if method in ("GET", "DELETE") else {"json": body}
        for token in [forged(acme.token), "invented"]:
            assert_unauthenticated(real.request(method, url, headers=bearer(token) | media, **more))
    assert records() == records_before
    assert resources() == resources_before
