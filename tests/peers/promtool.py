"""Prometheus' checker of metrics and rules. `python -m tests.peers.promtool` unpacks it."""

import subprocess

import pytest

from tests.peers import debian


def promtool(*arguments, text=None):
    if not (program := debian.find("promtool")):
        pytest.skip("promtool is missing: run `python -m tests.peers.promtool`")
    done = subprocess.run([program, *arguments], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


if __name__ == "__main__":
    debian.fetch_all({"promtool": "prometheus"})
