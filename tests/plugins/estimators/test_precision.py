import numpy as np

from benchmarks.papers import figures
from tests.running import filtered

NOISE = 1.024e-3


def test_it_meets_its_figures_on_the_thermistor():
    found = figures.means(figures.precision, 10)
    assert found["first differences, mK"] <= 0.101
    assert found["peak error over raw"] <= 0.5
    assert found["share of self-heating left"] <= 0.01


def test_it_neither_freezes_nor_passes_through_over_a_million_samples():
    truth = 25 + 0.02 * np.sin(2 * np.pi * np.arange(10**6) / 3600)
    rows = filtered(np.random.default_rng(0).normal(truth, NOISE), "precision")
    errors = (rows["value"] - truth).reshape(100, -1)
    assert np.diff(errors).std(axis=1).max() < 0.11 * NOISE
    assert errors.std(axis=1).max() < 0.6 * NOISE


def test_its_sigma_owns_up_to_lagging_behind_a_ramp():
    truth = 25 + NOISE * np.arange(1000) / 2
    rows = filtered(np.random.default_rng(0).normal(truth, NOISE), "precision")
    assert np.mean(np.abs(rows["value"] - truth) < 2 * rows["sigma"]) > 0.9


def test_a_larger_process_floor_smooths_less():
    readings = np.random.default_rng(0).normal(25, NOISE, 2000)
    light = filtered(readings, {"type": "precision", "process_floor": 0.3})
    assert light["value"][100:].std() > 2 * filtered(readings, "precision")["value"][100:].std()
