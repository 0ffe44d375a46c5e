"""A stated `response_time` is undone."""

import numpy as np
import pytest
from scipy.signal import lsim

from tests.running import filtered, graph_of, nanoseconds
from thermofuse import Graph, Quality, Readings, UsageError, load_config, smooth

CLOCK = np.arange(3000.0)
TRUTH = 40 + np.clip(0.02 * (CLOCK - 600), 0, 12) - 4 * (CLOCK >= 2200)
STEADY, RAMP, STEP = slice(300, 600), slice(680, 1200), slice(2212, 2600)


def probe(time_constant, seed=0):
    lagged = lsim(([1], [time_constant, 1]), TRUTH - 40, CLOCK)[1] if time_constant else TRUTH - 40
    return 40 + lagged + np.random.default_rng(seed).normal(0, 0.04, len(CLOCK))


def rms(error):
    return np.sqrt(np.mean(error**2))


def wells(time_constants, fusion="auto", stagger=0.0, run=Graph.feed, fault=0.0):
    tags = {f"S{i}": {"response_time": each} for i, each in enumerate(time_constants)}
    series = {
        name: (nanoseconds(CLOCK + i * stagger), probe(each, i) + fault * (i == 0))
        for i, (name, each) in enumerate(zip(tags, time_constants, strict=True))
    }
    if len(tags) > 1:
        tags["F"] = {"fuse": list(tags), "fusion": fusion}
    config = load_config({"tags": tags}, offline=True)
    estimates = run(config if run is smooth else Graph(config), Readings.from_series(series))
    rows = estimates.of(list(tags)[-1]).rows
    return rows[np.searchsorted(rows["time"], nanoseconds(CLOCK + 0.5)) - 1]


@pytest.mark.parametrize("time_constants", [(30,), (8,), (30, 30, 30), (5, 30, 60), (0, 20)])
def test_auto_gives_the_process_with_an_honest_sigma_and_no_overshoot(time_constants):
    rows = wells(time_constants)
    error = rows["value"] - TRUTH
    assert rms(error[STEADY]) < 0.025
    assert rms(error[RAMP]) < 0.06
    assert error[STEP].min() > -0.3
    assert np.mean(np.abs(error) < 2 * rows["sigma"]) > 0.9
    assert not rows["exclusion"].any()


def test_members_may_report_a_hair_apart():
    together, apart = (wells((5, 30, 60), stagger=each)["value"] for each in (0, 1e-4))
    assert rms((apart - together)[100:]) < 0.01


def test_a_drifting_member_is_still_left_out():
    rows = wells((10, 30, 30), fault=np.clip(0.01 * (CLOCK - 700), 0, 5))
    assert rows["exclusion"][1050:].all()
    assert rms((rows["value"] - TRUTH)[1000:2200]) < 0.08


@pytest.mark.parametrize("fusion", ["mean", "median", "sici"])
def test_fusions_of_estimates_get_the_process_from_their_members(fusion):
    assert rms((wells((10, 30, 30), fusion)["value"] - TRUTH)[RAMP]) < 0.05


@pytest.mark.parametrize("time_constants", [(30,), (5, 30, 60)])
def test_smoothing_does_better_still(time_constants):
    causal, smoothed = (wells(time_constants, run=run) for run in (Graph.feed, smooth))
    errors = [(rows["value"] - TRUTH)[100:2150] for rows in (causal, smoothed)]
    assert rms(errors[1]) < 0.7 * rms(errors[0])
    assert np.mean(np.abs(errors[1]) < 2 * smoothed["sigma"][100:2150]) > 0.85


def test_kalman_undoes_it_too():
    settings = {"type": "kalman", "noise": 0.04, "rate_noise": 0.0005}
    assert rms((filtered(probe(30), settings, response_time=30)["value"] - TRUTH)[RAMP]) < 0.05


def test_a_spike_and_a_gap_do_no_harm():
    readings = probe(30)
    readings[400] += 20
    rows = filtered(readings, seconds=CLOCK + 9000 * (CLOCK >= 500), response_time="30s")
    miss = np.abs(rows["value"] - TRUTH)
    assert miss[300:500].max() < 0.05
    assert (miss < 2 * rows["sigma"])[500:600].all()
    assert (rows["quality"] == Quality.GOOD).all()


def test_a_well_that_is_far_quicker_than_the_readings_changes_little():
    rows = filtered(probe(0), seconds=600 * CLOCK, response_time=5)
    assert rms((rows["value"] - TRUTH)[100:2150]) < 0.04


@pytest.mark.parametrize(
    ("tags", "place"),
    [
        ({"A": {"response_time": 30, "estimator": "cksf"}}, "A.estimator: cksf"),
        ({"A": {"response_time": 30}, "F": {"fuse": ["A"], "fusion": "sofe"}}, "F.fusion: sofe"),
    ],
)
def test_a_method_that_cannot_undo_it_is_refused(tags, place):
    with pytest.raises(UsageError, match=f"{place} cannot undo a `response_time`: choose `auto`"):
        graph_of(tags)
