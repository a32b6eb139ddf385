"""Tokens from the operator's own issuer, signed by PyJWT."""

import base64
import contextlib
import hmac
import time

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from certificates import Server
from host import Host
from tools import PATIENCE, free_port

ISSUER = "https://login.example.org"
RSA, EC = rsa.generate_private_key(65537, 2048), ec.generate_private_key(ec.SECP256R1())
SHARED = b"a secret that the key set gives away"
KEYS = {"RS256": RSA, "ES256": EC, "HS256": SHARED}
NOW = int(time.time())


def token(algorithm="RS256", key=None, kid=None, **changes):
    """One that both listeners take, but for `changes`. A claim of None is left out."""
    claims = {"iss": ISSUER, "aud": "scef", "sub": "acme", "exp": NOW + 86400, "roles": ["staff"]}
    claims = {name: value for name, value in {**claims, **changes}.items() if value is not None}
    return jwt.encode(claims, key or KEYS.get(algorithm), algorithm, {"kid": kid or algorithm})


def published(algorithm, key, **changes):
    """As PyJWT writes it, but for `changes`. A member of None is left out."""
    members = {**jwt.get_algorithm_by_name(algorithm).to_jwk(key, as_dict=True), **changes}
    return {name: value for name, value in members.items() if value is not None}


def in_base64(number, size, alphabet=b"-_"):
    return base64.b64encode(number.to_bytes(size), alphabet).decode()


MODULUS = RSA.public_key().public_numbers().n
# Ways to write the RSA key, by their ids.
SPELLINGS = {
    "padded": {"n": in_base64(MODULUS, 256)},
    "signed": {"n": in_base64(MODULUS, 257).rstrip("="), "e": "AAEAAQ"},
    "standard-alphabet": {"n": in_base64(MODULUS, 256, b"+/")},
    "extras": {"use": "sig", "key_ops": None, "x5c": "", "x5t": 1, "issuer": ISSUER, "nbf": 1},
    "unknown-alg": {"alg": "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"},
    "empty-members": {"alg": "", "use": "", "key_ops": [], "crv": "", "x": "", "y": ""},
}
# Those that are skipped, each with words of the reason.
SKIPPED = {
    "encrypting": ({"use": "enc", "alg": "RSA-OAEP"}, "its use is"),
    "wrapping": ({"key_ops": ["wrapKey"]}, "key_ops"),
    "short": ({"n": in_base64(MODULUS >> 1024, 128)}, "1024 bits"),
    "no-modulus": ({"n": None}, 'no "n"'),
    "koblitz": ({"kty": "EC", "crv": "secp256k1"}, "secp256k1"),
    "lattice": ({"kty": "AKP"}, "AKP"),
}
OTHER_KEYS = {
    "PS384": RSA,
    "ES384": ec.generate_private_key(ec.SECP384R1()),
    "ES512": ec.generate_private_key(ec.SECP521R1()),
    "EdDSA": ed25519.Ed25519PrivateKey.generate(),
}


def keyed_with_the_public_key(encoding, layout):
    """PyJWT declines to make this one."""
    signed = token("HS256", kid="RS256").rpartition(".")[0]
    mac = hmac.digest(RSA.public_key().public_bytes(encoding, layout), signed.encode(), "sha256")
    return f"{signed}.{base64.urlsafe_b64encode(mac).decode().rstrip('=')}"


REFUSED = {
    "another issuer": token(iss="https://other.example.org"),
    "no issuer": token(iss=None),
    "another audience": token(aud="other"),
    "no audience": token(aud=None),
    "another key": token("ES256", ec.generate_private_key(ec.SECP256R1())),
    "expired": token(exp=NOW - 3600),
    "not yet valid": token(nbf=NOW + 43200),
    "no expiry": token(exp=None),
    "no subject": token(sub=None),
    "unsigned": token("none", kid="RS256"),
    "public key in PEM": keyed_with_the_public_key(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo),
    "public key in DER": keyed_with_the_public_key(Encoding.DER, PublicFormat.PKCS1),
    "shared secret in the set": token("HS256"),
}


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    pairs = {"RS256": RSA, "ES256": EC, **OTHER_KEYS}
    keys = [published(name, key.public_key(), kid=name) for name, key in pairs.items()]
    keys.append(published("HS256", SHARED, kid="HS256"))
    changed = SPELLINGS | {kid: changes for kid, (changes, _) in SKIPPED.items()}
    keys += [published("RS256", RSA.public_key(), kid=kid, **changed[kid]) for kid in changed]
    with (
        contextlib.closing(Server(answer={"keys": keys})) as issuer,
        contextlib.closing(Host(tmp_path_factory.mktemp("issuer"))) as host,
        httpx.Client(timeout=PATIENCE) as host.http,
    ):
        table = f'name = "{ISSUER}", audience = "scef", jwks_url = "{issuer.url}"'
        roles = 'roles = { staff = "viewer", authors = "policy-author", root = "admin" }'
        host.configure([], f"t8.issuer = {{ {table} }}\nadmin.issuer = {{ {table}, {roles} }}")
        host.issuer = issuer
        host.start().add_partner("acme")
        host.add_partner("rival")
        yield host


def bearing(text):
    return {"Authorization": f"Bearer {text}"}


def on_t8(host, text, partner="acme"):
    url = f"{host.t8}/3gpp-nidd/v1/{partner}/configurations"
    return host.http.get(url, headers=bearing(text)).status_code


def on_admin(host, text, path="/me"):
    return host.admin.get(path, headers=bearing(text))


@pytest.mark.parametrize("algorithm", ["RS256", "ES256"])
def test_a_genuine_token_is_taken_by_both_listeners(host, algorithm):
    text = token(algorithm, aud=["other", "scef"], nbf=NOW)
    assert on_t8(host, text) == 200
    assert on_admin(host, text).json() == {"name": "jwt:acme", "role": "viewer"}


