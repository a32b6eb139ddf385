"""`store.postgres` beside psql: the same string must lead to the same session, or to none."""

import contextlib
import json
import re
import subprocess
from urllib.parse import quote

import pytest

from certificates import Authority, self_signed
from host import Host
from postgres import Postgres, url
from tools import PATIENCE, binary, free_port, program, until

PASSWORD = r"p@ss: w/'o\rd&%"
ACCESS = """
    local all all trust
    host all secret 127.0.0.1/32 scram-sha-256
    hostssl all sealed 127.0.0.1/32 trust
    hostnossl all bare 127.0.0.1/32 trust
    hostssl all holder 127.0.0.1/32 cert
    host all scef 127.0.0.1/32 trust
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its certificate is for `localhost`, and is made as PostgreSQL's manual says."""
    authority = Authority(tmp_path_factory.mktemp("libpq"))
    with contextlib.closing(Postgres(tls=authority.issue_plainly("localhost"))) as server:
        for user in ["sealed", "bare", "holder"]:
            server.sql(f"CREATE USER {user} SUPERUSER")
        server.sql(f"CREATE USER secret SUPERUSER PASSWORD $${PASSWORD}$$")
        server.sql('CREATE DATABASE "my db@1"')
        server.stop()
        (server.data / "pg_hba.conf").write_text(ACCESS)
        (server.data / "clients.pem").write_bytes(authority.ca.read_bytes())
        server.settings |= {"log_connections": "on", "ssl_ca_file": "clients.pem"}
        server.settings["unix_socket_directories"] = server.folder
        server.start()
        holder = authority.issue_plainly("holder")
        server.names = {
            "port": server.port,
            "closed": free_port(),
            "socket": server.folder,
            "escaped_socket": quote(str(server.folder), safe=""),
            "ca": authority.ca,
            "other_ca": Authority(authority.folder).ca,
            "certificate": holder.certificate,
            "key": holder.key,
            "password": PASSWORD,
            "escaped_password": quote(PASSWORD, safe=""),
            "quoted_password": re.sub(r"(['\\])", r"\\\1", PASSWORD),
        }
        yield server


def attempt(server, command, environment):
    """The last session that the server logged, if the command worked, and its complaint."""
    log = server.folder / "log"
    start = log.stat().st_size
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE)
    pattern = r"authorized: user=(.*) database=(.*) application_name=(\S+)(?:.*protocol=([\w.]+))?"
    sessions = re.findall(pattern, log.read_bytes()[start:].decode())
    return sessions[-1] if run.returncode == 0 else None, run.stderr


def by_us(server, home, text, more="", **variables):
    config = home / "scef.toml"
    config.write_text(f"store.postgres = {json.dumps(text)}\n{more}")
    command = [binary(), "export", "-c", config, home / f"{free_port()}.jsonl"]
    return attempt(server, command, {"HOME": home, "PGAPPNAME": "test", **variables})


def compare(server, home, text, **variables):
    """Gives the session that both get, and our complaint."""
    text = text.format(**server.names)
    variables = {name: value.format(**server.names) for name, value in variables.items()}
    psql = [server.programs / "psql", "-Xwc", "", text]
    theirs, _ = attempt(server, psql, {"HOME": home, "PGAPPNAME": "test", **variables})
    ours, complaint = by_us(server, home, text, **variables)
    assert ours == theirs, complaint
    return ours, complaint


