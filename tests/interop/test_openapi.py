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

from described import DOCUMENTS, FOLDER, METHODS, OPERATIONS, resolved, validate
from host import Host
from partner import APIS, document, encode
from test_operations import DEVICE, create
from tools import PATIENCE, ROOT
from tour import MODULE, Tour, bearer

ROLES = ["viewer", "policy-author", "admin"]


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


@pytest.fixture
def tour(simulated, sandboxed, registry, closing):
    return closing(Tour(simulated, sandboxed, registry))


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
        paths.update(re.findall(r'\badd\(\s*"(/notifications/[^"]*)"', text))
        paths.update(re.findall(r'utoipa::path\([^"]*?\bpath = "(/[^"]*)"', text))
        name = source.relative_to(ROOT / "host")
        if name.parts[0] in ("admin", "nu", "sandbox", "scef", "server"):
            computed += [str(name)] * len(re.findall(r'\.(route\(\s*[^"\s]|nest|route_serv)', text))
    # A path that is not written out cannot be found here. These are T8's, and the PFDF's.
    assert sorted(computed) == ["nu/src/reports.rs", "sandbox/src/api.rs"]

    host = closing(Host(tmp_path)).configure([]).start()
    t8 = closing(httpx.Client(base_url=host.t8, headers=bearer(host.add_partner("acme"))))
    websocket = "/notifications/v1/{scsAsId}/{api}/"
    for files, client, elsewhere in [
        (["admin.yaml"], host.admin, ("/console",)),
        (
            ["sandbox.yaml", "notifications.yaml", "balances.yaml"],
            t8,
            ("/console", "/healthz", "/readyz", websocket),
        ),
    ]:
        routed = {
            (method, path)
            for path in paths
            if not path.startswith(elsewhere)
            for method in allowed(client, client.base_url.join(re.sub(r"{.*?}", "x", path)))
        }
        assert routed == {(it.method, it.path) for it in OPERATIONS if it.file in files}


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
        "balances.yaml": (tour.live, "/balances/v1/acme"),
        "notifications.yaml": (
            tour.live,
            "/notifications/v1/acme/settings /notifications/v1/acme/secrets",
        ),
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
