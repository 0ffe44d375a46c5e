"""Installs node-opcua under .peers/, where npm exists."""

import shutil
import subprocess
import sys

from tests.peers.node_opcua import HOME, SCRIPTS, installed

npm = shutil.which("npm")
if npm is None:
    print("npm was not found, so the tests against node-opcua will be skipped", file=sys.stderr)
elif not installed():
    HOME.mkdir(parents=True, exist_ok=True)
    shutil.copy(SCRIPTS / "package.json", HOME)
    options = ["--no-package-lock", "--no-audit", "--no-fund", "--loglevel=error"]
    if subprocess.run([npm, "install", *options], cwd=HOME, check=False).returncode:
        shutil.rmtree(HOME)
        print("npm failed, so the tests against node-opcua will be skipped", file=sys.stderr)
