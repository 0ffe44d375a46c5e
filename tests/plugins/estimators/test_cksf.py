import numpy as np
import pytest
import pywt

from benchmarks.papers import figures
from tests.running import filtered, graph_of
from thermofuse import Reading, UsageError
from thermofuse_plugins.estimators.cksf import Cksf


def test_it_meets_its_figures_in_the_bath():
    found = figures.means(figures.cksf)
    for spell in ("first", "noisy", "last"):
        assert found[f"noise shown over true, {spell} spell"] == pytest.approx(1, abs=0.1)
    assert found["readings to follow a change of noise"] <= 60
    assert found["noisy spell, ratio"] <= 0.4
    assert found["rounded to 1/16 K, error over raw"] < 0.5


def test_the_first_readings_of_a_short_burst_are_not_trusted():
    assert figures.means(lambda random: figures.cksf(random, 100))["noisy spell, ratio"] <= 0.4


@pytest.mark.parametrize(("wavelet", "window"), [("db4", 30), ("haar", 9), ("sym8", 128)])
def test_the_noise_is_the_median_of_the_details_that_no_edge_touches(wavelet, window):
    readings = np.random.default_rng(0).normal(28, 0.3, 400)
    estimator = Cksf(Cksf.Settings(wavelet=wavelet, window=window))
    for count, reading in enumerate(readings, 1):
        estimator.update(Reading(reading, 1.0))
        if count >= 200:
            edge = pywt.Wavelet(wavelet).dec_len // 2 - 1
            shifts = (readings[count - window + shift : count] for shift in (0, 1))
            details = [pywt.dwt(part, wavelet)[1][edge : len(part) // 2] for part in shifts]
            expected = np.median(np.abs(np.concatenate(details))) / 0.6745
            assert estimator.noise == pytest.approx(expected, rel=1e-4)


def test_it_filters_rounded_readings_that_seldom_change():
    readings = np.round(np.random.default_rng(0).normal(28.5, 0.015, 2000) * 16) / 16
    errors = filtered(readings, {"type": "cksf", "process_noise": 0.002})["value"] - 28.5
    assert np.abs(errors[100:]).max() < 1 / 48


def test_a_frozen_spell_does_not_teach_that_there_is_no_noise():
    estimator = Cksf()
    for reading in [*np.random.default_rng(0).normal(20, 0.1, 200), *[20.0] * 500]:
        estimator.update(Reading(reading, 1.0))
    assert estimator.noise > 0.04


def test_the_result_is_the_trailing_mean_of_the_filter():
    readings = np.random.default_rng(0).normal(20, 0.1, 100)
    plain, smooth = (filtered(readings, {"type": "cksf", "smoothing": n})["value"] for n in (1, 4))
    assert smooth[3:] == pytest.approx(np.convolve(plain, np.full(4, 0.25), "valid"))


def test_a_window_too_short_for_the_wavelet_is_refused():
    with pytest.raises(UsageError, match='"db8" needs a `window` of at least 23'):
        graph_of({"T": {"estimator": {"type": "cksf", "wavelet": "db8", "window": 20}}})