@pytest.mark.parametrize("flaw", REFUSED)
def test_a_flawed_token_is_refused_by_both_listeners(host, flaw):
    assert (on_t8(host, REFUSED[flaw]), on_admin(host, REFUSED[flaw]).status_code) == (401, 401)


def test_a_token_stands_only_for_a_known_partner_that_it_names(host):
    assert on_t8(host, token(sub="stranger"), "stranger") == 401
    assert on_t8(host, token(sub="rival")) == 403


def test_the_highest_mapped_role_counts(host):
    for roles, role, status in [
        (["staff"], "viewer", 403),
        ("staff authors", "policy-author", 403),
        (["root", "staff", "unmapped"], "admin", 200),
    ]:
        assert on_admin(host, token(roles=roles)).json()["role"] == role
        assert on_admin(host, token(roles=roles), "/tokens").status_code == status
    for roles in [None, ["admin"]]:
        assert on_admin(host, token(roles=roles)).status_code == 401


def test_invented_key_ids_do_not_hammer_the_issuer(host):
    assert on_t8(host, token()) == 200
    fetches = len(host.issuer.bodies)
    assert {on_t8(host, token("ES256", kid=f"invented-{n}")) for n in range(40)} == {401}
    assert len(host.issuer.bodies) <= fetches + 1
    assert on_t8(host, token()) == 200


def logged(host, message):
    return [line for line in host.log() if line["message"] == message]


@pytest.mark.parametrize("algorithm", OTHER_KEYS)
def test_each_usual_algorithm_is_taken(host, algorithm):
    text = token(algorithm, OTHER_KEYS[algorithm])
    assert on_t8(host, text) == 200
    other_claims = token(sub="rival").split(".")[1]
    assert on_t8(host, text.replace(text.split(".")[1], other_claims), "rival") == 401


@pytest.mark.parametrize("kid", SPELLINGS)
def test_a_key_is_used_however_it_is_spelt(host, kid):
    assert on_t8(host, token(kid=kid)) == 200


@pytest.mark.parametrize("kid", SKIPPED)
def test_a_skipped_key_is_logged_once_with_the_reason(host, kid):
    assert on_t8(host, token(kid=kid)) == 401
    lines = [line for line in logged(host, "skipped an issuer's key") if line["kid"] == kid]
    # Each listener has its own copy of the keys.
    assert len(lines) in {1, 2}
    assert SKIPPED[kid][1] in lines[0]["reason"]


def started(folder, closing, jwks_url):
    table = f'{{ name = "{ISSUER}", audience = "scef", jwks_url = "{jwks_url}"'
    more = f't8.issuer = {table} }}\nadmin.issuer = {table}, roles.staff = "viewer" }}'
    host = closing(Host(folder)).configure([], more).start()
    host.http = closing(httpx.Client(timeout=PATIENCE))
    host.own_token = host.add_partner("acme")
    return host


def test_a_refusal_is_logged_with_its_reason_and_a_flood_is_not(tmp_path, closing):
    keys = [published("ES256", EC.public_key()), published("RS256", RSA.public_key(), kid="RS256")]
    host = started(tmp_path, closing, closing(Server(answer={"keys": keys})).url)
    assert on_t8(host, token("ES256")) == 200
    flood = REFUSED["expired"]
    assert {on_t8(host, flood) for _ in range(100)} == {401}
    assert 10 <= len(logged(host, "refused a JWT")) < 30
    assert "expired" in logged(host, "refused a JWT")[0]["reason"]

    critical = jwt.encode({}, RSA, "RS256", {"crit": ["other"], "other": 1})
    for ask, text, words in [
        (on_t8, token(iss=ISSUER + "/"), f'iss is "{ISSUER}/", and issuer.name is "{ISSUER}"'),
        (on_t8, token(aud=["account"]), 'aud is ["account"]'),
        (on_t8, token(exp=None), "exp is missing"),
        (on_t8, REFUSED["not yet valid"], "check the clocks"),
        (on_t8, token("HS256"), 'alg is "HS256"'),
        (on_t8, token(kid="new"), 'kid "new" is not in the key set'),
        (on_t8, token("ES384", OTHER_KEYS["ES384"], "RS256"), "has not made its ES384 signature"),
        (on_t8, critical, "extensions"),
        (on_t8, token(sub="stranger"), 'no partner has the id "stranger"'),
        (on_admin, token(roles=["guest"]), 'roles is ["guest"]'),
    ]:
        ask(host, text)
        assert words in logged(host, "refused a JWT")[-1]["reason"]
        assert text.split(".")[2] not in (host.folder / "log").read_text()


@pytest.mark.parametrize("fault", ["down", "discovery document"])
def test_without_the_issuers_keys_its_tokens_get_503_and_ours_work(tmp_path, closing, fault):
    discovery = closing(Server(answer={"jwks_uri": f"{ISSUER}/keys"}))
    down = f"http://127.0.0.1:{free_port()}/"
    url, words = (down, "refused") if fault == "down" else (discovery.url, f"{ISSUER}/keys")
    host = started(tmp_path, closing, url)
    answer = on_admin(host, token())
    assert (answer.status_code, answer.headers["retry-after"]) == (503, "10")
    assert [on_t8(host, token()) for _ in range(3)] == [503] * 3
    assert words in logged(host, "cannot fetch an issuer's keys")[0]["reason"]
    assert host.metric("scef_jwks_failures_total") == 2

    assert on_t8(host, host.own_token) == 200
    for refused in [host.own_token[:-4], REFUSED["expired"], REFUSED["another issuer"]]:
        assert on_t8(host, refused) == 401
