"""What `filter` says of a file, with no flag to help it."""

import json
import shlex
import sys

import numpy as np
import polars as pl
import pytest

from thermofuse import UsageError
from thermofuse_adapters.files import pipeline

SECONDS = 10 * np.arange(3000)
SENSORS = ["TT101A", "TT101B", "TT101C"]
ONSET = "2026-01-05T04:10:00Z"  # row 1500


def tank(fault=None, sensor="TT101A", leave_out=()):
    random, truth = np.random.default_rng(0), 60 + 3 * np.sin(SECONDS / 3000)
    log = {name: random.normal(truth, 0.1) for name in SENSORS if name not in leave_out}
    log["Jacket"] = random.normal(45 + 2 * np.sin(SECONDS / 1100), 0.1)
    log["Power"] = random.normal(-500, 30, len(SECONDS)) * (SECONDS < 20_000)
    own = log[sensor]
    if fault == "late":
        own[:500] = np.nan
    elif fault:
        own[1500:] = {"frozen": own[1500], "drift": own[1500:] + np.linspace(0, 3, 1500)}[fault]
    columns = {name: pl.Series(values.round(2), nan_to_null=True) for name, values in log.items()}
    return pl.DataFrame({"time": 1767571200 + SECONDS} | columns).write_csv()


def findings(desk, text, *flags):
    path = desk.folder / "findings.json"
    outcome = desk.filter(text, "--findings", path, *flags)
    return json.loads(path.read_text()), outcome


@pytest.mark.parametrize(
    "text",
    [tank(), tank("late"), tank("late").replace(",,", ",null,")],
    ids=["whole", "empty", "null"],
)
def test_a_healthy_log_has_a_group_and_no_fault(desk, text):
    found, outcome = findings(desk, text)
    assert found["temperatures"] == [*SENSORS, "Jacket"]
    assert (found["groups"], found["faults"]) == ([SENSORS], [])
    assert "Jacket in °C, Power)" in outcome.said
    assert "TT101" not in outcome.rows[0]
    assert {row["Power.quality"] for row in outcome.rows} == {"good"}


def test_a_frozen_member_is_named_from_its_last_change(desk):
    found, outcome = findings(desk, tank("frozen"))
    [fault] = found["faults"]
    size = pytest.approx(-5.9, abs=0.4)
    assert fault == {
        "sensor": "TT101A",
        "fault": "frozen",
        "start": ONSET,
        "end": None,
        "size": size,
    }
    assert "TT101A was frozen from 2026-01-05 04:10:00 UTC to the end (4.2 h)" in outcome.said


def test_a_lone_sensor_that_freezes_is_named_with_no_size(desk):
    [fault] = findings(desk, tank("frozen", "Jacket"))[0]["faults"]
    assert fault == {
        "sensor": "Jacket",
        "fault": "frozen",
        "start": ONSET,
        "end": None,
        "size": None,
    }


def test_a_coarse_sensor_at_rest_is_pointed_out_and_not_blamed(desk):
    rows = (f"{10 * row},{20 + min(row // 50, 10) / 2}" for row in range(1000))
    found, outcome = findings(desk, "\n".join(["seconds,Temp", *rows]))
    assert found["faults"] == []
    assert "too coarse to be called frozen: Temp" in outcome.said


def test_a_lone_sensor_whose_readings_end_is_pointed_out(desk):
    rows = (
        f"{row},{20 + row % 7 / 10},{30 + row % 5 / 10 if row < 60 else ''}" for row in range(99)
    )
    assert "towards the record's end: T2." in desk.filter("\n".join(["seconds,T1,T2", *rows])).said


def test_a_flickering_sensor_is_told_from_its_first_failure(desk):
    cells = (-9999 if row % 6 == 5 else 20 + row * 7 % 13 / 100 for row in range(3600))
    text = "seconds,TT101\n" + "".join(f"{10 * row},{cell}\n" for row, cell in enumerate(cells))
    assert "no usable reading 600 times from 50 s" in desk.filter(text).said


def test_a_drift_is_dated_from_its_start_and_sized(desk):
    [fault] = findings(desk, tank("drift", "TT101B"))[0]["faults"]
    assert (fault["sensor"], fault["fault"]) == ("TT101B", "drift")
    assert "2026-01-05T03:55" < fault["start"] < "2026-01-05T04:30"
    assert fault["size"] == pytest.approx(3, abs=0.2)


def test_a_pair_that_drifts_apart_blames_nobody(desk):
    found, outcome = findings(desk, tank("drift", leave_out=["TT101C"]))
    assert found["faults"] == []
    assert found["disagreements"][0]["sensors"] == SENSORS[:2]
    assert "The record cannot tell which is right" in outcome.said


def test_a_long_record_s_groups_are_checked_on_a_sample(desk, monkeypatch):
    monkeypatch.setattr(pipeline, "_MAX_FUSED_UNASKED", 100)
    said = desk.filter(tank("drift")).said
    assert "TT101A drifted" in said
    assert "checked on a sample" in said


def test_the_commands_that_are_offered_fuse_the_groups(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    *_, fuse, write = desk.filter(tank("frozen"), "--time-zone", "UTC").said.splitlines()

    def run(line):
        return desk.run(*shlex.split(line.partition(": thermofuse ")[2]))

    run(fuse)
    fused = pl.read_csv("fused.csv")["TT101"]
    assert fused[-1] == pytest.approx(60 + 3 * np.sin(SECONDS[-1] / 3000), abs=0.3)
    assert "TT101A was frozen" in run(run(write).splitlines()[-1])
    assert pl.read_csv("fused.csv")["TT101"].equals(fused)
    with pytest.raises(UsageError, match="exists already"):
        run(write)


def test_the_replay_that_is_offered_holds_values_as_the_run_did(desk):
    said = desk.filter(tank(), "--hold", "--init", desk.folder / "plant.toml").said
    assert said.endswith("in.csv --hold -o fused.csv")


def test_members_that_nobody_compares_are_not_vouched_for(desk):
    flags = "--tag", "TT101A", "--tag", "Jacket", "--fuse", "Site", "--fusion", "mean"
    assert "a drift would not show: TT101A and Jacket" in desk.filter(tank("drift"), *flags).said


@pytest.mark.skipif(sys.platform == "win32", reason="a link needs a privilege")
def test_a_report_is_written_through_a_link(desk):
    (link := desk.folder / "latest.html").symlink_to(page := desk.save("", "page.html"))
    desk.filter(tank(), "--report", link)
    assert link.is_symlink()
    assert "TT101A" in page.read_text(encoding="utf-8")