NAMED = "postgres://scef@localhost:{port}/postgres"
NUMBERED = "postgresql://scef@127.0.0.1:{port}/postgres"
KEYWORDS = "host=localhost port={port} dbname=postgres"
WORKING = [
    NAMED + "?sslmode=disable",
    NAMED + "?sslmode=allow",
    NAMED + "?sslmode=prefer",
    NAMED + "?sslmode=prefer&sslrootcert={other_ca}",
    NAMED + "?ssl=true&sslrootcert={ca}",
    NAMED + "?sslrootcert={ca}",
    NAMED + "?sslmode=verify-full&sslrootcert={ca}",
    NAMED + "?sslmode=prefer&ssl_max_protocol_version=TLSv1.2&sslsni=0&sslcompression=0",
    NUMBERED + "?sslmode=require&sslrootcert={ca}",
    NUMBERED + "?sslmode=verify-ca&sslrootcert={ca}",
    NAMED + "?sslmode=disable&gssencmode=disable&client_encoding=UTF8&keepalives_count=3&",
    NAMED + "?sslmode=disable&target_session_attrs=primary&application_name=a%2Bb+c",
    "postgres://127.0.0.1:{closed},127.0.0.1:{port}/my%20db@1?user=bare",
    "postgres://nobody@localhost:{closed}/none?port={port}&user=sealed&dbname=postgres",
    "postgres://secret:{escaped_password}@localhost:{port}/postgres?channel_binding=require",
    "postgres://scef@{escaped_socket}:{port}/postgres?sslmode=require",
    "postgres://scef@:{port}/postgres?host={socket}",
    " user = secret password='{quoted_password}'\tsslmode=disable options='' " + KEYWORDS,
    r"hostaddr=127.0.0.1 port={port} user=nobody user=sealed dbname=my\ db@1",
    KEYWORDS + " hostaddr=127.0.0.1 user=scef sslmode=verify-full sslrootcert={ca}",
    KEYWORDS + " user=bare sslmode=prefer",
    KEYWORDS + " user=sealed sslmode=allow",
    KEYWORDS + " user=holder sslcert={certificate} sslkey={key}",
]
FAILING = {
    NAMED + "?sslmode=require&sslrootcert={other_ca}": "sslrootcert",
    NAMED + "?sslmode=verify-full": "sslrootcert",
    NUMBERED + "?sslmode=verify-full&sslrootcert={ca}": 'CommonName("localhost")',
    NAMED + "?sslmode=on": "sslmode must be one of",
    NAMED + "?schema=public": 'no parameter "schema"',
    KEYWORDS + " user=sealed sslmode=disable": "no encryption",
    KEYWORDS + " user=bare sslmode=require sslrootcert={ca}": "SSL encryption",
    KEYWORDS + " user=holder sslmode=require sslrootcert={ca}": "client certificate",
    KEYWORDS + " user=secret": "PGPASSWORD",
    KEYWORDS + " user=secret password=wrong": "password authentication failed",
}


@pytest.mark.parametrize("text", WORKING)
def test_a_string_leads_where_it_leads_psql(server, tmp_path, text):
    session, complaint = compare(server, tmp_path, text)
    assert session, complaint


@pytest.mark.parametrize("text", FAILING)
def test_a_string_that_fails_psql_is_refused_with_the_cause(server, tmp_path, text):
    session, complaint = compare(server, tmp_path, text)
    assert not session
    assert FAILING[text] in complaint


def test_the_environment_and_the_users_files_fill_in_the_rest(server, tmp_path):
    def user(text, **variables):
        session, _ = compare(server, tmp_path, text, **variables)
        return session and session[0]

    place = {"PGHOST": "localhost", "PGPORT": "{port}", "PGDATABASE": "postgres"}
    place["PGSSLMODE"] = "require"
    assert user("postgres://", PGUSER="secret", PGPASSWORD="{password}", **place) == "secret"
    assert user("user=sealed", PGUSER="nobody", **place) == "sealed"

    passwords, escaped = tmp_path / ".pgpass", re.sub(r"([:\\])", r"\\\1", PASSWORD)
    passwords.write_text(f"# A\r\n*:1:*:*:wrong\r\nlocalhost:*:postgres:secret:{escaped}\r\n")
    for mode, outcome in [(0o644, None), (0o600, "secret")]:
        passwords.chmod(mode)
        assert user("user=secret", **place) == outcome

    services = "[other]\nuser=nobody\n[scef]\n# A\nuser=sealed\n[last]\nport=1\n"
    (tmp_path / ".pg_service.conf").write_text(services)
    assert user("service=scef", PGUSER="nobody", **place) == "sealed"

    (tmp_path / ".postgresql").mkdir()
    for authority, outcome in [("other_ca", None), ("ca", "scef")]:
        (tmp_path / ".postgresql/root.crt").write_bytes(server.names[authority].read_bytes())
        assert user("user=scef", **place) == outcome


