"""The Debian package, unpacked in a folder of its own."""

import os
import subprocess
import tomllib

import pytest

from tools import ROOT, binary, program


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    program("dpkg-shlibdeps", "dpkg-dev")
    built = run(ROOT / "packaging/build-deb", env={**os.environ, "SCEF_BINARY": str(binary())})
    folder = tmp_path_factory.mktemp("package")
    run("dpkg-deb", "--extract", built.split("'")[-2], folder)
    return folder


def test_the_packed_host_takes_its_configuration_and_keeps_its_data_where_the_unit_may_write(root):
    config = root / "etc/scef/scef.toml"
    assert "valid" in run(root / "usr/bin/scef", "check-config", config, cwd=root)
    keys = tomllib.loads(config.read_text())
    assert keys["data_dir"] == "/var/lib/scef"
    assert keys["admin"]["token_file"] == "/var/lib/scef/admin.token"


def test_systemd_finds_no_fault_in_the_unit(root):
    unit = (root / "lib/systemd/system/scef.service").read_text()
    (root / "scef.service").write_text(unit.replace("/usr/bin/", f"{root}/usr/bin/"))
    analyze = program("systemd-analyze", "systemd")
    assert "scef.service" not in run(analyze, "verify", "--man=no", root / "scef.service")


def test_it_has_man_pages_and_completions(root):
    assert "rollback" in run("zcat", root / "usr/share/man/man1/scef-policy.1.gz")
    script = root / "usr/share/bash-completion/completions/scef"
    assert "scef" in run("bash", "-c", f"source {script} && complete -p scef")
