"""What the suite needs from outside, and small helpers for processes and sockets."""

import os
import shutil
import socket
import threading
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 30


def missing(what):
    """Skips at a desk, and fails in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this needs {what}")


def program(name, package):
    return shutil.which(name) or missing(f"{name} (Debian package {package})")


def binary():
    path = Path(os.environ.get("SCEF_BINARY", ROOT / "target/debug/scef"))
    return path if path.exists() else missing("a built scef: run cargo build, or set SCEF_BINARY")


def schemas():
    path = Path(os.environ.get("SCEF_SCHEMAS", "unset")).resolve()
    if not (path / "TS29122_NIDD.yaml").exists():
        missing("SCEF_SCHEMAS: a folder with the Release 17 OpenAPI files of TS 29.122")
    return path


_given = set()


def free_port():
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if port not in _given:
            _given.add(port)
            return port


def until(condition, what):
    """Polls other processes, whose clocks a test cannot hold."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def daemon(target, *arguments):
    thread = threading.Thread(target=target, args=arguments, daemon=True)
    thread.start()
    return thread
