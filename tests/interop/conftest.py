import contextlib
import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import httpx
import pytest

from host import Host, peer
from partner import Partner
from peers import Hss, Mme, SmsSc
from postgres import Postgres, url
from relay import Relay
from tools import PATIENCE, binary, free_port, until
from wire import Wire


def pytest_configure(config):
    config.addinivalue_line("markers", "settings(text): more for the `network` host's file")


def pytest_sessionfinish(exitstatus):
    """A thread that an outside library leaves running must not keep the result from CI."""

    def leave():
        names = [it.name for it in threading.enumerate() if not it.daemon]
        print(f"not waiting any longer for {names}", flush=True)
        os._exit(exitstatus)

    timer = threading.Timer(PATIENCE, leave)
    timer.daemon = True
    timer.start()


@pytest.fixture
def closing():
    """Takes things that have a `close`, and calls it when the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def later():
    """Starts a request whose answer depends on what the test does next."""
    with ThreadPoolExecutor() as pool:
        yield pool.submit


@pytest.fixture(scope="session")
def postgres():
    with contextlib.closing(Postgres()) as server:
        yield server


@pytest.fixture
def database(postgres):
    """The URL of an empty one."""
    return url(postgres, database=postgres.new_database())


@pytest.fixture
def network(request, tmp_path, closing):
    """A host with python-diameter peers. The parameter is "relayed", or more for the SLA.

    A `settings` mark holds more for the host's configuration.
    """
    wire, host = closing(Wire(tmp_path)), closing(Host(tmp_path))
    parameter = getattr(request, "param", {})
    if parameter == "relayed":
        relay = closing(Relay(tmp_path, ["scef", "hss", "mme", "smsc"]))
        host.configure([peer("relay", connect=wire.tap(relay.port))]).start()
        hss, mme, smsc = (closing(it("relay", connect=relay.port)) for it in [Hss, Mme, SmsSc])
    else:
        port = free_port()
        hss = closing(Hss("scef", listen=port))
        peers = [peer("hss", connect=wire.tap(port)), peer("mme"), peer("sms-sc", "smsc")]
        settings = request.node.get_closest_marker("settings")
        host.configure(peers, *(settings.args if settings else [])).start()
        tap = wire.tap(host.diameter_port)
        mme, smsc = (closing(it("scef", connect=tap)) for it in [Mme, SmsSc])
    for node in [hss, mme, smsc]:
        node.wait_for_ready(PATIENCE)
    host.await_peers()
    quota = {
        "kind": "quota",
        "direction": "downlink",
        "per": "device",
        "bytes": 200,
        "window": "24h",
    }
    more = parameter if isinstance(parameter, dict) else {}
    acme = closing(Partner(host, limits=[quota], max_nidd_duration="30d", **more))
    return SimpleNamespace(wire=wire, host=host, hss=hss, mme=mme, smsc=smsc, acme=acme)


@pytest.fixture
def device(network, later):
    """The configuration of a device that has attached."""
    created = later(network.acme.configure, externalId="m1@acme.example")
    network.hss.grant()
    configuration = created.result().json()
    assert network.mme.attach()["Result-Code"] == 2001
    return configuration


@pytest.fixture
def simulated(tmp_path, closing):
    """A partner of a host whose network is `scef sim`."""
    host, control = closing(Host(tmp_path)), f"127.0.0.1:{free_port()}"
    pfdf = f'pfdf.url = "http://127.0.0.1:{free_port()}/nuapplication/provisioning"'
    host.configure([peer("hss", connect=free_port()), peer("mme")], pfdf).start()
    with open(tmp_path / "sim.log", "w") as log:
        command = [binary(), "sim", "-c", host.config, "--control", control]
        sim = subprocess.Popen(command, stderr=log)
    try:
        host.await_peers()
        until(lambda: "simulating" in (tmp_path / "sim.log").read_text(), "the simulator")
        partner = closing(Partner(host, devices=["*"], applications={"video": "app-17"}))
        partner.host = host
        partner.order = lambda **order: httpx.post(
            f"http://{control}/devices/m1@acme.example", json=order
        ).raise_for_status()
        yield partner
    finally:
        sim.terminate()
        sim.wait(PATIENCE)
