"""A full disk, SIGTERM and a clock that is set, each against the real process."""

import contextlib
import errno
import itertools
import os
import re
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from host import Host, peer
from link import DPR
from partner import Partner
from peers import TDR, Hss, Mme, result, tgpp
from tools import PATIENCE, missing, until
from traffic import PEERS, SETTINGS, SLA, Traffic
from wire import Wire

DEVICE, DISK, DAY = "m1@acme.example", 32 << 20, 86400


class Disk:
    """A small file system, which another file can crowd."""

    def __init__(self, folder):
        self.folder, self.ballast = folder, folder / "ballast"
        folder.mkdir()
        mount = ["mount", "-t", "tmpfs", "-o", f"size={DISK}", "tmpfs", folder]
        if os.geteuid() != 0 or subprocess.run(mount).returncode != 0:
            missing("root, to mount a tmpfs")

    def fill(self, leaving=0):
        with open(self.ballast, "ab", buffering=0) as ballast:
            while (spare := self._free() - leaving) > 0:
                try:
                    ballast.write(bytes(spare))
                except OSError as error:
                    if error.errno != errno.ENOSPC:
                        raise

    def _free(self):
        figures = os.statvfs(self.folder)
        return figures.f_bavail * figures.f_frsize

    def clear(self):
        self.ballast.unlink()

    def close(self):
        # Lazily, so that it goes even if a host that hangs still has files open.
        subprocess.run(["umount", "--lazy", self.folder], check=True)


@pytest.fixture
def host(tmp_path):
    host = Host(tmp_path)
    yield host
    if host.process:
        host.kill()


@pytest.fixture
def disk(host, closing):
    return closing(Disk(host.folder / "data"))


@pytest.fixture
def attach(host, tmp_path, closing, later):
    """Starts the host, and gives it peers, a partner and a device that has attached."""

    def attach(**sla):
        host.configure([peer("hss"), peer("mme")], 'notifications.timeout = "30s"').start()
        wire = closing(Wire(tmp_path))
        hss, mme = (closing(it("scef", connect=wire.tap(host.diameter_port))) for it in [Hss, Mme])
        for node in [hss, mme]:
            node.wait_for_ready(PATIENCE)
        host.await_peers()
        acme = closing(Partner(host, **sla))
        created = later(acme.configure, externalId=DEVICE)
        hss.grant()
        device = created.result().json()
        assert result(mme.attach()) == 2001
        return SimpleNamespace(wire=wire, mme=mme, acme=acme, device=device)

    return attach


def readiness(host):
    return httpx.get(f"{host.t8}/readyz", verify=False).status_code


def refusal(answer):
    return answer.status_code, answer.json().get("cause")


def buffer(network, later, data, **members):
    sent = later(network.acme.send, network.device, data, **members)
    network.mme.answer(network.mme.expect(TDR), tgpp(5653))
    return sent.result().json()["self"]


