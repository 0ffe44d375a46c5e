import numpy as np
import pytest

from tests.running import fused, graph_of, nanoseconds
from thermofuse import Quality, Readings, Reason, UsageError, load_config, smooth

CLOCK = np.arange(3000)
DEATH = 2500
SOFT = {"type": "soft-sensor", "sensor": "S0"}
TAGS = {"S0": {}, "S1": {}, "S2": {}, "F": {"fuse": ["S0", "S1", "S2"], "fusion": SOFT}}


def rooms():
    """Three that follow the weather, each in its own measure, and wander a little besides."""
    random = np.random.default_rng(0)
    weather = np.sin(CLOCK / 70) + np.sin(CLOCK / 190)
    own = random.normal(0, 0.002, (len(CLOCK), 3)).cumsum(axis=0)
    truth = [21, 19, 24] + weather[:, None] * [1.0, 1.6, 0.7] + own
    return truth[:, 0], truth + random.normal(0, 0.02, truth.shape)


def run(readings, **settings):
    return final(fused(readings, SOFT | settings, seconds=60 * CLOCK).rows)


def final(rows):
    """Without those that a later one revises."""
    return rows[np.append(np.diff(rows["time"]) != 0, True)]


def rms(error):
    return np.sqrt(np.mean(error**2))


def as_series(readings, part=slice(None)):
    times = nanoseconds(60 * CLOCK[part])
    return Readings.from_series({f"S{i}": (times, readings[part, i]) for i in range(3)})


def test_while_the_sensor_is_sound_it_is_the_result_whatever_the_neighbours_do():
    _, readings = rooms()
    readings[1000:, 1:] = -9999
    estimates = graph_of(TAGS).feed(as_series(readings))
    columns = ["value", "sigma", "quality"]
    assert (
        final(estimates.of("F").rows)[columns].tolist() == estimates.of("S0").rows[columns].tolist()
    )


@pytest.mark.parametrize("fault", [np.nan, -9999, "frozen"])
def test_a_dead_sensor_is_inferred_with_no_step_and_a_sigma_that_grows(fault):
    truth, readings = rooms()
    readings[DEATH:, 0] = readings[DEATH, 0] if fault == "frozen" else fault
    rows = run(readings)
    late, error = rows[DEATH + 80 :], (rows["value"] - truth)[DEATH + 80 :]
    assert set(late[["quality", "reason"]].tolist()) == {(Quality.UNCERTAIN, Reason.INFERRED)}
    assert rms(error) < 0.1 * rms(truth[DEATH + 80 :] - truth[DEATH])
    assert np.mean(np.abs(error) < 2 * late["sigma"]) > 0.9
    assert np.abs(np.diff(rows["value"][DEATH:])).max() < 0.08
    assert late["sigma"][-1] > 2 * rows["sigma"][DEATH - 1]


def test_a_neighbour_may_die_too_and_the_sensor_may_return():
    truth, readings = rooms()
    readings[DEATH:2900, 0] = readings[2600:, 1] = np.nan
    rows = run(readings)
    assert rms((rows["value"] - truth)[DEATH:]) < 0.12
    assert np.abs(np.diff(rows["value"][DEATH:2900])).max() < 0.08
    assert (rows["quality"][2900:] == Quality.GOOD).all()


def test_it_goes_bad_after_the_stated_time():
    _, readings = rooms()
    readings[DEATH:, 0] = np.nan
    rows = run(readings, stand_in_for="2h")
    assert rows["reason"][DEATH + 115] == Reason.INFERRED
    assert (rows["reason"][DEATH + 125 :] == Reason.STALE).all()


@pytest.mark.parametrize("why", ["unrelated", "too soon"])
def test_it_goes_bad_where_the_neighbours_tell_nothing(why):
    _, readings = rooms()
    if why == "unrelated":
        readings[:, 1:] = 20 + np.random.default_rng(1).normal(0, 0.03, (3000, 2)).cumsum(axis=0)
    readings[DEATH if why == "unrelated" else 10 :, 0] = np.nan
    rows = run(readings)
    assert Reason.INFERRED not in rows["reason"]
    assert rows["quality"][-1] == Quality.BAD


def test_the_model_outlives_a_restart_in_the_middle_of_an_outage():
    truth, readings = rooms()
    readings[DEATH:, 0] = -9999
    before, after = graph_of(TAGS), graph_of(TAGS)
    before.feed(as_series(readings, slice(2700)))
    for tag in TAGS:
        after.load(tag, before.save(tag))
    rows = after.feed(as_series(readings, slice(2705, None))).of("F").rows
    assert (rows["reason"] == Reason.INFERRED).all()
    assert rms(rows["value"] - truth[2705:]) < 0.1


def test_smoothing_keeps_an_outage_inferred():
    truth, readings = rooms()
    readings[1400:1700, 0] = -9999
    rows = final(
        smooth(load_config({"tags": TAGS}, offline=True), as_series(readings)).of("F").rows
    )
    assert (rows["reason"][1400:1700] == Reason.INFERRED).all()
    assert rms((rows["value"] - truth)[1400:1700]) < 0.06


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fuse": ["S1", "S2"]}, 'must list the `sensor`, "S0"'),
        ({"fuse": ["S0"]}, "must also list"),
        ({"min_good": 2}, "min_good: does not go with soft-sensor"),
    ],
)
def test_a_config_that_cannot_work_is_refused(keys, words):
    with pytest.raises(UsageError, match=words):
        graph_of(TAGS | {"F": TAGS["F"] | keys})
