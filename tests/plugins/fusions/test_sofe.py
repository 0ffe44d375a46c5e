from itertools import permutations

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from benchmarks.papers import figures
from tests.running import SECOND, fused, graph_of
from thermofuse import Readings, Reason, UsageError

NOISES, FACTORS = np.array([0.1, 0.3, 0.5]), np.array([0.2, 0.5, 0.05])


def batch_fusion(columns, threshold):
    """One Kalman update for each time, with all its readings stacked."""
    peer, found = KalmanFilter(2, 3), []
    peer.F, peer.H = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]] * 3)
    peer.Q = 0.01**2 * np.array([[1 / 3, 0.5], [0.5, 1]])
    for readings in columns:
        variances = NOISES**2 / np.where(readings < threshold, FACTORS, 1)
        if found:
            peer.predict()
            peer.update(readings, np.diag(variances))
        else:
            peer.x[0] = np.average(readings, weights=1 / variances)
            peer.P /= np.sum(1 / variances)
        found.append((peer.x[0, 0], np.sqrt(peer.P[0, 0])))
    return np.array(found)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_it_equals_batch_fusion_in_any_order_of_arrival(order):
    columns, names = np.random.default_rng(0).normal(42, NOISES, (40, 3)), ["A", "B", "C"]
    fusion = {"type": "sofe", "noise": NOISES.tolist(), "rate_noise": 0.01, "fading": False}
    fusion |= {"threshold": 41.9, "factors": FACTORS.tolist()}
    tags = {name: {"estimator": "none"} for name in names}
    graph = graph_of(tags | {"F": {"fuse": names, "fusion": fusion}})
    for second, expected in enumerate(batch_fusion(columns, 41.9)):
        for place in order:
            arrived = Readings(names, place, [second * SECOND], [columns[second, place]])
            last = graph.feed(arrived).of("F").rows[-1]
        assert (last["value"], last["sigma"]) == pytest.approx(expected, abs=1e-9)


def test_the_three_tanks_and_the_plant_meet_their_figures():
    found = figures.means(figures.tanks, 10)
    assert max(found[f"Tank{tank}, RMSE, K"] for tank in (1, 2, 3)) < 0.095
    assert found["Plant, RMSE, K"] < 0.14


def test_measured_noise_gives_the_quiet_sensor_the_weight_and_an_honest_sigma():
    columns = np.random.default_rng(0).normal(42, [0.05, 1, 1], (3000, 3))
    rows = fused(columns, "sofe", "none").rows[100:]
    assert figures.rms(rows["value"] - 42) < 0.02
    assert 0.9 < np.mean(np.abs(rows["value"] - 42) < 2 * rows["sigma"]) < 0.995


def test_a_frozen_sensor_does_not_take_all_the_weight():
    truth = 42 + np.clip(np.arange(1000) - 300, 0, 300) / 100
    columns = np.random.default_rng(0).normal(truth[:, None], 0.1, (1000, 3))
    columns[200:, 0] = columns[200, 0]
    assert fused(columns, "sofe", "none").rows["value"][-200:].mean() > 43.5


def test_sensors_that_differ_and_report_in_turn_make_no_sawtooth():
    readings = np.random.default_rng(0).normal([41.5, 42, 42.5], 0.02, (900, 3))
    columns = np.where(np.arange(900)[:, None] % 3 == np.arange(3), readings, np.nan)
    rows = fused(columns, {"type": "sofe", "noise": 0.02}, "none", np.arange(900) / 3).rows
    assert np.ptp(rows["value"][300:]) < 0.1


def test_a_reading_that_its_own_estimator_set_aside_is_left_out():
    columns = np.random.default_rng(0).normal(42, 0.1, (100, 3))
    columns[80, 1] = 60
    row = fused(columns, "sofe", "mp-huber").rows[80]
    assert row["value"] == pytest.approx(42, abs=0.1)
    assert row["reason"] == Reason.OUTLIER


def test_it_forgets_a_wrong_first_reading_and_follows_a_gap_and_a_step():
    truth = np.repeat([42.0, 30, 33], 100)
    columns = np.random.default_rng(0).normal(truth[:, None], 0.1, (300, 3))
    columns[0] = 4000
    rows = fused(columns, "sofe", "none", np.arange(300) + 86400 * (truth < 40)).rows
    assert np.abs(rows["value"] - truth)[5:].max() < 0.4


@pytest.mark.parametrize("key", ["noise", "factors"])
def test_a_list_of_the_wrong_length_is_refused(key):
    with pytest.raises(UsageError, match=f"`{key}` has 2 numbers for 3 members"):
        fused([[1, 2, 3]], {"type": "sofe", key: [1, 1]}, "none")
