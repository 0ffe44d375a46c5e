"""Every estimator, with no setting, through the same hard inputs."""

import numpy as np
import pytest

from tests.running import filtered
from thermofuse import Quality, Reading, Registry

ESTIMATORS = Registry().estimators
NOISE = 0.1
EVERY_SECOND = np.arange(400.0)

pytestmark = pytest.mark.parametrize("name", sorted(ESTIMATORS))


def _case(truth, noise=NOISE, seconds=EVERY_SECOND, first=None, back_by=50):
    """From `back_by` on, the estimate must be at the truth."""
    return np.broadcast_to(truth, len(seconds)), noise, seconds, first, back_by


CASES = {
    "a constant": _case(21.5, noise=0.0, back_by=0),
    "a gap of a day": _case(
        np.repeat([20.0, 30.0], 200), seconds=EVERY_SECOND + np.repeat([0, 86400], 200), back_by=205
    ),
    "a ramp, then a gap of an hour": _case(
        20 + 0.05 * np.minimum(EVERY_SECOND, 200),
        seconds=EVERY_SECOND + np.repeat([0, 3600], 200),
        back_by=205,
    ),
    "repeated times": _case(20.0, seconds=EVERY_SECOND // 4),
    "bursts": _case(20.0, seconds=EVERY_SECOND // 4 + EVERY_SECOND % 4 / 1000),
    "a wildly wrong first reading": _case(20.0, first=4000.0, back_by=8),
    "a wrong first reading": _case(20.0, first=25.0, back_by=20),
    "values near 1e-6": _case(1e-6, noise=1e-8),
    "values near 1e4": _case(1.05e4),
    "noisy values near 1e4": _case(1.05e4, noise=30.0),
    "a step": _case(np.repeat([20.0, 25.0], 200), back_by=300),
}


@pytest.mark.parametrize("case", CASES)
def test_it_stays_finite_and_finds_its_way_back_to_the_truth(name, case):
    truth, noise, seconds, first, back_by = CASES[case]
    for seed in range(10):
        readings = np.random.default_rng(seed).normal(truth, noise)
        readings[0] = first or readings[0]
        rows = filtered(readings, name, seconds)
        assert (rows["quality"] == Quality.GOOD).all()
        assert np.isfinite(rows["value"]).all() and np.isfinite(rows["sigma"]).all()
        errors = np.abs(rows["value"] - truth)[back_by:]
        assert errors.max() <= 5 * noise + 1e-12, f"seed {seed}"
        assert errors.mean() <= noise + 1e-12, f"seed {seed}"
        assert rows["sigma"][-100:].mean() <= 2 * noise or not noise, f"seed {seed}"


@pytest.mark.parametrize("before", [1, 100])
def test_a_change_that_is_only_confirmed_is_reached_and_claims_no_certainty(name, before):
    estimator = ESTIMATORS[name]()
    for reading in np.random.default_rng(0).normal(20, NOISE, before):
        estimator.update(Reading(reading, 1.0))
    for second in range(200):
        estimate = estimator.update(Reading(30.0, 1.0, repeat=second > 0))
    assert estimate.value == pytest.approx(30, abs=NOISE)
    assert estimate.sigma > NOISE / 20


def test_a_block_gives_the_numbers_of_single_steps_across_a_save(name):
    random = np.random.default_rng(1)
    readings = random.normal(np.repeat([20.0, 23.0], 100), NOISE)
    readings[[0, 50]] += 7
    seconds = np.cumsum(random.choice([0, 0.5, 1, 4, 1000], 200, p=[0.1, 0.3, 0.5, 0.09, 0.01]))
    block, estimator = filtered(readings, name, seconds), ESTIMATORS[name]()
    for row in block:
        saved, estimator = estimator.save(), ESTIMATORS[name]()
        estimator.load(saved)
        estimate = estimator.update(Reading(row["reading"], row["step"]))
        assert (estimate.value, estimate.sigma) == (row["value"], row["sigma"])
