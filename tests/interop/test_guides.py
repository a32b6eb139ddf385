"""The guides' commands, word for word, and the links between the pages.

A block that is fenced as `sh` is run, and one that is fenced as `shell` is not. The policy
author's guide needs a compiler, so test_authoring.py runs that one.
"""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
from collections import defaultdict

import pytest

from tools import PATIENCE, ROOT, binary, free_port, program

# Each goes on where the one before it ends.
GUIDES = [
    "operator",
    "tables",
    "partner",
    "tariffs",
    "notifications",
    "sandbox",
    "rollouts",
    "rules",
    "security",
    "operations",
]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

PRELUDE = """
set -euo pipefail
shopt -s inherit_errexit
trap 'for job in $(jobs -p); do kill $job || true; done; wait' EXIT
curl() { command curl --disable --noproxy '*' --no-progress-meter --fail "$@"; }
prints() {
  for _ in $(seq "$1"); do
    output=$(eval "$3")
    if [[ $output == *"$2"* ]]; then return; fi
    sleep 0.1
  done
  printf '%s\\nprinted %s\\nand not %s\\n' "$3" "$output" "$2"
  return 1
}
"""


def commands(guide):
    text = (ROOT / f"docs/{guide}.md").read_text()
    blocks = [it for it in BLOCK.finditer(text) if it[1] == "sh"]
    assert blocks, f"{guide}.md has nothing to run"
    for block in blocks:
        line = text.count("\n", 0, block.start()) + 1
        yield f"printf '\\n== %s\\n' \"{guide}.md:{line} at $SECONDS s\"\n{block[2]}"


def checked(block):
    """Makes each comment that says what its command prints into a check of that."""

    def check(line):
        tries = PATIENCE * 10 if line[2] else 1
        return f"prints {tries:.0f} {shlex.quote(line[3])} {shlex.quote(line[1])}"

    return re.sub(r"^(\S.*?) +# (soon )?prints (.+)$", check, block, flags=re.MULTILINE)


def test_the_guides_commands_run_in_order(tmp_path):
    run([block for guide in GUIDES for block in commands(guide)], tmp_path)


def test_the_cookbooks_recipes_print_what_they_say(tmp_path):
    recipes = [checked(block) for block in commands("cookbook")]
    assert not re.search("# .*prints", "".join(recipes)), "a claim is not checked"
    run([next(commands("operator")), *recipes], tmp_path)


def run(blocks, tmp_path):
    for tool in ["curl", "jq", "openssl"]:
        program(tool, tool)
    ports = defaultdict(free_port)

    def rewrite(text):
        # The sandbox calls no name that ends in `.invalid`.
        for server in re.findall(r"://([^/\s\"']+)", text):
            assert re.fullmatch(r"127\.0\.0\.1:\d+|.*\.invalid", server), f"{server} is not ours"
        return re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda it: str(ports[it[0]]), text)

    for folder in ["examples/slas", "plugins/dist"]:
        shutil.copytree(ROOT / folder, tmp_path / folder)
    config = f'policy.cache_dir = "{ROOT}/target/tmp/compiled"\n'
    config += rewrite(re.sub(r"#.*", "", (ROOT / "examples/scef.toml").read_text()))
    (tmp_path / "examples/scef.toml").write_text(config)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/scef").symlink_to(binary().resolve())

    environment = {name: it for name, it in os.environ.items() if not name.startswith("SCEF_")}
    environment["PATH"] = f"{tmp_path / 'bin'}:{os.environ['PATH']}"
    environment["SCEF_SIM"] = rewrite("127.0.0.1:8082")
    served = set(ports)
    script = rewrite("".join(blocks))
    assert set(ports) == served, "a guide names a port that neither the host nor the simulator has"

    with open(tmp_path / "output", "w") as output:
        shell = subprocess.Popen(
            ["bash", "-c", PRELUDE + script],
            cwd=tmp_path,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        shell.wait(PATIENCE * 6)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        print((tmp_path / "output").read_text())
    assert shell.returncode == 0, "the last block in the output failed"


def prose(page):
    return BLOCK.sub("", page.read_text())


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    names = [re.sub(r"[^\w\- ]", "", it.lower()).replace(" ", "-") for it in headings]
    repeats = (f"{it}-{n}" for it in names for n in range(1, names.count(it)))
    return {*names, *repeats}


@pytest.mark.parametrize("page", PAGES, ids=lambda it: it.name)
def test_every_relative_link_leads_somewhere(page):
    def is_broken(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if anchor and target.suffix == ".md" and target.exists():
            return anchor not in anchors(target)
        return not target.exists()

    links = re.findall(r"\]\(([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose(page)))
    assert [it for it in links if not re.match(r"\w+:", it) and is_broken(it)] == []
