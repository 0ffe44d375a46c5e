"""Numbers, text among them, and quality."""

import pytest

from thermofuse import UsageError


def column(*cells, separator=";"):
    return f"time{separator}T\n" + "".join(f'{i}{separator}"{c}"\n' for i, c in enumerate(cells))


def values(outcome, tag="T"):
    return [value for _, value in outcome.readings[tag]]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["7,870", "100,000"], [7.87, 100]),
        (["1.234,5", "998,5", "1.002"], [1234.5, 998.5, 1002]),
        (["1,234.5", "998", "1,002"], [1234.5, 998, 1002]),
        (["1 234,5", "1'234,5", "1,234"], [1234.5, 1234.5, 1.234]),
        (["−2.5", "2.5-", "(2.5)", " +2.5e0 ", "２.５"], [-2.5, -2.5, -2.5, 2.5, 2.5]),
        (["21.5", "21,75"], [21.5, 21.75]),
        (["900 W", "950 W", "1.2 kW"], [900, 950, None]),
        (["1", "Bad", "I/O Timeout", "unavailable", "NAN", "inf", "2"], [1, *[None] * 5, 2]),
    ],
)
def test_a_column_of_numbers(desk, cells, numbers):
    assert values(desk.read(column(*cells))) == numbers


def test_a_comma_that_may_mark_thousands_is_asked_about(desk):
    text = column("1,234", "1,250", separator=",")
    with pytest.raises(UsageError, match=r'column "T": .* 1,234 .* --decimal'):
        desk.read(text)
    assert values(desk.read(text, "--decimal", "point")) == [1234, 1250]
    assert values(desk.read(text, "--decimal", "comma")) == [1.234, 1.25]


def test_an_empty_cell_is_no_reading_in_a_wide_file_and_a_bad_one_in_a_long(desk):
    assert values(desk.read("time,T,U\n0,1,1\n1, ,1\n2,,1\n3\n")) == [1]
    assert values(desk.read("time,tag,value\n0,T,1\n1,T,\n")) == [1, None]


def test_a_sensor_that_gives_numbers_only_late_is_still_a_series(desk, in_small_pieces):
    in_small_pieces()
    rows = [f"{i},1,NAN,{'5' if i == 777 else ''}" for i in range(2000)]
    rows[1501] = "1501,1,2.5,"
    outcome = desk.read("\n".join(["time,A,B,C", *rows]))
    assert (outcome.of("B")[1501], outcome.of("C")) == (2.5, [5])


def test_text_far_down_a_column_of_plain_numbers_is_read_like_any_other(desk, in_small_pieces):
    in_small_pieces()
    cells = ["1.5"] * 3000
    cells[1100:1103], cells[2100:2103] = ["", "NaN", " 2.5"], ["Bad", "−1.5", " "]
    found = values(desk.read("time,T\n" + "".join(f"{i},{c}\n" for i, c in enumerate(cells))))
    assert (found[1100:1102], found[2099:2101], len(found)) == ([None, 2.5], [None, -1.5], 2998)


def test_a_sensor_that_never_gave_a_number_is_left_out_unless_asked_for(desk):
    text = "time,A,B\n0,1,NAN\n1,1,NAN\n"
    assert "left out B" in desk.read(text).said
    assert desk.read(text, "--tag", "B").of("B", "quality") == ["bad", "bad"]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Quality", [192, 64, 0]),
        ("Quality", [216, 84, 24]),
        ("Quality", [0, "0x40900000", 2156593152]),
        ("StatusCode", [0x480, 0x40000000, -2147483648]),
        ("quality", ["Good (Local Override)", "UncertainSensorFailure", "Bad_NotConnected"]),
        ("Status", ["{ok}", "questionable", "Comm Fail"]),
    ],
)
def test_known_qualities_are_understood(desk, name, cells):
    rows = "".join(f"{i},20,{cell}\n" for i, cell in enumerate(cells))
    assert desk.read(f"time,T,{name}\n{rows}").of("T", "reason") == ["", "source", "held"]


def test_in_wincc_1_is_good(desk):
    assert values(desk.read("time,T,Validity\n0,20,1\n1,20,0\n")) == [20, None]


def test_unknown_quality_codes_are_asked_about(desk):
    text = "time,T,quality\n0,20,0\n1,21,1\n"
    with pytest.raises(UsageError, match=r'whether "0" means good.* --good-quality'):
        desk.read(text)
    assert values(desk.read(text, "--good-quality", "0")) == [20, None]
    assert values(desk.read(text, "--good-quality", "any")) == [20, 21]


def test_each_series_follows_its_own_quality_column(desk):
    for header in (
        "A,A quality,B,B quality",
        "A,Quality,B,Quality",
        "A Value,A Status,B Value,B Status",
        "P (A),P (A).quality,P (B),P (B).quality",
    ):
        outcome = desk.read(f"time,{header}\n0,1,192,2,192\n1,1,0,2,192\n")
        assert [values(outcome, tag) for tag in outcome.tags] == [[1, None], [2, 2]]


def test_the_status_of_something_else_is_no_quality(desk):
    outcome = desk.read("time,T,Pump status\n0,20,0\n1,21,1\n")
    assert (values(outcome), values(outcome, "Pump status")) == ([20, 21], [0, 1])
