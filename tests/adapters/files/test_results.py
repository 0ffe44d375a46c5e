"""What `filter` and `replay` give back."""

import random

import numpy as np
import polars as pl
import pytest

from tests.running import filtered, fused
from thermofuse import UsageError
from thermofuse_adapters.files import smoothing
from thermofuse_adapters.files.output import layouts

NOISY = np.random.default_rng(4).normal(20, 0.1, (900, 3)).round(3)
ROWS = [f"{second},{a},{b},{c}" for second, (a, b, c) in enumerate(NOISY)]
RECORD = "\n".join(["time,A,B,C", *ROWS])


def test_the_results_are_the_graph_s(desk):
    outcome = desk.filter(RECORD, "--layout", "long", "--fuse", "F")
    assert outcome.of("B") == filtered(NOISY[:, 1])["value"].tolist()
    assert outcome.of("F") == fused(NOISY).rows["value"].tolist()
    assert ",".join(outcome.rows[0]) == (
        "time,tag,value,sigma,rate,quality,reason,excluded,excluded_why"
    )


def test_settings_reach_the_estimator_and_the_fusion(desk):
    flags = (
        "--estimator kalman --set noise=0.5 --fuse F --fusion mean --set fusion.weights=1,1e-9,1e-9"
    )
    outcome = desk.filter(RECORD, "--layout", "long", *flags.split())
    expected = filtered(NOISY[:, 0], {"type": "kalman", "noise": 0.5})["value"]
    assert outcome.of("A") == expected.tolist()
    assert outcome.of("F") == pytest.approx(expected)


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_neither_the_rows_order_nor_the_blocks_change_the_result(desk, in_small_pieces, layout):
    flags = ("--layout", layout, "--fuse", "F")
    whole = desk.filter(RECORD, *flags).rows
    in_small_pieces()
    one_by_one = [f"{i},{tag},{NOISY[i, at]}" for at, tag in enumerate("ABC") for i in range(900)]
    for lines in (
        ["time,A,B,C", *ROWS],
        ["time,A,B,C", *ROWS[::-1]],
        ["time,A,B,C", *random.Random(1).sample(ROWS, len(ROWS))],
        ["time,tag,value", *one_by_one],
    ):
        assert desk.filter("\n".join(lines), *flags).rows == whole


def test_readings_of_one_time_keep_their_order_in_a_file_that_runs_backwards(desk, in_small_pieces):
    in_small_pieces()
    rows = [f"{number // 3},{number / 100}" for number in range(900)]
    outcome = desk.read("\n".join(["time,T", *rows[::-1]]))
    assert outcome.of("T") == [number / 100 for number in range(900)]


def test_a_wide_table_has_a_row_for_each_reading_and_a_fused_value_for_each_time(desk):
    text = "time,tag,value\n0,A,1\n0,A,2\n0,B,4\n1,B,6\n"
    rows = desk.filter(text, "--estimator", "none", "--fuse", "F", "--fusion", "mean").rows
    assert list(rows[0])[:4] == ["time", "A", "A.sigma", "A.quality"]
    assert [(row["time"], row["A"], row["B"], row["F"]) for row in rows] == [
        ("0.0", "1.0", "4.0", ""),
        ("0.0", "2.0", "", "3.0"),
        ("1.0", "", "6.0", "4.0"),
    ]


def test_members_that_are_left_out_are_listed(desk):
    outcome = desk.read("time,A,B,C\n0,1,1,1\n1,1,Bad,Bad\n", "--fuse", "F")
    assert outcome.of("F", "excluded") == ["", "B;C"]
    assert outcome.of("F", "excluded_why") == ["", "sensor;sensor"]


@pytest.mark.parametrize("fraction", ["", ".250", ".000001", ".123456789"])
def test_times_keep_their_digits_before_1970_too(desk, fraction):
    times = [f"1969-12-31T23:59:59{fraction}Z", f"2024-02-29T00:00:00{fraction}Z"]
    assert desk.read(f"time,T\n{times[0]},1\n{times[1]},1\n").of("T", "time") == times


def test_a_name_stays_text_and_reads_back(desk):
    outcome = desk.filter('time,=1+1,"a""b,c",x;y\n0,1,2,3\n', "--estimator", "none")
    assert list(outcome.rows[0])[1::3] == ["'=1+1", 'a"b,c', "x,y"]
    again = desk.read(desk.output.read_text(), "--tag", "=1+1")
    assert again.readings == {"'=1+1": [("0.0", 1.0)]}


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_a_name_is_neither_a_pattern_nor_a_variable(desk, layout):
    names = ["*", "^.*$", "${HOME}"]
    text = "time,tag,value\n" + "".join(f"{i},{name},1\n" for i in range(2) for name in names)
    rows = desk.filter(text, "--fuse", "F", "--layout", layout).rows
    written = list(rows[0])[1::3] if layout == "wide" else [row["tag"] for row in rows[:4]]
    assert written == [*names, "F"]
    assert desk.read("time,^t$\n0,1\n").tags == ["(^t$)"]


