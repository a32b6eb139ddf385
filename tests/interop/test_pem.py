"""Certificates and keys as people save them, and as OpenSSL's commands make them."""

import contextlib
import re
import socket
import ssl
import subprocess
import textwrap

import pytest

from certificates import P256, Authority, Server, new_pair, openssl, self_signed, showing
from host import REALM, Host, peer
from partner import Partner
from peers import Hss
from test_inputs import DEVICE, TRANSACTIONS, VIDEO, Line
from test_issuer import ISSUER, RSA, on_admin, published, token
from tools import PATIENCE, binary, free_port, program, until

LEAF = "-addext basicConstraints=CA:FALSE"
LOOPBACK = "-addext subjectAltName=IP:127.0.0.1"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("root"))


@pytest.fixture(scope="module")
def middle(root):
    return Authority(root.folder, parent=root)


@pytest.fixture(scope="module")
def host(tmp_path_factory, root):
    """Its admin listener shows whatever is in `host.pair`."""
    with contextlib.closing(Host(tmp_path_factory.mktemp("pem"))) as host:
        host.pair = root.issue()
        yield host.configure([], f"admin.tls = {host.pair.table()}").start()


def shown(host, authority, certificate, key):
    """What a client that trusts `authority` is shown, once the files hold these."""
    host.pair.certificate.write_bytes(certificate)
    host.pair.key.write_bytes(key)
    with authority.client().wrap_socket(socket.socket(), server_hostname="127.0.0.1") as connection:
        connection.connect(("127.0.0.1", host.admin_port))
        return connection.getpeercert(binary_form=True)


