"""Which series are temperatures, and which of those measure the same thing."""

import numpy as np
import pytest

from thermofuse import Unit
from thermofuse_adapters.tools.findings.groups import find_groups
from thermofuse_adapters.tools.findings.names import Kind, kind_of

ROWS = np.arange(2000)
TANK = 60 + 3 * np.sin(ROWS / 200)


def sensors(*names, truth=TANK):
    random = np.random.default_rng(len(names))
    return {name: random.normal(truth + random.normal(0, 0.2), 0.1) for name in names}


@pytest.mark.parametrize("name", ["TT101A", "Flow temp", "10TI101.PV", "Pt100", "Vorlauf", "T2"])
def test_names_of_temperatures(name):
    assert kind_of(name, None) >= Kind.LIKELY


@pytest.mark.parametrize(
    "name",
    ["Humidity", "CO2", "Light", "Pump running", "TT101_SP", "temp_qual", "PT204", "TIC101.OP"],
)
def test_names_of_other_things(name):
    assert kind_of(name, None) == Kind.OTHER


def test_a_unit_outweighs_a_name_but_a_set_point_is_no_sensor():
    assert kind_of("Pump speed", Unit.parse("°F")) == Kind.STATED
    assert kind_of("Jacket", Unit.parse("bar")) == Kind.OTHER
    assert kind_of("Set Point 1", Unit.parse("°C")) == Kind.OTHER


@pytest.mark.parametrize("fault", ["none", "frozen", "drift", "jump", "gap", "slow"])
def test_unlike_names_are_grouped_though_one_is_at_fault(fault):
    levels = sensors("Kettle", "spare", "X9") | sensors("Jacket", truth=59 + 3 * np.sin(ROWS / 90))
    own = levels["Kettle"]
    own[800:] = {
        "frozen": own[800],
        "drift": own[800:] + ROWS[:1200] / 300,
        "jump": own[800:] - 4,
        "gap": np.nan,
        "slow": own[780:-20],
    }.get(fault, own[800:])
    assert find_groups(levels) == [["Kettle", "spare", "X9"]]


def test_probes_up_a_tank_are_no_group():
    draw = 20 * np.exp(-(((ROWS - 400) / 80) ** 2))
    shares = (0, 0, 0.01, 0.3, 1)
    levels = {f"T{n}": sensors(*"abcde"[: n + 1])["a"] - draw * s for n, s in enumerate(shares)}
    assert find_groups(levels) == []
    assert find_groups(sensors("Tank top", "Tank bottom")) == []


def test_two_groups_that_run_together_for_a_while_stay_two():
    other = TANK + np.maximum(ROWS - 1000, 0) / 100
    levels = sensors("north", "kettle") | sensors("x", "spare", "y", truth=other)
    assert find_groups(levels) == [["north", "kettle"], ["x", "spare", "y"]]


def test_a_copy_is_no_second_sensor():
    assert find_groups({"A": TANK, "B": TANK.copy()}) == []
    assert find_groups(sensors("T min", "T max")) == []


def test_where_nothing_moves_only_names_make_a_group():
    levels = sensors("TT1A", "TT1B", "Fridge", "Cellar", truth=np.full(2000, 4.0))
    assert find_groups(levels) == [["TT1A", "TT1B"]]


def test_a_sensor_that_never_worked_belongs_where_its_letter_says():
    levels = sensors("TT1A", "TT1B") | {"TT1C": np.full(2000, 58.0)}
    assert find_groups(levels) == [["TT1A", "TT1B", "TT1C"]]


def test_many_series_fall_into_their_groups():
    random, levels, groups = np.random.default_rng(0), {}, []
    for group in range(80):
        truth = random.uniform(20, 30) + np.cumsum(random.normal(0, 0.05, len(ROWS)))
        groups.append([f"{word}{group}" for word in ("north", "kettle", "x")])
        levels |= {name: random.normal(truth + random.normal(0, 0.2), 0.1) for name in groups[-1]}
    assert find_groups(levels) == groups
