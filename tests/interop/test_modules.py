"""Modules from Debian's docker-registry, and signatures from cosign 3 and OpenSSL."""

import base64
import contextlib
import hashlib
import json
import shutil
import subprocess
import time

import httpx
import jwt
import pytest

from certificates import Server, openssl, self_signed
from cosign import Cosign
from host import Host
from tools import PATIENCE, ROOT, free_port, program, until

FILE = ROOT / "plugins/dist/barring.wasm"
MODULE = FILE.read_bytes()
OCI = "application/vnd.oci.image.manifest.v1+json"
INDEX = "application/vnd.oci.image.index.v1+json"
DOCKER = "application/vnd.docker.distribution.manifest.v2+json"
# The password is `word`.
LOGINS = "user:$2b$04$zNMv66Py05d6FOmckbSxJO4WZNMKK6ayp15EHkBUB9NZeZe1X.zFO"


def digest(content):
    return "sha256:" + hashlib.sha256(content).hexdigest()


class Registry:
    """It has one repository. `settings` are more of its configuration, and `http` more of that."""

    def __init__(self, folder, http=None, headers=None, **settings):
        self.address, self.log = f"127.0.0.1:{free_port()}", folder / "registry.log"
        settings |= {"version": "0.1", "http": {"addr": self.address, **(http or {})}}
        settings["storage"] = {"filesystem": {"rootdirectory": str(folder / "registry")}}
        config = folder / "registry.yml"
        config.write_text(json.dumps(settings))
        command = [program("docker-registry", "docker-registry"), "serve", config]
        with open(self.log, "w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        root = f"{'https' if http else 'http'}://{self.address}/v2/team/barring"
        self.http = httpx.Client(base_url=root, headers=headers, verify=False, timeout=PATIENCE)
        until(self._answers, "the registry to start")

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        with contextlib.suppress(httpx.TransportError):
            return self.http.get("/tags/list")

    def blob(self, content, media_type, **more):
        place = httpx.URL(self.http.post("/blobs/uploads/").headers["location"])
        place = place.copy_add_param("digest", digest(content))
        self.http.put(place, content=content).raise_for_status()
        return {"mediaType": media_type, "digest": digest(content), "size": len(content), **more}

    def manifest(self, tag, media_type, **members):
        content = json.dumps({"schemaVersion": 2, "mediaType": media_type, **members}).encode()
        headers = {"Content-Type": media_type}
        self.http.put(f"/manifests/{tag}", content=content, headers=headers).raise_for_status()
        return {"mediaType": media_type, "digest": digest(content), "size": len(content)}

    def push(self, tag, *layers, media_type=OCI):
        config = self.blob(b"{}", "application/vnd.wasm.config.v0+json")
        layers = layers or [self.blob(MODULE, "application/wasm")]
        return self.manifest(tag, media_type, config=config, layers=layers)

    def close(self):
        self.http.close()
        self.process.kill()
        self.process.wait(PATIENCE)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return self_signed(tmp_path_factory.mktemp("pair"), "127.0.0.1")


@pytest.fixture(scope="module")
def host(tmp_path_factory, pair):
    with contextlib.closing(Host(tmp_path_factory.mktemp("modules"))) as host:
        yield host.configure([], f'admin.registry_tls.ca = "{pair.certificate}"').start()


def pull(host, registry, version, login=None):
    """The module's digest, or what is wrong."""
    reference = f"oci://{registry.address}/team/barring{version}"
    answer = host.admin.post("/modules/pull", json={"reference": reference, "login": login}).json()
    return answer.get("digest") or answer["detail"]


def test_a_digest_wins_over_the_tag_beside_it(host, tmp_path, closing):
    registry = closing(Registry(tmp_path))
    pinned = registry.push("v1")["digest"]
    assert pull(host, registry, ":v1") == pull(host, registry, f"@{pinned}") == digest(MODULE)
    other = (ROOT / "plugins/dist/standard.wasm").read_bytes()
    registry.push("v1", registry.blob(other, "application/wasm"))
    assert pull(host, registry, ":v1") == digest(other)
    uploaded = host.run("module", "upload", f"oci://{registry.address}/team/barring:v1@{pinned}")
    assert digest(MODULE).removeprefix("sha256:")[:12] in uploaded.stdout
    for absent in [":v2", f":v1@{digest(b'')}"]:
        assert "404 Not Found (manifest unknown); check" in pull(host, registry, absent)
    assert '"scef/' in registry.log.read_text()


def test_the_module_is_found_as_each_usual_tool_lays_it_out(host, tmp_path, closing):
    registry, tar = closing(Registry(tmp_path)), "application/vnd.oci.image.layer.v1.tar"
    notes = registry.blob(b"notes", tar)
    named = registry.blob(MODULE, tar, annotations={"org.opencontainers.image.title": "a.wasm"})
    registry.push("oras", notes, named)
    registry.push("old", registry.blob(MODULE, "application/vnd.wasm.content.layer.v1+wasm"))
    registry.push("docker", media_type=DOCKER)
    module = registry.push("one") | {"platform": {"architecture": "wasm", "os": "wasip2"}}
    image = registry.push("image", notes) | {"platform": {"architecture": "amd64", "os": "linux"}}
    registry.manifest("index", INDEX, manifests=[image, module])
    for tag in ["oras", "old", "docker", "index"]:
        assert pull(host, registry, f":{tag}") == digest(MODULE), tag
    assert "push it with one, of type application/wasm" in pull(host, registry, ":image")


def test_a_registry_with_its_own_certificate_takes_a_login(host, tmp_path, closing, pair):
    (tmp_path / "logins").write_text(LOGINS)
    auth = {"htpasswd": {"realm": "test", "path": str(tmp_path / "logins")}}
    tls = {"tls": {"certificate": str(pair.certificate), "key": str(pair.key)}}
    headers = {"Authorization": "Basic " + base64.b64encode(b"user:word").decode()}
    registry = closing(Registry(tmp_path, tls, headers, auth=auth))
    registry.push("v1")
    assert pull(host, registry, ":v1", "user:word") == digest(MODULE)
    assert "SCEF_OCI_LOGIN" in pull(host, registry, ":v1")
    assert "check the login" in pull(host, registry, ":v1", "user:wrong")


def test_a_registry_may_send_us_for_a_token(host, tmp_path, closing, pair):
    access = [{"type": "repository", "name": "team/barring", "actions": ["pull", "push"]}]
    claims = {"iss": "test", "aud": "registry", "exp": int(time.time()) + 3600, "access": access}
    chain = {"x5c": [base64.b64encode(pair.der()).decode()]}
    token = jwt.encode(claims, pair.key.read_text(), "ES256", chain)
    service = closing(Server(answer={"access_token": token}))
    auth = {"realm": service.url + "?tenant=a", "service": "registry", "issuer": "test"}
    auth["rootcertbundle"] = str(pair.certificate)
    headers = {"Authorization": f"Bearer {token}"}
    registry = closing(Registry(tmp_path, headers=headers, auth={"token": auth}))
    registry.push("v1")
    assert pull(host, registry, ":v1") == digest(MODULE)
    assert len(service.bodies) == 1


def test_what_cosign_and_openssl_write_vouches_for_a_module(tmp_path, closing):
    signer, module, key = Cosign(tmp_path), tmp_path / "policy.wasm", tmp_path / "key.pem"
    shutil.copy(FILE, module)
    openssl("ecparam -name prime256v1 -genkey -out", key)
    (tmp_path / "key.pub").write_bytes(openssl("pkey -pubout -in", key).decode().encode("utf-16"))
    trusting = f'policy.trusted_keys = ["{signer.public_key}", "{tmp_path / "key.pub"}"]'
    host = closing(Host(tmp_path)).configure([], trusting).start()

    def upload(content=None):
        (tmp_path / "given").write_bytes(content or b"")
        options = ["--signature", tmp_path / "given"] if content else []
        run = host.run("module", "upload", module, *options)
        return run.stderr if run.returncode else None

    assert "has no signature" in upload()
    bundle = signer.sign(module, tmp_path / "policy.wasm.sigstore.json").read_bytes()
    assert upload() is None
    older = signer.sign(module, tmp_path / "older", "--new-bundle-format=false").read_bytes()
    plain = openssl("dgst -sha256 -sign", key, module)
    for content in [older, plain, base64.encodebytes(plain), bundle.decode().encode("utf-16")]:
        assert upload(content) is None
    headers = {"Content-Type": "application/wasm", "Scef-Signature": base64.b64encode(bundle)}
    assert host.admin.post("/modules", content=MODULE, headers=headers).status_code == 201

    assert "no trusted key" in upload(signer.sign(key, tmp_path / "another").read_bytes())
    assert "not whole JSON" in upload(bundle[:-9])
    assert "cosign sign-blob" in upload(b'{"dsseEnvelope": {}}')
    host.configure([], f'policy.trusted_keys = ["{tmp_path / "cosign.key"}"]')
    assert "cosign public-key" in host.run("check-config").stderr
