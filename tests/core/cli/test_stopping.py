import sys

from tests.peers import free_port
from tests.peers.host import HostProcess

# The process signals itself, since Ctrl-Break from outside needs a console.
SIGNALLED = """
import os, signal, threading, time
from thermofuse.cli.app import main

def signal_when_asked():
    while not os.path.exists({asked!r}):
        time.sleep(0.05)
    signal.raise_signal(getattr(signal, "SIGBREAK", signal.SIGTERM))

threading.Thread(target=signal_when_asked, daemon=True).start()
main()
"""


def test_the_service_manager_s_signal_stops_the_host_cleanly(tmp_path):
    server = {"type": "influxdb", "url": f"http://127.0.0.1:{free_port()}", "bucket": "b"}
    tag = {"from": "db", "address": {"measurement": "m"}, "estimator": "none"}
    command = [sys.executable, "-c", SIGNALLED.format(asked=str(tmp_path / "stop"))]
    config = {"connections": {"db": server}, "tags": {"T": tag}}
    with HostProcess(tmp_path, config, command=command) as host:
        (tmp_path / "stop").touch()
        assert host.process.wait(30) == 0
    assert host.log.rstrip().endswith("stopped")
    assert (tmp_path / "state/state.json").exists()
