"""Sigma and quality tell the truth on sensors that err as real ones do."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.running import filtered, fused
from thermofuse import Quality

CLOCK = np.arange(2000)


def lagged(signal, readings):
    pole = np.exp(-1 / readings)
    return signal[0] + lfilter([1 - pole], [1, -pole], signal - signal[0])


def wander(random, size, readings):
    noise = lagged(np.r_[0, random.normal(size=len(CLOCK) - 1)], readings)
    return size * noise / noise.std()


def last_rows(readings):
    """Without those that a later one revises."""
    rows = fused(readings).rows
    return rows[np.append(np.diff(rows["time"]) != 0, True)]


def random_group(random):
    """Two to eight members with offsets, wander and lags of their own, and one fault."""
    truth = 40 + lagged(wander(random, random.uniform(0.2, 3), 300), 30)
    members = [
        lagged(truth, random.uniform(0.1, 8))
        + random.normal(0, 0.12)
        + wander(random, random.uniform(0, 0.08), random.uniform(5, 200))
        + random.normal(0, random.uniform(0.005, 0.1), len(CLOCK))
        for _ in range(random.integers(2, 9))
    ]
    tail = members[0][random.integers(200, 1500) :]
    tail += [
        random.choice([-1, 1]) * random.uniform(0.001, 0.1) * np.arange(len(tail)),
        random.uniform(-5, 5),
        tail[0] - tail,
        random.normal(0, 1, len(tail)),
        np.nan,
    ][random.integers(5)]
    return truth, np.column_stack(members)


def test_few_rows_of_random_faulty_groups_are_good_and_beyond_four_sigma():
    wrong, covered, good = [], [], []
    for seed in range(200):
        truth, readings = random_group(np.random.default_rng(seed))
        rows = last_rows(readings)
        miss = np.abs(rows["value"] - truth) / rows["sigma"]
        good.append(np.mean(rows["quality"] == Quality.GOOD))
        wrong.append(np.mean((rows["quality"] == Quality.GOOD) & (miss > 4)))
        covered.append(np.mean(miss <= 2))
    assert np.mean(wrong) < 0.01
    assert np.mean(covered) > 0.88
    assert np.mean(good) > 0.9


def test_a_slow_member_that_looks_quiet_does_not_take_the_weight():
    random = np.random.default_rng(0)
    truth = 20 + lagged(wander(random, 0.5, 60), 5)
    readings = truth[:, None] + random.normal(0, 0.03, (len(CLOCK), 3))
    readings[:, 2] = lagged(readings[:, 2], 20)
    assert np.std(last_rows(readings)["value"] - truth) < np.std(np.median(readings, 1) - truth)


def test_a_drift_is_named_promptly_while_the_process_moves():
    readings = (
        15 + 4 * np.sin(CLOCK / 23)[:, None] + np.random.default_rng(0).normal(0, 0.05, (2000, 3))
    )
    readings[:, 0] -= np.clip(0.1 * (CLOCK - 1000), 0, 3)
    named = [result.excluded == ("S0",) for result in fused(readings)]
    assert 1010 < named.index(True) < 1045


def test_a_believed_jump_that_goes_on_moving_is_followed():
    truth = 60 - lagged(20.0 * (CLOCK % 300 > 250), 3)
    rows = filtered(truth + np.random.default_rng(0).normal(0, 0.05, len(CLOCK)))
    assert np.abs(rows["value"] - truth)[900:].max() < 0.5


@pytest.mark.parametrize("height", [2, -10])
def test_a_jump_that_is_set_aside_widens_sigma_and_real_ones_come_to_be_believed(height):
    truth = 20 + height * (CLOCK // 200 % 2)
    rows = filtered(truth + np.random.default_rng(0).normal(0, 0.03, len(CLOCK)))
    miss = np.abs(rows["value"] - truth)
    assert miss[200] == pytest.approx(abs(height), abs=0.1)
    assert miss[200] < 2 * rows["sigma"][200]
    assert miss[1000:].max() < 0.2


def test_one_real_step_does_not_make_a_spike_believable():
    readings = np.random.default_rng(0).normal(20 + 2 * (CLOCK > 500), 0.03)
    readings[1000] += 2
    assert filtered(readings)["value"][1000] == pytest.approx(22, abs=0.05)
