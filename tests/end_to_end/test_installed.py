"""The built package holds all that the demo needs, away from the checkout."""

import os
import subprocess
import sys

from tests.peers import ROOT


def test_the_demo_runs_from_an_installed_wheel(tmp_path):
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--no-deps", "--target", tmp_path / "site", ROOT], check=True)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    script = "import thermofuse as a, thermofuse_adapters as b; print(a.__file__, b.__file__)"
    homes = subprocess.check_output([sys.executable, "-c", script], text=True, **options).split()
    assert all(home.startswith(str(tmp_path)) for home in homes)

    command = [sys.executable, "-m", "thermofuse"]
    demo = subprocess.check_output([*command, "demo", "--duration", "4"], text=True, **options)
    assert "Tank1" in demo
    assert "good" in demo
    subprocess.run([*command, "plugins", "new", "mine"], check=True, **options)
