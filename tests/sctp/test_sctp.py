"""Diameter over SCTP, with freeDiameter as a relay to an HSS and an MME that reach it over TCP."""

import contextlib
import socket
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from capture import Capture

from host import REALM, Host
from partner import Partner
from peers import CMR, NIR, ODR, TDR, Hss, Mme, avps, result, tree
from relay import Relay
from tools import PATIENCE, free_port, missing, program, until

CE, DP = 257, 282
DIAMETER_PPID = 46
DEVICES = {f"2341500000000{n:02}": f"m{n}@acme.example" for n in range(8)}


class SctpRelay(Relay):
    """With a port in `dial`, it connects to the host there. Without, it waits for the host."""

    def __init__(self, folder, port, dial):
        self.port = port
        key, certificate, group = (folder / name for name in ["key", "certificate", "group"])
        # It wants these even when no peer uses TLS. An RSA key, or the group that it would make
        # for itself, takes long to find under emulation.
        request = f"req -x509 -newkey ec -pkeyopt group:P-256 -nodes -subj /CN=relay.{REALM}"
        for arguments in [
            [*request.split(), "-keyout", key, "-out", certificate],
            [
                "genpkey",
                "-genparam",
                "-algorithm",
                "DH",
                "-pkeyopt",
                "group:ffdhe2048",
                "-out",
                group,
            ],
        ]:
            openssl = program("openssl", "openssl")
            subprocess.run([openssl, *arguments], check=True, capture_output=True)
        allowed, config = folder / "relay.acl", folder / "relay.conf"
        allowed.write_text("".join(f"ALLOW_IPSEC {it}.{REALM}\n" for it in ["scef", "hss", "mme"]))
        scef = f"""ConnectPeer = "scef.{REALM}" {{
            ConnectTo = "127.0.0.1"; Port = {dial}; No_TCP; No_TLS; TcTimer = 2;
        }};"""
        config.write_text(f"""
            Identity = "relay.{REALM}"; Realm = "{REALM}";
            Port = {port}; SecPort = 0; ListenOn = "127.0.0.1"; No_IPv6;
            TLS_Cred = "{certificate}", "{key}"; TLS_CA = "{certificate}"; TLS_DH_File = "{group}";
            LoadExtension = "acl_wl.fdx" : "{allowed}";
            {scef if dial else ""}
        """)
        with open(folder / "relay.log", "w") as log:
            command = [program("freeDiameterd", "freediameterd"), "-c", config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        until(self._listening, "freeDiameter to start")


class BusyPartner(Partner):
    """Speaks HTTP/1.1, so that threads do not share a connection."""

    def connect(self):
        headers = {"Authorization": f"Bearer {self.token}"}
        self.http = httpx.Client(base_url=self.root, headers=headers, timeout=PATIENCE)


class BusyMme(Mme):
    """Speaks for whichever device `imsi` names."""

    imsi = None

    def about_device(self, command, rest):
        return super().about_device(command, rest, self.imsi)


@pytest.fixture
def closing():
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture(autouse=True)
def _kernel_has_sctp():
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP).close()
    except OSError:
        missing("a kernel with SCTP: run modprobe sctp, or use tests/sctp/run")


def start(host, peer, more):
    relay = f'{{ role = "relay", host = "relay.{REALM}", realm = "{REALM}", {peer} }}'
    # The other tests' timers are too eager for an emulated machine.
    timers = 'diameter.timeout = "30s"\nnidd.wait_time = "30s"\noverload.max_wait = "30s"'
    host.configure([relay], f"{timers}\n{more}")
    text = host.config.read_text().replace('watchdog = "2s"', 'watchdog = "30s"')
    host.config.write_text(text.replace('reconnect = "200ms"', 'reconnect = "2s"'))
    host.start()


def exchange_data(acme, hss, mme):
    with ThreadPoolExecutor(len(DEVICES)) as pool:
        configurations = {}
        for imsi, name in DEVICES.items():
            created = pool.submit(acme.configure, externalId=name)
            hss.answer(hss.expect(NIR), NIDD_AUTHORIZATION_RESPONSE=avps(USER_NAME=imsi))
            assert created.result().status_code == 201, created.result().text
            configurations[imsi], mme.imsi = created.result().json(), imsi
            assert result(mme.attach()) == 2001

        # None is answered until all have arrived, so that answers queue up in the host's socket.
        # A read there returns one message, even when more are waiting.
        sent = [pool.submit(acme.send, it, imsi.encode()) for imsi, it in configurations.items()]
        requests = [mme.expect(TDR) for _ in sent]
        for request in reversed(requests):
            mme.answer(request, TDA_FLAGS=1)
        downlinks = [tree(it.avps) for it in requests]
        received = {it["User-Identifier"]["User-Name"]: it["Non-IP-Data"] for it in downlinks}
        assert received == {imsi: imsi.encode() for imsi in DEVICES}
        bodies = [it.result().json() for it in sent]
        statuses = [it.get("deliveryStatus") or it.get("cause") for it in bodies]
        assert statuses == ["SUCCESS_NEXT_HOP_ACKNOWLEDGED"] * len(DEVICES)

    assert result(mme.uplink(b"21.5C")) == 2001
    assert acme.uplink() == b"21.5C"


@pytest.mark.parametrize("dialler", ["scef", "freediameter"])
def test_nidd_over_sctp(dialler, tmp_path, closing):
    accepting = dialler == "freediameter"
    relay_port, host_port = free_port(), free_port()
    try:
        capture = closing(Capture(host_port if accepting else relay_port))
    except PermissionError:
        capture = None

    host = closing(Host(tmp_path))
    if accepting:
        start(host, 'transport = "sctp"', f'diameter.also_listen.sctp = "127.0.0.1:{host_port}"')
    else:
        start(host, f'connect = "127.0.0.1:{relay_port}"', 'diameter.transport = "sctp"')
    closing(SctpRelay(tmp_path, relay_port, dial=host_port if accepting else None))
    host.await_peers()
    hss, mme = (closing(it("relay", connect=relay_port)) for it in [Hss, BusyMme])
    for peer in [hss, mme]:
        peer.wait_for_ready(PATIENCE)

    exchange_data(closing(BusyPartner(host)), hss, mme)
    host.close()

    if not capture:
        missing("CAP_NET_RAW to check the DATA chunks; the exchange itself has succeeded")
    capture.close()
    chunks = capture.sent(by_listener=accepting)
    assert {it.ppid for it in chunks} == {DIAMETER_PPID}
    for chunk in chunks:
        assert chunk.unfragmented
        assert (chunk.payload[0], int.from_bytes(chunk.payload[1:4])) == (1, len(chunk.payload))
    commands = Counter(int.from_bytes(it.payload[5:8]) for it in chunks)
    expected = {CE: 1, NIR: len(DEVICES), CMR: len(DEVICES), TDR: len(DEVICES), ODR: 1, DP: 1}
    assert {it: commands[it] for it in expected} == expected
