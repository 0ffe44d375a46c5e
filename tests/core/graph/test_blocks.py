"""Results do not depend on how readings are cut into blocks."""

import pickle
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.peers import ROOT
from tests.running import SECOND
from thermofuse import Graph, Readings, load_config
from thermofuse.events import Confirmation, LinkLost, Service, Tick

PLUGINS = ROOT / "tests/core/local_plugins"


def plant(estimator, fusion):
    tags = {
        "A": {"from": "one"},
        "B": {"from": "one", "unit": "degF"},
        "C": {"from": "two", "estimator": "lag"},
        "D": {"from": "two", "estimator": {"type": "flaky", "above": 21}},
        "E": {"from": "one", "convert": {"type": "plus", "tag": "A"}},
        "F": {"from": "two", "convert": {"type": "plus", "tag": "Tank1"}},
        "Tank1": {"fuse": ["A", "B", "C"]},
        "Tank2": {"fuse": ["D", "E", "F"], "fusion": "counting", "hold_for": 5},
        "Plant": {"fuse": ["Tank1", "Tank2", "A"]},
    }
    document = {
        "plugin_dirs": [str(PLUGINS)],
        "connections": {"one": {}, "two": {}},
        "defaults": {"estimator": estimator, "fusion": fusion},
        "tags": tags,
    }
    return load_config(document, offline=True)


reading = st.tuples(
    st.sampled_from("ABCDEF"),
    st.sampled_from([0, 0, 0, 0, 0, 1, 1, -2, 40]),
    st.floats(18, 22) | st.sampled_from([np.nan, 85.0, -9999.0]),
    st.sampled_from([0, 0, 0, 0, 1, 2]),
)
other = st.sampled_from(["tick", "confirm", "lost", "out", "back"])
stories = st.lists(st.one_of(*[reading] * 9, other), min_size=20, max_size=120)


def events_of(story):
    now = 1000 * SECOND
    for entry in story:
        if isinstance(entry, tuple):
            now += entry[1] * SECOND
            yield (entry[0], now, *entry[2:])
        else:
            yield {
                "tick": Tick(now + SECOND),
                "confirm": Confirmation(now + 4 * SECOND, "one"),
                "lost": LinkLost(now, "two"),
                "out": Service(now, "B", False),
                "back": Service(now, "B", True),
            }[entry]


def final_results(config, events, block_size):
    graph, results = Graph(config), {name: [] for name in config.tags}
    for are_readings, run in groupby(events, lambda event: isinstance(event, tuple)):
        run = list(run)
        if are_readings:
            cuts = [*range(0, len(run), block_size), len(run)]
            run = [Readings.from_rows(run[start:stop]) for start, stop in pairwise(cuts)]
        for result in (result for event in run for result in graph.feed(event)):
            own = results[result.tag]
            if config.tags[result.tag].members and own and own[-1].time == result.time:
                own.pop()
            own.append(result)
    return results


@pytest.mark.parametrize("methods", [("kalman", "median"), ("auto", "auto"), ("none", "counting")])
def test_any_cut_gives_the_same_results(methods):
    config = plant(*methods)

    @given(stories, st.integers(2, 9))
    def holds(story, block_size):
        events = list(events_of(story))
        singly = final_results(config, events, 1)
        assert final_results(config, events, block_size) == singly
        assert final_results(config, events, len(events)) == singly

    holds()


def test_a_block_of_many_chunks_equals_small_blocks():
    config = plant("kalman", "median")
    random = np.random.default_rng(1)
    rows = [
        (tag, second * SECOND, 20 + random.normal(0, 0.4), 0)
        for second in range(1, 2500)
        for tag in "ABCDEF"
        if random.random() < 0.9
    ]
    assert final_results(config, rows, len(rows)) == final_results(config, rows, 100)


def test_many_groups_at_once_equal_each_group_alone():
    """More fusions than a stage lines up at a time, each with its own member left out."""
    groups = {f"F{number}": [f"{letter}{number}" for letter in "ABC"] for number in range(1100)}
    tags = {name: {} for members in groups.values() for name in members}
    tags |= {name: {"fuse": members} for name, members in groups.items()}
    defaults = {"estimator": "kalman", "fusion": "median"}
    random = np.random.default_rng(2)
    rows = [
        (name, second * SECOND, 20 + random.normal(), 2 * (random.random() < 0.2))
        for second in range(1, 5)
        for members in groups.values()
        for name in members
    ]
    config = load_config({"defaults": defaults, "tags": tags}, offline=True)
    together = final_results(config, rows, len(rows))
    for name in ("F0", "F681", "F682", "F683", "F1024", "F1099"):
        own = {each: tags[each] for each in (*groups[name], name)}
        config = load_config({"defaults": defaults, "tags": own}, offline=True)
        alone = final_results(config, [row for row in rows if row[0] in own], 1)
        assert len(alone[name]) == 4
        assert {each: together[each] for each in own} == alone


def test_restored_records_have_the_very_dtype_of_the_plugin():
    """numba takes eight times as long to call a kernel with one that is merely equal."""
    config = load_config({"tags": {"A": {}}}, offline=True)
    graph = Graph(config)
    fresh = graph.save("A")
    graph.load("A", pickle.loads(pickle.dumps(fresh)))
    assert graph.save("A")["plugin"]["tracker"].dtype is fresh["plugin"]["tracker"].dtype
