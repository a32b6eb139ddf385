"""cosign 3, with a key pair and none of Sigstore's services."""

import shutil
import subprocess

from tools import PATIENCE, missing

OFFLINE = ["--use-signing-config=false", "--tlog-upload=false"]


class Cosign:
    def __init__(self, folder):
        self.folder, self.public_key = folder, folder / "cosign.pub"
        self.trusting = f'policy.trusted_keys = ["{self.public_key}"]'
        self.run("generate-key-pair")

    def run(self, *arguments):
        command = [shutil.which("cosign") or missing("cosign 3"), *arguments]
        environment = {"HOME": self.folder, "COSIGN_PASSWORD": ""}
        options = {"stdin": subprocess.DEVNULL, "capture_output": True, "timeout": PATIENCE}
        run = subprocess.run(command, cwd=self.folder, env=environment, **options)
        assert run.returncode == 0, run.stderr

    def sign(self, file, bundle, *more):
        self.run("sign-blob", "--key", "cosign.key", *OFFLINE, "--bundle", bundle, *more, file)
        return bundle
