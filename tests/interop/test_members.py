"""Every member of every request in 3GPP's files is read, or is one that an SCEF is to ignore."""

import json

import httpx

from partner import APIS, document
from test_operations import DEVICE, create
from tools import PATIENCE

# The SCEF sets these.
READ_ONLY = """self status maximumPacketSize deliveryStatus requestedRetransmissionTime websocketUri
    manageEntity configuredFormat pfdReports cachingTime cpReports"""
# These belong to features that the SCEF does not agree to (TS 29.500 clause 6.6.2).
NOT_AGREED = """supportedFormats dnn snssai ueIpAddr ueMacAddr scheduledCommunicationType
    expectedUmts expectedUmtDays"""
IGNORED = {*READ_ONLY.split(), *NOT_AGREED.split()}


def resolve(file, schema):
    while "$ref" in schema:
        other, pointer = schema["$ref"].split("#/")
        file = other or file
        schema = document(file)["components"]["schemas"][pointer.rsplit("/", 1)[1]]
    return file, schema


def members(file, schema, path=()):
    """The way to each member, at any depth. A list has item 0, and a map the key "k"."""
    file, schema = resolve(file, schema)
    inner = dict(schema.get("properties", {}))
    for part, keyword in [(0, "items"), ("k", "additionalProperties")]:
        if keyword in schema:
            inner[part] = schema[keyword]
    for part, member in inner.items():
        if part not in IGNORED:
            yield (*path, part)
            yield from members(file, member, (*path, part))


def holding(path, value):
    for part in reversed(path):
        value = [value] if part == 0 else {part: value}
    return value


def test_a_wrong_value_in_any_member_is_refused_with_its_pointer(simulated, closing):
    ids = {f"{kind}Id": url.rsplit("/", 1)[1] for kind, (url, _) in create(simulated).items()}
    ids |= {"scsAsId": "acme", "appId": "video", "downlinkDataDeliveryId": ids["deliveryId"]}
    http = closing(httpx.Client(headers=simulated.http.headers, timeout=PATIENCE))
    operations = [
        (file, method, f"{simulated.root}/{api}/v1{path.format(**ids)}", item[method])
        for api, file in APIS.items()
        for path, item in document(file)["paths"].items()
        for method in ["post", "put", "patch"]
        if method in item
    ]
    assert len(operations) == 14
    for file, method, url, operation in operations:
        [(media_type, content)] = operation["requestBody"]["content"].items()
        paths = list(members(file, content["schema"]))
        assert paths
        for path in paths:
            # No member may be a fraction.
            body = json.dumps(holding(path, 0.5))
            answer = http.request(method, url, content=body, headers={"content-type": media_type})
            assert answer.status_code == 400, (method, url, body)
            pointer = "".join(f"/{part}" for part in path)
            assert answer.json()["invalidParams"][0]["param"] == pointer, (method, url)


def test_each_member_of_a_resource_is_shown_as_it_was_given(simulated):
    def assert_kept(answer):
        given = json.loads(answer.request.content)
        shown = simulated.http.get(answer.raise_for_status().json()["self"]).json()
        assert {name: shown.get(name) for name in given} == given

    port = {"portUE": 1, "portSCEF": 2}
    changeable = {
        "duration": "2099-01-01T00:00:00Z",
        "reliableDataService": True,
        "rdsPorts": [port],
        "pdnEstablishmentOption": "WAIT_FOR_UE",
        "notificationDestination": simulated.callback + "2",
    }
    fixed = {**DEVICE, "mtcProviderId": "meters", "requestTestNotification": True}
    assert_kept(simulated.configure(**fixed, **changeable))
    configuration = simulated.configure(**DEVICE).json()
    assert_kept(simulated.patch(configuration["self"], **changeable))

    options = {
        "reliableDataService": True,
        "rdsPort": port,
        "maximumLatency": 600,
        "priority": -3,
        "pdnEstablishmentOption": "WAIT_FOR_UE",
    }
    assert_kept(simulated.send(configuration, b"a", **options))
    for method, more in [("PUT", DEVICE), ("PATCH", {})]:
        link = simulated.send(configuration, b"a").json()["self"]
        assert_kept(simulated.http.request(method, link, json={**more, "data": "Yg==", **options}))

    pfd = {
        "pfdId": "p",
        "flowDescriptions": ["permit out 6 from 192.0.2.0/24 443 to any"],
        "urls": ["^/v"],
        "domainNames": ["video.example"],
        "dnProtocol": "TLS_SNI",
    }
    application = {"externalAppId": "video", "pfds": {"p": pfd}, "allowedDelay": 600}
    plain = {"externalAppId": "video", "pfds": {"p": {"pfdId": "p", "urls": ["^a"]}}}
    url = "/3gpp-pfd-management/v1/acme/transactions"
    created = simulated.http.post(url, json={"pfdDatas": {"video": plain}}).json()
    link = created["pfdDatas"]["video"]["self"]
    assert_kept(simulated.patch(link, **application))
    assert_kept(simulated.http.put(link, json=plain))
