"""The plant around the host, and what can go wrong with it."""

import random
import signal
import threading
import time
from contextlib import contextmanager

from tests.peers.plc import BAD


class Plant:
    """Each fault is a context manager. `gone_since` is when the inputs went, or None."""

    def __init__(self, plc, relay, influxd, host, sensors):
        self.plc, self.relay, self.influxd, self.host = plc, relay, influxd, host
        self.sensors, self.broken, self.gone_since = sensors, set(), None
        self._plc_runs = threading.Lock()
        self.link_faults = [self.cut, self.silence, self.plc_restart, self.all_sensors_fail]
        self.link_faults += [self.drop, self.delay, self.lost_subscription, self.one_sensor_fails]
        self.other_faults = [self.influxd_stops, self.influxd_is_killed, self.reload]

    def scan(self):
        if self._plc_runs.acquire(blocking=False):
            try:
                broken = set(self.broken)
                sound = (name for name in self.sensors if name not in broken)
                self.plc.set_many({name: random.gauss(42, 0.1) for name in sound})
                self.plc.set_many(dict.fromkeys(broken, 0.0), BAD)
            finally:
                self._plc_runs.release()

    @contextmanager
    def _inputs_gone(self):
        self.gone_since = time.monotonic()
        yield
        self.gone_since = None

    @contextmanager
    def cut(self):
        self.relay.cut()
        with self._inputs_gone():
            yield
        self.relay.mend()

    @contextmanager
    def silence(self):
        self.relay.swallow()
        with self._inputs_gone():
            yield
        self.relay.mend()

    @contextmanager
    def plc_restart(self):
        with self._plc_runs:
            self.plc.kill()
            with self._inputs_gone():
                yield
            self.plc.start()

    @contextmanager
    def all_sensors_fail(self):
        self.broken = set(self.sensors)
        with self._inputs_gone():
            yield
        self.broken = set()

    @contextmanager
    def one_sensor_fails(self):
        self.broken = {random.choice(self.sensors)}
        yield
        self.broken = set()

    @contextmanager
    def drop(self):
        self.relay.drop()
        yield

    @contextmanager
    def delay(self):
        self.relay.delay = random.uniform(0.1, 1)
        yield
        self.relay.delay = 0

    @contextmanager
    def lost_subscription(self):
        self.plc.delete_subscriptions()
        yield

    @contextmanager
    def influxd_stops(self):
        self.influxd.stop()
        yield
        self.influxd.start()

    @contextmanager
    def influxd_is_killed(self):
        self.influxd.kill()
        yield
        self.influxd.start()

    @contextmanager
    def reload(self):
        self.host.process.send_signal(signal.SIGHUP)
        yield
