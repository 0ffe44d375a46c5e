import numpy as np
import pytest

from tests.running import SECOND, filtered, graph_of, nanoseconds
from thermofuse import Quality, Readings, Reason
from thermofuse.events import Confirmation

CLOCK = np.arange(3000.0)


def noise(sigma=0.1, seed=1):
    return sigma * np.random.default_rng(seed).normal(size=len(CLOCK))


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def eventful():
    readings = 40 + np.sin(CLOCK / 150) + 3 * (CLOCK > 1500) + noise()
    readings[[700, 900, 901]] += 5
    return readings


@pytest.mark.parametrize("sigma", [1e-6, 1e-3, 0.1, 5, 1000])
def test_a_still_process_is_smoothed_hard_at_any_noise(sigma):
    rows = filtered(20 + noise(sigma), fault_codes=False, unit="ohm")
    assert rms(rows["value"][500:] - 20) < 0.15 * sigma


def test_a_ramp_is_followed_without_lag_and_gives_its_rate():
    truth = 20 + 0.02 * CLOCK
    rows = filtered(truth + noise())[1000:]
    assert abs(np.mean(rows["value"] - truth[1000:])) < 0.01
    assert np.mean(rows["rate"]) == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize("length", [1, 2])
@pytest.mark.parametrize("height", [1, -30])
def test_short_spikes_are_set_aside(length, height):
    readings = 20 + noise()
    readings[1000 : 1000 + length] += height
    rows = filtered(readings)
    assert np.abs(rows["value"][990:1050] - 20).max() < 0.06
    assert (rows["reason"][1000 : 1000 + length] == Reason.OUTLIER).all()
    assert (rows["quality"] == Quality.GOOD).all()


@pytest.mark.parametrize("height", [1, -3, 200])
def test_it_is_on_a_step_by_the_third_reading(height):
    truth = 20 + height * (CLOCK >= 1000)
    assert np.abs(filtered(truth + noise())["value"] - truth)[1002:].max() < 0.3


def test_it_is_on_a_step_that_keeps_moving():
    truth = 50 - 25 * (1 - np.exp(-np.maximum(CLOCK - 999, 0) / 2))
    assert np.abs(filtered(truth + noise(0.02))["value"] - truth)[1002:].max() < 0.15


@pytest.mark.parametrize("sigma", [0, 0.01])
@pytest.mark.parametrize("shape", [np.sin(CLOCK / 4), np.abs(CLOCK % 40 - 20) / 10])
def test_a_clean_fast_signal_comes_to_no_harm(shape, sigma):
    truth = 30 + 5 * shape
    assert rms((filtered(truth + noise(sigma))["value"] - truth)[200:]) < 1.2 * sigma + 0.005


def test_a_steep_clean_start_learns_its_slope():
    rows = filtered(20 + 2 * CLOCK[:30] + noise(0.001)[:30])
    assert rows["rate"][6:] == pytest.approx(2, abs=0.05)


def test_a_fast_signal_is_no_spike_after_a_long_interval():
    seconds = np.cumsum(np.where(CLOCK % 100 == 99, 6, 1))
    truth = 30 + 5 * np.abs(seconds % 46 - 23) / 10
    rows = filtered(truth + noise(0.01), seconds=seconds)
    assert np.abs(rows["value"] - truth)[200:].max() < 0.1


def test_a_tenfold_rise_in_noise_is_not_taken_for_movement():
    rows = filtered(20 + noise(0.04) * np.where(CLOCK < 1000, 1, 10))
    assert rms(rows["value"][1030:1300] - 20) < 0.1


@pytest.mark.parametrize("resolution", [1 / 16, 0.5, 1])
def test_the_last_digit_of_a_coarse_sensor_is_noise_and_no_spike(resolution):
    truth = 20 + 3 * resolution * np.sin(CLOCK / 400)
    readings = np.round(truth / resolution + noise(0.2)) * resolution
    rows = filtered(readings)[500:]
    assert rms(rows["value"] - truth[500:]) < 0.45 * rms(readings - truth)
    assert np.mean(rows["reason"] == Reason.OUTLIER) < 0.002


def test_sigma_is_honest():
    truth = 40 + np.sin(CLOCK / 150)
    rows = filtered(truth + noise())[100:]
    assert 0.6 < rms((rows["value"] - truth[100:]) / rows["sigma"]) < 1.3


