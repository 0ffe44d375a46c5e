"""A sensor that has stopped is not good, and a coarse one that rests is."""

import numpy as np
import pytest

from tests.core.graph.plant import Plant
from tests.running import SECOND, filtered, fused, graph_of, nanoseconds
from thermofuse import Quality, Readings, Reason, UsageError
from thermofuse.events import Confirmation, Tick

CLOCK = np.arange(1000)


def stopping(count=1, digits=2):
    values = np.random.default_rng(0).normal(60, 0.1, (len(CLOCK), count)).round(digits)
    values[500:] = values[500]
    return values


@pytest.mark.parametrize("estimator", ["auto", "kalman", "none"])
@pytest.mark.parametrize("interval", [1, 600])
def test_a_lone_sensor_that_stops_is_uncertain_until_it_moves_again(estimator, interval):
    values = stopping()[:, 0]
    values[900:] = values[:100]
    rows = filtered(values, estimator, interval * CLOCK)
    assert (rows["quality"][:500] == Quality.GOOD).all()
    assert set(rows[["quality", "reason"]][560:900].tolist()) == {(1, Reason.FROZEN)}
    assert (rows["quality"][900:] == Quality.GOOD).all()


def test_a_second_stop_is_found_as_soon_as_the_first():
    frozen = filtered(np.tile(stopping()[:, 0], 2))["reason"] == Reason.FROZEN
    assert frozen[1000:].argmax() == pytest.approx(frozen.argmax(), abs=5)


@pytest.mark.parametrize("fusion", ["auto", "mean", "median"])
@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_group_that_stops_at_once_is_frozen(fusion, count):
    rows = fused(stopping(count), fusion).rows
    assert (rows["quality"][:500] == Quality.GOOD).all()
    assert (rows["reason"][560:] == Reason.FROZEN).all()


def test_coarse_members_that_stop_with_a_fine_one_do_not_vouch_for_the_group():
    values = stopping(3)
    values[:, 1:] = 60
    assert (fused(values).rows["reason"][560:] == Reason.FROZEN).all()


def test_any_fusion_leaves_out_a_member_that_stops_while_the_others_move():
    values = stopping(3)
    values[500:, 1:] = values[:500, 1:]
    *_, last = fused(values, "mean")
    assert (last.quality, last.excluded, last.excluded_why) == (Quality.GOOD, ("S0",), ("frozen",))


@pytest.mark.parametrize("step", [1 / 16, 0.1, 0.5])
def test_a_coarse_sensor_may_rest_for_hours_after_a_fast_rise(step):
    seconds = 5.0 * np.arange(20_000)
    truth = 80 - 60 * np.exp(-seconds / 300) + np.random.default_rng(0).normal(0, 0.005, 20_000)
    rows = filtered(np.round(truth / step) * step, seconds=seconds)
    assert (rows["quality"] == Quality.GOOD).all()


def test_a_sensor_slower_than_its_poller_is_not_frozen_between_its_readings():
    assert (filtered(stopping()[:200, 0].repeat(60))["quality"] == Quality.GOOD).all()


def test_a_gap_in_the_record_is_no_rest():
    rows = filtered(stopping()[:502, 0], seconds=np.r_[CLOCK[:501], 9000])
    assert rows["quality"][-1] == Quality.GOOD


def test_a_source_that_reports_only_changes_and_then_none_is_frozen():
    plant = Plant()
    for a, b, c in stopping(3)[:100]:
        plant.read(A=a, B=b, C=c)
    plant.wait(20, confirming=True)
    assert plant.says("A") == plant.says("Tank") == "good"
    plant.wait(40, confirming=True)
    assert plant.says("A") == plant.says("Tank") == "uncertain frozen"


def test_frozen_after_overrides_what_is_learned():
    assert (filtered(stopping()[:, 0], frozen_after=False)["quality"] == Quality.GOOD).all()
    for values, since in ((stopping()[:, 0], 500), (np.full(1000, 20.0), 0)):
        frozen = filtered(values, frozen_after="2min")["reason"] == Reason.FROZEN
        assert frozen.tolist() == (since + 120 <= CLOCK).tolist()


@pytest.mark.parametrize("wrong", [True, 0, "soon"])
def test_frozen_after_is_a_span_or_false(wrong):
    with pytest.raises(UsageError, match="frozen_after"):
        graph_of({"T": {"frozen_after": wrong}})


def test_a_restart_does_not_make_a_frozen_sensor_good():
    before, after, values = graph_of({"T": {}}), graph_of({"T": {}}), stopping()[:, 0]
    before.feed(Readings(["T"], 0, nanoseconds(CLOCK), values))
    after.load("T", before.save("T"))
    (result,) = after.feed(Readings(["T"], 0, nanoseconds([1100]), values[-1:]))
    assert result.reason == Reason.FROZEN


def test_frozen_after_runs_on_while_the_host_stands_still():
    plant = Plant(frozen_after="3s")
    for a, b, c in stopping(3)[:10]:
        plant.read(A=a, B=b, C=c)
    plant.wait(2, confirming=True)
    plant.now += 2 * SECOND
    plant.feed(Tick(plant.now))
    assert plant.says("A") == plant.says("Tank") == "uncertain held"
    plant.wait(1, confirming=True)
    assert plant.says("A") == plant.says("Tank") == "uncertain frozen"


def test_readings_that_waited_during_a_pause_do_not_put_off_frozen():
    plant = Plant({"A": {}}, frozen_after="3s")
    plant.read(A=1.0)
    plant.wait(1, confirming=True)
    woke_at = plant.now + 6 * SECOND
    plant.feed(Tick(woke_at))
    plant.read(A=2.0)
    plant.feed(Confirmation(woke_at, "plc"))
    assert plant.says("A") == "uncertain frozen"