def test_a_nearly_full_disk_refuses_new_work_until_it_has_room(host, disk, attach, later):
    network = attach()
    acme, mme, device = network.acme, network.mme, network.device
    kept = buffer(network, later, b"kept")
    cancelled = acme.send(device, b"cancelled").json()["self"]

    disk.fill(leaving=DISK // 21)
    until(lambda: readiness(host) == 503, "the host to notice")
    for answer in [acme.send(device, b"refused"), acme.configure(externalId="m2@acme.example")]:
        assert refusal(answer) == (503, "INSUFFICIENT_RESOURCES")
    assert result(mme.uplink(b"refused")) // 1000 == 4
    assert acme.http.get(kept).status_code == 200
    assert acme.http.delete(cancelled).status_code == 204
    assert result(mme.wake()) == 2001
    assert mme.deliver() == b"kept"
    assert acme.delivery_status().startswith("SUCCESS")

    disk.clear()
    until(lambda: readiness(host) == 200, "the host to recover")
    sent = later(acme.send, device, b"down")
    assert (mme.deliver(), sent.result().status_code) == (b"down", 200)
    assert (result(mme.uplink(b"up")), acme.uplink()) == (2001, b"up")


def save_partner(host, name, size):
    """Whether it was saved. The reserve does not hold an operator back."""
    body = {"secret": "s", "sla": {**SLA, "custom": "x" * size}}
    answer = host.admin.put(f"/partners/{name}", json=body)
    assert answer.is_success or answer.status_code == 503
    return answer.is_success


def test_writes_that_fail_under_load_lose_nothing_and_need_no_restart(host, disk, closing):
    host.configure(PEERS, SETTINGS).start()
    traffic, names, saved = closing(Traffic([host])), (f"p{it}" for it in itertools.count()), []

    def save():
        if done := save_partner(host, name := next(names), 1000):
            saved.append(name)
        return done

    def is_refused():
        disk.fill()
        return not save()

    def await_load():
        enough = traffic.seen["uplinks accepted"] + 10
        traffic.wait(lambda: traffic.seen["uplinks accepted"] > enough, "the load to flow")

    await_load()
    # The store's attempts to open again meet the full disk too.
    for _ in range(3):
        until(is_refused, "a write to fail")
    traffic.wait(lambda: traffic.seen["answers of 503"], "a partner to be refused")
    until(lambda: readiness(host) == 503, "the host to notice")
    disk.clear()
    until(save, "a write to succeed")
    until(lambda: readiness(host) == 200, "the host to recover")
    await_load()

    # What the host has only in memory does not count.
    host.kill()
    host.start()
    traffic.audit()
    assert [it for it in saved if host.admin.get(f"/partners/{it}").is_error] == []
    log = (host.folder / "log").read_text()
    assert "the disk is full" in log
    assert "panicked" not in log


def test_a_large_write_that_fails_needs_no_restart(host, disk):
    host.configure(PEERS).start()
    disk.fill(leaving=100_000)
    assert not save_partner(host, "large", 140_000)
    disk.clear()
    until(lambda: save_partner(host, "large", 140_000), "a write to succeed")


def test_a_store_that_was_opened_on_a_full_disk_opens_once_there_is_room(host, disk):
    # Opening fills the rest of sled's last segment. The next time, only its snapshot needs space.
    for name in ["first", "second"]:
        host.configure(PEERS).start().add_partner(name)
        host.kill()
    disk.fill()
    with contextlib.suppress(AssertionError):
        host.start()
    host.kill()

    disk.clear()
    assert host.start().admin.get("/partners/second").is_success


def test_sigterm_finishes_the_work_in_hand_and_takes_leave_of_the_peers(host, attach, later):
    network = attach()
    acme, mme, device = network.acme, network.mme, network.device
    # Python's h2 gives up its open streams at a graceful GOAWAY, so this partner has HTTP/1.1.
    acme.http.close()
    acme.http = httpx.Client(headers=acme.http.headers, timeout=PATIENCE)
    with socket.create_server(("127.0.0.1", 0)) as slow:
        slow.settimeout(PATIENCE)
        callback = f"http://127.0.0.1:{slow.getsockname()[1]}/"
        acme.patch(device["self"], notificationDestination=callback).raise_for_status()
        uplink = later(mme.uplink, b"up")
        notification, _ = slow.accept()
    sent = later(acme.send, device, b"down")
    request = mme.expect(TDR)

    host.process.terminate()
    until(lambda: '"stopping"' in (host.folder / "log").read_text(), "the host to begin stopping")
    mme.answer(request)
    assert sent.result().json()["deliveryStatus"].startswith("SUCCESS")
    assert result(uplink.result()) == 2001
    assert (host.process.poll(), network.wire.of(DPR)) == (None, [])
    with notification:
        assert notification.recv(65536).startswith(b"POST")
        notification.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")
        assert host.process.wait(PATIENCE) == 0
    assert sum(bool(it[4] & 0x80) for it in network.wire.of(DPR)) == 2

    # Had the partner's answer not been recorded, the uplink would come before this one.
    host.start()
    acme.patch(device["self"], notificationDestination=acme.callback).raise_for_status()
    host.await_peers()
    mme.wait_for_ready(PATIENCE)
    assert (result(mme.uplink(b"next")), acme.uplink()) == (2001, b"next")


@pytest.fixture
def set_clock(tmp_path, monkeypatch):
    """Sets the wall clock of the processes that the test starts, in seconds from the real one."""
    found = list(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    file = tmp_path / "faketime"

    def set_clock(offset):
        file.with_suffix(".new").write_text(f"{offset:+}\n")
        file.with_suffix(".new").replace(file)

    set_clock(0)
    library = found[0] if found else missing("libfaketime (Debian package faketime)")
    monkeypatch.setenv("LD_PRELOAD", str(library))
    monkeypatch.setenv("FAKETIME_TIMESTAMP_FILE", str(file))
    monkeypatch.setenv("FAKETIME_NO_CACHE", "1")
    monkeypatch.setenv("DONT_FAKE_MONOTONIC", "1")
    return set_clock


def test_a_clock_step_refills_no_quota_and_expires_no_packet(host, set_clock, attach, later):
    quota = {"kind": "quota", "direction": "downlink", "per": "device", "window": "24h"}
    network = attach(limits=[{**quota, "messages": 1}])
    acme, mme = network.acme, network.mme
    waiting = buffer(network, later, b"waiting", maximumLatency=3600)

    for offset in [2 * DAY, 0, -2 * DAY, 0]:
        set_clock(offset)
        metrics = host.admin.get(host.admin.base_url.join("/metrics")).text
        step = re.search(r"^scef_clock_step_seconds (.+)", metrics, re.MULTILINE)[1]
        assert float(step) == pytest.approx(offset, abs=PATIENCE)
        assert refusal(acme.send(network.device, b"more")) == (403, "QUOTA_EXCEEDED")
        assert acme.http.get(waiting).json()["deliveryStatus"].startswith("BUFFERING")

    assert result(mme.wake()) == 2001
    assert mme.deliver() == b"waiting"
    assert acme.delivery_status().startswith("SUCCESS")
