"""A PLC, `influxd`, `thermofuse run` and a SCADA client, each in its own process."""

import os
import signal
import socket
from datetime import datetime
from itertools import groupby

import numpy as np
import pytest

from tests.peers import ROOT, free_port, node_opcua, wait_for
from tests.peers.host import HostProcess, Scan
from tests.peers.influxd import Influxd
from tests.peers.plc import PlcProcess, address

SENSORS = ("A", "B", "C")
NODES = dict.fromkeys(SENSORS, 42.0) | {
    "PV": {"type": "Float"},
    "PV_Ok": False,
    "PV_Beat": {"type": "Int32"},
}


def served(name):
    return f"nsu=urn:thermofuse;s={name}"


@pytest.fixture
def plc():
    with PlcProcess(NODES) as process:
        yield process


@pytest.fixture
def scan(plc):
    with Scan(plc, SENSORS) as thread:
        yield thread


@pytest.fixture
def scada(tmp_path):
    node_opcua.require()
    with node_opcua.NodeScada(tmp_path / "scada") as client:
        yield client


@pytest.fixture
def config(plc):
    return {
        "connections": {
            "plc": {"type": "opcua", "url": plc.url},
            "scada": {"type": "opcua-server", "url": f"opc.tcp://127.0.0.1:{free_port()}"},
        },
        "defaults": {"from": "plc", "to": ["scada"], "hold_for": "3s"},
        "tags": {name: {"address": address(name)} for name in SENSORS},
    }


def millisecond(change):
    return round(datetime.fromisoformat(change["time"]).timestamp() * 1000)


def test_a_tank_is_served_written_back_and_stored_through_failure_and_return(
    tmp_path, plc, scan, scada, config
):
    back = {"connection": "plc", "address": address("PV")}
    back |= {"quality_address": address("PV_Ok"), "heartbeat_address": address("PV_Beat")}
    config["tags"]["Tank"] = {"fuse": list(SENSORS), "to": ["scada", "historian", back]}

    def tank_is(status, reason):
        return wait_for(
            lambda: (
                scada.read(served("Tank"))["status"] == status
                and scada.read(served("Tank.reason"))["value"] == reason
            )
        )

    with Influxd(tmp_path) as influxd:
        config["connections"]["historian"] = influxd.connection()
        with HostProcess(tmp_path, config) as host:
            scada.connect(config["connections"]["scada"]["url"])
            scada.subscribe(served("Tank"))
            tank_is("Good", "")
            unit = scada.read(scada.browse(served("Tank"))["EngineeringUnits"])
            assert "°C" in str(unit["value"])
            wait_for(lambda: plc.get("PV_Ok") and plc.get("PV_Beat") > 1)
            wait_for(lambda: len(scada.changes(served("Tank"))) > 35)
            written = plc.get("PV")
            assert written == pytest.approx(42, abs=0.2)

            scan.broken = {"A"}
            tank_is("Good", "degraded")
            assert scada.read(served("Tank.excluded"))["value"] == "A"
            assert plc.get("PV_Ok")

            scan.broken = set(SENSORS)
            tank_is("UncertainLastUsableValue", "held")
            wait_for(lambda: not plc.get("PV_Ok"))
            left_alone = plc.get("PV")
            tank_is("BadSensorFailure", "sensor")
            assert scada.read(served("Tank"))["value"] is None
            assert plc.get("PV") == left_alone

            scan.broken = set()
            tank_is("Good", "")
            wait_for(lambda: plc.get("PV_Ok"))
            count = len(scada.changes(served("Tank")))
            wait_for(lambda: len(scada.changes(served("Tank"))) > count + 5)
            assert host.stop() == 0
        points = influxd.points("Tank")

    assert (plc.get("PV_Ok"), plc.sessions()) == (False, 0)
    story = [word for word, _ in groupby(point["reason"] for point in points)]
    steps = iter(story)
    assert all(word in steps for word in ("", "degraded", "held", "sensor", "")), story
    stored = {point["time"] // 10**6: point["value"] for point in points}
    seen = {
        millisecond(change): change["value"]
        for change in scada.changes(served("Tank"))
        if change["status"] != "BadWaitingForInitialData"
    }
    assert len(seen) > 30
    assert seen == {time: stored[time] for time in seen}
    assert written in [float(np.float32(point["value"] or 0)) for point in points]


@pytest.mark.posix
def test_a_plain_python_plugin_runs_live_and_one_that_fails_spoils_only_its_tag(
    tmp_path, scan, scada, config
):
    folders = ("examples/own-plugin/plugins", "tests/core/local_plugins")
    config["plugin_dirs"] = [str(ROOT / folder) for folder in folders]
    config["tags"]["A"]["estimator"] = "running-median"
    config["tags"]["B"]["estimator"] = "flaky"
    config["tags"]["C"]["estimator"] = {"type": "flaky", "by": "hanging"}
    config["defaults"]["hold_for"] = "30s"
    with HostProcess(tmp_path, config) as host:
        scada.connect(config["connections"]["scada"]["url"])
        wait_for(lambda: scada.read(served("B"))["status"] == "Good")
        scan.level = 60
        for name in "BC":
            wait_for(lambda name=name: scada.read(served(name))["status"] == "BadInternalError")
        wait_for(lambda: (scada.read(served("A"))["value"] or 0) > 59)
        scan.level = 42
        wait_for(lambda: scada.read(served("B"))["status"] == "Good")
        assert (host.log.count("too hot for me"), host.log.count("took too long")) == (1, 1)


@pytest.mark.parametrize(
    "flags", [pytest.param((), marks=pytest.mark.posix), ("--watch",)], ids=["SIGHUP", "watch"]
)
def test_a_reload_leaves_an_untouched_tag_with_no_gap_and_no_bump(
    tmp_path, scan, scada, config, flags
):
    config["plugin_dirs"] = [str(ROOT / "tests/core/local_plugins")]
    config["defaults"]["estimator"] = "flaky"  # its sigma counts its readings
    added = config["tags"].pop("C")

    def reload(document, message):
        host.write(document)
        if not flags:
            host.process.send_signal(signal.SIGHUP)
        wait_for(lambda: message in host.log)

    with HostProcess(tmp_path, config, *flags) as host:
        scada.connect(config["connections"]["scada"]["url"])
        scada.subscribe(served("A.sigma"))
        wait_for(lambda: len(scada.changes(served("A.sigma"))) > 5)
        reload(config | {"tags": {"A": {"adress": "x"}}}, "old one keeps running")
        config["tags"]["C"] = added
        config["tags"]["B"]["convert"] = {"type": "linear", "offset": 5}
        reload(config, "1 tags added, 1 changed, 0 removed")
        wait_for(lambda: (scada.read(served("B"))["value"] or 0) > 46)
        wait_for(lambda: (scada.read(served("C.sigma"))["value"] or 0) > 5)
        counts = [change["value"] for change in scada.changes(served("A.sigma"))]
    assert set(np.diff([count for count in counts if count])) == {1}


@pytest.mark.posix
def test_systemd_hears_that_the_host_is_ready_and_alive(tmp_path, config):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        name = f"thermofuse-test-{os.getpid()}"
        manager.bind(f"\0{name}")
        manager.settimeout(30)
        with HostProcess(tmp_path, config, env=os.environ | {"NOTIFY_SOCKET": f"@{name}"}):
            assert [manager.recv(100), manager.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
