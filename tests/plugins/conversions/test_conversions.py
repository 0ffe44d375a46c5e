import numpy as np
import pytest

from tests.running import filtered, graph_of, nanoseconds
from thermofuse import Quality, Readings, Reason, Registry, Unit, UsageError

CONVERSIONS = Registry().conversions
NTC = {"type": "ntc", "r25": 10_000, "beta": 3380}
BRIDGE = {"type": "bridge", "reference_resistance": 5000, "excitation": 2.0, "gain": 50}
HEATING = {"type": "self-heating", "thermal_resistance": 400}

# Each with temperatures, in °C, that it covers
CHAINS = [
    ([{"type": "linear", "scale": 0.1, "offset": -40}], (-40, 200)),
    ([{"type": "current-loop", "low": 150, "high": -100}], (-50, 100)),
    ([{"type": "rtd", "r0": 1000, "lead_resistance": 2}], (-200, 850)),
    ([NTC], (-70, 250)),
    ([{"type": "ntc", "a": 1.129148e-3, "b": 2.34125e-4, "c": 8.76741e-8}], (-70, 250)),
    ([{"type": "ntc", "a": 0.6e-3, "b": 3e-4, "c": -1e-7}], (-40, 250)),
    ([{"type": "thermocouple", "letter": "k", "cold_junction": 23}], (-260, 1370)),
    ([BRIDGE | {"temperature_coefficient": -0.04, "centre": 25}], (20, 30)),
    ([BRIDGE | {"ratio": 0}, NTC, HEATING | {"voltage": 2, "series_resistance": 5e3}], (0, 90)),
    ([{"type": "rtd"}, HEATING | {"current": 0.001}], (-100, 400)),
    ([{"type": "polynomial", "coefficients": [90, -2, 0.005], "domain": [0, 150]}], (-50, 80)),
]
each_chain = pytest.mark.parametrize(
    ("tables", "span"), CHAINS, ids=["+".join(t["type"] for t in tables) for tables, _ in CHAINS]
)


def chain_of(*tables, unit="degC"):
    chain = []
    for table in tables:
        plugin = CONVERSIONS[table["type"]]
        settings = plugin.Settings(**{key: table[key] for key in table if key != "type"})
        chain.append(plugin(settings, Unit.parse(unit), conversions=chain))
    return chain


def convert(chain, values):
    values = np.array(values, float)
    for conversion in chain:
        values = conversion.convert_block(values, {})
    return values


def signal_for(chain, values):
    values = np.array(values, float)
    for conversion in reversed(chain):
        values = conversion.forward(values)
    return values


@each_chain
def test_forward_is_undone_by_convert(tables, span):
    chain, truth = chain_of(*tables), np.linspace(*span, 501)
    np.testing.assert_allclose(convert(chain, signal_for(chain, truth)), truth, atol=1e-8, rtol=0)


@each_chain
def test_a_result_does_not_depend_on_the_rest_of_the_block(tables, span):
    chain = chain_of(*tables)
    signal = signal_for(chain, np.random.default_rng(1).uniform(*span, 200))
    signal[::17] = np.nan
    before = signal.copy()
    chain[0].convert_block(signal, {})
    np.testing.assert_array_equal(signal, before)
    singly = np.concatenate([convert(chain, [value]) for value in signal])
    np.testing.assert_array_equal(convert(chain, signal), singly)
    np.testing.assert_array_equal(np.isnan(singly), np.isnan(signal))


@pytest.mark.parametrize(
    ("letter", "celsius", "millivolts"),
    [
        *(("B", 250, 0.291), ("B", 1000, 4.834), ("B", 1820, 13.820)),
        *(("E", -270, -9.835), ("E", 100, 6.319), ("E", 1000, 76.373)),
        *(("J", -210, -8.095), ("J", 100, 5.269), ("J", 1200, 69.553)),
        *(("K", -270, -6.458), ("K", 100, 4.096), ("K", 1372, 54.886)),
        *(("N", -270, -4.345), ("N", 100, 2.774), ("N", 1300, 47.513)),
        *(("R", -50, -0.226), ("R", 1200, 13.228), ("R", 1768, 21.101)),
        *(("S", -50, -0.236), ("S", 1200, 11.951), ("S", 1768, 18.693)),
        *(("T", -270, -6.258), ("T", 100, 4.279), ("T", 400, 20.872)),
    ],
)
def test_a_thermocouple_matches_nists_table_within_its_rounding(letter, celsius, millivolts):
    chain = chain_of({"type": "thermocouple", "letter": letter})
    exact = signal_for(chain, [celsius])
    assert exact == pytest.approx(millivolts, abs=0.0005)
    assert signal_for(chain, convert(chain, [millivolts])) == pytest.approx(exact, abs=0.0005)


def test_a_cold_junction_tag_is_used_in_its_own_unit_and_its_loss_fails_the_reading():
    convert = {"type": "thermocouple", "letter": "K", "cold_junction": "Terminals"}
    tags = {"Terminals": {"unit": "degF"}, "T": {"unit": "degC", "convert": convert}}
    graph = graph_of(tags, defaults={"estimator": "none"})
    rows = [("T", 0, 3.096, 0), ("Terminals", 1, 77.0, 0), ("T", 2, 3.096, 0)]
    early, late = graph.feed(Readings.from_rows(rows)).of("T")
    assert early.quality == Quality.BAD
    assert late.value == pytest.approx(100, abs=0.02)


