"""A real `scef serve` process."""

import json
import re
import signal
import subprocess

import httpx

from tools import PATIENCE, ROOT, binary, free_port, until

REALM = "example.org"


def peer(role, name=None, connect=None, extensions=False):
    table = f'role = "{role}", host = "{name or role}.{REALM}", realm = "{REALM}"'
    table += ", extensions = true" if extensions else ""
    return f'{{ {table}, connect = "127.0.0.1:{connect}" }}' if connect else f"{{ {table} }}"


class Host:
    def __init__(self, folder, name="scef"):
        self.folder, self.name = folder / name, name
        self.folder.mkdir()
        self.t8_port, self.admin_port, self.diameter_port = free_port(), free_port(), free_port()
        self.t8 = f"http://127.0.0.1:{self.t8_port}"
        self.config = self.folder / "scef.toml"
        self.process = None

    def configure(self, peers, more=""):
        self.config.write_text(f"""
            t8.listen = "127.0.0.1:{self.t8_port}"
            admin.listen = "127.0.0.1:{self.admin_port}"
            notifications.allow = ["127.0.0.1/32"]
            policy.cache_dir = "{ROOT}/target/tmp/compiled"
            nidd.apn = "iot.example"
            log = {{ format = "json", level = "debug,h2=info,hyper_util=info,wasmtime=info" }}
            diameter.listen = "127.0.0.1:{self.diameter_port}"
            diameter.host = "{self.name}.{REALM}"
            diameter.realm = "{REALM}"
            diameter.watchdog = "2s"
            diameter.reconnect = "200ms"
            diameter.peers = [{", ".join(peers)}]
            {more}
        """)
        return self

    def start(self):
        return self.launch().await_start()

    def launch(self):
        with open(self.folder / "log", "a") as log:
            self.process = subprocess.Popen([binary(), "serve", "-c", self.config], stderr=log)
        return self

    def await_start(self):
        until(self._alive, "the host to start")
        token = (self.folder / "admin.token").read_text().strip()
        self.admin = httpx.Client(
            base_url=f"http://127.0.0.1:{self.admin_port}/admin/v1",
            headers={"Authorization": f"Bearer {token}"},
            timeout=PATIENCE,
            verify=False,
        )
        return self

    def _alive(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return httpx.get(f"{self.t8}/healthz", verify=False).is_success
        except httpx.TransportError:
            return False

    def await_peers(self):
        until(lambda: all(it["connected"] for it in self.admin.get("/peers").json()), "peers")

    def add_partner(self, name, **sla):
        """Returns its token."""
        sla = {"apis": ["nidd", "pfd", "cp"], "devices": ["*@acme.example", "4477009000*"], **sla}
        self.admin.put(f"/partners/{name}", json={"secret": "s", "sla": sla}).raise_for_status()
        grant = {"grant_type": "client_credentials"}
        answer = httpx.post(f"{self.t8}/oauth2/token", data=grant, auth=(name, "s"))
        return answer.json()["access_token"]

    def log(self):
        return [json.loads(line) for line in (self.folder / "log").read_text().splitlines()]

    def accounting(self):
        files = sorted(self.folder.glob("data/accounting/*.jsonl*"))
        return [line for file in files for line in file.read_text().split("\n")[:-1]]

    def metric(self, name):
        text = self.admin.get(self.admin.base_url.join("/metrics")).text
        found = re.search(rf"^{name} (.+)", text, re.MULTILINE)
        return found and float(found[1])

    def run(self, *arguments):
        """A command of the CLI, with this host's configuration."""
        command = [binary(), *arguments, "-c", self.config]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        if self.process and self.process.poll() is None:
            self.resume()
            self.process.terminate()
            assert self.process.wait(PATIENCE * 2) == 0


class Cluster(list):
    """Three hosts on one database."""

    def __init__(self, folder, url, peers, more=""):
        more += f'\nstore.postgres = "{url}"'
        super().__init__(Host(folder, f"scef-{it}").configure(peers, more) for it in "abc")

    def start(self):
        """All at once, so that they race to make the tables."""
        for host in self:
            host.launch()
        for host in self:
            host.await_start()
        self.await_members(self)
        return self

    def await_members(self, members):
        """Until each of them knows of just the others."""

        def agrees(host):
            answer = host.admin.get("/hosts")
            return answer.is_success and sorted(it["name"] for it in answer.json()) == names

        names = sorted(f"{it.name}.{REALM}" for it in members)
        until(lambda: all(map(agrees, members)), f"the cluster to be {names}")

    def await_departure(self, host):
        """Until the others have given it up, which is later than when it first fails to answer."""
        others = [it for it in self if it is not host]
        self.await_members(others)
        until(lambda: all(it.metric("scef_cluster_hosts") == 2 for it in others), "its absence")

    def close(self):
        started = [it for it in self if it.process]
        for host in started:
            host.kill()
        assert [it.name for it in started if "panicked" in (it.folder / "log").read_text()] == []
