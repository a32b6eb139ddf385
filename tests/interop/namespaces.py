"""Network namespaces of the test's own, with links between them that can drop packets."""

import contextlib
import ctypes
import os
import subprocess

from postgres import Postgres
from tools import missing, program

CLONE_NEWNET = 0x40000000
CURRENT = "/proc/thread-self/ns/net"
LIBC = ctypes.CDLL(None, use_errno=True)


def switch_to(descriptor):
    if LIBC.setns(descriptor, CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")


@contextlib.contextmanager
def coming_back():
    before = os.open(CURRENT, os.O_RDONLY)
    try:
        yield
    finally:
        switch_to(before)
        os.close(before)


class Namespace:
    """It has no name and no way out, and ends with the last process in it."""

    def __init__(self):
        self.ip = program("ip", "iproute2")
        self.nft = program("nft", "nftables")
        if os.geteuid() != 0:
            missing("root, to make network namespaces")
        with coming_back():
            if LIBC.unshare(CLONE_NEWNET) != 0:
                missing("the right to make network namespaces")
            self.descriptor = os.open(CURRENT, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self.descriptor}"
        self.configure("link set lo up")
        self.filter("add table inet faults")
        self.filter("add chain inet faults input { type filter hook input priority 0; }")

    @contextlib.contextmanager
    def entered(self):
        """For this thread, and for the threads and processes that it starts meanwhile."""
        with coming_back():
            switch_to(self.descriptor)
            yield

    def configure(self, command):
        with self.entered():
            subprocess.run([self.ip, *command.split()], check=True)

    def filter(self, command):
        with self.entered():
            subprocess.run([self.nft, command], check=True)

    def drop(self, match):
        """On arrival, so that the sender is told nothing."""
        self.filter(f"add rule inet faults input {match} drop")

    def heal(self):
        self.filter("flush chain inet faults input")

    def close(self):
        os.close(self.descriptor)


class Cable:
    """Joins the hosts' namespace to the database's, for one host."""

    def __init__(self, number, hosts, database):
        self.name = f"cable{number}"
        self.hosts = hosts
        self.database = database
        self.host_address = f"10.77.{number}.1"
        self.database_address = f"10.77.{number}.2"
        hosts.configure(f"link add {self.name} type veth peer {self.name} netns {database.path}")
        for end, address in [(hosts, self.host_address), (database, self.database_address)]:
            end.configure(f"address add {address}/24 dev {self.name}")
            end.configure(f"link set {self.name} up")

    def drop_requests(self):
        self.database.drop(f"iifname {self.name}")

    def drop_answers(self):
        self.hosts.drop(f"iifname {self.name}")

    def cut(self):
        self.drop_answers()
        self.drop_requests()

    def cut_connection(self, host_port):
        self.hosts.drop(f"iifname {self.name} tcp dport {host_port}")
        self.database.drop(f"iifname {self.name} tcp sport {host_port}")


class DistantPostgres(Postgres):
    """It runs in `namespace`, where the test's own statements reach it whatever is cut."""

    def __init__(self, namespace):
        self.namespace = namespace
        super().__init__()

    def start(self):
        self.settings["listen_addresses"] = "0.0.0.0"
        (self.data / "pg_hba.conf").write_text("host all all samenet trust\n")
        with self.namespace.entered():
            super().start()

    def sql(self, statement, database="postgres"):
        with self.namespace.entered():
            return super().sql(statement, database)
