"""From an empty folder to a live rule, with each language's real tools."""

import json
import os
import re
import shutil
import subprocess
import threading
from pathlib import Path

import httpx
import pytest

from host import Host
from tools import PATIENCE, ROOT, binary, program

EXAMPLES = sorted(it.name for it in (ROOT / "examples/policies").iterdir())
LISTING = "/3gpp-nidd/v1/acme/configurations"


@pytest.fixture
def host(tmp_path, closing):
    host = closing(Host(tmp_path)).configure([]).start()
    token = host.add_partner("acme")
    headers = {"Authorization": f"Bearer {token}"}
    host.acme = closing(httpx.Client(base_url=host.t8, headers=headers, timeout=PATIENCE))
    return host


def with_wasm_compiler():
    """Where rustup has no Wasm target, Debian's compiler builds the standard library itself."""
    sysroot = Path(subprocess.check_output(["rustc", "--print", "sysroot"], text=True).strip())
    if (sysroot / "lib/rustlib/wasm32-unknown-unknown").exists():
        return ""
    return f"""scef() {{
        RUSTC=/usr/bin/rustc CARGO=/usr/bin/cargo RUSTC_BOOTSTRAP=1 \\
        CARGO_UNSTABLE_BUILD_STD=std,panic_abort CARGO_TARGET_DIR=$CARGO_TARGET_DIR/debian \\
        CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER={next(sysroot.rglob("rust-lld"))} \\
        command scef "$@"
    }}
    """


def shell(script, folder, host=None, check=True):
    """Rust projects share their dependencies' builds with each other, and with `plugins/`."""
    variables = {
        "PATH": f"{binary().parent}:{os.environ['PATH']}",
        "CARGO_TARGET_DIR": str(ROOT / "plugins/target"),
        "CARGO_PROFILE_DEV_DEBUG": "false",
        "SCEF_CONFIG": str(host.config if host else "none"),
    }
    command, environment = ["bash", "-euc", with_wasm_compiler() + script], os.environ | variables
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0 or not check, run.stdout + run.stderr
    return run


def configure(host):
    body = {"externalId": "m1@acme.example", "notificationDestination": "http://127.0.0.1:9/"}
    return host.acme.post(LISTING, json=body)


def test_the_guide_word_for_word_ends_with_a_live_rule(host, tmp_path):
    guide = (ROOT / "docs/policies.md").read_text()
    walk = guide.split("## From an empty folder to a live rule")[1].split("\n## ")[0]
    (tmp_path / "empty").mkdir()
    shell("".join(re.findall(r"```sh\n(.*?)```", walk, re.S)), tmp_path / "empty", host)
    refusal = configure(host).json()
    assert refusal["detail"] == "acme is frozen for maintenance"
    explained = shell(f"scef policy explain {refusal['instance']}", tmp_path, host).stdout
    assert "Refused at policy freeze, revision 1" in explained

    project = tmp_path / "empty/freeze"
    cases = project / "cases.toml"
    cases.write_text(cases.read_text().replace("for maintenance", "solid"))
    failed = shell("scef policy test", project, check=False)
    assert (failed.returncode, failed.stdout.count("FAILED")) == (4, 1)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_builds_and_passes_its_cases(name, tmp_path):
    litter = shutil.ignore_patterns(".scef", "target", "node_modules", "*.wasm")
    project = shutil.copytree(ROOT / "examples/policies" / name, tmp_path / name, ignore=litter)
    built = json.loads(shell("scef policy build --json", project).stdout)
    assert all(it.startswith("scef:policy/") for it in built["imports"])
    outcomes = json.loads(shell("scef policy test --json", project).stdout)
    assert outcomes
    assert all(0 < it["fuel"] < it["budget"] / 2 for it in outcomes)
    if (project / "Cargo.toml").exists():
        shutil.copy(ROOT / "rustfmt.toml", project)
        shell("cargo fmt --check; cargo clippy --all-targets -- -D warnings; cargo test", project)


def test_the_readmes_policy_builds(tmp_path):
    shell("scef policy new barring", tmp_path)
    [source] = re.findall(r"```rust\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    (tmp_path / "barring/src/lib.rs").write_text(source)
    built = json.loads(shell("scef policy build --json barring", tmp_path).stdout)
    assert "scef:policy/authorize@1.0.0" in built["interfaces"]


def test_the_javascript_template_builds_and_passes_its_cases(tmp_path):
    shell("scef policy new p -l javascript; cd p; scef policy build; scef policy test", tmp_path)


def test_traffic_goes_on_while_the_python_template_compiles(host, tmp_path, later):
    program("componentize-py", "python3-pip, for templates/python/requirements.txt")
    shell("scef policy new p --language python; scef policy build p", tmp_path)
    assert (tmp_path / "p/policy.wasm").stat().st_size > 15_000_000
    settings = """--settings '{"frozen": ["acme"]}'"""
    upload = later(shell, f"scef policy set p --module p/policy.wasm {settings}", tmp_path, host)
    served = 0
    while not upload.done():
        assert host.acme.get(LISTING).status_code == 200
        served += 1
        threading.Event().wait(0.02)
    upload.result()
    assert served > 20
    assert configure(host).json()["detail"] == "acme is frozen for maintenance"


def test_a_missing_tool_is_named_with_its_remedy(tmp_path):
    run = shell(
        "scef policy new p -l python; PATH=${PATH%%:*}; scef policy build p", tmp_path, None, False
    )
    assert run.returncode == 1
    assert "`componentize-py` is not on the PATH; run `pip install" in run.stderr


def test_signatures_from_openssl_are_taken_as_der_or_as_base64(tmp_path, closing):
    program("openssl", "openssl")
    shutil.copy(ROOT / "plugins/dist/barring.wasm", tmp_path / "m.wasm")
    shell(
        """openssl ecparam -name prime256v1 -genkey -noout -out key.pem
        openssl ec -in key.pem -pubout -out public.pem
        openssl dgst -sha256 -sign key.pem -out der m.wasm
        base64 -w0 der >text""",
        tmp_path,
    )
    host = closing(Host(tmp_path)).configure([], 'policy.trusted_keys = ["../public.pem"]').start()
    unsigned = shell("scef module upload m.wasm", tmp_path, host, check=False)
    assert (unsigned.returncode, "has no signature" in unsigned.stderr) == (3, True)
    shell("scef module upload m.wasm --signature der", tmp_path, host)
    shell("mv text m.wasm.sig; scef module upload m.wasm", tmp_path, host)