def test_what_release_1_checked_is_still_checked(server, tmp_path):
    def complaint(text, more=f'store.tls.ca = "{server.names["ca"]}"', **variables):
        session, said = by_us(server, tmp_path, text.format(**server.names), more, **variables)
        return None if session else said

    assert complaint(NAMED + "?sslmode=require") is None
    for query in ["?sslmode=require", "?sslmode=verify-ca", ""]:
        assert "not valid for name" in complaint(NUMBERED + query, PGSSLMODE="disable")
    assert "give only one" in complaint(NAMED + "?sslrootcert={other_ca}")
    assert "sslmode=no-verify" in complaint(NAMED + "?sslmode=require", "")
    assert complaint(NAMED + "?sslmode=no-verify", "") is None

    (tmp_path / ".postgresql").mkdir()
    (tmp_path / ".postgresql/root.crl").touch()
    assert "no revocation lists" in complaint(NAMED + "?sslrootcert={ca}", "")


def test_a_certificate_may_be_its_own_authority(tmp_path, closing):
    pair = self_signed(tmp_path, "localhost")
    server = closing(Postgres(tls=pair))
    server.sql("ALTER SYSTEM SET log_connections = on")
    server.stop()
    server.start()
    server.names = {"port": server.port, "ca": pair.certificate}
    assert compare(server, tmp_path, NAMED + "?sslmode=verify-full&sslrootcert={ca}")[0]


@contextlib.contextmanager
def pgbouncer(postgres, database, settings):
    """Gives the URL of `database` through it."""
    port, name = free_port(), database.rsplit("/")[-1]
    config = postgres.folder / f"{port}.ini"
    config.write_text(
        f"[databases]\n{name} = host=127.0.0.1 port={postgres.port} user=scef\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = any\n{settings}\n"
    )
    command = [program("pgbouncer", "pgbouncer"), "--quiet", config]
    process = subprocess.Popen(command, **postgres.as_owner)
    through = url(postgres, database=name).replace(f":{postgres.port}/", f":{port}/")
    try:
        ready = [postgres.programs / "pg_isready", "-qd", through]
        until(lambda: subprocess.run(ready).returncode == 0, "PgBouncer to start")
        yield through
    finally:
        process.kill()
        process.wait(PATIENCE)


@pytest.mark.parametrize("backends", [1, 2])
@pytest.mark.parametrize(
    "mode", ["transaction", "statement", "transaction\nserver_round_robin = 1"]
)
def test_a_pooler_that_shares_sessions_is_named(postgres, database, tmp_path, mode, backends):
    with pgbouncer(postgres, database, f"pool_mode = {mode}") as through:
        psql = [postgres.programs / "psql", "-Xqc", "SELECT pg_sleep(0.1)", through]
        for client in [subprocess.Popen(psql, stdout=subprocess.DEVNULL) for _ in range(backends)]:
            assert client.wait(PATIENCE) == 0
        refused = Host(tmp_path).configure([], f'store.postgres = "{through}"').run("serve")
    assert refused.returncode == 1
    assert "store.postgres" in refused.stderr
    assert "behind a pooler in transaction or statement mode" in refused.stderr
    assert postgres.sql("SELECT to_regclass('scef_schema')", database.rsplit("/")[-1]) == ""


def test_a_pooler_in_session_mode_serves(postgres, database, tmp_path):
    with (
        pgbouncer(postgres, database, "pool_mode = session") as through,
        contextlib.closing(Host(tmp_path)) as host,
    ):
        host.configure([], f'store.postgres = "{through}"').start().add_partner("acme")
        assert host.admin.get("/partners/acme").status_code == 200