def test_parquet_holds_the_same_as_csv(desk, in_small_pieces):
    in_small_pieces()
    expected = desk.filter(RECORD, "--layout", "long")
    desk.run("filter", desk.save(RECORD), "--layout", "long", "-o", desk.folder / "out.parquet")
    table = pl.read_parquet(desk.folder / "out.parquet")
    assert table.filter(tag="C")["value"].to_list() == expected.of("C")
    assert sorted(path.name for path in desk.folder.iterdir()) == [
        "in.csv",
        "out.csv",
        "out.parquet",
    ]


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_a_failure_half_way_leaves_the_old_output(desk, in_small_pieces, monkeypatch, name):
    in_small_pieces()
    source, target, wide = desk.save(RECORD), desk.save("old", name), layouts.Tables.wide

    def fail_late(tables, estimates):
        if estimates.rows["time"].max() > 500e9:
            raise OSError("No space left on device")
        return wide(tables, estimates)

    monkeypatch.setattr(layouts.Tables, "wide", fail_late)
    with pytest.raises(OSError, match="No space"):
        desk.run("filter", source, "-o", target)
    assert target.read_text() == "old"
    assert set(desk.folder.iterdir()) == {source, target}


@pytest.mark.parametrize("flag", ["-o", "--report"])
def test_the_input_is_never_replaced(desk, flag):
    source, link = desk.save(RECORD), desk.folder / "link.csv"
    link.hardlink_to(source)
    for target in (source, link):
        with pytest.raises(UsageError, match="would replace"):
            desk.run("filter", source, flag, target)
    assert source.read_text() == RECORD


def test_a_report_alone_keeps_the_table_off_the_terminal(desk, capfd):
    page = desk.folder / "report.html"
    desk.run("filter", desk.save(RECORD), "--fuse", "F", "--report", page)
    assert "2,700 readings" in page.read_text(encoding="utf-8")
    assert capfd.readouterr().out == ""


def test_smoothing_in_windows_is_near_smoothing_the_whole(desk, in_small_pieces, monkeypatch):
    flags = "--layout long --estimator kalman --set noise=0.1 --set process_noise=0.01 --smooth"
    whole = desk.filter(RECORD, *flags.split())
    causal = desk.filter(RECORD, *flags.split()[:-1])
    in_small_pieces()
    monkeypatch.setattr(smoothing, "_WINDOW", 500)
    monkeypatch.setattr(smoothing, "_MARGIN_EACH", 150)
    windowed = desk.filter(RECORD, *flags.split())
    assert windowed.of("A") == pytest.approx(whole.of("A"), abs=1e-5)
    assert np.std(whole.of("A")) < np.std(causal.of("A"))


def test_with_hold_a_steady_member_stays_in_and_a_step_is_reached(desk, in_small_pieces):
    rows = [f"{second},A,{20 + second % 3 / 100}" for second in range(0, 3000, 5)]
    rows += [f"{second},B,{20 + second % 2 / 10}" for second in range(10)] + ["1000,B,30"]
    text = "\n".join(["time,tag,value", *rows])
    flags = ("--layout", "long", "--fuse", "F", "--fusion", "mean")
    assert "stale" in desk.filter(text, *flags).of("F", "excluded_why")
    outcome = desk.filter(text, *flags, "--hold")
    assert set(outcome.of("F", "excluded")) == {""}
    assert outcome.of("B")[-1] == pytest.approx(30, abs=0.01)
    in_small_pieces()
    assert desk.filter(text, *flags, "--hold").rows == outcome.rows


CONFIG = """
[connections.plc]
type = "opcua"
url = "${NEVER_SET}"

[defaults]
from = "plc"
estimator = "none"

[tags.TC]
convert = { type = "thermocouple", letter = "K", cold_junction = "CJ" }

[tags.CJ]
range = [0, 50]

[tags.Spare]
"""


def test_replay_runs_a_config_and_connects_to_nothing(desk):
    record = desk.save("time,TC (mV),Other,CJ (°F)\n0,0,5,77\n1,0,5,86\n")
    config = desk.save(CONFIG, "plant.toml")
    outcome = desk.table("replay", config, "--input", record, "--layout", "long")
    assert outcome.of("CJ") == pytest.approx([25, 30])
    assert outcome.of("TC") == pytest.approx([25, 30], abs=0.01)
    assert '"CJ" is converted from °F to °C' in outcome.said
    assert 'no series "Spare"' in outcome.said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,X\n0,1\n", "name the series as the tags"),
        ("time,site,tag,value\n0,a,CJ,1\n0,b,CJ,1\n", 'tag "CJ" could be "a.CJ" or "b.CJ"'),
    ],
)
def test_replay_refuses_series_that_do_not_match_its_tags(desk, text, message):
    with pytest.raises(UsageError, match=message):
        desk.table("replay", desk.save(CONFIG, "plant.toml"), "--input", desk.save(text))
