import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import closed_loop
from thermofuse import load_config
from thermofuse_adapters.tools import demo as package
from thermofuse_adapters.tools.demo.configs import demo_document
from thermofuse_adapters.tools.demo.control import WATCHDOG, PiController, Selector, WrittenBack
from thermofuse_adapters.tools.demo.physics import SCAN, Plant
from thermofuse_adapters.tools.demo.plants import LAYOUTS, TANKS

EXAMPLES = Path(__file__).parents[4] / "examples"


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_demo_runs_the_config_that_the_examples_show(name):
    packaged = Path(package.__file__).with_name(f"{name}.toml")
    assert packaged.read_text("utf-8") == (EXAMPLES / f"demo-{name}.toml").read_text("utf-8")
    tags, layout = demo_document(name)["tags"], LAYOUTS[name]
    assert all(tuple(tags[loop.name]["fuse"]) == loop.sensors for loop in layout.loops)
    assert tags[layout.whole]["fuse"] == list(layout.weights)


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_controllers_hold_what_the_loads_would_move(name):
    def error(controlled):
        plant = Plant(replace(LAYOUTS[name], faults=()), seed=1)
        controllers = {key: PiController(v.layout, v.flow) for key, v in plant.vessels.items()}
        errors = []
        while plant.time < 1800:
            seen = {loop.name: plant.readings[loop.sensors[0]] for loop in plant.layout.loops}
            plant.step({k: c.step(seen[k] if controlled else None) for k, c in controllers.items()})
            errors += [v.temperature - v.layout.set_point for v in plant.vessels.values()]
        return np.sqrt(np.mean(np.square(errors)))

    assert error(True) < 0.5 * error(False)


def test_the_plc_trusts_the_written_value_only_with_its_quality_and_a_moving_heartbeat():
    selector, raw = Selector(), [None, 40.0, 41.0]
    assert selector.choose(WrittenBack(42.0, True, 0), raw) == 40
    assert selector.choose(WrittenBack(42.0, True, 1), raw) == 42
    assert selector.choose(WrittenBack(42.0, False, 2), raw) == 40
    assert selector.choose(WrittenBack(math.nan, True, 3), raw) == 40
    scans = round(WATCHDOG / SCAN)
    chosen = [selector.choose(WrittenBack(42.0, True, 4), raw) for _ in range(scans + 1)]
    assert chosen == [42] * scans + [40]
    assert selector.choose(WrittenBack(42.0, True, 4), [None] * 3) is None


def test_the_controller_does_not_wind_up():
    controller = PiController(TANKS.loops[0], 0.5)
    assert [controller.step(20.0) for _ in range(5000)][-1] == 1
    assert controller.step(42.5) < 0.9


def test_thermofuse_controls_as_well_as_the_vote_with_less_travel_and_better_with_a_fault():
    config = load_config(demo_document("tanks"), offline=True)

    def against_the_vote(scenario):
        ours = closed_loop.trial(lambda: closed_loop.Thermofuse(config), scenario, 1, 1200)
        return (ours / closed_loop.trial(lambda: closed_loop.Vote(5), scenario, 1, 1200))[0]

    error, travel = against_the_vote("healthy")
    assert error < 1.05 and travel < 1
    assert against_the_vote("one drifting")[0] < 1
