import numpy as np
import pytest

from tests.running import nanoseconds
from thermofuse import Graph, Readings, Registry, load_config, smooth

CLOCK = np.arange(3000.0)
TRUTH = 40 + np.sin(CLOCK / 100)


def noisy(truth, seed=1):
    return truth + np.random.default_rng(seed).normal(0, 0.1, len(truth))


def both(series, tag="T", **tags):
    """A tag's causal rows and its smoothed ones."""
    config = load_config({"tags": {name: {} for name in series} | tags}, offline=True)
    times = nanoseconds(CLOCK) + 1_700_000_000 * 10**9
    readings = Readings.from_series({name: (times[: len(x)], x) for name, x in series.items()})
    return Graph(config).feed(readings).of(tag).rows, smooth(config, readings).of(tag).rows


def error(rows, truth=TRUTH):
    last = rows[np.append(np.diff(rows["time"]) != 0, True)]
    return np.sqrt(np.mean((last["value"] - truth) ** 2))


def test_it_cuts_the_error_and_its_sigma_stays_honest():
    causal, smoothed = both({"T": noisy(TRUTH)})
    assert error(smoothed) < 0.7 * error(causal)
    assert 0.5 < error(smoothed) / np.median(smoothed["sigma"]) < 1.5


@pytest.mark.parametrize("name", sorted(Registry().estimators))
def test_it_serves_every_estimator(name):
    causal, smoothed = both({"T": noisy(TRUTH)}, T={"estimator": name})
    assert error(smoothed) < error(causal)


def test_a_step_is_put_where_it_happened_and_a_spike_stays_out():
    truth = TRUTH + 3 * (CLOCK >= 1000)
    readings = noisy(truth)
    readings[[500, 2000, 2001]] += 4
    _, smoothed = both({"T": readings})
    assert np.abs(smoothed["value"] - truth).max() < 0.3


def test_quality_and_reasons_stay_causal_and_a_bad_row_gets_no_value():
    readings = noisy(TRUTH)
    readings[1000:1100] = -9999
    causal, smoothed = both({"T": readings})
    for field in ("time", "quality", "reason", "exclusion"):
        assert (causal[field] == smoothed[field]).all()
    assert (np.isnan(causal["value"]) == np.isnan(smoothed["value"])).all()


@pytest.mark.parametrize("fault", [0.002 * np.maximum(CLOCK - 1000, 0), 2.0 * (CLOCK > 1000)])
@pytest.mark.parametrize("count", [3, 5])
def test_a_fault_that_lasts_to_the_end_does_not_spoil_a_fusion(fault, count):
    series = {
        f"S{index}": noisy(TRUTH, index) + 0.2 * (index - count // 2) for index in range(count)
    }
    series["S0"] += fault
    causal, smoothed = both(series, "F", F={"fuse": list(series)})
    assert error(smoothed) < error(causal)


@pytest.mark.parametrize("length", [0, 1, 2])
def test_a_record_too_short_to_smooth_is_left_as_it_is(length):
    causal, smoothed = both({"T": TRUTH[:length]})
    assert smoothed["value"].tolist() == causal["value"].tolist()


def test_a_clean_fast_signal_comes_to_no_harm():
    truth = 40 + 6 * np.sin(CLOCK / 5)
    _, smoothed = both({"T": truth + noisy(0 * truth) / 10})
    assert error(smoothed[100:-100], truth[100:-100]) < 0.011
