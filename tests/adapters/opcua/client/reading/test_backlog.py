"""A gateway's backlog keeps its own times, and a clock that is off is still shifted."""

from types import SimpleNamespace

import pytest

from tests.running import SECOND
from thermofuse import Status
from thermofuse_adapters.opcua.client.reading import inputs

START, HOUR = 1_800_000_000, 3600


class Link:
    """One node's deliveries, on a clock that the test turns. Times are seconds since START."""

    def __init__(self, monkeypatch):
        self.now, self.readings = 0.0, []
        clock = SimpleNamespace(time_ns=lambda: stamp(self.now), monotonic=lambda: self.now)
        monkeypatch.setattr(inputs, "time", clock)
        self.inputs = inputs.Inputs(SimpleNamespace(name="plc", receive=self.readings.extend), 0.1)
        self.inputs.bind([SimpleNamespace(name="T", address="T")])
        self.inputs.ask_anew(self.inputs.by_handle.values())

    def deliver(self, at, times):
        """Return the ages that the good readings are given."""
        self.now, self.inputs.caught_up_at = at, at - 0.2
        (handle,) = self.inputs.by_handle
        self.readings.clear()
        self.inputs.hand_over([(handle, 20.0, 0, stamp(each)) for each in times])
        self.ends_good = self.readings[-1][3] == Status.GOOD
        good = [time for _, time, _, status in self.readings if status == Status.GOOD]
        return [round((stamp(at) - time) / SECOND) for time in good]


def stamp(seconds):
    return START * SECOND + round(seconds * SECOND)


@pytest.fixture
def link(monkeypatch):
    return Link(monkeypatch)


@pytest.mark.parametrize("skew", [0, -2 * HOUR, HOUR])
@pytest.mark.parametrize("at_a_time", [1, 100])
def test_a_backlog_keeps_its_times_until_it_has_caught_up(link, skew, at_a_time):
    for second in range(10):
        assert link.deliver(second, [second + skew]) == [0]
    now = HOUR
    for first in range(10, 3010, at_a_time):
        taken, now = range(first, first + at_a_time), now + 0.25
        assert link.deliver(now, [t + skew for t in taken]) == [round(now - t) for t in taken]
        assert not link.ends_good, "or a confirmation would vouch for it"
    assert link.deliver(now + 1, [now + 1 + skew]) == [0]
    assert link.ends_good


def test_a_backlog_that_is_met_half_way_is_known_by_its_pace(link):
    link.deliver(0, [-HOUR])
    assert link.deliver(1, range(1 - HOUR, 61 - HOUR)) == list(range(HOUR, HOUR - 60, -1))
    link.inputs.ask_anew(link.inputs.by_handle.values())
    assert link.deliver(30, [60 - HOUR]) == [HOUR - 30], "also as a first value"


def test_a_backlog_that_goes_on_from_an_old_first_value_is_not_taken_for_a_clock(link):
    link.deliver(0, [-3])
    assert link.deliver(4, [-2.8]) == [7]
    assert not link.ends_good
    assert link.deliver(5, [5]) == [0]


@pytest.mark.parametrize("stood_for", [0, 1, HOUR])
@pytest.mark.parametrize("changes_at", [1, 4, 600])
def test_a_first_value_does_not_make_a_backlog_of_a_clock_that_is_behind(
    link, stood_for, changes_at
):
    link.deliver(0, [-7 - stood_for])
    assert link.deliver(changes_at, [changes_at - 7]) == [0]


def test_a_clock_that_is_set_back_is_followed_at_once(link):
    ages = [link.deliver(t, [t - HOUR * (t > 5)]) for t in range(20)]
    assert ages == [[0]] * 20


def test_a_slow_node_whose_clock_is_set_back_a_little_loses_one_reading(link):
    ages = [link.deliver(t, [t - 30 * (t > 100)]) for t in range(0, 360, 60)]
    assert ages == [[0], [0], [30], [0], [0], [0]]


def test_a_clock_that_runs_slow_is_no_backlog(link):
    assert max(link.deliver(t, [0.99 * t])[0] for t in range(0, 3000, 5)) <= 3
    assert link.ends_good
