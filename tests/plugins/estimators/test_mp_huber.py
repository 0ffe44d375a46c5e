import numpy as np
import pytest
from scipy.stats import chi2

from benchmarks.papers import figures, simulations
from tests.running import filtered, graph_of
from thermofuse import Reason, UsageError

GIVEN = {"type": "mp-huber", "noise": 0.1, "process_noise": 0.01}


def test_it_meets_its_figures_in_the_cabin():
    found = figures.means(figures.mp_huber, 10)
    for variance, published in figures.HUBER_TABLE.items():
        assert found[f"mean error at Q = {variance}, K"] <= published
    assert found["5% outliers, mean error over Kalman's"] < 0.5
    assert found["5% outliers, RMSE over Kalman's"] < 0.5
    assert found["readings to follow a step of 30 sigma"] <= 5


@pytest.mark.parametrize(
    ("distance", "weight"), [(3.8, 1), (9, np.sqrt(chi2.ppf(0.95, 1) / 9)), (10.9, 0)]
)
def test_a_reading_is_weighed_by_its_mahalanobis_distance(distance, weight):
    predicted = 0.1**2 + 0.01**2
    innovation = np.sqrt(distance * (predicted + 0.1**2))
    last = filtered([20, 20 + innovation], GIVEN)[-1]
    gain = weight * predicted / (weight * predicted + 0.1**2)
    assert last["value"] == pytest.approx(20 + gain * innovation, abs=1e-9)
    assert (last["reason"] == Reason.OUTLIER) == (weight == 0)


def test_a_spike_of_two_readings_is_set_aside():
    rows = filtered([20.0] * 20 + [25, 25] + [20] * 5, GIVEN)
    assert (rows["value"] == 20).all()
    assert np.flatnonzero(rows["reason"] == Reason.OUTLIER).tolist() == [20, 21]


def test_a_step_that_keeps_moving_wins_too():
    assert filtered([50.3] * 20 + [39.4, 32.1, 28.0, 26.1], GIVEN)["value"][-1] == 26.1


def test_a_stream_of_outliers_is_not_measured_as_noise():
    random = np.random.default_rng(0)
    readings = random.normal(20, 0.1, 5000) + simulations.spikes(random, 5000, 0.1)
    assert figures.mae(filtered(readings, "mp-huber")["value"][100:] - 20) < 0.03


def test_with_no_setting_it_follows_a_steep_ramp_and_rejects_little():
    truth = 20 + 0.2 * np.maximum(np.arange(500) - 100, 0)
    rows = filtered(np.random.default_rng(0).normal(truth, 0.1), "mp-huber")[150:]
    assert figures.rms(rows["value"] - truth[150:]) < 0.15
    assert np.mean(rows["reason"] == Reason.OUTLIER) < 0.01


def test_one_count_of_a_rounded_sensor_is_no_outlier():
    readings = np.where(np.arange(2000) % 200 == 150, 20.0625, 20.0)
    assert not filtered(readings, "mp-huber")["reason"].any()


def test_limits_in_the_wrong_order_are_refused():
    with pytest.raises(UsageError, match="`trust` should be no more than `confidence`"):
        graph_of({"T": {"estimator": {"type": "mp-huber", "confidence": 0.9}}})
