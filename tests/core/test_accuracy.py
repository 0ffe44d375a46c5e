"""A stated `accuracy` widens sigma, and lets the best member set the level."""

import numpy as np
import pytest

from tests.running import filtered, graph_of, nanoseconds
from thermofuse import Readings, UsageError, load_config, smooth

CLOCK = np.arange(1500)


def limit_at(celsius, accuracy, letter=None, unit="degC"):
    keys = {"convert": {"type": "thermocouple", "letter": letter}} if letter else {}
    tag = load_config({"tags": {"T": {"accuracy": accuracy, "unit": unit, **keys}}}, offline=True)
    least, base, slope, zero = tag.tags["T"].accuracy
    return max(least, base + slope * abs(tag.tags["T"].unit.from_celsius(celsius) - zero))


@pytest.mark.parametrize(
    ("accuracy", "letter", "celsius", "limit"),
    [
        *(("AA", None, 100, 0.27), ("a", None, -100, 0.35), ("Class B", None, 200, 1.3)),
        *(("C", None, 0, 0.6), ("1", "K", 100, 1.5), ("1", "N", 1000, 4.0), ("2", "J", 600, 4.5)),
        *(("1", "T", 300, 1.2), ("1", "S", 1000, 1.0), ("1", "R", 1600, 2.5), ("2", "B", 1600, 4)),
        (1, "K", 500, 1.0),
    ],
)
def test_the_classes_are_those_of_the_standards_tables(accuracy, letter, celsius, limit):
    assert limit_at(celsius, accuracy, letter) == pytest.approx(limit)


def test_a_class_is_converted_to_the_tag_s_unit():
    assert limit_at(100, "A", unit="degF") == pytest.approx(1.8 * 0.35)


@pytest.mark.parametrize(
    ("accuracy", "letter", "unit", "words"),
    [
        *((wrong, None, "degC", "above 0, or a class") for wrong in (0, -1, True, "D", [1])),
        ("1", None, "degC", "needs a `thermocouple`"),
        ("A", "K", "degC", "is for platinum"),
        ("1", "B", "degC", "no class 1 for type B"),
        ("A", None, "bar", "not for bar"),
    ],
)
def test_what_does_not_fit_is_refused(accuracy, letter, unit, words):
    with pytest.raises(UsageError, match=f"tags.T.accuracy: .*{words}"):
        limit_at(20, accuracy, letter, unit)


@pytest.mark.parametrize("estimator", ["auto", "kalman", "none", "cksf"])
def test_any_lone_sensor_s_sigma_includes_it(estimator):
    readings = np.random.default_rng(0).normal(100, 0.02, 200)
    plain, stated = (filtered(readings, estimator, **keys) for keys in ({}, {"accuracy": "B"}))
    assert stated["value"].tolist() == plain["value"].tolist()
    assert stated["sigma"] == pytest.approx(np.hypot(plain["sigma"], 0.8 / np.sqrt(3)), rel=1e-3)


def test_smoothing_does_not_lessen_it():
    config = load_config({"tags": {"T": {"accuracy": 0.6}}}, offline=True)
    readings = Readings(
        ["T"], 0, nanoseconds(CLOCK), np.random.default_rng(0).normal(20, 0.1, 1500)
    )
    assert smooth(config, readings).rows["sigma"][100:] == pytest.approx(0.6 / np.sqrt(3), rel=0.02)


def reference_and_two(spoil=lambda readings: None):
    readings = np.random.default_rng(0).normal([40.02, 40.35, 40.4], 0.1, (len(CLOCK), 3))
    spoil(readings[800:, 0])
    tags = {"R": {"accuracy": 0.05}, "A": {"accuracy": 0.5}, "B": {"accuracy": 0.5}}
    graph = graph_of({**tags, "F": {"fuse": list(tags)}})
    series = {name: (nanoseconds(CLOCK), readings[:, i]) for i, name in enumerate(tags)}
    return graph, graph.feed(Readings.from_series(series)).of("F")


def test_the_reference_sets_the_level_and_the_others_lower_the_noise():
    graph, estimates = reference_and_two()
    assert estimates.rows["value"][300:] == pytest.approx(40.03, abs=0.04)
    assert 0.025 < estimates.rows["sigma"][-1] < 0.06
    assert [each.weight for each in graph.members("F").values()] == pytest.approx(
        [0.33] * 3, abs=0.1
    )


@pytest.mark.parametrize("fault", [np.nan, 2.0, 0.005 * CLOCK[:700]], ids=["lost", "jump", "drift"])
def test_a_reference_that_fails_is_left_out_and_the_level_stays(fault):
    _, estimates = reference_and_two(lambda tail: np.add(tail, fault, out=tail))
    *_, last = estimates
    assert last.excluded == ("R",)
    assert estimates.rows["value"][300:] == pytest.approx(40.03, abs=0.12)
