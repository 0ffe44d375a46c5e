import re
import tomllib

import numpy as np
import pytest

from tests.running import filtered, thermofuse
from thermofuse import Unit, UsageError
from thermofuse_adapters.tools.calibration import calibrate
from thermofuse_adapters.tools.calibration.curve_fit import fit
from thermofuse_adapters.tools.calibration.points import Points, read_points

BATHS = np.array([0.0, 20, 40, 60, 80, 100])


def platinum(t, r0=100.08, a=3.912e-3, b=-5.9e-7, c=-4.5e-12):
    return r0 * (1 + a * t + b * t**2 + c * (t < 0) * (t - 100) * t**3)


@pytest.fixture
def table(tmp_path):
    def write(header, *columns):
        rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
        path = tmp_path / "points.csv"
        path.write_text("\n".join([header, *rows]) + "\n", "utf-8")
        return path

    return write


def pasted(output):
    return tomllib.loads(output.splitlines()[-1])["convert"]


def test_the_printed_line_converts_the_readings_to_the_references(table):
    celsius = np.array([-190.0, -80, 0, 100, 230, 420])
    path = table("reference,ohms", celsius, platinum(celsius))
    done = thermofuse("calibrate", path, "--model", "rtd")
    assert done.returncode == 0, done.stderr
    convert = pasted(done.stdout)
    assert convert["c"] == pytest.approx(-4.5e-12, rel=1e-3)
    rows = filtered(platinum(celsius), "none", convert=convert)
    assert rows["value"] == pytest.approx(celsius, abs=1e-5)
    assert re.search(r"\n +0 +100.08 +\+0.2047 +[+-]0.0000\n", done.stdout)


def test_a_makers_thermistor_values_are_fitted_better_than_by_beta(table, capsys):
    celsius = [-40, -20, 0, 25, 50, 85, 125]  # Murata NCP18XH103F03RB
    ohms = [195652, 68237, 27219, 10000, 4161, 1452, 531]
    calibrate(table("T,R", celsius, ohms), "ntc", nominal=["r25=10000", "beta=3380"])
    output = capsys.readouterr().out
    rows = filtered(ohms, "none", convert=pasted(output))
    assert rows["value"] == pytest.approx(celsius, abs=0.22)
    assert float(re.search(r"largest +(\S+)", output)[1]) > 2


def test_a_polynomial_in_large_counts_keeps_enough_digits(table, capsys):
    counts = np.linspace(20_000, 27_000, 300)
    celsius = np.polyval([2, -3, 1, 40, 25], (counts - 23_000) / 4000)
    calibrate(table("counts,bath", counts, celsius), "polynomial", degree=4)
    output = capsys.readouterr().out
    assert len(output.splitlines()) < 70
    rows = filtered(counts, "none", convert=pasted(output))
    assert rows["value"] == pytest.approx(celsius, abs=1e-5)


def test_fahrenheit_and_lead_resistance_do_not_leak_into_the_coefficients(table, capsys):
    path = table("Ref (°F),Probe", BATHS * 1.8 + 32, platinum(BATHS) + 0.6)
    calibrate(path, "rtd", nominal=["lead_resistance=0.6"])
    expected = {"type": "rtd", "r0": 100.08, "a": 3.912e-3, "b": -5.9e-7, "lead_resistance": 0.6}
    assert pasted(capsys.readouterr().out) == pytest.approx(expected)


@pytest.mark.parametrize(("model", "key"), [("rtd", "a"), ("polynomial", "c1")])
def test_the_stated_uncertainty_is_the_scatter_of_repeated_calibrations(model, key, tmp_path):
    rng, celsius = np.random.default_rng(5), np.linspace(0, 100, 12)
    found = []
    for _ in range(60):
        ohms = platinum(celsius + rng.normal(0, 0.02, 12))
        points = Points(tmp_path, "t", "r", Unit.parse("degC"), celsius, ohms)
        found.append(fit(model, points, {}, 2).coefficients[key])
    values, stated = np.transpose(found)
    assert np.std(values) == pytest.approx(np.mean(stated), rel=0.25)


@pytest.mark.parametrize(
    ("header", "reference", "reading"),
    [
        ("Resistance,Temperature", "Temperature", "Resistance"),
        ("temp_sensor,temp_ref", "temp_ref", "temp_sensor"),
        ("point,TT101,Bath °C", "Bath °C", "TT101"),
        ("setpoint,reference,reading,uncertainty", "reference", "reading"),
        ("R (kΩ),t90_C", "t90_C", "R (kΩ)"),
        ("x,y", "x", "y"),
    ],
)
def test_the_columns_are_found_by_their_names(table, header, reference, reading):
    points = read_points(table(header, *[BATHS] * len(header.split(","))), None, None, None)
    assert (points.reference_column, points.reading_column) == (reference, reading)
    assert points.unit.name == "degC"


@pytest.mark.parametrize("first", ["n/a,100.1", ",100.1", "#DIV/0!,100", "-,-"])
def test_a_first_row_without_a_reference_is_not_taken_for_the_header(table, first):
    points = read_points(table(f"Ref (°F),ohms\n{first}", BATHS, BATHS + 100), None, None, None)
    assert (points.reference_column, points.reading_column) == ("Ref (°F)", "ohms")
    assert (points.unit.name, list(points.references)) == ("degF", list(BATHS))


@pytest.mark.parametrize(
    ("last", "message"),
    [('110,"1,234"', "thousands: save it as CSV"), ("110,142,3", "line 8 has more numbers")],
)
def test_a_doubtful_row_is_refused_with_advice_that_needs_no_flag(table, last, message):
    path = table("reference,ohms", BATHS, BATHS / 7)
    path.write_text(f"{path.read_text()}{last}\n# baths, 1, 2")
    with pytest.raises(UsageError, match=f"{message}(?!.*--)"):
        read_points(path, None, None, None)


def test_columns_that_cannot_be_told_apart_are_asked_for(table):
    path = table("reference,TT1,TT2", BATHS, BATHS + 1, BATHS + 2)
    with pytest.raises(UsageError, match="TT1, TT2 with --reference and --reading"):
        read_points(path, None, None, None)
    assert read_points(path, None, "TT2", None).readings[0] == 2
    with pytest.raises(UsageError, match=r'--reading: .*did you mean "TT2"'):
        read_points(path, None, "tt2", None)


@pytest.mark.parametrize(
    ("celsius", "model", "message"),
    [
        ([0, 50, 100], "rtd", r"too few points \(3\)"),
        ([20, 21, 22, 23, 24], "rtd", r"too narrow a span \(4 K\)"),
        ([0, 0.01, 0.02, 100, 100.01], "rtd", r"too few different temperatures \(2\)"),
        ([20, 20, 20, 20], "polynomial", "too narrow a span"),
        (BATHS, "ntc", "fall with temperature"),
        ([0, 300, 600, 1000], "rtd", "no rtd curve holds"),
    ],
)
def test_points_that_cannot_pin_the_curve_down_are_refused(table, celsius, model, message):
    path = table("reference,ohms", celsius, platinum(np.array(celsius, float)))
    with pytest.raises(UsageError, match=f"points.csv: .*{message}"):
        calibrate(path, model)


def test_a_stuck_sensor_is_refused(table):
    path = table("reference,reading", BATHS, [110] * 6)
    for model in ("rtd", "ntc", "polynomial"):
        with pytest.raises(UsageError):
            calibrate(path, model)
