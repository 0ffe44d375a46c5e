"""Properties that hold for every file."""

import csv
import io
from datetime import datetime, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from thermofuse import UsageError

NAMES = ["TT101", "Tank 2", "Kühler", 'a"b,c', "x.y_z", "7"]
SPELLINGS = [
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%d %H:%M:%S.%f",
    "%d.%m.%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%H:%M:%S %d-%b-%y",
    "%d/%m/%Y|%H:%M:%S",  # in two columns
    "epoch",
    "serial",
]


def spell(moment, spelling, mark):
    seconds = (moment - datetime(1970, 1, 1)).total_seconds()
    if spelling == "epoch":
        return [f"{seconds * 1000:.0f}"]
    if spelling == "serial":
        return [f"{seconds / 86400 + 25569:.10f}".replace(".", mark)]
    return moment.strftime(spelling).split("|")


@st.composite
def tables(draw):
    """A file in some dialect, and the readings that it holds."""
    pick = lambda *choices: draw(st.sampled_from(choices))  # noqa: E731
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=3, unique=True))
    start = datetime(2024, pick(1, 6, 12), 14, pick(0, 11, 23), 7, 3)
    step = timedelta(seconds=pick(1, 61, 3607))
    moments = [start + step * number for number in range(pick(2, 7, 120))]
    pattern = draw(st.lists(st.integers(-4000, 8000), min_size=7, max_size=7))
    value = lambda row, column: pattern[(row + 3 * column) % 7] / 100  # noqa: E731
    spelling, mark, long = pick(*SPELLINGS), pick(".", ","), pick(False, True)
    time_names = ["Date", "Time"] if "|" in spelling else [pick("time", "Timestamp", "Zeit")]

    rows, readings = [], {name: [] for name in names}
    for row, moment in enumerate(moments):
        cells = [f"{value(row, column):.2f}".replace(".", mark) for column in range(len(names))]
        time = spell(moment, spelling, mark)
        rows += (
            [[*time, *pair] for pair in zip(names, cells, strict=True)] if long else [time + cells]
        )
        for column, name in enumerate(names):
            readings[name].append((f"{moment:%Y-%m-%dT%H:%M:%S}Z", value(row, column)))
    rows = rows[:: pick(1, -1)]
    header = [time_names + (["Tag", "Value"] if long else names)]
    if pick(False, True):
        header.append([""] * (len(header[0]) - 1) + ["°C"])
    if pick(False, True):
        rows.insert(1, pick([], ["# checked"], [""] * len(header[0])))
    title = pick([], [["Boiler house, week 11"]], [["Serial", "20396"], ["Site", "North"], []])
    padding = pick([], [""])

    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=pick(",", ";", "\t", "|"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        lineterminator=pick("\n", "\r\n", "\r"),
    )
    writer.writerows(title + [row + padding for row in header + rows])
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    return text.getvalue().encode(encoding), readings


@given(tables())
def test_a_table_in_any_dialect_reads_back_the_same(shared_desk, table):
    content, readings = table
    assert shared_desk.read(content).readings == readings


def outcome_or_refusal(desk, content):
    try:
        return desk.read(content).rows
    except UsageError as error:
        return str(error)


PIECES = [*'0123456789,;\t|"\n\n\r .:-/#eT', "time", "tag", "value", "2024-03-14", " 10:00", "°C"]


@settings(max_examples=100)
@given(st.binary(max_size=200) | st.lists(st.sampled_from(PIECES), max_size=80).map("".join))
def test_any_bytes_give_a_result_or_a_refusal(shared_desk, content):
    assert outcome_or_refusal(shared_desk, content)


@given(
    tables(), st.lists(st.tuples(st.integers(0, 400), st.integers(0, 9), st.sampled_from(PIECES)))
)
def test_a_damaged_table_gives_a_result_or_a_refusal(shared_desk, table, damage):
    content = bytearray(table[0])
    for start, length, piece in damage:
        content[start : start + length] = piece.encode()
    assert outcome_or_refusal(shared_desk, bytes(content))
