"""Tokens from the operator's own issuer, signed by PyJWT."""

import base64
import contextlib
import hmac
import json
import time

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from certificates import Server
from host import Host
from tools import PATIENCE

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
    public = {"RS256": RSA.public_key(), "ES256": EC.public_key(), "HS256": SHARED}
    keys = [
        {**json.loads(jwt.get_algorithm_by_name(name).to_jwk(key)), "kid": name}
        for name, key in public.items()
    ]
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
