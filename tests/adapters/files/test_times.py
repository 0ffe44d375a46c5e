import os
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.running import thermofuse
from thermofuse import UsageError


def table(*times, name="time"):
    return f"{name};T\n" + "".join(f"{time};{value}\n" for value, time in enumerate(times))


def times_of(outcome):
    return outcome.of("T", "time")


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-14T22:05:00Z",
        "2024-03-14 23:05+01",
        "2024-03-14T17:05:00.000-0500",
        "2024-03-14T23:05:00+01:00[Europe/Berlin]",
        "20240314T220500Z",
        "20240314220500",
        "2024/3/14 22:05",
        "2024-03-14_22-05-00",
        "14.03.2024, 22.05",
        "14/03/2024-22:05:00",
        "3/14/24 10:05 p.m.",
        "14-Mar-24 6:05:00 PM EDT",
        "22:05:00 14/Mar/2024",
        "Thu Mar 14 23:05:00 CET 2024",
        "Thursday, March 14th, 2024 at 10:05 PM",
        "14. März 2024 22:05 Uhr",
        "2024年3月14日 下午10:05",
        "1710453900",
        "1710453900000",
        "1710453900000000000",
        "45365,92013889",
    ],
)
def test_a_spelling_of_a_moment(desk, spelling):
    assert times_of(desk.read(table(spelling))) == ["2024-03-14T22:05:00Z"]


def test_a_date_and_hour_in_ten_digits_is_no_epoch(desk):
    outcome = desk.read(table(2024031422, 2024031423))
    assert times_of(outcome) == ["2024-03-14T22:00:00Z", "2024-03-14T23:00:00Z"]


@pytest.mark.parametrize(
    ("name", "cells", "seconds"),
    [
        ("Time (min)", [0, "1,5"], [0, 90]),
        ("millis", [100, 1100], [0.1, 1.1]),
        ("t", [0, 2], [0, 2]),
        ("time", ["23:59:59", "00:00:01"], [86399, 86401]),
        ("time", ["00:00:00", "100:00:00.5"], [0, 360000.5]),
        ("time (mm:ss)", ["00:00", "01:30"], [0, 90]),
    ],
)
def test_elapsed_time_comes_out_as_seconds(desk, name, cells, seconds):
    assert [float(time) for time in times_of(desk.read(table(*cells, name=name)))] == seconds


def test_dates_that_fit_either_way_are_asked_about(desk):
    text = table("03/04/2024 10:00", "03/04/2024 10:01")
    with pytest.raises(UsageError, match="--date-order dmy or --date-order mdy"):
        desk.read(text)
    assert times_of(desk.read(text, "--date-order", "mdy"))[0] == "2024-03-04T10:00:00Z"


def test_a_record_that_runs_through_midnight_shows_which_field_is_the_day(desk):
    text = table("03/04/24 23:00", "03/04/24 23:30", "03/05/24 00:00")
    assert times_of(desk.read(text))[0] == "2024-03-04T23:00:00Z"


def test_an_hour_on_the_first_of_each_month_is_not_taken_for_days_in_a_row(desk):
    with pytest.raises(UsageError, match="--date-order"):
        desk.read(table("01/02/2024 10:00", "01/02/2024 11:00", "01/03/2024 10:00"))


def test_a_serial_or_the_header_shows_which_field_is_the_day(desk):
    for text in (
        "time;T;Time_ms\n04.03.2024 10:00;1;45355416666,6667\n",
        "time (dd.mm.yyyy);T\n04.03.2024 10:00;1\n",
    ):
        assert times_of(desk.read(text)) == ["2024-03-04T10:00:00Z"]


def test_one_telling_date_anywhere_in_a_long_file_settles_the_order(desk, in_small_pieces):
    in_small_pieces()
    times = [f"03/04/2024 10:{second // 60:02}:{second % 60:02}" for second in range(3000)]
    times[1234] = "03/13/2024 10:00:00"
    assert times_of(desk.read(table(*times)))[0] == "2024-03-04T10:00:00Z"


@pytest.mark.parametrize("minutes", [1, 20, 60])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour_of_autumn_is_placed_by_order(desk, in_small_pieces, minutes, direction):
    in_small_pieces()
    start = datetime(2024, 10, 26, 22, tzinfo=UTC)
    moments = [start + timedelta(minutes=step) for step in range(0, 360, minutes)]
    rows = [
        f"{moment.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %H:%M};{tag};{number}"
        for number, moment in enumerate(moments)
        for tag in "TU"
    ]
    text = "\n".join(["time;tag;value", *rows[::direction]])
    outcome = desk.read(text, "--time-zone", "Europe/Berlin")
    expected = [(f"{moment:%Y-%m-%dT%H:%M:%S}Z", number) for number, moment in enumerate(moments)]
    assert outcome.readings == {"T": expected, "U": expected}
    assert "steps back" not in outcome.said


def test_the_host_s_own_zone_changes_nothing(desk):
    path = desk.save(table("2024-07-01 12:00"))
    done = thermofuse("filter", path, "--estimator", "none", env=os.environ | {"TZ": "JST-9"})
    assert done.stdout.splitlines()[1].startswith("2024-07-01T12:00:00Z,0.0,")
    assert "no zone, so taken as UTC" in done.stderr


def test_a_time_that_names_its_zone_keeps_it(desk):
    outcome = desk.read(table("2024-07-01 12:00Z", "2024-07-01 18:00"), "--time-zone", "+05:30")
    assert times_of(outcome) == ["2024-07-01T12:00:00Z", "2024-07-01T12:30:00Z"]


@pytest.mark.parametrize(
    ("times", "flags", "message"),
    [
        (["2024-03-31 02:30"], ["--time-zone", "Europe/Berlin"], r"line 2: .* skip 2024-03-31T02"),
        (["2024-03-31 02:30"], ["--time-zone", "Europe/Berln"], 'did you mean "Europe/Berlin"'),
        (["2024-03-31 02:30 CST"], [], '"CST" .* --time-zone'),
        ([45000, 45001], [], "--time-format"),
        (["14/03/2024 10:00"], ["--date-order", "mdy"], 'line 2: cannot read "14/03/2024 10:00"'),
    ],
)
def test_a_doubtful_time_is_refused_with_its_mend(desk, times, flags, message):
    with pytest.raises(UsageError, match=message):
        desk.read(table(*times), *flags)


def test_a_pattern_reads_any_other_spelling(desk):
    flags = ["--time-column", "day", "--time-column", "at", "--time-format", "%Y/%j %H%M"]
    outcome = desk.read("day,at,T\n2024/074,2205,1\n", *flags)
    assert times_of(outcome) == ["2024-03-14T22:05:00Z"]


def test_a_file_with_no_time_takes_an_interval_for_each_series(desk):
    text = "reading,mote_id,T\n1,7,20.5\n2,7,21.5\n1,8,30.5\n2,8,31.5\n"
    with pytest.raises(UsageError, match=r"no column of times .* --interval"):
        desk.read(text)
    assert desk.read(text, "--interval", 5, "--tag", "8.T").readings == {
        "8.T": [("0.0", 30.5), ("5.0", 31.5)]
    }
