"""The example of someone's own adapter installs, and its tags reach the page."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import urllib.request

from tests.peers import ROOT, free_port, wait_for
from tests.peers.host import HostProcess


def test_its_tags_are_served_and_a_faulty_sensor_turns_bad(tmp_path):
    folder = shutil.copytree(ROOT / "examples/one-wire", tmp_path / "one-wire")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", tmp_path / "site", folder], check=True)
    config = tomllib.loads((folder / "plant.toml").read_text())
    url = config["connections"]["page"]["url"] = f"http://127.0.0.1:{free_port()}"
    config["connections"]["bus"]["interval"] = 0.05
    config["defaults"] = {"estimator": "none", "hold_for": 0.01}

    def values():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"{url}/api/values") as answer:
            return {name: tag["value"] for name, tag in json.load(answer)["tags"].items()}

    with HostProcess(
        folder, config, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    ) as host:
        wait_for(lambda: values() == {"Room": 23.125, "Freezer": -10.125})
        sensor = folder / "devices/28-000005e2fdc3/w1_slave"
        sensor.write_text(sensor.read_text().replace("YES", "NO"))
        wait_for(lambda: values() == {"Room": None, "Freezer": -10.125})
        assert "its answer failed the CRC" in host.log
