import numpy as np
import pytest

from tests.peers import ROOT
from thermofuse import Conversion, Estimate, Estimator, Registry
from thermofuse.testing import check_plugin

REGISTRY = Registry([ROOT / "examples/own-plugin/plugins"])
REQUIRED = {
    "bridge": {"reference_resistance": 10_000, "excitation": 2.5},
    "current-loop": {"low": 0, "high": 100},
    "ntc": {"r25": 10_000, "beta": 3950},
    "polynomial": {"coefficients": [1, 2, 0.001]},
    "self-heating": {"thermal_resistance": 100, "current": 0.001, "resistance": 100},
    "soft-sensor": {"sensor": "A"},
    "thermocouple": {"letter": "K", "cold_junction": "Junction"},
}


@pytest.mark.parametrize(
    "plugin",
    [*REGISTRY.estimators.values(), *REGISTRY.fusions.values(), *REGISTRY.conversions.values()],
    ids=lambda plugin: f"{plugin.kind} {plugin.name}",
)
def test_every_built_in_passes_the_checks_that_a_stranger_s_must(plugin):
    check_plugin(plugin, REQUIRED.get(plugin.name))


class LooksAhead(Estimator):
    """The mean of its block."""

    name = "looks-ahead"

    def update_block(self, rows, inputs):
        rows["value"], rows["sigma"] = rows["reading"].mean(), 1


class DividesByTheStep(Estimator):
    """Trips on a repeated time."""

    name = "divides"

    def update(self, reading):
        return Estimate(reading.value, 1 / reading.step)


class Forgets(Estimator):
    """Saves nothing."""

    name = "forgets"
    count = 0

    def update(self, reading):
        self.count += 1
        return Estimate(reading.value, 1 / self.count)

    def save(self):
        return {}


class ForgetsBetweenBlocks(Estimator):
    """Starts each block afresh."""

    name = "blocks"

    def update_block(self, rows, inputs):
        rows["value"], rows["sigma"] = np.maximum.accumulate(rows["reading"]), 1


class Unsavable(Estimator):
    """Keeps an object."""

    name = "unsavable"

    def update(self, reading):
        self.last = range(3)
        return Estimate(reading.value, 1)


class InventsNumbers(Conversion):
    """Zero for NaN."""

    name = "invents"

    def convert_block(self, values, inputs):
        return np.nan_to_num(values)


@pytest.mark.parametrize(
    ("plugin", "rule"),
    [
        (LooksAhead, "not causal"),
        (DividesByTheStep, "not finite"),
        (Forgets, "loses saved state"),
        (ForgetsBetweenBlocks, "single steps"),
        (Unsavable, "a range cannot be saved"),
        (InventsNumbers, "a number of NaN"),
    ],
)
def test_a_broken_rule_is_named(plugin, rule):
    with pytest.raises(AssertionError, match=rule):
        check_plugin(plugin)
