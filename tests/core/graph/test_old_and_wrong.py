"""Values that are old, impossible or left behind are not good."""

import numpy as np
import pytest

from tests.core.graph.plant import Plant
from tests.running import SECOND, filtered, graph_of, nanoseconds
from thermofuse import Graph, Quality, Readings, load_config
from thermofuse.graph.graph import without_backlog


def backlog(plant, **spans):
    """Each tag's readings, 5 s apart, from two hours ago until so many seconds ago."""
    times = {tag: plant.now - nanoseconds(np.arange(7200, end, -5)) for tag, end in spans.items()}
    return Readings.from_series({tag: (at, np.full(len(at), 25.0)) for tag, at in times.items()})


def running_plant(**defaults):
    plant = Plant(**defaults)
    plant.now += 10**4 * SECOND
    plant.wait(1)
    return plant


def test_a_backlog_is_good_at_its_own_times_and_bad_now():
    plant = running_plant()
    plant.feed(backlog(plant, A=3600, B=3600, C=3600))
    assert {result.quality for result in plant.history} == {Quality.GOOD}
    plant.wait(1)
    assert plant.says("A") == plant.says("Tank") == "bad stale"


def test_a_member_that_ended_within_a_backlog_goes_stale_as_in_a_file():
    plant = running_plant()
    readings = backlog(plant, A=5000, B=0, C=0)
    plant.feed(readings)
    in_a_file = Plant().graph.feed(readings).of("Tank")
    assert [row.excluded for row in plant.of("Tank")] == [row.excluded for row in in_a_file]
    assert plant["Tank"].excluded_why == ("stale",)


@pytest.mark.parametrize(("hold_for", "oldest"), [("30s", 30), ("10min", 600)])
def test_a_controller_gets_only_the_end_of_a_backlog(hold_for, oldest):
    tags = {"A": {"hold_for": hold_for}, "B": {"hold_for": hold_for}, "F": {"fuse": ["A", "B"]}}
    plant = running_plant(tags=tags)
    served = without_backlog(plant.graph, plant.graph.feed(backlog(plant, A=0, B=0)), plant.now)
    for tag in tags:
        assert served.of(tag).rows["time"][0] == plant.now - oldest * SECOND


def test_a_fused_value_is_held_no_longer_than_hold_for_after_its_last_reading():
    plant = Plant(hold_for="20s")
    plant.read(A=20, B=20, C=20)
    plant.wait(19)
    assert plant.says("Tank") == "uncertain held"
    plant.wait(1)
    assert plant.says("Tank") == "bad stale"


@pytest.mark.parametrize(("unit", "zero"), [("degC", -273.15), ("degF", -459.67), ("K", 0)])
def test_nothing_is_colder_than_absolute_zero(unit, zero):
    rows = filtered([zero - 0.1, zero + 0.1], unit=unit)
    assert rows["quality"].tolist() == [Quality.BAD, Quality.GOOD]


@pytest.mark.parametrize("keys", [{"unit": "W"}, {"unit": "K", "range": [-600, 600]}])
def test_another_quantity_or_a_difference_may_be_lower(keys):
    assert filtered([-500], **keys)["quality"].tolist() == [Quality.GOOD]


def stepped(hold_for, batch=1):
    plant = Plant({"T": {"estimator": "auto", **({"hold_for": hold_for} if hold_for else {})}})
    values = np.r_[21 + np.arange(59) % 2 / 10, 24]
    for part in values.reshape(-1, batch):
        plant.wait(batch)
        plant.feed(Readings(["T"], 0, plant.now - SECOND * np.arange(batch)[::-1], part))
    return plant


def test_a_step_in_a_series_that_logs_only_changes_is_followed():
    plant = stepped("1h")
    plant.wait(6)
    assert (plant.says("T"), plant["T"].value) == ("good", pytest.approx(24, abs=0.1))
    rows = len(plant.history)
    plant.wait(3600)
    assert plant.says("T") == "bad stale"
    assert not [row for row in plant.history[rows:] if row.quality == Quality.GOOD]


@pytest.mark.parametrize(("hold_for", "batch"), [(None, 1), ("1h", 10)])
def test_a_spike_is_not_believed_because_the_next_reading_is_late(hold_for, batch):
    plant = stepped(hold_for, batch)
    plant.wait(11)
    assert plant["T"].value == pytest.approx(21, abs=0.2)


@pytest.mark.parametrize("top", ["F", "Plant"])
def test_offsets_are_forgotten_when_a_member_s_conversion_is_corrected(top):
    tags = {"A": {}, "B": {}, "F": {"fuse": ["A", "B"]}, "Plant": {"fuse": ["F"]}}
    values = np.random.default_rng(0).normal([[20], [20.8]], 0.01, (2, 620))

    def feed(graph, part):
        times = nanoseconds(np.arange(620)[part])
        series = {name: (times, row[part]) for name, row in zip("AB", values, strict=True)}
        return graph.feed(Readings.from_series(series)).of(top).rows["value"][-1]

    graph = graph_of(tags)
    assert feed(graph, slice(600)) == pytest.approx(20.4, abs=0.02)
    tags["B"] = {"convert": {"type": "linear", "offset": -0.8}}
    graph = Graph(load_config({"tags": tags}, offline=True), graph)
    assert feed(graph, slice(600, None)) == pytest.approx(20, abs=0.02)
