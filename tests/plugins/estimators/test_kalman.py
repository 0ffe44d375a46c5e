import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from tests.running import SECOND, filtered, fused

RANDOM = np.random.default_rng(3)
NOISE = RANDOM.normal(size=2000)


@pytest.mark.parametrize(
    "steps", [np.ones(2000), RANDOM.uniform(0.1, 5, 2000)], ids=["even", "uneven"]
)
@pytest.mark.parametrize("rate_noise", [None, 0.003], ids=["level", "slope"])
def test_kalman_agrees_with_filterpy(steps, rate_noise):
    seconds = np.cumsum(steps)
    readings = 40 + np.sin(seconds / 100) + 0.2 * NOISE
    settings = {"type": "kalman", "noise": 0.2, "process_noise": 0.02, "rate_noise": rate_noise}
    rows = filtered(readings, settings, seconds)

    reference = KalmanFilter(dim_x=2, dim_z=1)
    reference.x, reference.H = np.array([[readings[0]], [0.0]]), np.array([[1.0, 0.0]])
    reference.P, reference.R = np.diag([0.04, 0.04 if rate_noise else 0.0]), np.array([[0.04]])
    for row, step in zip(rows[1:], np.diff(rows["time"]) / SECOND, strict=True):
        wander = Q_continuous_white_noise(2, step, (rate_noise or 0) ** 2)
        reference.predict(F=np.array([[1, step], [0, 1]]), Q=wander + np.diag([4e-4 * step, 0]))
        reference.update(row["reading"])
        assert row["value"] == pytest.approx(reference.x[0, 0], abs=1e-9)
        assert row["sigma"] == pytest.approx(reference.P[0, 0] ** 0.5, abs=1e-9)
        if rate_noise:
            assert row["rate"] == pytest.approx(reference.x[1, 0], abs=1e-9)
            assert row["covariance"] == pytest.approx(reference.P[0, 1], abs=1e-9)


@pytest.mark.parametrize("noise", [0.001, 0.1, 10])
def test_the_noise_is_measured_when_none_is_given(noise):
    readings = 500 + noise * (NOISE + 0.01 * np.arange(2000))
    assert filtered(readings, "none")["sigma"][200:].mean() == pytest.approx(noise, rel=0.1)
    measured = filtered(readings, "kalman")["sigma"][200:].mean()
    told = filtered(readings, {"type": "kalman", "noise": noise})["sigma"][-1]
    assert measured == pytest.approx(told, rel=0.1)


@pytest.mark.parametrize("estimator", ["kalman", {"type": "kalman", "model": "slope"}, "lag"])
def test_a_wrong_first_reading_is_forgotten(estimator):
    rows = filtered([4000, *(20 + 0.1 * NOISE[:20])], estimator)
    assert np.abs(rows["value"][5:] - 20).max() < 0.5


def test_a_slope_is_not_carried_across_a_gap():
    seconds = np.r_[0:200, 3800:3810]
    readings = 20 + 0.1 * np.minimum(seconds, 200) + 0.05 * NOISE[:210]
    rows = filtered(readings, {"type": "kalman", "noise": 0.05, "rate_noise": 1e-6}, seconds)
    assert np.abs(rows["value"][200:] - 40).max() < 0.3


def test_lag_covers_63_percent_of_a_step_in_its_time_constant_on_any_steps():
    rows = filtered([0, 1, 1, 1], {"type": "lag", "time_constant": "10s"}, seconds=[0, 1, 3.5, 10])
    assert rows["value"][-1] == pytest.approx(1 - np.exp(-1))


@pytest.mark.parametrize("members", [1, 2, 3, 4, 7])
def test_median_is_the_median(members):
    columns = 20 + NOISE[: 50 * members].reshape(50, members)
    assert np.allclose(fused(columns, "median", "none").rows["value"], np.median(columns, axis=1))
