"""With 5 ms to PostgreSQL, work that grows with the data must not take a trip for each item."""

import json
import shutil

import pytest

from host import Cluster, Host
from neighbours import DEVICE, Acme, Network
from peers import IMSI
from postgres import url
from proxy import Proxy
from tools import ROOT, until
from traffic import PEERS

DELAY = 0.005
RECORDS = 1500
# How keys start, with their table's tag.
TOTALS = b"\x0facme\xff"
DEVICES = b"\x04" + IMSI.encode()
METERS = b"\x08acme\xff"
MODULE_PARTS = b"\x83"

KEEP_A_SAMPLE = """
    CREATE TABLE sample (LIKE scef_records);
    CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO sample SELECT new.*;
        RETURN NULL;
    END $$;
    CREATE TRIGGER keep AFTER INSERT ON scef_records FOR EACH ROW
        WHEN (get_byte(new.key, 0) = 14) EXECUTE FUNCTION keep();
"""
# Copies of that accounting record, each for another device whose name is as long.
MAKE_A_BACKLOG = f"""
    DROP TRIGGER keep ON scef_records;
    INSERT INTO scef_records
    SELECT substr(key, 1, 9) || decode(md5(number::text), 'hex') || name || int8send(0), 1, NULL,
        overlay(body PLACING name FROM position('{DEVICE}' IN body))
    FROM sample, generate_series(1, {RECORDS}) AS number,
        convert_to(lpad(number || '@a.example', {len(DEVICE)}, '0'), 'UTF8') AS name;
"""


@pytest.fixture
def proxy(postgres, closing):
    return closing(Proxy(postgres, DELAY))


@pytest.mark.parametrize("exporting", [3, 2], ids=["all hosts", "one host cannot"])
def test_hosts_share_the_export_of_a_backlog(tmp_path, closing, postgres, proxy, exporting):
    name = postgres.new_database()
    hosts = closing(Cluster(tmp_path, url(proxy, database=name), PEERS)).start()
    network, acme = closing(Network(hosts[0])), closing(Acme(hosts[0]))
    acme.configure(hosts[0])
    network.attach()
    postgres.sql(KEEP_A_SAMPLE, name)
    assert acme.send(hosts[0], b"x").status_code == 200

    def devices():
        names = [json.loads(line)["device"] for host in hosts for line in host.accounting()]
        return [name for name in names if name != DEVICE]

    def is_exported():
        waiting = "SELECT count(*) FROM scef_records WHERE get_byte(key, 0) = 14"
        return postgres.sql(waiting, name) == "0"

    until(is_exported, "the first record")
    for host in hosts[exporting:]:
        folder = host.folder / "data/accounting"
        shutil.rmtree(folder)
        folder.touch()
    proxy.trips.clear()
    postgres.sql(MAKE_A_BACKLOG, name)
    until(is_exported, "the backlog")
    until(lambda: len(devices()) == RECORDS, "one line for each record")

    assert proxy.count_trips(TOTALS) < 40
    assert len(set(devices())) == RECORDS
    assert all(len(host.accounting()) > RECORDS / 4 for host in hosts[:exporting])
    if exporting == len(hosts):
        assert not any("the same accounting records" in str(host.log()) for host in hosts)
    [total] = hosts[0].admin.get("/usage").json()
    assert total["downlink_messages"] == RECORDS + 1


def test_a_host_reads_devices_and_modules_in_batches(tmp_path, closing, postgres, proxy, later):
    store = f'store.postgres = "{url(proxy, database=postgres.new_database())}"'
    host = closing(Host(tmp_path)).configure(PEERS, store).start()
    quota = {"kind": "quota", "direction": "uplink", "per": "device", "bytes": 9, "window": "1h"}
    closing(Network(host))
    acme = closing(Acme(host, limits=[quota]))
    for made in [later(acme.configure, host) for _ in range(30)]:
        made.result()
    proxy.trips.clear()
    assert len(host.admin.get("/partners/acme/devices").json()) == 30
    assert [proxy.count_trips(DEVICES), proxy.count_trips(METERS)] == [1, 1]

    # A custom section of 2^22 bytes, whose name is "v".
    padding = b"\x00\x80\x80\x80\x02\x01v".ljust(5 + (1 << 22), b"\0")
    module = (ROOT / "plugins/dist/barring.wasm").read_bytes() + padding
    upload = host.admin.post(
        "/modules", content=module, headers={"content-type": "application/wasm"}
    )
    digest = upload.raise_for_status().json()["digest"]
    parts = MODULE_PARTS + digest.removeprefix("sha256:").encode()
    assert proxy.count_trips(parts) == 1
    policy = {"module": digest, "settings": {"partners": []}}
    host.admin.put("/policies/bar", json=policy).raise_for_status()
    host.close()
    proxy.trips.clear()
    host.start()
    assert proxy.count_trips(parts) == 1
