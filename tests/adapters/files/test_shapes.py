"""Tables in the layouts of loggers, historians and dashboards. The values are made up."""

from datetime import UTC, date, datetime, time

import polars as pl
import pytest
import xlsxwriter

from thermofuse import UsageError
from thermofuse_adapters.files.formats.table import read_table

T0, T1 = "2024-03-14T10:00:00Z", "2024-03-14T10:01:00Z"
PLAIN = [(T0, 21.5), (T1, 21.75)]

LAYOUTS = {
    "title, counter and a zone in the header": (
        '\ufeff"Plot Title: 7"\n"#","Date Time, GMT+01:00","T, °C (S/N: 1, 2)","End (S/N: 1)"\n'
        "1,03/14/24 11:00:00 AM,21.5,\n2,03/14/24 11:01:00 AM,21.75,Logged\n"
    ),
    "Campbell": (
        '"TOA5","7","CR300"\n"TIMESTAMP","RECORD","T"\n"TS","RN","Deg C"\n"","","Avg"\n'
        '"2024-03-14 10:00:00",7,21.5\n"2024-03-14 10:01:00",8,21.75\n'
    ),
    "WinCC": (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\r\n'
        '"T";"14.03.2024 10:00:00";21,5;1;45365416666,6667\r\n'
        '"T";"14.03.2024 10:01:00";21,75;1;45365417361,1111\r\n'
        '"$RT_OFF$";"14.03.2024 10:02:00";0;2;45365418055,5556\r\n"$RT_COUNT$";4;;;;\r\n'
    ),
    "Grafana, by rows": (
        '"Series";"Time";"Value"\n"T";"2024-03-14T12:00:00+02:00";21.5\n'
        '"T";"2024-03-14T12:01:00+02:00";21.75\n'
    ),
    "Grafana, formatted": (
        'sep=,\n"Time","T"\n2024-03-14 10:00:00,21.5 °C\n2024-03-14 10:01:00,21.75 °C\n'
    ),
    "LabVIEW": (
        "LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\n\nChannels\t1\t\n"
        "Date\t2024/03/14\t\nTime\t10:00:00.0\t\nY_Unit_Label\t°C\t\nX_Dimension\tTime\t\n"
        "X0\t0.0E+0\t\n***End_of_Header***\t\t\nX_Value\tT\tComment\n0.0\t21.5\tOK\n60.0\t21.75\n"
    ),
    "the time last": f"entity_id,state,last_changed\nT,21.5,{T0}\nT,21.75,{T1}\n",
    "a date in the title, just where the times are": (
        f"Exported:,2024-04-01 08:00\nChannel,Kind,Range\n"
        f"Scan,Time,T (C)\n1,{T0},21.5\n2,{T1},21.75\n"
    ),
    "section marks, and date and time apart": (
        "[#I]Device,,\nInterval = 00:01:00,,\n[#H],,\nDate,Time,T\n,,\n[#D],,\n"
        "14/03/2024,10:00:00,21.5\n14/03/2024,10:01:00,21.75\n"
    ),
    "a column of milliseconds, and signs set apart": (
        "Number,Date&Time,ms,T\nNO.,Time,ms,degC\n"
        "1,2024/03/14 10:00:00,0,+ 21.5\n2,2024/03/14 10:01:00,0,+ 21.75\n"
    ),
    "a serial beside the time": (
        '"Date/Time","Date/Time","T"\n"Date/Time","Date/Time","ch1"\n"","","°C"\n'
        '"2024-03-14 10:00:00","45365.41666667","21.5"\n'
        '"2024-03-14 10:01:00","45365.41736111","21.75"'
    ),
    "calendar fields": "Year,Month,Day,Hour,Minute,T\n2024,3,14,10,0,21.5\n2024,3,14,10,1,21.75\n",
    "spaces, under a commented header": (
        "# date time T\n2024-03-14 10:00:00   21.5\n2024-03-14 10:01:00  21.75\n"
    ),
    "comments, empty rows and a footer": (
        f"# a note\ntime,T\n\n{T0},21.5\n,\n# cleaned, 5 min\n{T1},21.75 # again\nMean,21.6\n"
    ),
    "a quote that is never closed": f'time,T,note\n{T0},21.5,"open\n{T1},21.75,"shut"\n',
    "a remark of two lines": f'time,note,T\n{T0},"one\ntwo",21.5\n{T1},,21.75\n',
    "two files joined, with their columns swapped": f"time,T\n{T0},21.5\nT,time\n21.75,{T1}\n",
    "newest first": f"time,T\n{T1},21.75\n{T0},21.5\n",
    "zeros after a power cut": f"time,T\n{T0},21.5\n{chr(0) * 500}{T1},21.75\n",
    "row numbers without a name": f'"time","T"\n"1","{T0}",21.5\n"2","{T1}",21.75\n',
    "its own output": f"time,T,T.sigma,T.quality\n{T0},21.5,0.1,good\n{T1},21.75,0.1,good\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_is_read_with_no_flag(desk, layout):
    assert desk.read(LAYOUTS[layout]).readings == {"T": PLAIN}


def test_influxdb_tables_may_differ_in_their_columns(desk):
    text = (
        "#group,false,false,false,false,true,true\n"
        "#datatype,string,long,dateTime:RFC3339,double,string,string\n#default,_result,,,,,\n"
        f",result,table,_time,_value,_field,tank\n,,0,{T0},21.5,temp,1\n,,0,{T1},21.75,temp,1\n\n"
        "#datatype,string,long,dateTime:RFC3339,string,double,string\n#default,mean,,,,,\n"
        f",result,table,_time,site,_value,_field\n,,1,{T0},north,5,temp\n"
    )
    assert desk.read(text).readings == {"1.temp": PLAIN, "mean.north.temp": [(T0, 5.0)]}
    assert desk.read(text, "--tag", "north").tags == ["north"]


def test_series_may_each_bring_their_own_time(desk):
    text = f"A Time;A Value;B Time;B Value\n{T0};21,5;{T1};7\n{T1};21,75;;\n"
    assert desk.read(text).readings == {"A Value": PLAIN, "B Value": [(T1, 7.0)]}


@pytest.mark.parametrize(
    "rows",
    [
        ["0,a,1", "0,b,5", "9,a,2", "9,b,6"],
        ["0,a,1", "1,b,5", "8,a,2", "9,b,6"],
        ["0,a,1", "8,a,2", "1,b,5", "9,b,6"],
    ],
    ids=["same times", "by turns", "one after the other"],
)
def test_a_column_of_any_name_that_sorts_out_the_rows_names_the_series(desk, rows):
    outcome = desk.read("\n".join(["time,wo,grad", *rows]))
    assert (outcome.of("a"), outcome.of("b")) == ([1, 2], [5, 6])


def test_a_column_of_modes_does_not_split_a_series_unless_told_to(desk):
    text = "time,T,phase\n" + "".join(f"{i},{i},{'heat' if i < 5 else 'idle'}\n" for i in range(9))
    assert desk.read(text).tags == ["T"]
    assert desk.read(text, "--name-column", "phase").tags == ["heat", "idle"]


def test_a_wide_table_stays_wide_though_its_names_end_in_sensor(desk):
    rows = [f"{i},{20 + i % 2},{30 + i % 3},{'open' if i == 4 else 'shut'}" for i in range(12)]
    outcome = desk.read("\n".join(["time,Inlet sensor,Dew point,Door sensor", *rows]))
    assert outcome.tags == ["Inlet sensor", "Dew point"]


def test_a_table_is_long_though_hardly_a_name_comes_twice(desk):
    text = "time,tag,value\n" + "".join(f"{i},T{i % 25},1\n" for i in range(30))
    assert len(desk.read(text).tags) == 25


def test_a_no_break_space_in_a_name_does_not_split_its_series(desk):
    text = f"time,tag,value\n{T0},Tank\xa01,21.5\n{T1},Tank 1,21.75\n"
    assert desk.read(text).readings == {"Tank 1": PLAIN}


def test_names_and_columns_are_joined_where_a_row_has_several_values(desk):
    text = "time,site,sensor,temp,rh\n0,n,a,20,40\n0,n,b,21,41\n"
    assert set(desk.read(text).tags) == {"n.a.temp", "n.a.rh", "n.b.temp", "n.b.rh"}


def test_units_come_from_the_header_a_row_a_column_or_the_cells(desk):
    for text in (
        "time,T [°F]\n0,70\n",
        "time,T\ns,degF\n0,70\n",
        "time,unit,T\n0,F,70\n",
        "time,T\n0,70 °F\n",
    ):
        assert "1 series in °F (T)" in desk.read(text, "--unit", "K").said
    assert "1 series in % (RH)" in desk.read('time,"RH, % (S/N: 7)"\n0,40\n').said
    assert "1 series in K (T)" in desk.read("time,T\n0,290\n", "--unit", "K").said


def test_columns_that_differ_only_after_their_unit_keep_their_whole_names(desk):
    text = 'time,"T, °C (S/N 1)","T, °C (S/N 2)"\n0,1,2\n'
    assert desk.read(text).tags == ["T, °C (S/N 1)", "T, °C (S/N 2)"]


def test_letters_that_tell_probes_apart_are_no_units(desk):
    outcome = desk.read("time,P (A),P (B),P (F),T (min)\n0,1,2,3,4\n")
    assert "4 series in °C (P (A), P (B), P (F), T (min))" in outcome.said


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac-roman", "utf-16-be", "utf-32"])
def test_the_degree_sign_shows_the_encoding(desk, encoding):
    assert "in °F (Kühler)" in desk.read("time,Kühler (°F)\n0,70\n".encode(encoding)).said


def test_flags_override_the_guesses(desk):
    text = "a!b!c\nЧас!t!Печь\n5!0!1.250\n7!1!1.500\n".encode("cp1251")
    flags = "--encoding cp1251 --separator ! --header-line 2 --decimal comma --time-column Час"
    outcome = desk.read(text, *flags.split(), "--time-format", "min", "--tag", "Печь")
    assert outcome.readings == {"Печь": [("300.0", 1250.0), ("420.0", 1500.0)]}


def test_the_line_says_what_was_skipped_and_why(desk):
    good = "".join(f"{second},1\n" for second in range(10, 20))
    said = desk.read(f"time,T\n?,1\n{good}20,21,5\n2,Bad\n").said.splitlines()[0]
    assert "11 readings (1 of them no number) in 11 rows" in said
    assert "skipped 1 row with no time (line 2)" in said
    assert "skipped 1 row with more cells than the header (line 13)" in said
    assert "time steps back in 1 place" in said


def test_a_workbook_is_read_from_the_sheet_with_the_table(desk):
    path = desk.folder / "log.xlsx"
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("About").write_column(0, 0, ["Logger", "7"])
        sheet = book.add_worksheet("Data")
        sheet.write(0, 1, "Cold room")
        sheet.write_row(2, 1, ["Date", "Time", "T"])
        for row, (minute, value) in enumerate([(0, 21.5), (1, 21.75)], 3):
            sheet.write(row, 1, date(2024, 3, 14), book.add_format({"num_format": "d/m/yy"}))
            sheet.write(row, 2, time(10, minute), book.add_format({"num_format": "hh:mm"}))
            sheet.write(row, 3, value)
    assert desk.read(path).readings == {"T": PLAIN}
    with pytest.raises(UsageError, match='did you mean "Data"'):
        desk.read(path, "--sheet", "Dat")


def test_a_workbook_s_numbers_and_times_keep_their_digits(desk):
    path = desk.folder / "log.xlsx"
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", "T"])
        sheet.write_row(1, 0, [datetime(2024, 3, 14, 10, 0, 0, 250_000), 21.123456789])
        sheet.write_row(2, 0, [datetime(2024, 3, 14, 10, 0, 1), 1.234])
    assert desk.read(path).readings == {
        "T": [("2024-03-14T10:00:00.250Z", 21.123456789), ("2024-03-14T10:00:01.000Z", 1.234)]
    }


def test_parquet_keeps_its_types_and_its_zone(desk):
    times = pl.Series([datetime(2024, 3, 14, 10, minute, tzinfo=UTC) for minute in (0, 1)])
    table = {"at": times.dt.convert_time_zone("Asia/Tokyo"), "tag": "T", "value": [21.5, 21.75]}
    pl.DataFrame(table | {"more": [[1], [2]]}).write_parquet(desk.folder / "log[1].data")
    outcome = desk.read(desk.folder / "log[1].data", "--time-zone", "Europe/Berlin")
    assert outcome.readings == {"T": PLAIN}


def test_a_table_with_no_time_gives_its_columns_of_numbers(desk):
    text = "Maker;Acme\nScale;Celsius\n\nBath;Probe;Who\n°F;Ohm;\n32;100,0;me\n\n212;138,5;me\n"
    table = read_table(desk.save(text.encode("cp1252")))
    assert table.to_dict(as_series=False) == {"Bath (degF)": [32, 212], "Probe (Ohm)": [100, 138.5]}