def test_a_wrong_first_reading_is_forgotten_at_once():
    readings = 20 + noise()
    readings[0] = 4000
    rows = filtered(readings)
    assert np.abs(rows["value"][1:] - 20).max() < 0.4
    assert rms(rows["value"][100:300] - 20) < 0.04


@pytest.mark.parametrize("first_after", [30, 500])
def test_a_slope_is_not_carried_over_a_gap(first_after):
    readings = np.minimum(20 + 0.01 * CLOCK, 30) + noise()
    readings[1000] = first_after
    rows = filtered(readings, seconds=CLOCK + 3600 * (CLOCK >= 1000))
    assert np.abs(rows["value"][1001:] - 30).max() < 0.4


def test_fahrenheit_gives_the_same_result():
    celsius, fahrenheit = filtered(eventful()), filtered(eventful() * 1.8 + 32, unit="degF")
    np.testing.assert_allclose(fahrenheit["value"], celsius["value"] * 1.8 + 32, atol=1e-7)
    np.testing.assert_allclose(fahrenheit["sigma"], celsius["sigma"] * 1.8, rtol=1e-5)


@pytest.mark.parametrize("interval", [0.01, 60, 3600])
def test_stretched_time_gives_the_same_result(interval):
    usual, stretched = filtered(eventful()), filtered(eventful(), seconds=CLOCK * interval)
    np.testing.assert_allclose(stretched["value"], usual["value"], atol=1e-7)
    np.testing.assert_allclose(stretched["sigma"], usual["sigma"], rtol=1e-5)
    np.testing.assert_allclose(stretched["rate"] * interval, usual["rate"], atol=1e-7)


def test_a_stated_noise_smooths_noise_that_is_slow():
    slow = np.convolve(noise(0.1), np.ones(4) / 2, "same")
    told = filtered(20 + slow, {"type": "auto", "noise": 0.2})
    assert rms(told["value"][500:] - 20) < 0.5 * rms(filtered(20 + slow)["value"][500:] - 20)


def test_max_lag_bounds_the_answer_to_a_change_hidden_in_the_noise():
    step, bounded = 0.05 * (CLOCK >= 2000), {"type": "auto", "max_lag": "5s"}
    moved, still = filtered(20 + noise() + step, bounded), filtered(20 + noise(), bounded)
    assert moved["value"][2005] - still["value"][2005] > 0.63 * 0.05


def test_a_max_lag_under_the_interval_sets_nothing_aside():
    rows = filtered(20 + noise() + 5 * (CLOCK >= 2000), {"type": "auto", "max_lag": "500ms"})
    assert rows["value"][2000] == pytest.approx(25, abs=0.4)


@pytest.mark.parametrize("history", [[20.0], [20.0] * 50, 20 + noise()[:300]])
@pytest.mark.parametrize("to", [30.0, 20.25])
def test_one_change_and_then_silence_is_met(history, to):
    graph = graph_of({"T": {}})
    values = [*history, to]
    graph.feed(Readings(["T"], 0, nanoseconds(range(len(values))), values))
    source = graph.config.tags["T"].source
    for second in range(len(values), len(values) + 120):
        rows = graph.feed(Confirmation(second * SECOND, source)).rows
    assert rows["value"][-1] == pytest.approx(to, abs=0.03)


def test_a_long_standstill_does_not_teach_it_that_there_is_no_noise():
    readings = 20 + noise()
    readings[1000:2500] = 20
    rows = filtered(readings)
    assert rms(rows["value"][2500:2600] - 20) < 0.04
    assert not rows["reason"][2500:].any()


@pytest.mark.parametrize("seed", range(10))
def test_wild_input_leaves_it_finite_and_it_finds_its_way_back(seed):
    rng = np.random.default_rng(seed)
    readings, steps = 20 + noise(), np.ones(len(CLOCK))
    readings[:500] = rng.choice([0, 1e-9, 1, 1e4, 1e12], 500) * rng.integers(-2, 3, 500)
    steps[:500] = rng.choice([0, 1e-6, 1, 86400], 500)
    rows = filtered(readings, seconds=np.cumsum(steps), unit="ohm", frozen_after=False)
    assert (rows["quality"] == Quality.GOOD).all()
    assert rms(rows["value"][-500:] - 20) < 0.04


def test_copies_from_a_slow_sensor_are_not_counted_as_evidence():
    rows = filtered(20 + np.repeat(noise()[:300], 10))[500:]
    assert rms(rows["value"] - 20) < 0.04
    assert rms((rows["value"] - 20) / rows["sigma"]) < 1.5
