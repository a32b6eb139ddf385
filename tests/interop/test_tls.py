"""TLS on every interface, against OpenSSL and freeDiameter's GnuTLS."""

import contextlib
import json
import shutil
import signal
import socket
import subprocess

import httpx
import pytest

from certificates import Authority, Server
from host import REALM, Host, peer
from partner import Partner
from peers import Hss, Mme, result
from test_inputs import DEVICE, TRANSACTIONS, VIDEO, Line
from tools import PATIENCE, binary, free_port, program, until


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("ours"))


@pytest.fixture(scope="module")
def foreign(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("foreign"))


class SecureHost(Host):
    """Both of its listeners show `pair`, and want a client's certificate."""

    def __init__(self, folder, authority, pfdf):
        super().__init__(folder)
        self.authority, self.pair, self.caller = authority, authority.issue(), authority.issue("c")
        self.t8 = f"https://127.0.0.1:{self.t8_port}"
        tls = self.pair.table(client_ca=authority.ca)
        self.configure([], f't8.tls = {tls}\nadmin.tls = {tls}\npfdf.url = "{pfdf.url}"')

    def client(self, port, **options):
        options.setdefault("verify", self.authority.client(self.caller))
        return httpx.Client(base_url=f"https://127.0.0.1:{port}", timeout=PATIENCE, **options)

    def _alive(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with contextlib.suppress(httpx.TransportError), self.client(self.t8_port) as client:
            return client.get("/healthz").is_success

    def shown(self, port):
        """The certificate that a new connection is shown."""
        context = self.authority.client(self.caller)
        with context.wrap_socket(socket.socket(), server_hostname="127.0.0.1") as connection:
            connection.connect(("127.0.0.1", port))
            return connection.getpeercert(binary_form=True)


@pytest.fixture(scope="module")
def secure(tmp_path_factory, ours):
    with (
        contextlib.closing(Server()) as pfdf,
        contextlib.closing(SecureHost(tmp_path_factory.mktemp("secure"), ours, pfdf)) as host,
    ):
        yield host.start()


@pytest.mark.parametrize("version", ["HTTP/1.1", "HTTP/2"])
def test_both_listeners_serve_https_and_links_say_so(secure, closing, version):
    http2 = version == "HTTP/2"
    admin = closing(secure.client(secure.admin_port, http2=http2, headers=secure.admin.headers))
    sla = {"apis": ["pfd"], "devices": [], "applications": {"video": "app-17"}}
    added = admin.put("/admin/v1/partners/acme", json={"secret": "s", "sla": sla})
    assert added.raise_for_status().http_version == version

    t8 = closing(secure.client(secure.t8_port, http2=http2))
    grant = t8.post("/oauth2/token", data={"grant_type": "client_credentials"}, auth=("acme", "s"))
    t8.headers["Authorization"] = f"Bearer {grant.json()['access_token']}"
    created = t8.post(TRANSACTIONS, json={"pfdDatas": {"video": VIDEO}})
    assert (created.status_code, created.http_version) == (201, version)
    assert created.headers["location"] == created.json()["self"]
    assert created.json()["self"].startswith(secure.t8)
    assert t8.delete(created.json()["self"]).is_success


def test_a_client_needs_a_certificate_from_the_client_ca(secure, ours, foreign):
    for port in [secure.t8_port, secure.admin_port]:
        for pair in [None, foreign.issue("c")]:
            client = secure.client(port, verify=ours.client(pair))
            with client, pytest.raises(httpx.TransportError):
                client.get("/healthz")
        with pytest.raises(httpx.TransportError):
            httpx.get(f"http://127.0.0.1:{port}/healthz")


def test_the_command_line_takes_an_authority_and_a_certificate(secure, ours, foreign):
    def status(*options):
        command = [binary(), "peers", "-c", secure.config, *options]
        return subprocess.run(command, capture_output=True, timeout=PATIENCE).returncode

    identity = ["--certificate", secure.caller.certificate, "--key", secure.caller.key]
    assert status("--ca", ours.ca, *identity) == 0
    assert status("--ca", ours.ca) == 1
    assert status("--ca", foreign.ca, *identity) == 1


def test_a_new_pair_takes_effect_once_it_is_whole(secure, ours, closing):
    admin = closing(secure.client(secure.admin_port, headers=secure.admin.headers))
    ports, old, new = [secure.t8_port, secure.admin_port], secure.pair.der(), ours.issue()
    for source, target, shown, failed in [
        (new.certificate, secure.pair.certificate, old, 1),
        (new.key, secure.pair.key, new.der(), 0),
    ]:
        shutil.copy(source, target)
        assert [secure.shown(port) for port in ports] == [shown, shown]
        metrics = admin.get("/metrics").text.splitlines()
        for setting in ["t8.tls", "admin.tls"]:
            assert f'scef_reload_failed{{setting="{setting}"}} {failed}' in metrics


def test_sighup_does_not_end_the_host(secure):
    secure.process.send_signal(signal.SIGHUP)
    assert secure.shown(secure.t8_port)
    assert secure.process.poll() is None


def test_only_a_server_with_the_right_name_and_authority_is_sent_anything(
    tmp_path, closing, later, ours, foreign
):
    impostors = [ours.server(ours.issue("other.example")), ours.server(foreign.issue())]
    genuine = ours.server(ours.issue())
    pfdf, callback = closing(Server(genuine)), closing(Server(impostors[0]))
    host, port, tls = closing(Host(tmp_path)), free_port(), ours.issue("scef").table(ca=ours.ca)
    hss = closing(Hss("scef", listen=port))
    more = f"""
        pfdf = {{ url = "{pfdf.url}", tls = {tls} }}
        notifications.tls = {tls}
        notifications.longest_pause = "100ms"
    """
    host.configure([peer("hss", connect=port)], more).start().await_peers()
    acme = closing(Partner(host, applications={"video": "app-17"}))
    acme.callback, wishes = callback.url, {"requestTestNotification": True}
    created = later(acme.configure, externalId=DEVICE, supportedFeatures="BF", **wishes)
    hss.grant()

    for impostor, alert in zip(impostors, ["BAD_CERTIFICATE", "UNKNOWN_CA"], strict=True):
        pfdf.tls = callback.tls = impostor
        assert acme.http.post(TRANSACTIONS, json={"pfdDatas": {"video": VIDEO}}).is_server_error
        until(lambda it=alert: it in str(pfdf.failures) and it in str(callback.failures), alert)
    assert pfdf.bodies == callback.bodies == []

    pfdf.tls = callback.tls = genuine
    assert acme.http.post(TRANSACTIONS, json={"pfdDatas": {"video": VIDEO}}).status_code == 201
    assert b"app-17" in pfdf.bodies[0]
    notification = json.loads(until(lambda: callback.bodies, "a notification")[0])
    assert notification["subscription"] == created.result().json()["self"]


def diameter_tls(authority):
    tls = authority.issue(f"scef.{REALM}").table(ca=authority.ca)
    return f'diameter.transport = "tls"\ndiameter.tls = {tls}\n'


@contextlib.contextmanager
def free_diameter(folder, authority, plain, secured, dials):
    """A relay that takes an HSS and an MME on TCP, and the host only on TLS."""
    pair, config, allowed = authority.issue(f"relay.{REALM}"), folder / "conf", folder / "acl"
    allowed.write_text(f"ALLOW_IPSEC hss.{REALM}\nALLOW_IPSEC mme.{REALM}\nscef.{REALM}\n")
    dial = f'ConnectPeer = "scef.{REALM}" {{ ConnectTo = "127.0.0.1"; Port = {dials}; }};'
    config.write_text(f"""
        Identity = "relay.{REALM}"; Realm = "{REALM}";
        Port = {plain}; SecPort = {secured}; ListenOn = "127.0.0.1"; No_SCTP; No_IPv6;
        TLS_Cred = "{pair.certificate}", "{pair.key}"; TLS_CA = "{authority.ca}";
        LoadExtension = "acl_wl.fdx" : "{allowed}";
        {dial if dials else ""}
    """)
    with open(folder / "relay.log", "w") as log:
        command = [program("freeDiameterd", "freediameterd"), "-c", config]
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        yield
    finally:
        process.kill()
        process.wait(PATIENCE)


@pytest.mark.parametrize("dialler", ["scef", "freediameter"])
def test_a_packet_crosses_freediameter_over_tls(dialler, tmp_path, closing, later, ours):
    host, plain, secured = closing(Host(tmp_path)), free_port(), free_port()
    connect, dials = (secured, None) if dialler == "scef" else (None, host.diameter_port)
    host.configure([peer("relay", connect=connect)], diameter_tls(ours)).start()
    with free_diameter(tmp_path, ours, plain, secured, dials):
        host.await_peers()
        hss, mme = (closing(it("relay", connect=plain)) for it in [Hss, Mme])
        for node in [hss, mme]:
            node.wait_for_ready(PATIENCE)
        acme = closing(Partner(host))
        created = later(acme.configure, externalId=DEVICE)
        hss.grant()
        device = created.result().json()
        assert result(mme.attach()) == 2001
        sent = later(acme.send, device, b"sealed")
        assert mme.deliver() == b"sealed"
        assert sent.result().status_code == 200


def test_a_diameter_peer_must_be_who_where_and_how_it_is_configured(
    tmp_path, closing, ours, foreign
):
    host, tcp = closing(Host(tmp_path)), free_port()
    peers = [
        peer("mme"),
        peer("mme", "far").replace("}", ', from = ["192.0.2.0/24"] }'),
        peer("mme", "near").replace("}", ', from = ["127.0.0.0/8"], transport = "tcp" }'),
    ]
    also = f'diameter.also_listen.tcp = "127.0.0.1:{tcp}"'
    host.configure(peers, diameter_tls(ours) + also).start()

    def over_tls(name, pair):
        return closing(Line(host.diameter_port, name, ours.client(pair))).greet()

    assert over_tls("mme", None) is None
    assert over_tls("mme", foreign.issue(f"mme.{REALM}")) is None
    assert over_tls("mme", ours.issue(f"far.{REALM}")) == 3010
    assert over_tls("far", ours.issue(f"far.{REALM}")) == 3010
    assert over_tls("stranger", ours.issue(f"stranger.{REALM}")) == 3010
    assert closing(Line(host.diameter_port)).greet() is None
    assert closing(Line(tcp)).greet() == 3010
    assert closing(Line(tcp, "stranger")).greet() == 3010
    assert not any(it["connected"] for it in host.admin.get("/peers").json())

    assert over_tls("mme", ours.issue(f"mme.{REALM}")) == 2001
    assert closing(Line(tcp, "near")).greet() == 2001


def test_a_diameter_peer_that_is_dialled_must_show_its_own_name(tmp_path, closing, ours):
    impostor = closing(Server(ours.server(ours.issue(f"mme.{REALM}"))))
    host = closing(Host(tmp_path))
    host.configure([peer("hss", connect=impostor.server_port)], diameter_tls(ours)).start()
    assert "BAD_CERTIFICATE" in until(lambda: impostor.failures, "a handshake")[0]
