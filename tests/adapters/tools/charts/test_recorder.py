import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.running import SECOND, graph_of, nanoseconds
from thermofuse import Readings
from thermofuse_adapters.tools.charts.recorder import Recorder
from thermofuse_adapters.tools.charts.trend import line, trend

TANK = {"A": {}, "B": {}, "C": {}, "Tank": {"fuse": ["A", "B", "C"], "fusion": "mean"}}


def recorded(series, tags, slots=64, span=None, block=1000):
    graph = graph_of(tags, defaults={"estimator": "none"})
    recorder = Recorder(list(graph.config.tags.values()), slots, [span])
    readings = Readings.from_series(series)
    for start in range(0, len(readings), block):
        recorder.add(graph.feed(readings[start : start + block]))
    return recorder


@given(st.integers(1, 5000), st.integers(0, 1000))
def test_thinning_keeps_the_peaks_where_they_were(count, seed):
    random = np.random.default_rng(seed)
    seconds, values = np.cumsum(random.integers(1, 5, count)), random.normal(20, 1, count)
    recorder = recorded({"A": (nanoseconds(seconds), values)}, {"A": {}})
    times, levels = line(recorder, "A", "reading")
    assert len(times) <= 2 * 64 + 1
    assert levels == pytest.approx(values[np.searchsorted(seconds, times.round())])
    assert {seconds[values.argmax()], seconds[values.argmin()]} <= set(times.round())


def test_a_span_keeps_the_latest_past_and_forgets_the_rest():
    seconds = np.arange(10_000)
    recorder = recorded({"A": (nanoseconds(seconds), seconds / 1000)}, {"A": {}}, span=600)
    times, _ = line(recorder, "A", "value")
    assert 600 <= times[-1] - times[0] <= 620
    assert times[-1] == 9999


def test_a_line_is_broken_across_a_gap():
    seconds = np.r_[0:20, 5000:5020]
    recorder = recorded({"A": (nanoseconds(seconds), np.full(40, 20.0))}, {"A": {}})
    assert trend(recorder, "A")["result"]["level"] == [20] * 20 + [None] + [20] * 20


@pytest.mark.parametrize(("slots", "span"), [(64, None), (6, None), (6, 20)])
def test_the_trend_is_the_same_however_revisions_fall_between_blocks(slots, span):
    times, table = nanoseconds(np.arange(50)), 20 + np.random.default_rng(0).normal(size=(3, 50))
    table[2, 10:20] = table[1, 15:30] = -9999
    series = {name: (times, values) for name, values in zip("ABC", table, strict=True)}
    whole, some, single = (recorded(series, TANK, slots, span, block) for block in (1000, 7, 1))
    assert trend(whole, "Tank") == trend(some, "Tank") == trend(single, "Tank")
    assert {(e.who, e.why, e.end - e.start) for e in single.episodes["Tank"].kept()} == {
        ("Tank", "too-few", 5 * SECOND),
        ("C", "sensor", 10 * SECOND),
        ("B", "sensor", 15 * SECOND),
    }


def test_a_flickering_sensor_is_counted_in_full_but_not_kept_in_full():
    values = np.tile([20.0, -9999.0], 2000)
    recorder = recorded({"A": (nanoseconds(np.arange(4000)), values)}, {"A": {}})
    earlier = recorder.episodes["A"].earlier["A", "sensor"]
    assert (earlier.count, earlier.lasted) == (1499, 1499 * SECOND)
    assert len(recorder.episodes["A"].kept()) == 501