def test_rtd_inverts_iec_60751_over_its_whole_range():
    t = np.linspace(-200, 850, 10_501)
    ohms = 100 * (1 + 3.9083e-3 * t - 5.775e-7 * t**2 - 4.183e-12 * (t < 0) * (t - 100) * t**3)
    chain = chain_of({"type": "rtd"})
    assert np.abs(convert(chain, ohms) - t).max() < 1e-9
    assert convert(chain, [18.52, 138.51, 390.48]) == pytest.approx([-200, 100, 850], abs=0.02)


def test_a_bridge_gives_the_deviation_of_the_papers_equation():
    share, ratio, coefficient = np.array([-0.01, 0.0, 0.02]), 0.98, -0.04
    chain = chain_of(BRIDGE | {"ratio": ratio, "temperature_coefficient": coefficient})
    expected = (1 - ratio - 2 * share) / (ratio + share) / coefficient
    assert convert(chain, share * 50 * 2.0) == pytest.approx(expected)


@pytest.mark.parametrize("unit", ["degF", "K"])
@pytest.mark.parametrize(
    ("tables", "signal"),
    [
        ([{"type": "rtd"}, HEATING | {"current": 0.005}], [80.0, 120.0]),
        ([NTC, HEATING | {"voltage": 3}], [900.0, 40_000.0]),
        ([{"type": "thermocouple", "letter": "J"}], [-2.0, 20.0]),
    ],
)
def test_a_temperature_comes_in_the_tags_unit(tables, signal, unit):
    expected = Unit.parse(unit).from_celsius(convert(chain_of(*tables), signal))
    assert convert(chain_of(*tables, unit=unit), signal) == pytest.approx(expected)


def test_self_heating_is_removed_while_the_excitation_tag_changes():
    rng = np.random.default_rng(3)
    truth, volts = np.linspace(5, 60, 300), rng.choice([0.5, 1.0, 2.0], 300)
    bead = truth
    for _ in range(30):
        ohms = 10_000 * np.exp(3380 * (1 / (bead + 273.15) - 1 / 298.15))
        bead = truth + 400 * volts**2 / ohms
    trim = {"type": "linear", "offset": 0.25}
    tags = {"V": {"unit": "V"}, "T": {"convert": [NTC, trim, HEATING | {"voltage": "V"}]}}
    times = nanoseconds(np.arange(300))
    readings = Readings.from_series({"V": (times, volts), "T": (times, ohms)})
    rows = graph_of(tags, defaults={"estimator": "none"}).feed(readings).of("T").rows
    assert np.abs((rows["value"] - 0.25 - truth) / (bead - truth)).max() < 1e-6


def test_self_heating_does_not_guess_a_resistance():
    loop = {"type": "current-loop", "low": 0, "high": 100}
    with pytest.raises(ValueError, match="needs `resistance`"):
        chain_of(loop, HEATING | {"current": 0.001})
    chain = chain_of(loop, HEATING | {"current": 0.001, "resistance": 1000})
    assert convert(chain, [12]) == pytest.approx(49.6)


@pytest.mark.parametrize(
    ("table", "sound", "failed"),
    [
        ({"type": "current-loop", "low": 0, "high": 100}, [3.7, 20.9], [0, 3600 * 0.001, 21, 24]),
        ({"type": "rtd"}, [18.52, 390.48], [-5, 0, 18, 391, 700, 1e6]),
        (NTC, [100, 500_000], [-1, 0, 1e-9, 1, 1e9]),
        ({"type": "ntc", "a": 0.6e-3, "b": 3e-4, "c": -1e-7}, [10_000], [1e21]),
        ({"type": "thermocouple", "letter": "K"}, [-6.458, 54.886], [-6.46, 54.89]),
        ({"type": "thermocouple", "letter": "B"}, [0.291], [0, 0.29]),
        (BRIDGE, [-99, 99], [-101, -100, 100, 101]),
        ({"type": "polynomial", "coefficients": [0, 1, 1], "domain": [0, 5]}, [0, 5], [-1, 6]),
    ],
)
def test_a_reading_outside_the_valid_range_is_a_sensor_failure(table, sound, failed):
    rows = filtered([*sound, *failed], "none", convert=table)
    assert rows["cause"].tolist() == [Reason.NONE] * len(sound) + [Reason.SENSOR] * len(failed)


def test_forward_is_unknown_where_it_needs_a_tag_or_is_ambiguous():
    for table in (
        {"type": "thermocouple", "letter": "K", "cold_junction": "T"},
        BRIDGE | {"excitation": "V"},
        HEATING | {"current": "I", "resistance": 100},
        {"type": "polynomial", "coefficients": [0, 0, 1], "domain": [-1, 1]},
    ):
        assert signal_for(chain_of(table), [0.5]) is None


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"type": "linear", "scale": 0}, "should not be 0"),
        ({"type": "current-loop", "low": 5, "high": 5}, "should differ"),
        ({"type": "rtd", "c": 1e-9}, "does not rise"),
        ({"type": "ntc", "beta": 3380}, "either `r25` and `beta`"),
        (NTC | {"a": 1e-3}, "either `r25` and `beta`"),
        ({"type": "thermocouple", "letter": "X"}, "'K'"),
        (BRIDGE | {"excitation": 0}, "should not be 0"),
        (BRIDGE | {"centre": 25}, "needs `temperature_coefficient`"),
        (HEATING, "either `current` or `voltage`"),
        (HEATING | {"current": 1}, "in amperes"),
        ({"type": "polynomial", "coefficients": [3]}, "more than a constant"),
    ],
)
def test_settings_that_make_no_curve_are_a_config_error(table, message):
    with pytest.raises(UsageError, match=f"tags.T.convert.*{message}"):
        graph_of({"T": {"estimator": "none", "convert": table}})
