import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest
from asyncua import ua

from tests.peers import free_port, until
from tests.peers.influxd import Influxd
from tests.running import COMMAND, thermofuse
from thermofuse import Graph, Host, Readings, Status, load_config
from thermofuse_adapters.opcua.server.nodes.standard_nodes import standard_nodes
from thermofuse_adapters.tools.demo import configs
from thermofuse_adapters.tools.demo.control import WATCHDOG, PiController
from thermofuse_adapters.tools.demo.physics import SCAN, Plant
from thermofuse_adapters.tools.demo.plants import LAYOUTS, TANKS
from thermofuse_adapters.tools.demo.plc import Plc
from thermofuse_adapters.tools.demo.scoring import Record


@pytest.fixture
def own_folders(tmp_path):
    """Options that keep a demo's current and temporary folder where the test can look."""
    plain = {key: value for key, value in os.environ.items() if not key.startswith("INFLUX_")}
    return {"cwd": tmp_path, "env": plain | {"TMPDIR": str(tmp_path)}}


def test_the_demo_ends_with_a_summary_and_leaves_no_file_though_its_ports_are_taken(own_folders):
    with ExitStack() as stack:
        for port in (4840, 4841, 8080):
            with suppress(OSError):
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
        done = thermofuse("demo", "--duration", "3", **own_folders)
    assert done.returncode == 0, done.stderr
    assert len(set(re.findall(r"://127.0.0.1:(\d+)", done.stdout))) == 3
    assert re.search(r"Tank1 +fused 4[12]\.\d\d +true 42.00 +sigma 0\.\d+ +good", done.stdout)
    errors = re.search(r"RMS error.*\n Tank3 +(\S+) +(\S+) +(\S+) +(\S+)", done.stdout, re.S)
    assert all(0 < float(error) < 1 for error in errors.groups())
    assert not list(own_folders["cwd"].iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="no signals to send")
@pytest.mark.posix
@pytest.mark.parametrize(("number", "plant"), [(signal.SIGINT, "hvac"), (signal.SIGTERM, "tanks")])
def test_a_signal_ends_the_demo_cleanly(number, plant, own_folders):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "demo", "--plant", plant], **pipes, **own_folders) as demo:
        try:
            assert any("PI on fused" in line for line in demo.stdout)
            demo.send_signal(number)
            output, errors = demo.communicate(timeout=60)
        finally:
            demo.kill()
    assert demo.returncode == 0
    assert "RMS error" in output and "Traceback" not in errors
    assert not list(own_folders["cwd"].iterdir())


def test_the_demo_fills_a_fresh_influxdb(own_folders, tmp_path):
    with Influxd(tmp_path, database=None) as influxd:
        done = thermofuse("demo", "--duration", "2", "--influx", influxd.url, **own_folders)
        assert done.returncode == 0, done.stderr
        points = influxd.points(database=configs.BUCKET)
    valued = {point["tag_name"] for point in points if point["value"] is not None}
    assert valued == set(configs.demo_document("tanks")["tags"])


@pytest.mark.parametrize("option", [("--influx", "historian"), ("--duration", "0")])
def test_a_bad_option_is_named(option, own_folders):
    done = thermofuse("demo", *option, **own_folders)
    assert done.returncode == 2
    assert done.stderr.startswith(option[0])


async def test_the_plc_controls_on_the_written_value_and_falls_back_without_it(tmp_path):
    document = configs.demo_document("tanks")
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    configs.choose_ports(document, usual=False)
    document["connections"]["plc"]["url"] = url

    async with Plc(Plant(TANKS, seed=1), url) as plc:

        async def all_on_fused():
            await plc.scan()
            return all(selector.source == "fused" for selector in plc.selectors.values())

        async with Host(load_config(document, folder=tmp_path)):
            await until(all_on_fused)
        for _ in range(round(WATCHDOG / SCAN) + 2):
            await plc.scan()
        assert {selector.source for selector in plc.selectors.values()} == {"raw"}


async def test_the_plcs_nodes_do_not_show_in_the_hosts_server():
    async with Plc(Plant(TANKS), f"opc.tcp://127.0.0.1:{free_port()}"):
        objects = standard_nodes()[ua.NodeId(ua.ObjectIds.ObjectsFolder)]
    names = {reference.BrowseName.Name for reference in objects.references}
    assert "Server" in names and "Tank1" not in names


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_spike_a_drift_and_a_break_are_caught_in_the_first_minute(name, seed):
    plant = Plant(LAYOUTS[name], seed)
    record, graph = Record(plant), Graph(load_config(configs.demo_document(name), offline=True))
    controllers = {key: PiController(v.layout, v.flow) for key, v in plant.vessels.items()}
    while plant.time < 60:
        readings = Readings.from_rows(
            (sensor, round(plant.time * 1e9), value or 0, Status.GOOD if value else Status.BAD)
            for sensor, value in plant.readings.items()
        )
        record.observe(readings, graph.feed(readings))
        record.score()
        plant.step({key: each.step(record.latest[key].value) for key, each in controllers.items()})
        record.note_faults()
    assert {incident.fault.kind for incident in record.incidents} == {"spike", "drift", "break"}
    assert [str(each) for each in record.incidents if each.caught_after is None] == []
    assert record.good == record.scans
    assert max(record.errors[loop].largest for loop in plant.vessels) < 1
