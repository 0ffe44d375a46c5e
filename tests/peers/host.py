"""`thermofuse run` as a process of its own, and a PLC program that keeps its sensors moving."""

import json
import random
import subprocess
import threading

from tests.peers import Peer, wait_for
from tests.peers.plc import BAD
from tests.running import COMMAND, STOP, STOPPABLE


def toml(value):
    """A table as a TOML document."""
    return "\n".join(f"{json.dumps(key)} = {_inline(item)}" for key, item in value.items())


def _inline(value):
    if isinstance(value, dict):
        return "{ " + toml(value).replace("\n", ", ") + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value)


class HostProcess(Peer):
    def __init__(self, folder, config, *flags, command=COMMAND, env=None):
        self.path, self._log = folder / "plant.toml", folder / "host.log"
        self._command, self._env = [*command, "run", str(self.path), *flags], env
        self.write(config)

    def write(self, config):
        self.path.write_text(toml(config))

    @property
    def log(self):
        return self._log.read_text("utf-8")

    def start(self):
        with self._log.open("a") as log:
            starts = self.log.count("INFO running")
            self.process = subprocess.Popen(self._command, stderr=log, env=self._env, **STOPPABLE)
        wait_for(lambda: self.log.count("INFO running") > starts or self.process.poll(), 180)
        assert self.process.poll() is None, self.log

    def stop(self, seconds=5):
        """Returns the exit status, and raises if that takes longer."""
        self.process.send_signal(STOP)
        return self.process.wait(seconds)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.log)


class Scan(threading.Thread):
    """Gives each sensor of a `PlcProcess` a noisy `level` every `period`, unless it is `broken`."""

    def __init__(self, plc, sensors, period=0.1):
        super().__init__(daemon=True)
        self.level, self.broken = 42.0, set()
        self._plc, self._sensors, self._period = plc, sensors, period
        self._ended = threading.Event()

    def run(self):
        noise = random.Random(0)
        while not self._ended.wait(self._period):
            broken = set(self.broken)
            sound = [name for name in self._sensors if name not in broken]
            self._plc.set_many({name: noise.gauss(self.level, 0.05) for name in sound})
            self._plc.set_many(dict.fromkeys(broken, 0.0), BAD)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._ended.set()
        self.join()
