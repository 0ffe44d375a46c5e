"""Both `auto` methods on the timestamps that real sources give."""

import numpy as np
import pytest

from tests.running import filtered, fused, graph_of, nanoseconds
from thermofuse import Quality, Readings, Reason, Status

NAMES = ["S0", "S1", "S2"]
CLOCK = np.arange(2000.0)
TOGETHER = np.tile(CLOCK, (3, 1))
PLACES = np.arange(3)[:, None]
STAGGERS = {
    "microsecond": 1e-6 * PLACES,
    "millisecond": 1e-3 * PLACES,
    "jittered": np.random.default_rng(0).uniform(0, 0.05, TOGETHER.shape),
    "even": PLACES / 3,
}
staggers = pytest.mark.parametrize("stagger", STAGGERS.values(), ids=STAGGERS)


def noise(shape=TOGETHER.shape, seed=1):
    return np.random.default_rng(seed).normal(0, 0.05, shape)


def wave(seconds):
    return 20 + np.sin(seconds / 300)


def arriving(seconds, values, arrivals=None, status=Status.GOOD, **keys):
    """The fused estimates of one member a line, whose readings come in the order of `arrivals`."""
    order = np.argsort(seconds if arrivals is None else arrivals, axis=None, kind="stable")
    tags, seconds, values, status = (
        column.ravel()[order] for column in np.broadcast_arrays(PLACES, seconds, values, status)
    )
    graph = graph_of({**dict.fromkeys(NAMES, keys), "F": {"fuse": NAMES}})
    return graph.feed(Readings(NAMES, tags, nanoseconds(seconds), values, status)).of("F")


def errors(rows):
    return rows["value"] - wave(rows["time"] / 1e9)


def rms(rows):
    return np.sqrt(np.mean(errors(rows[rows["time"] > 200e9]) ** 2))


def verdicts(estimates):
    late = estimates.where(estimates.rows["time"] > 20e9)
    return {pair for row in late for pair in zip(row.excluded, row.excluded_why, strict=True)}


@staggers
def test_staggered_members_are_fused_nearly_as_well_as_simultaneous_ones(stagger):
    seconds = TOGETHER + stagger
    rows = arriving(seconds, wave(seconds) + noise()).rows
    assert np.abs(errors(rows)).max() < 0.2
    assert rms(rows) < 1.15 * rms(arriving(TOGETHER, wave(TOGETHER) + noise()).rows)


@staggers
@pytest.mark.parametrize("fault", ["drift", "jump", "frozen", "noisy"])
def test_a_staggered_member_is_named_with_its_fault(stagger, fault):
    seconds = TOGETHER + stagger
    values = wave(seconds) + noise()
    tail = values[0, 900:]
    tail += {
        "drift": 0.002 * CLOCK[:1100],
        "jump": 2,
        "frozen": tail[0] - tail,
        "noisy": 20 * noise(1100, 2),
    }[fault]
    estimates = arriving(seconds, values)
    assert verdicts(estimates) == {("S0", fault)}
    assert rms(estimates.rows) < 0.02


@staggers
def test_staggered_members_take_as_long_to_disagree(stagger):
    values = 20 + noise() + (PLACES - 1) * 0.02 * np.maximum(CLOCK - 500, 0)
    began = [
        rows["time"][rows["reason"] == Reason.DISAGREE][0] / 1e9
        for rows in (arriving(TOGETHER + each, values).rows for each in (0, stagger))
    ]
    assert began[1] == pytest.approx(began[0], abs=2)


@pytest.mark.parametrize("batch", [1, 10])
@pytest.mark.parametrize("delay", [1.5, 5, 10])
def test_a_member_may_arrive_late_and_in_batches(delay, batch):
    arrivals = TOGETHER.copy()
    arrivals[2] = np.ceil(CLOCK / batch) * batch + delay
    rows = arriving(TOGETHER, wave(TOGETHER) + noise(), arrivals).rows
    assert np.abs(errors(rows)).max() < 0.2
    assert rms(rows) < 0.025