def unwrapped(text):
    return re.sub(r"(?<!-)\n(?!-)", "", text)


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.strip().encode(),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "indented": lambda text: textwrap.indent(text, "    ").encode(),
    "one long line": lambda text: unwrapped(text).encode(),
    "spaces for newlines": lambda text: text.replace("\n", " ").encode(),
    "escaped newlines": lambda text: text.replace("\n", "\\n").encode(),
    "a note in Latin-1": lambda text: f"Zertifikat für scef\n{text}".encode("latin-1"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_chain_and_its_key_are_read_however_they_were_saved(host, root, middle, way):
    pair = middle.issue()
    chain = pair.certificate.read_text() + middle.ca.read_text()
    assert shown(host, root, SAVED[way](chain), SAVED[way](pair.key.read_text())) == pair.der()


def test_files_may_be_joined_in_any_order_or_come_from_pkcs_12(host, root, middle):
    def joined(*files, each=lambda text: text):
        return b"".join(each(file.read_bytes()) for file in files)

    def from_pkcs_12(pair):
        archive = pair.key.with_suffix(".p12")
        files = ["-in", pair.certificate, "-inkey", pair.key, "-certfile", middle.ca]
        openssl("pkcs12 -export -passout pass: -name scef", *files, "-out", archive)
        return openssl("pkcs12 -nodes -passin pass: -in", archive)

    for make in [
        lambda pair: joined(root.ca, middle.ca, pair.certificate, pair.key),
        lambda pair: joined(pair.key, pair.certificate, middle.ca, each=bytes.strip),
        lambda pair: joined(*pair, middle.ca, each=lambda text: b"\xef\xbb\xbf" + text),
        lambda pair: openssl("x509 -text -in", pair.certificate) + joined(middle.ca, pair.key),
        from_pkcs_12,
    ]:
        pair = middle.issue()
        both = make(pair)
        assert shown(host, root, both, both) == pair.der()


@pytest.mark.parametrize(
    ("kind", "commands"),
    [
        ("rsa:2048", ["pkey -traditional", "pkey -outform DER"]),
        (P256, ["ec", "ec -outform DER", "pkcs8 -topk8 -nocrypt -outform DER"]),
        ("ec -pkeyopt ec_paramgen_curve:P-384", ["ec"]),
        ("ec -pkeyopt ec_paramgen_curve:P-521", ["pkey"]),
        ("ed25519", ["pkey"]),
    ],
)
def test_each_usual_kind_of_key_serves_in_pem_and_der(host, root, kind, commands):
    for command in commands:
        pair = root.issue(kind=kind)
        before = b"" if "DER" in command else openssl("ecparam -name prime256v1")
        key = before + openssl(command, "-in", pair.key)
        assert shown(host, root, pair.der(), key) == pair.der()


def test_a_file_that_cannot_serve_is_refused_with_the_remedy(tmp_path, root):
    good, bad, host = root.issue(), new_pair(tmp_path), Host(tmp_path)
    certificate, key = (file.read_bytes() for file in good)
    archive = openssl("pkcs12 -export -passout pass: -in", good.certificate, "-inkey", good.key)
    weak = root.issue(kind="rsa:1024")
    encrypting = "-aes256 -passout pass:word -in"
    host.configure([], f"t8.tls = {bad.table()}")
    for contents, words in [
        ((certificate, openssl("pkey", encrypting, good.key)), "encrypted key; decrypt it"),
        ((certificate, openssl("ec", encrypting, good.key)), "encrypted key; decrypt it"),
        ((archive, key), "openssl pkcs12 -nodes"),
        ((openssl("crl2pkcs7 -nocrl -certfile", good.certificate), key), "pkcs7 -print_certs"),
        ((openssl("req -new -subj /CN=a -key", good.key), key), "signing request"),
        ((openssl("x509 -addtrust serverAuth -in", good.certificate), key), "trust settings"),
        ((key, certificate), "holds no certificate, but a PRIVATE KEY"),
        ((certificate, root.key.read_bytes()), "is not the key of any certificate"),
        ((certificate[:-40], key), "without its END line"),
        ((textwrap.indent(certificate.decode(), "# ").encode(), key), "no -----BEGIN line"),
        ((b"", key), "it is empty"),
        ([file.read_bytes() for file in weak], "RSA with 2048 to 8192 bits"),
    ]:
        for file, content in zip(bad, contents, strict=True):
            file.write_bytes(content)
        refusal = host.run("check-config").stderr
        assert "t8.tls" in refusal
        assert words in refusal
        assert key.splitlines()[1].decode() not in refusal


def with_chain(pair, authority):
    pair.certificate.write_bytes(pair.certificate.read_bytes() + authority.ca.read_bytes())
    return pair


def servers(folder, root, middle):
    """Each with the file that is trusted, and words of our refusal if there must be one."""

    def itself(name, *more, refusal=None):
        pair = self_signed(folder, name, *more)
        return pair, pair.certificate, refusal

    def named(authority, *more):
        return self_signed(folder, "localhost", *authority.signing(), *more)

    leaf = root.issue("localhost")
    narrow = Authority(folder, "-addext nameConstraints=permitted;DNS:example.org")
    narrow_middle = Authority(
        folder, "-addext nameConstraints=permitted;DNS:a.example", parent=root
    )
    dotted = self_signed(folder, "a.localhost", *narrow.signing(), LEAF)
    lookalike = Authority(folder, "-subj", "/" + subject(root.ca))
    unknown = "nothing that is trusted has signed it"
    yield itself("localhost")
    yield itself("localhost", LEAF)
    yield itself("other", "-addext subjectAltName=DNS:localhost")
    yield leaf, leaf.certificate, None
    yield named(root), root.ca, None
    yield root.issue_plainly("localhost"), root.ca, None
    yield with_chain(named(middle, LEAF), middle), root.ca, None
    yield itself("other", refusal='only valid for CommonName("other")')
    yield itself("localhost", LOOPBACK, refusal="call it by one of its names")
    yield itself("localhost", "-addext extendedKeyUsage=clientAuth", refusal="extendedKeyUsage")
    yield self_signed(folder, "localhost"), self_signed(folder, "localhost").certificate, unknown
    yield lookalike.issue_plainly("localhost"), root.ca, unknown
    yield middle.issue("localhost"), root.ca, "intermediate"
    yield root.issue_plainly("localhost", days=-1), root.ca, "renew it"
    yield dotted, narrow.ca, "not valid for name"
    yield with_chain(narrow_middle.issue("localhost"), narrow_middle), root.ca, "NameConstraint"
    signer = root.issue("signer")
    by_leaf = ["-CA", signer.certificate, "-CAkey", signer.key]
    yield self_signed(folder, "localhost", *by_leaf), signer.certificate, unknown


def subject(certificate):
    return openssl("x509 -noout -subject -nameopt RFC2253 -in", certificate).decode()[8:].strip()


def call(server, *options):
    """Whether the CLI sent its request, and what it said."""
    before = len(server.bodies)
    url = f"https://localhost:{server.server_port}"
    command = [binary(), "peers", "--admin", url, *options]
    run = subprocess.run(command, env={"SCEF_TOKEN": "t"}, capture_output=True, text=True)
    return len(server.bodies) > before, run.stderr


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_server_is_trusted_just_when_curl_trusts_it(tmp_path, closing, root, middle, version):
    server = closing(Server(showing(root.issue())))
    for number, (pair, trusted, refusal) in enumerate(servers(tmp_path, root, middle)):
        server.tls = showing(pair)
        server.tls.maximum_version = version
        url = f"https://localhost:{server.server_port}"
        curl = [program("curl", "curl"), "-qs", "--noproxy", "*", "--cacert", trusted, url]
        curl_trusts = subprocess.run(curl, timeout=PATIENCE).returncode == 0
        was_sent, complaint = call(server, "--ca", trusted)
        assert curl_trusts == was_sent == (refusal is None), (number, complaint)
        assert (refusal or "") in complaint, number


def test_a_common_name_does_not_get_round_name_constraints(tmp_path, closing, root):
    constraint = "-addext nameConstraints=permitted;DNS:example.org"
    narrow, below = Authority(tmp_path, constraint), Authority(tmp_path, constraint, parent=root)
    for pair, trusted in [
        (self_signed(tmp_path, "localhost", *narrow.signing(), LEAF), narrow.ca),
        (narrow.issue_plainly("localhost"), narrow.ca),
        (with_chain(self_signed(tmp_path, "localhost", *below.signing(), LEAF), below), root.ca),
    ]:
        was_sent, complaint = call(closing(Server(showing(pair))), "--ca", trusted)
        assert not was_sent
        assert "certificate" in complaint


def test_a_clients_key_may_be_in_its_certificates_file(tmp_path, closing, root):
    server, both = closing(Server(root.server(root.issue("localhost")))), tmp_path / "both.pem"
    both.write_bytes(b"".join(file.read_bytes() for file in root.issue_plainly("c")))
    assert call(server, "--ca", root.ca, "--certificate", both)[0]


def test_each_http_client_trusts_a_certificate_that_is_its_own_authority(tmp_path, closing, later):
    pair, keys = self_signed(tmp_path, "127.0.0.1"), [published("RS256", RSA.public_key())]
    pfdf, callback, collector = (closing(Server(showing(pair))) for _ in range(3))
    issuer = closing(Server(showing(pair), {"keys": keys}))
    host, port, tls = closing(Host(tmp_path)), free_port(), f'tls.ca = "{pair.certificate}"'
    hss = closing(Hss("scef", listen=port))
    more = f"""
        pfdf = {{ url = "{pfdf.url}", {tls} }}
        traces = {{ url = "{collector.url}", {tls} }}
        notifications.{tls}
        [admin.issuer]
        name = "{ISSUER}"
        audience = "scef"
        jwks_url = "{issuer.url}"
        roles.staff = "viewer"
        {tls}
    """
    host.configure([peer("hss", connect=port)], more).start().await_peers()
    assert on_admin(host, token()).status_code == 200
    acme = closing(Partner(host, applications={"video": "app-17"}))
    assert acme.http.post(TRANSACTIONS, json={"pfdDatas": {"video": VIDEO}}).status_code == 201
    acme.callback = callback.url
    later(acme.configure, externalId=DEVICE, supportedFeatures="BF", requestTestNotification=True)
    hss.grant()
    until(lambda: callback.bodies, "a notification")
    host.close()
    assert collector.bodies


def test_diameter_peers_may_each_have_a_certificate_that_is_its_own_authority(tmp_path, closing):
    ours, hss, mme = (self_signed(tmp_path, f"{name}.{REALM}") for name in ["scef", "hss", "mme"])
    trusted, dialled = tmp_path / "peers.pem", closing(socket.create_server(("127.0.0.1", 0)))
    trusted.write_bytes(hss.certificate.read_bytes() + mme.certificate.read_bytes())
    peers = [peer("hss", connect=dialled.getsockname()[1]), peer("mme")]
    more = f'diameter.transport = "tls"\ndiameter.tls = {ours.table(ca=trusted)}'
    host = closing(Host(tmp_path)).configure(peers, more).start()
    dialled.settimeout(PATIENCE)
    with showing(hss).wrap_socket(dialled.accept()[0], server_side=True) as connection:
        assert f"scef.{REALM}".encode() in connection.recv(4096)

    def greet(pair):
        context = ssl.create_default_context(cafile=ours.certificate)
        context.load_cert_chain(*pair)
        return closing(Line(host.diameter_port, "mme", context)).greet()

    assert greet(self_signed(tmp_path, f"mme.{REALM}")) is None
    assert greet(hss) == 3010
    assert greet(mme) == 2001
