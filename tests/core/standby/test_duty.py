import time

import pytest

from tests.running import graph_of
from thermofuse import Readings, Status
from thermofuse.config.model import Standby
from thermofuse.rows import SECOND
from thermofuse.standby import duty as module
from thermofuse.standby.duty import Duty
from thermofuse.standby.pair import Pair


def test_results_are_kept_until_the_other_host_has_been_seen_after_them(monkeypatch):
    monkeypatch.setattr(module, "MAX_ROWS", 5)
    duty = Duty(0)
    for second in range(10):
        duty.keep([second], second * SECOND)
    assert duty.dropped == 5
    duty.other_was_alive(9 * SECOND)
    assert duty.take() == [[7], [8], [9]]


def test_an_event_is_told_unless_the_other_host_was_there_when_it_fell_due():
    duty = Duty(10 * SECOND)
    duty.other_was_alive(30 * SECOND)

    def verdicts():
        cases = ((5, 0), (20, 0), (20, 60), (31, 0))
        return [duty.was_mine(second * SECOND, delay) for second, delay in cases]

    assert verdicts() == [True, False, None, None]
    duty.take()
    assert verdicts() == [True, False, True, True]


def test_a_host_that_wakes_without_the_lease_stores_the_good_results_of_its_pause():
    stored, graph, now = [], graph_of({"T": {"estimator": "none"}}), time.time_ns()
    pair = Pair(Standby("primary", "plc", "Lease", 3.0), {}, stored.extend)
    pair.duty.take()
    readings = [(-3, 1.0, Status.GOOD), (-2, 2.0, Status.BAD), (-1, 3.0, 0), (60, 4.0, 0)]
    rows = [("T", now + second * SECOND, value, status) for second, value, status in readings]
    assert not pair.admits(graph.feed(Readings.from_rows(rows)))
    assert [each.value for each in stored] == [1.0, 3.0]
    assert [each.reading for block in pair.duty.take() for each in block] == [None, 4.0]


@pytest.mark.parametrize(("reads_at_rest", "is_stored"), [([], False), ([1.0, 2.5], True)])
def test_the_standby_stores_what_came_while_it_saw_the_lease_at_rest(
    monkeypatch, reads_at_rest, is_stored
):
    stored, graph, at = [], graph_of({"T": {"estimator": "none"}}), 0.0
    monkeypatch.setattr("thermofuse.standby.pair.steady_time", lambda: at)
    pair, mark = Pair(Standby("backup", "plc", "Lease", 3.0), {}, stored.extend), 2**30 + 1
    reads = [(0.0, mark), (0.2, mark + 1), *((t, mark + 1) for t in reads_at_rest), (2.7, mark + 2)]
    for at, value in reads:
        pair._lease.on_read(value, at, at)
        pair.admits(graph.feed(Readings.from_rows([("T", time.time_ns(), at, Status.GOOD)])))
    assert bool(stored) == is_stored
    assert not pair.duty.is_mine
