import json
import subprocess
import threading

import numpy as np
import polars as pl
import pytest

import thermofuse
from tests import running
from tests.adapters.influxdb import plant
from tests.adapters.influxdb.front import Front
from tests.peers import free_port, wait_for
from tests.running import COMMAND, SECOND
from thermofuse import Readings, UsageError, load_config
from thermofuse_adapters.files.jobs import replay_file
from thermofuse_adapters.files.options import Hints, Layout
from thermofuse_adapters.files.options import Job as FileJob
from thermofuse_adapters.influxdb.backfill import backfill, history, smoothing
from thermofuse_adapters.influxdb.backfill.job import Job

HOUR = 3600 * SECOND
RANGE = {"start": "2023-11-14", "stop": "2023-12-01T01:00+01:00"}
FLAGS = [part for key, value in RANGE.items() for part in (f"--{key}", value)]
PLAIN_PYTHON = """
from thermofuse import Estimate, Estimator, hookimpl

class Average(Estimator):
    name = "average"
    value = 42.0

    def update(self, reading):
        self.value += (reading.value - self.value) / 4
        return Estimate(self.value, 0.1)

@hookimpl
def register_estimators():
    return [Average]
"""


class Site:
    """Two tanks with ten days of raw readings, which take at least ten windows."""

    def __init__(self, influxd, folder):
        self.influxd, self.folder = influxd, folder
        self.table = plant.document(influxd.connection(), plant.tanks(2))
        self.series = plant.noisy_series(self.table["tags"], 480, step=HOUR // 2)
        plant.write_raw(influxd, self.series)

    def save(self, **connection):
        self.table["connections"]["historian"] |= connection
        return plant.save_config(self.folder, self.table)

    def is_replayed(self):
        assert plant.stored(self.influxd) == plant.replayed(self.table, self.series)
        return True


class Gate:
    """For `Front`: lets so many writes through, and holds the rest until it is opened."""

    def __init__(self, writes):
        self.left, self.held, self.opened = writes, threading.Event(), threading.Event()

    def __call__(self, path, body, _):
        if path.startswith("/write") and body:
            self.left -= 1
            if self.left < 0:
                self.held.set()
                self.opened.wait()


@pytest.fixture
def site(influxd, tmp_path):
    return Site(influxd, tmp_path)


@pytest.mark.parametrize(("workers", "rows"), [(1, 500), (2, 13)])
def test_a_backfill_equals_a_replay_however_it_is_cut(site, monkeypatch, workers, rows):
    monkeypatch.setattr(history, "WINDOW", 1)
    monkeypatch.setattr(history, "MIN_ROWS", rows)
    backfill(site.save(), **RANGE, workers=workers)
    assert site.is_replayed()


def test_lag_accuracy_and_a_soft_sensor_give_what_the_replay_of_a_file_does(influxd, tmp_path):
    tags = plant.tanks(2)
    tags["TT0A"]["response_time"], tags["TT0B"]["accuracy"] = "20s", "A"
    tags["TT0C"] |= {"response_time": "5s", "accuracy": 0.2}
    tags["Tank1"]["fusion"] = {"type": "soft-sensor", "sensor": "TT1A"}
    series = plant.noisy_series(tags, 900)
    series["TT1A"][1][-150:] = -9999
    plant.write_raw(influxd, series)
    config = plant.save_config(tmp_path, plant.document(influxd.connection(), tags))
    backfill(config, **RANGE)

    export, results = tmp_path / "export.csv", tmp_path / "results.parquet"
    lines = (f"{t},{name},{v}" for name in series for t, v in zip(*series[name], strict=True))
    export.write_text("\n".join(["time,tag,value", *lines]))
    replay_file(config, export, Hints(), FileJob(results, Layout.long))
    table = pl.read_parquet(results).cast({"time": pl.Int64}).fill_null("")
    replayed = {row[:2]: row[2:] for row in table.select("tag", "time", *plant.SCHEMA).rows()}
    assert plant.stored(influxd) == replayed
    assert table.filter(tag="Tank1")["reason"][-1] == "inferred"


def test_a_field_that_changed_its_type_is_backfilled_whole(influxd, tmp_path):
    monday = 1_700_438_400 * SECOND  # where a shard ends
    influxd.write([f'raw value="20.5" {monday - 1}', f"raw value=21.5 {monday}"])
    tags = {"T": {"address": {"measurement": "raw"}, "estimator": "none"}}
    table = plant.document(influxd.connection(), tags)
    backfill(plant.save_config(tmp_path, table), "2023-11-19 12:00", "2023-11-21")
    assert [point["value"] for point in influxd.points()] == [20.5, 21.5]


def test_a_second_run_writes_the_same_again(site, capsys):
    for _ in range(2):
        backfill(site.save(), **RANGE)
        assert site.is_replayed()
        assert f"wrote {len(plant.stored(site.influxd)):,} points" in capsys.readouterr().out


def test_a_dry_run_counts_and_leaves_no_trace(site, capsys):
    backfill(site.save(), **RANGE, dry_run=True)
    points = len(plant.replayed(site.table, site.series))
    assert f"would write {points:,} points of 8 tags" in capsys.readouterr().out
    assert not site.influxd.points()
    assert not (site.folder / "state").exists()


def test_the_start_is_in_the_range_and_the_stop_is_not(site):
    backfill(site.save(), "2023-11-14 22:13:20.000000123", "2023-11-14T23:13:20.000000123Z")
    assert {time for _, time in plant.stored(site.influxd)} == {
        plant.START,
        plant.START + HOUR // 2,
    }


def test_killed_half_way_it_resumes_to_the_same_result(site):
    with Front(site.influxd, gate := Gate(10)) as front:
        command = [*COMMAND, "backfill", site.save(url=front.url), *FLAGS]
        with subprocess.Popen(command) as process:
            try:
                assert gate.held.wait(120)
                wait_for(lambda: reached(site.folder) > plant.START)
            finally:
                process.kill()
        assert 0 < len(site.influxd.points()) < len(plant.replayed(site.table, site.series))
        gate.opened.set()
        done = running.thermofuse(*command[len(COMMAND) :])
    assert "resuming at" in done.stderr
    assert f"wrote {len(site.influxd.points()):,}" not in done.stdout
    assert site.is_replayed()
    assert not reached(site.folder)


def reached(folder):
    files = folder.glob("state/backfill/*.json")
    return max(
        (t for file in files for t in json.loads(file.read_text())["body"].values()), default=0
    )


def test_a_dask_worker_may_be_killed(site):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # its routes for health
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
        Front(site.influxd, gate := Gate(4)) as front,
    ):
        flags = [*FLAGS, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen([*COMMAND, "backfill", site.save(url=front.url), *flags]) as process:
            try:
                assert gate.held.wait(120)
                busy = next(address for address, tasks in client.processing().items() if tasks)
                nanny = next(n for n in cluster.workers.values() if n.worker_address == busy)
                nanny.process.process._process.kill()
                wait_for(lambda: busy not in client.nthreads())
                gate.opened.set()
                assert process.wait(120) == 0
            finally:
                process.kill()
    assert site.is_replayed()


def test_a_method_in_plain_python_runs_in_processes_to_the_same_result(site):
    (site.folder / "average.py").write_text(PLAIN_PYTHON)
    site.table["plugin_dirs"] = [str(site.folder)]
    site.table["defaults"]["estimator"] = "average"
    both = threading.Event()

    def hold_the_first_worker(path, body, _):
        if b"=Tank1 " in body:
            both.set()
        elif b"=Tank0 " in body:
            both.wait(120)

    with Front(site.influxd, hold_the_first_worker) as front:
        backfill(site.save(url=front.url, timeout=120), **RANGE, workers=2)
    assert site.is_replayed()


def test_a_passing_failure_of_the_server_is_outlasted(site):
    answers = iter([None] * 6 + [(503, b"", {})] * 3)
    with Front(site.influxd, lambda *_: next(answers, None)) as front:
        backfill(site.save(url=front.url), **RANGE)
    assert site.is_replayed()


def test_rejected_points_fail_the_run_and_the_others_are_written(site, caplog):
    def answer(_, body, __):
        poison = any(
            b"=Tank0 " in line and line.endswith(b"%d" % plant.START) for line in body.split(b"\n")
        )
        return (400, b'{"error": "not this one"}', {}) if poison else None

    with Front(site.influxd, answer) as front, pytest.raises(OSError, match="rejected 1 point"):
        backfill(site.save(url=front.url), **RANGE)
    missing = plant.replayed(site.table, site.series).keys() - plant.stored(site.influxd).keys()
    assert missing == {("Tank0", plant.START)}
    assert "not this one" in caplog.text


def test_a_tag_read_from_a_plc_is_backfilled_from_its_history_with_no_plc(site, caplog):
    site.table["connections"]["plc"] = {
        "type": "opcua",
        "url": f"opc.tcp://127.0.0.1:{free_port()}",
    }
    history = {"connection": "historian", "address": plant.address("TT0A")}
    site.table["tags"]["TT0A"] = {"from": "plc", "address": "ns=2;s=A", "history": history}
    site.table["tags"]["Tank0"]["to"] = ["historian", {"connection": "plc", "address": "ns=2;s=PV"}]
    site.table["tags"]["Live"] = {"from": "plc", "address": "ns=2;s=Live"}
    site.table["tags"]["Typo"] = {"address": plant.address("typo")}
    backfill(site.save(), **RANGE)
    assert site.is_replayed()
    assert "left out, for lack of a `history`: Live" in caplog.text
    assert "Typo: no point in this range" in caplog.text

    del site.table["tags"]["TT0A"]["history"]
    with pytest.raises(UsageError, match=r"tags\.TT0A: has no past readings"):
        backfill(site.save(), **RANGE)


def test_a_short_history_is_smoothed_as_a_whole(site):
    backfill(site.save(), **RANGE, smooth=True)
    whole = thermofuse.smooth(load_config(site.table), Readings.from_series(site.series))
    assert plant.stored(site.influxd) == plant.expected(whole)


def test_smoothing_in_stretches_is_near_the_whole_whatever_the_windows(monkeypatch):
    monkeypatch.setattr(smoothing, "MIN_MARGIN", 1)
    config = load_config({"tags": plant.tanks()}, offline=True)
    readings = Readings.from_series(plant.noisy_series(plant.tanks(), 18_000))

    def in_stretches(seconds, done_until=0):
        edges = plant.START + np.arange(0, 18_000 + seconds, seconds) * SECOND
        cuts = readings.time.searchsorted(edges)
        windows = [
            (readings[a:b], int(t)) for a, b, t in zip(cuts, cuts[1:], edges[1:], strict=False)
        ]
        return list(smoothing.smoothed(config, windows, plant.START, done_until))

    def fused(stretches):
        return {r.time: r.value for estimates, _ in stretches for r in estimates.of("Tank0")}

    stretches = in_stretches(500)
    whole = fused([(thermofuse.smooth(config, readings), 0)])
    assert len(stretches) == 3
    assert fused(stretches) == fused(in_stretches(18_000))
    assert fused(stretches[1:]) == fused(in_stretches(77, stretches[0][1]))
    assert fused(stretches) == pytest.approx(whole, abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table["defaults"].pop("to"), "no tag goes to InfluxDB"),
        (lambda table: table["connections"]["historian"].update(bucket="none"), "not found"),
    ],
)
def test_a_config_that_cannot_be_backfilled_is_refused(influxd, tmp_path, change, message):
    change(table := plant.document(influxd.connection(), plant.tanks()))
    with pytest.raises(UsageError, match=message):
        backfill(plant.save_config(tmp_path, table), **RANGE)


@pytest.mark.parametrize(
    "start", ["yesterday", "31.01.2026", "1700010100", "1601-01-01", "2031-01-01"]
)
def test_a_bad_time_is_refused(start):
    with pytest.raises(UsageError, match="--start"):
        Job.parse(start, "2030-01-01", dry_run=False, smooth=False)
