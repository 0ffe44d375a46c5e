"""Logs, stacked headers, several sheets and statuses, as recorders and historians write them."""

import json
from datetime import datetime, timedelta

import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from thermofuse import UsageError
from thermofuse_adapters.files.formats import header, logs

START = datetime(2025, 3, 14, 8)
A, B = [41.2, 41.3, 41.5, 41.4, 41.6, 41.8], [55.1, 55.0, 55.2, 55.4, 55.3, 55.5]
MOMENTS = [START + timedelta(minutes=row) for row in range(6)]
TIMES = [f"{moment:%FT%T}Z" for moment in MOMENTS]


def epoch(moment):
    return int((moment - datetime(1970, 1, 1)).total_seconds())


def lines(template, head=""):
    rows = zip(MOMENTS, A, B, strict=True)
    return head + "".join(
        template.format(t=t, e=epoch(t), a=a, b=b, n=n, ms=60_000 * n) + "\n"
        for n, (t, a, b) in enumerate(rows)
    )


def workbook(path, sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
            if name == "Hidden":
                sheet.hide()
    return path


LAYOUTS = {
    "pairs after spaces": ("{t} T1={a} T2={b}", "", "T1", "T2"),
    "pairs with the time among them": ('ts="{t}" level=info T1={a} T2={b}', "", "T1", "T2"),
    "pairs with a level": ("{t},000 - INFO - T1={a}, T2={b}", "", "T1", "T2"),
    "pairs with units": ("{t:%d.%m.%Y %T};Vorlauf={a}°C;Rück={b}°C", "", "Vorlauf", "Rück"),
    "pairs of two words": (
        "[{t}] Tank top: {a} C Tank low: {b} C",
        "boot\n",
        "Tank top",
        "Tank low",
    ),
    "pairs after a heading": ("{t} Reading: T1: {a} | T2: {b}", "", "T1", "T2"),
    "pairs after an epoch": ("{e},T1:{a},T2:{b}", "", "T1", "T2"),
    "a pair to a line": ("{t} T1={a}\n{t} T2={b}", "", "T1", "T2"),
    "a sensor to a line": ("{t} vat: t={a} on=yes\n{t} pipe: t={b} on=no", "", "vat", "pipe"),
    "a sensor as a pair": ("{t} id=7 temp={a}\n{t} id=9 temp={b}", "", "7", "9"),
    "nested JSON": ('{{"ts":{e}000,"a":{{"t":{a}}},"b":{{"t":{b}}}}}', "", "a.t", "b.t"),
    "JSON with a list": (
        '{{"time":"{t}","probes":[{{"id":"x","c":{a}}},{{"id":"y","c":{b}}}]}}',
        "",
        "x",
        "y",
    ),
    "JSON after a topic": (
        '{t} plant/x {{"c":{a}}}\n{t} plant/y {{"c":{b}}}',
        "",
        "plant/x",
        "plant/y",
    ),
    "line protocol": (
        "m,id=x c={a} {e}000000000\nm,id=y\\ z c={b} {e}000000000",
        "",
        "m.x",
        "m.y z",
    ),
    "brackets and a header": ("[{t}] {a};{b}", "[2025-03-14 07:59:00] T1;T2\n", "T1", "T2"),
    "an arrow and spaces": ("{t} -> {a} {b}", "", "column2", "column3"),
    "a space before commas": ("{t} {a},{b}", "", "column2", "column3"),
    "node ids are no pairs": ("{t},ns=2;i=5,{a}\n{t},ns=2;i=6,{b}", "", "ns=2,i=5", "ns=2,i=6"),
    "numbered channels": ("{t},1,{a}\n{t},2,{b}", "time,ch,temp\n", "1", "2"),
    "numbered, with no header": ("{t},1,{a}\n{t},2,{b}", "", "1", "2"),
    "facts above a plain header": (
        "{t},{a},{b}",
        "Name,Test 7\nType,NTC\n\nStart,T1,T2\n",
        "T1",
        "T2",
    ),
    "labelled rows": (
        "{t:%Y/%m/%d,%T},{a},{b}",
        "Model,X1\nCh,,CH001,CH002\nTag,,Inlet,\nUnit,,degC,degC\nKind,,Inst,Inst\n",
        "Inlet",
        "CH002",
    ),
    "labelled rows above equal names": (
        "{t:%Y/%m/%d,%T},0.000,{a},{b}",
        "Tag,,,Inlet,Outlet\nDate,Time,sec,MIN,MIN\n",
        "Inlet",
        "Outlet",
    ),
    "a merged cell": ("{t},{a},{b}", "Time,Zone 1,\n,PV,SP\n", "Zone 1.PV", "Zone 1.SP"),
    "one value in two units": ("{t} -> T: {a}°C {b}°F", "", "T", "T (°F)"),
    "pairs after the output of date": ("{t:%a %b %d %T} UTC {t:%Y} a={a} b={b}", "", "a", "b"),
    "labelled rows and one time": (
        "{ms}\t{a}\t{b}",
        "Start time\t2025-03-14 08:00:00\n\nName\tz1\tz2\nSampleTime[ms]\t60000\t60000\n",
        "z1",
        "z2",
    ),
    "labelled pairs": (
        "{ms};{a};{ms};{b}",
        "Starttime;14.03.2025;08:00:00\nName;z1;Name;z2\nSampleTime[ms];5;SampleTime[ms];5\n",
        "z1",
        "z2",
    ),
    "names above the times": ("{t},{a},{t},{b}", "TI1.PV,,TI2.PV,\n", "TI1.PV", "TI2.PV"),
    "names above counts": (
        "{t},{a},,{t},{b}",
        ",TI1,,,TI2\n,Tank top,,,Tank low\nCount:,6,,Count:,6\n",
        "TI1",
        "TI2",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_both_series(desk, layout):
    template, head, *names = LAYOUTS[layout]
    expected = [list(zip(TIMES, values, strict=True)) for values in (A, B)]
    assert desk.read(lines(template, head)).readings == dict(zip(names, expected, strict=True))


@st.composite
def records(draw):
    """Names, and rows of a time and values. None is a value that is absent."""
    pool = st.sampled_from(["TT101", "Kühler", "x.y_z", "T-2", "inlet"])
    names = draw(st.lists(pool, min_size=2, max_size=4, unique=True))
    step = timedelta(seconds=draw(st.sampled_from([1, 61, 3607])))
    pattern = draw(st.lists(st.integers(-4000, 8000), min_size=7, max_size=7))
    rows = [
        (START + step * row, [pattern[(row + 3 * at) % 7] / 100 for at in range(len(names))])
        for row in range(draw(st.sampled_from([4, 9, 80])))
    ]
    return names, rows


def as_json(names, rows, desk):
    objects = ({"time": epoch(t), "data": dict(zip(names, row, strict=True))} for t, row in rows)
    return "\n".join(map(json.dumps, objects))


def as_json_document(names, rows, desk):
    objects = [{"time": str(t), **dict(zip(names, row, strict=True))} for t, row in rows]
    return json.dumps(objects, indent=2)


def as_pairs(names, rows, desk):
    pairs = (" ".join(f"{n}: {v} °F" for n, v in zip(names, row, strict=True)) for _, row in rows)
    return "\r\n".join(f"[{t}] {text}" for (t, _), text in zip(rows, pairs, strict=True))


def as_labelled_rows(names, rows, desk):
    head = [["Ch", *range(1, len(names) + 1)], ["Tag", *names], ["Kind", *["Inst"] * len(names)]]
    return "\n".join("\t".join(map(str, row)) for row in head + [[t, *row] for t, row in rows])


def as_own_times(names, rows, desk):
    body = (",".join(f"{t},{value}" for value in row) for t, row in rows)
    return "\n".join([",".join(f"{name}," for name in names), *body])


def as_sheet_each(names, rows, desk):
    sheets = {
        name: [["Time", "T"], *([t, row[at]] for t, row in rows)] for at, name in enumerate(names)
    }
    return workbook(desk.folder / "in.xlsx", sheets)


def as_continued_sheets(names, rows, desk):
    table = [["Time", *names], *([t, *row] for t, row in rows)]
    return workbook(desk.folder / "in.xlsx", {"One": table[:3], "Two": table[3:]})


WRITERS = [as_json, as_json_document, as_pairs, as_labelled_rows, as_own_times]
WRITERS += [as_sheet_each, as_continued_sheets]


@given(records(), st.sampled_from(WRITERS))
def test_a_table_in_any_layout_reads_back_the_same(shared_desk, table, write):
    names, rows = table
    expected = {n: [(f"{t:%FT%T}Z", row[at]) for t, row in rows] for at, n in enumerate(names)}
    assert shared_desk.read(write(names, rows, shared_desk)).readings == expected


def test_a_log_names_its_damaged_lines_and_takes_a_key_that_comes_late(desk, in_small_pieces):
    in_small_pieces()
    log = [json.dumps({"time": 1741939200 + row, "A": 1.5}) for row in range(400)]
    log += ['{"time": 17419', '{"time": 1741949200, "B": 2.5, "A": null}']
    outcome = desk.read("\n".join(log))
    assert outcome.of("B") == [2.5]
    assert outcome.of("A", "quality").count("good") == 400
    assert "skipped 1 line of another form (line 401)" in outcome.said


def test_the_limits_hold_for_logs(desk, monkeypatch):
    monkeypatch.setattr(header, "MAX_COLUMNS", 20)
    with pytest.raises(UsageError, match="the limit is 20"):
        desk.read("".join(f"{START} key{row}=1\n" for row in range(30)))
    monkeypatch.setattr(logs, "MAX_DOCUMENT", 50)
    with pytest.raises(UsageError, match="put each record on a line"):
        desk.read(as_json_document(["A"], [(START, [1.0])] * 5, desk))


def test_sheets_that_are_left_out_are_named(desk):
    table = [["Time", "T"], *zip(MOMENTS, A, strict=True)]
    sheets = {"About": [["Made by", "logger 7"]], "Data": table, "Hidden": table}
    outcome = desk.read(workbook(desk.folder / "in.xlsx", sheets))
    assert outcome.of("T") == A
    assert 'left out sheet "About" (holds no table' in outcome.said
    assert 'left out sheet "Hidden" (is hidden)' in outcome.said


def test_a_sheet_per_sensor_is_chosen_by_its_name(desk):
    book = as_sheet_each(
        ["North", "South"], list(zip(MOMENTS, zip(A, B, strict=True), strict=True)), desk
    )
    assert desk.read(book, "--tag", "south").readings == {"South": list(zip(TIMES, B, strict=True))}


GOOD = ["OK (0x0)", "The operation succeeded. StatusGood (0x0)"] * 3
STATUSES = [*GOOD[:2], "The sensor has failed. StatusBadSensorFailure (0x808C0000)", *GOOD[:3]]


def flux_table(field, kind, values, sensor="TT1"):
    head = f"#datatype,string,long,dateTime:RFC3339,{kind},string,string,string\n"
    head += ",result,table,_time,_value,_field,_measurement,id\n"
    rows = zip(TIMES, values, strict=True)
    return head + "".join(f",,0,{t},{v},{field},opcua,{sensor}\n" for t, v in rows) + "\n"


def with_statuses(template, head=""):
    rows = zip(MOMENTS, A, STATUSES, strict=True)
    return head + "".join(template.format(t=t, e=epoch(t), a=a, q=q) + "\n" for t, a, q in rows)


TELEGRAF = {
    "InfluxQL": with_statuses("opcua,{e}000000000,{q},{a},TT1", "name,time,Quality,celsius,id\n"),
    "Flux": flux_table("Quality", "string", STATUSES)
    + flux_table("Quality", "string", STATUSES[::-1], "TT2")
    + flux_table("celsius", "double", A),
    "pivoted": with_statuses(",_result,0,{t},TT1,{q},{a}", ",result,table,_time,id,Quality,c\n"),
    "Grafana": with_statuses("{t},{a},{q}", "Time,opcua.celsius,opcua.last\n"),
    "long": with_statuses("{t},TT1.Value,{a}\n{t},TT1.Quality,{q}", "Time,Tag,Value\n"),
    "line protocol": with_statuses('opcua,id=TT1 celsius={a},Quality="{q}" {e}000000000'),
    "JSON": with_statuses(
        '{{"fields":{{"Quality":"{q}","c":{a}}},"name":"opcua","tags":{{"id":"x"}},"timestamp":{e}}}'
    ),
}


@pytest.mark.parametrize("export", TELEGRAF)
def test_telegrafs_quality_field_is_honoured(desk, export):
    outcome = desk.read(TELEGRAF[export])
    [readings] = outcome.readings.values()
    assert [value for _, value in readings] == [*A[:2], None, *A[3:]]
    chosen = desk.read(TELEGRAF[export], "--tag", outcome.tags[0])
    assert list(chosen.readings.values()) == [readings]


@pytest.mark.parametrize(
    ("name", "usual", "late", "value"),
    [
        ("Status", "Good", "Bad", None),
        ("Status", "Heating", "Cooling", 1.5),
        ("Status", "", "Comm Fail", None),
        ("Status", "{ok}", "{unackedAlarm}", 1.5),
        ("Status", "{ok}", '"{alarm,fault}"', None),
        ("Reliability", "Reliable", "Over Range", None),
        ("T_flag", "OK", "ERR", None),
        ("Battery", "OK", "Bad", 1.5),
    ],
)
def test_a_late_status_is_heeded(desk, in_small_pieces, name, usual, late, value):
    in_small_pieces()
    rows = [f"{row},1.5,{late if row == 555 else usual}" for row in range(2000)]
    readings = desk.read("\n".join([f"seconds,T,{name}", *rows])).readings
    assert [reading for _, reading in readings["T"][554:557]] == [1.5, value, 1.5]


def test_a_late_fault_among_unknown_statuses_is_asked_about(desk, in_small_pieces):
    in_small_pieces()
    rows = [f"{row},1.5,{'Sensor fault' if row == 555 else 'Heating'}" for row in range(2000)]
    with pytest.raises(UsageError, match="--good-quality"):
        desk.read("\n".join(["seconds,T,Status", *rows]))


def test_a_code_that_the_file_declares_is_no_reading(desk):
    text = "Overrange,999999\ntime,T\n0,1.5\n1,999999\n2,1.5\n"
    assert [value for _, value in desk.read(text).readings["T"]] == [1.5, None, 1.5]


@pytest.mark.parametrize(
    ("head", "cells", "second"),
    [
        ("Time,us,T", ["2025-03-14 08:00:00,5", "2025-03-14 08:00:00,250"], "08:00:00.000250Z"),
        ("Time,Fraction,T", ["3/14/25 8:00:00 AM,0", "3/14/25 8:00:00 AM,0.5"], "08:00:00.500Z"),
        ("Time,T", ["2025-03-14 08:00:00 120", "2025-03-14 08:00:01 65"], "08:00:01.065Z"),
        ("Time,T", ["3824784000", "3824784001"], "2025-03-14T08:00:01Z"),
        ("Time,T", ["133864128000000000", "133864128010000000"], "2025-03-14T08:00:01Z"),
        ("Time,T", ["638775360000000000", "638775360010000000"], "2025-03-14T08:00:01Z"),
        ("Time,T", ["74:58", "75:00"], "4500.0"),
        ("Time,T", ["00:01.0", "00:01.5"], "1.5"),
        ("Time,T", ["00:00", "00:15"], "900.0"),
        ("Date:14.03.2025,Time:08:00\nTime,T", ["00:02", "00:04"], "2025-03-14T08:00:04Z"),
    ],
)
def test_fractions_other_epochs_and_minutes(desk, head, cells, second):
    text = "\n".join([head, *(f"{cell},1.5" for cell in cells)])
    assert desk.read(text).of("T", "time")[1].endswith(second)


def test_a_clock_that_may_be_minutes_names_the_flag(desk):
    text = "Time,T\n00:02,1.5\n00:04,1.5\n"
    assert "if not, give --time-format mm:ss" in desk.read(text).said
    assert desk.read(text, "--time-format", "mm:ss").of("T", "time") == ["2.0", "4.0"]


@pytest.mark.parametrize(
    ("text", "units"),
    [
        (lines("{t} {a} F {b} %"), "column3 in °F, column5 in %"),
        (lines("{t},{a},%RH,{b},K-Temp F", "Time,A,Unit,B,Unit\n"), "A in %RH, B in °F"),
        (lines("{t},{a},{b}", "Time,Ch1 (VDC),Air%RH\n"), "Ch1 (VDC) in VDC, Air%RH in %RH"),
        (lines("{t},{a},{b}", "Unit: F\nTime,A,B (%)\n"), "A in °F, B in %"),
    ],
)
def test_units_beside_numbers_and_above_the_table(desk, text, units):
    assert units in desk.read(text).said
