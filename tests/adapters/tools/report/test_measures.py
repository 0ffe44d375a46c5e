"""Noise and lag, against filters whose figures are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.running import nanoseconds
from thermofuse_adapters.tools.report.lag import lag_of
from thermofuse_adapters.tools.report.noise import noise_after
from thermofuse_adapters.tools.report.row_sample import PAIR, RowSample
from thermofuse_adapters.tools.report.steps import Steps

SECONDS = 2.0 * np.arange(4000)
NOISE = np.random.default_rng(0).normal(0, 0.1, len(SECONDS))
MOVEMENTS = {
    "ramp": SECONDS / 200,
    "sine": 3 * np.sin(SECONDS / 300),
    "step": 5.0 * (SECONDS > 3000),
    "walk": np.cumsum(np.random.default_rng(1).normal(0, 0.05, len(SECONDS))),
}
# Coefficients, the lag in seconds, and the share of white noise that passes
FILTERS = {
    "light": (([0.5], [1, -0.5]), 2, (0.5 / 1.5) ** 0.5),
    "heavy": (([0.1], [1, -0.9]), 18, (0.1 / 1.9) ** 0.5),
    "mean of 11": ((np.ones(11) / 11, [1]), 10, 11**-0.5),
    "dead time": (([0, 0, 0, 1], [1]), 6, 1),
}


def pairs_of(readings, coefficients=([1], [1]), seconds=SECONDS):
    pairs = np.zeros(len(readings), PAIR)
    pairs["time"], pairs["reading"] = nanoseconds(seconds), readings
    pairs["value"] = lfilter(*coefficients, readings)
    return pairs


@pytest.mark.parametrize("movement", MOVEMENTS)
@pytest.mark.parametrize("kind", FILTERS)
def test_noise_and_lag_match_the_theory(kind, movement):
    coefficients, lag, share = FILTERS[kind]
    steps = Steps(pairs_of(MOVEMENTS[movement] + NOISE, coefficients))
    assert steps.noise == pytest.approx(0.1, rel=0.1)
    assert noise_after(steps) == pytest.approx(0.1 * share, rel=0.1)
    assert lag_of(steps, fused=False).seconds == pytest.approx(lag, rel=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_a_steady_temperature_shows_the_noise_but_cannot_show_the_lag(seed):
    coefficients, _, share = FILTERS["heavy"]
    steps = Steps(pairs_of(np.random.default_rng(seed).normal(0, 0.1, 4000), coefficients))
    assert lag_of(steps, fused=False) == "the temperature moves too little"
    assert noise_after(steps) == pytest.approx(0.1 * share, rel=0.1)


def test_an_offset_on_a_ramp_is_not_taken_for_a_groups_lag():
    pairs = pairs_of(MOVEMENTS["ramp"] + NOISE)
    pairs["value"] -= 0.5
    assert isinstance(lag_of(Steps(pairs), fused=True), str)


def test_spikes_uneven_steps_and_a_coarse_last_digit_do_not_mislead_the_noise():
    spiky = NOISE + 50 * (np.arange(4000) % 100 == 7)
    assert Steps(pairs_of(spiky)).noise == pytest.approx(0.1, rel=0.05)
    uneven = np.cumsum(np.random.default_rng(2).uniform(0.2, 3, 4000))
    assert Steps(pairs_of(uneven + NOISE, seconds=uneven)).noise == pytest.approx(0.1, rel=0.05)
    coarse = np.round(NOISE * 2) / 2
    assert Steps(pairs_of(coarse)).noise == pytest.approx(coarse.std(), rel=0.1)


def test_a_bounded_sample_of_a_long_record_gives_the_same_figures():
    seconds = 2.0 * np.arange(300_000)
    readings = 3 * np.sin(seconds / 300) + np.random.default_rng(3).normal(0, 0.1, len(seconds))
    coefficients, lag, share = FILTERS["heavy"]
    stretches = RowSample(8192)
    for block in np.array_split(pairs_of(readings, coefficients, seconds), 333):
        stretches.add(block)
    kept = stretches.pairs()
    assert len(kept) <= 8192
    assert kept["time"][-1] > 0.75e9 * seconds[-1]
    assert noise_after(Steps(kept)) == pytest.approx(0.1 * share, rel=0.1)
    assert lag_of(Steps(kept), fused=False).seconds == pytest.approx(lag, rel=0.1)
    kept["reading"] += np.cumsum(np.diff(kept["time"], prepend=0) > 2e9)  # offsets jump in gaps
    assert lag_of(Steps(kept), fused=True).seconds == pytest.approx(lag, rel=0.1)