@pytest.mark.parametrize(
    "seconds",
    [np.r_[0, CLOCK[:-1] + 1e-3], CLOCK // 3 * 3 + CLOCK % 3 / 1e3, CLOCK - CLOCK % 10 * 0.999],
    ids=["hasty start", "bursts of 3", "bursts of 10"],
)
def test_one_sensor_is_smoothed_as_well_when_its_readings_bunch(seconds):
    rows = filtered(wave(seconds) + noise(len(CLOCK)), seconds=seconds)
    assert np.abs(errors(rows)).max() < 0.2
    assert rms(rows) < 1.3 * rms(filtered(wave(CLOCK) + noise(len(CLOCK))))


@pytest.mark.parametrize("stagger", [0, STAGGERS["even"]], ids=["together", "staggered"])
@pytest.mark.parametrize("status", [Status.GOOD, Status.REPEAT])
@pytest.mark.parametrize("resting", [2, 3])
@pytest.mark.parametrize("before", [20, 29.7])
def test_members_that_come_to_rest_where_the_others_are_are_not_frozen(
    before, resting, status, stagger
):
    """The fusion's own judgement, without the host's check of each sensor."""
    values = np.where(CLOCK < 500, before, 30) + noise()
    values[:resting, 500:] = 30
    statuses = np.where((resting > PLACES) & (CLOCK > 500), status, Status.GOOD)
    estimates = arriving(TOGETHER + stagger, values, status=statuses, frozen_after=False)
    assert not verdicts(estimates)
    assert (estimates.rows["quality"][3:] == Quality.GOOD).all()
    assert estimates.rows["value"][-1] == pytest.approx(30, abs=0.03)


@pytest.mark.parametrize("pause", [5, 12, 25])
def test_a_slope_is_no_ground_for_doubting_the_reading_after_a_pause(pause):
    readings = 20 + 0.5 * np.minimum(CLOCK[:210], 199) + noise(210)
    rows = filtered(readings, seconds=CLOCK[:210] + pause * (CLOCK[:210] >= 200))
    assert np.abs(rows["value"] - readings)[200:].max() < 0.3


def test_a_fast_signal_whose_timestamps_are_cut_to_the_second_comes_to_no_harm():
    seconds = CLOCK / 5
    truth = 30 + 5 * np.sin(seconds / 2)
    rows = filtered(truth + noise(len(CLOCK)), seconds=np.floor(seconds))
    assert np.std((rows["value"] - truth)[200:]) < 0.06


def test_no_spike_lasts_through_a_pause():
    readings = 20 - 3.0 * (CLOCK[:102] >= 100) + noise(102)
    rows = filtered(readings, seconds=np.r_[CLOCK[:101], 120])
    assert rows["value"][-2:] == pytest.approx([20, 17], abs=0.2)


def test_members_a_hair_apart_follow_a_fast_signal_as_if_together():
    values = 20 + 5 * np.sin(TOGETHER / 4) + noise()
    together = arriving(TOGETHER, values).rows
    apart = arriving(TOGETHER + 1e-6 * PLACES, values).rows
    ends = nanoseconds(CLOCK[1000:] + 0.5)
    found = [rows["value"][np.searchsorted(rows["time"], ends) - 1] for rows in (together, apart)]
    assert found[1] == pytest.approx(found[0], abs=0.02)


def test_the_first_sigma_covers_members_that_stand_apart():
    """Student's interval for the mean of the three is ±1.24, and they may share an error too."""
    assert 1.24 < 2 * fused([[19.5, 20, 20.5]]).rows["sigma"][-1] < 1.4


@pytest.mark.parametrize("seed", range(20))
def test_the_first_values_lie_among_the_readings(seed):
    rows = fused(np.random.default_rng(seed).choice([20.0, 20.1, 20.2], (3, 3))).rows
    assert rows["value"] == pytest.approx(20.1, abs=0.115)


def erratic(random, count=300):
    """Times of any regularity, and the readings of a process that ramps, steps and rests."""
    kinds = [0, 1e-9, 1e-6, 1e-3, 0.1, 1, 1, 1, 5, 25, 1000]
    steps = random.choice(random.choice(kinds, 3), count // 10).repeat(10)
    steps = np.where(
        random.random(count) < random.choice([0, 0.1, 1]), random.choice(kinds, count), steps
    )
    moves = random.choice([0, 0, 0, 0.1, -0.1], count // 20).repeat(20)
    moves += random.normal(0, 2, count) * (random.random(count) < 0.02)
    return np.cumsum(steps), 20 + np.cumsum(moves)


def assert_near(value, recent):
    assert abs(value - np.clip(value, recent.min(), recent.max())) < 0.5 * np.ptp(recent) + 0.5


@pytest.mark.parametrize("seed", range(40))
def test_whatever_the_timing_an_estimate_stays_near_the_recent_readings(seed):
    seconds, truth = erratic(np.random.default_rng(seed))
    readings = truth + noise(len(truth), seed)
    readings = readings.round(1 + seed % 3)
    rows = filtered(readings, seconds=seconds)
    assert Reason.PLUGIN not in rows["reason"]
    for index, value in enumerate(rows["value"]):
        assert_near(value, rows["reading"][max(0, index - 30) : index + 1])


@pytest.mark.parametrize("seed", [*range(20), 162, 168, 179, 190, 214, 371, 386])
def test_whatever_the_timing_a_fused_value_stays_near_the_recent_readings(seed):
    random = np.random.default_rng(seed)
    clock, truth = erratic(random)
    seconds = clock + random.choice([0, 0, 1e-6, 1e-3, 0.3], (3, 1))
    arrivals = seconds + random.choice([0, 0, 0, 2, 10], (3, 1))
    values = (truth + noise(seconds.shape, seed)).round(1 + seed % 3)
    graph = graph_of({**{name: {} for name in NAMES}, "F": {"fuse": NAMES}})
    every, heard = random.choice([1, 1, 2, 7], 3), [[], [], []]
    for place in np.argsort(arrivals, axis=None, kind="stable"):
        tag, index = divmod(place, len(clock))
        if index % every[tag] == 0:
            heard[tag].append(values[tag, index])
            event = Readings(NAMES, tag, nanoseconds([seconds[tag, index]]), heard[tag][-1:])
            for row in graph.feed(event).of("F").rows:
                assert row["cause"] != Reason.PLUGIN
                assert_near(row["value"], np.concatenate([each[-30:] for each in heard]))
