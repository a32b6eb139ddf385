"""A PostgreSQL of the tests' own.

    python tests/interop/postgres.py COMMAND...

starts one, runs COMMAND with its URL in SCEF_POSTGRES, and stops it. With SCEF_POSTGRES_DELAY_MS, a
proxy adds that much to each round trip.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import pytest

from proxy import Proxy
from tools import PATIENCE, free_port, missing, until

# PostgreSQL will not run as root.
OWNER = {"user": "postgres", "group": "postgres"} if os.geteuid() == 0 else {}


def server_program(name):
    found = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    newest = max(found, key=lambda it: float(it.parts[-3]), default=None)
    return newest.with_name(name) if newest else missing("PostgreSQL (Debian package postgresql)")


def url(*servers, database="postgres"):
    return f"postgres://scef@{','.join(f'127.0.0.1:{it.port}' for it in servers)}/{database}"


class Postgres:
    """With `primary` it is that one's synchronous standby. With a `tls` pair it takes only TLS."""

    def __init__(self, primary=None, tls=None):
        self.programs, self.port, self.process = server_program("initdb").parent, free_port(), None
        # Not under pytest's folder, which only its owner may enter.
        self.folder = self._own(Path(tempfile.mkdtemp(prefix="scef-postgres-")))
        self.data, self.paused = self.folder / "data", []
        self.as_owner = {"cwd": self.folder, "env": {"HOME": self.folder}, **OWNER}
        try:
            self._make(primary, tls)
        except BaseException:
            self.close()
            raise

    def _make(self, primary, tls):
        if primary:
            source = ["-d", url(primary), "--write-recovery-conf", "--checkpoint=fast"]
            self._run("pg_basebackup", "-D", self.data, "--no-sync", *source)
        else:
            self._run("initdb", self.data, "-Uscef", "-Atrust", "-EUTF8", "--no-locale", "-N")
        # Only processes fail here, and what they have written outlives them without fsync.
        self.settings = {"port": self.port, "listen_addresses": "127.0.0.1", "fsync": "off"}
        self.settings["unix_socket_directories"] = ""
        if tls:
            certificate, key = (self._own(shutil.copy(it, self.data)) for it in tls)
            self.settings |= {"ssl": "on", "ssl_cert_file": certificate, "ssl_key_file": key}
            (self.data / "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 trust\n")
        self.start()
        if primary:
            primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'")
            primary.sql("SELECT pg_reload_conf()")
            state = "SELECT sync_state FROM pg_stat_replication WHERE state = 'streaming'"
            until(lambda: primary.sql(state) == "sync", "the standby to be synchronous")

    def _own(self, path):
        if OWNER:
            shutil.chown(path, **OWNER)
        return path

    def _run(self, name, *arguments):
        command = [self.programs / name, *arguments]
        run = subprocess.run(command, capture_output=True, text=True, **self.as_owner)
        assert run.returncode == 0, run.stderr
        return run.stdout.strip()

    def sql(self, statement, database="postgres"):
        return self._run("psql", "-XAtc", statement, url(self, database=database))

    def new_database(self):
        name = f"test_{uuid.uuid4().hex}"
        self.sql(f"CREATE DATABASE {name}")
        return name

    def start(self):
        options = [f"--{name}={value}" for name, value in self.settings.items()]
        command = [self.programs / "postgres", "-D", self.data, *options]
        with open(self.folder / "log", "a") as log:
            self.process = subprocess.Popen(command, stderr=log, **self.as_owner)
        until(self._ready, "PostgreSQL to start")

    def _ready(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return subprocess.run([self.programs / "pg_isready", "-qd", url(self)]).returncode == 0

    def set_clock(self, offset):
        """In seconds from the real one, from its next start."""
        found = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
        self.as_owner["env"] |= {
            "LD_PRELOAD": found or missing("libfaketime (Debian package faketime)"),
            "FAKETIME": f"{offset:+}",
            "DONT_FAKE_MONOTONIC": "1",
        }

    def stop(self):
        self._end(signal.SIGINT)

    def crash(self):
        """There is no checkpoint, so the next start recovers from the log."""
        self._end(signal.SIGQUIT)

    def pause(self):
        """It still takes connections, and says nothing on them."""
        # Each of its processes has a group of its own. One that was forked after they were listed
        # would go on answering reads, so the parent stops first.
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        children = subprocess.check_output(["pgrep", "--parent", str(self.process.pid)], text=True)
        self.paused = [self.process.pid, *map(int, children.split())]
        self._signal_paused(signal.SIGSTOP)

    def _signal_paused(self, how):
        for pid in self.paused:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, how)

    def _end(self, how):
        self.process.send_signal(how)
        self._signal_paused(signal.SIGCONT)
        self.paused = []
        self.process.wait(PATIENCE)

    def promote(self):
        assert self.sql("SELECT pg_promote()") == "t"

    def close(self):
        if self.process:
            self.crash()
        shutil.rmtree(self.folder)


def main(command):
    if not command:
        return __doc__
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        server = Postgres()
    except (pytest.skip.Exception, pytest.fail.Exception) as lack:
        return lack.msg
    with contextlib.closing(server), contextlib.ExitStack() as stack:
        if delay := os.environ.get("SCEF_POSTGRES_DELAY_MS"):
            proxy = Proxy(server, float(delay) / 1000, keep_trips=False)
            server = stack.enter_context(contextlib.closing(proxy))
        return subprocess.run(command, env=os.environ | {"SCEF_POSTGRES": url(server)}).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
