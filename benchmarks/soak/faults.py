"""The plant around a pair of hosts, and what can go wrong with it."""

import math
import random
import signal
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime

from asyncua import ua

from tests.peers.plc import BAD

MAX_RATE = 0.2  # K/s
NOISE = 0.05


def temperature(moment):
    return 42 + 6 * math.sin(moment * MAX_RATE / 6)


class Plant:
    """Each fault is a context manager. `gone_since` is when each host's inputs went, or None.

    `relays` and `hosts` are by role. Only the backup is ever ended, so that the primary's memory
    can be followed through the whole run.
    """

    def __init__(self, plc, relays, influxd, hosts, sensors):
        self.plc, self.relays, self.influxd, self.hosts = plc, relays, influxd, hosts
        self.sensors, self.gone_since = sensors, dict.fromkeys(hosts)
        self.plc_runs = threading.Lock()
        self._statuses, self._frozen, self._withheld = {}, None, None
        self.input_faults = [
            *(self.cut, self.silence, self.drop, self.delay, self.lost_subscription),
            *(self.plc_restart, self.all_sensors_fail, self.one_sensor_fails),
            *(self.frozen_inputs, self.late_backlog, self.no_data),
        ]
        self.other_faults = [
            *(self.influxd_stops, self.influxd_is_killed, self.reload),
            *(self.host_is_paused, self.host_is_paused, self.host_is_killed, self.host_stops),
        ]

    def scan(self):
        """With `plc_runs` held."""
        now, statuses = time.time(), self._statuses
        values = {name: random.gauss(temperature(now), NOISE) for name in self.sensors}
        self._latest = values = self._frozen or values
        if self._withheld is not None:
            self._withheld.append((now, values))
            return
        self.plc.set_many({name: value for name, value in values.items() if name not in statuses})
        for status in set(statuses.values()):
            self.plc.set_many(dict.fromkeys(statuses, 0.0), status)

    @contextmanager
    def _inputs_gone(self, roles=()):
        self.gone_since = {
            role: time.monotonic() if role in (roles or self.hosts) else None for role in self.hosts
        }
        yield
        self.gone_since = dict.fromkeys(self.hosts)

    @contextmanager
    def _links_fail(self, how):
        roles = random.choice((["primary"], ["backup"], [*self.hosts]))
        for role in roles:
            getattr(self.relays[role], how)()
        with self._inputs_gone(roles):
            yield
        for role in roles:
            self.relays[role].mend()

    def cut(self):
        return self._links_fail("cut")

    def silence(self):
        return self._links_fail("swallow")

    @contextmanager
    def drop(self):
        random.choice([*self.relays.values()]).drop()
        yield

    @contextmanager
    def delay(self):
        relay = random.choice([*self.relays.values()])
        relay.delay = random.uniform(0.1, 1)
        yield
        relay.delay = 0

    @contextmanager
    def lost_subscription(self):
        self.plc.delete_subscriptions()
        yield

    @contextmanager
    def plc_restart(self):
        with self.plc_runs:
            self.plc.kill()
            with self._inputs_gone():
                yield
            self.plc.nodes |= dict.fromkeys(self.sensors, temperature(time.time()))
            self.plc.start()

    @contextmanager
    def _statuses_are(self, statuses):
        self._statuses = statuses
        yield
        self._statuses = {}

    @contextmanager
    def all_sensors_fail(self):
        with self._statuses_are(dict.fromkeys(self.sensors, BAD)), self._inputs_gone():
            yield

    def one_sensor_fails(self):
        return self._statuses_are({random.choice(self.sensors): BAD})

    @contextmanager
    def no_data(self):
        """The server answers, and its driver has nothing."""
        waiting = dict.fromkeys(self.sensors, ua.StatusCodes.BadWaitingForInitialData)
        with self._statuses_are(waiting), self._inputs_gone():
            yield

    @contextmanager
    def frozen_inputs(self):
        self._frozen = self._latest
        with self._inputs_gone():
            yield
        self._frozen = None

    @contextmanager
    def late_backlog(self):
        """A gateway keeps its samples, and then sends them with their own times."""
        self._withheld = withheld = []
        with self._inputs_gone():
            yield
        with self.plc_runs:
            for moment, values in withheld:
                stamp = datetime.fromtimestamp(moment, UTC).isoformat()
                for name, value in values.items():
                    self.plc.set(name, value, time=stamp)
            self._withheld = None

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
        random.choice([*self.hosts.values()]).process.send_signal(signal.SIGHUP)
        yield

    @contextmanager
    def host_is_paused(self):
        process = random.choice([*self.hosts.values()]).process
        process.send_signal(signal.SIGSTOP)
        yield
        process.send_signal(signal.SIGCONT)

    @contextmanager
    def host_is_killed(self):
        self.hosts["backup"].kill()
        yield
        self.hosts["backup"].start()

    @contextmanager
    def host_stops(self):
        self.hosts["backup"].stop(30)
        yield
        self.hosts["backup"].start()
