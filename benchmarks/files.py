"""Times `thermofuse filter` beside Polars, which merely reads the file and writes a result's worth.

    python -m benchmarks.files [READINGS] [--runs N] [--groups ROWS]

Each figure is the median of alternating runs, each in a process of its own, start-up included.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

SENSORS = ("A", "B", "C")
PIECE = 1_000_000


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def make_record(path: str, readings: str) -> None:
    """Three sensors on one slow wave, a row a second, with ISO times and three decimals."""
    import numpy as np
    import polars as pl

    random, rows = np.random.default_rng(1), int(readings) // len(SENSORS)
    with Path(path).open("wb") as file:
        for start in range(0, rows, PIECE):
            seconds = np.arange(start, min(start + PIECE, rows))
            truth = 42 + 3 * np.sin(seconds / 900)
            table = pl.DataFrame(
                {"time": pl.Series((seconds + 1_767_225_600) * 1000).cast(pl.Datetime("ms"))}
                | {name: random.normal(truth, 0.1).round(3) for name in SENSORS}
            )
            table.write_csv(file, include_header=not start, datetime_format="%Y-%m-%dT%H:%M:%SZ")


def make_wide_record(path: str, series: str, rows: str) -> None:
    """Groups of three with unlike names, each on a random walk of its own."""
    import numpy as np
    import polars as pl

    random, columns = np.random.default_rng(1), {"seconds": np.arange(int(rows))}
    for number in range(int(series)):
        if number % 3 == 0:
            truth = random.uniform(20, 80) + np.cumsum(random.normal(0, 0.01, int(rows)))
        columns[f"TT{number}_{random.integers(1000)}"] = random.normal(truth, 0.1).round(2)
    pl.DataFrame(columns).write_parquet(path)


def share_of_groups(path: str) -> None:
    """Prints the CPU seconds of a run, and of those its steps that find and check groups."""
    from unittest import mock

    import typer

    from thermofuse.cli.app import build_app
    from thermofuse_adapters.files import jobs
    from thermofuse_adapters.tools.findings.inspection import Inspection

    spent = []

    def timed(step):
        def run(*arguments):
            start, result = time.process_time(), step(*arguments)
            spent.append(time.process_time() - start)
            return result

        return run

    with (
        mock.patch.object(jobs, "_overview", timed(jobs._overview)),
        mock.patch.object(jobs, "survey", timed(jobs.survey)),
        mock.patch.object(Inspection, "findings", timed(Inspection.findings)),
    ):
        command = typer.main.get_command(build_app())
        command(["filter", path, "-o", f"{path}.out.parquet"], standalone_mode=False)
    whole, groups = time.process_time(), sum(spent)
    print(f"{whole:8.1f}{groups:10.1f}{spent[1]:10.2f}{whole / (whole - groups):8.2f}")


def many_series(rows: int) -> None:
    print(f"{rows:,} rows, CPU s{'run':>8}{'findings':>10}{'grouping':>10}{'ratio':>8}")
    with TemporaryDirectory() as folder:
        helper, path = [sys.executable, __file__], f"{folder}/wide.parquet"
        for series in (50, 500):
            cost_of([*helper, "make_wide_record", path, str(series), str(rows)])
            print(f"{series:>12} series", end="", flush=True)
            cost_of([*helper, "share_of_groups", path])
    print("ratio: the run, over the run without its findings (target: at most 2)")


def polars_alone(source: str, target: str) -> None:
    """Times stay text, and the numbers written have all their digits, as estimates do."""
    import polars as pl

    columns = [pl.col("time")]
    for name in SENSORS:
        columns += [
            pl.col(name) * 1.0000001234567891,
            (pl.col(name) / 2345.678).alias(f"{name}.sigma"),
            pl.lit("good").alias(f"{name}.quality"),
        ]
    pl.read_csv(source).select(columns).write_csv(target)


def cost_of(command: list[str]) -> Cost:
    start = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(said.decode())
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("readings", type=float, nargs="?", default=1e7)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--groups", type=int, metavar="ROWS", help="time the finding of groups")
    arguments = parser.parse_args()
    if arguments.groups:
        many_series(arguments.groups)
        return
    readings = int(arguments.readings)

    with TemporaryDirectory() as folder:
        full, tenth, small, out = (f"{folder}/{name}.csv" for name in ("a", "b", "c", "out"))
        # In other processes, since a child's peak memory starts from its parent's.
        helper = [sys.executable, __file__]
        for path, count in ((full, readings), (tenth, readings // 10), (small, 3000)):
            cost_of([*helper, "make_record", path, str(count)])
        product = [sys.executable, "-m", "thermofuse", "filter", "-o", out]
        commands = {
            "Polars alone": [*helper, "polars_alone", full, out],
            "filter": [*product, full],
            "filter --fuse": [*product, full, "--fuse", "F"],
            "a tenth of the rows": [*product, tenth],
        }
        cost_of([*product, small, "--fuse", "F"])  # compiles, if this is the first run ever
        runs, sizes = {name: [] for name in commands}, {}
        for _ in range(arguments.runs):
            for name, command in commands.items():
                runs[name].append(cost_of(command))
                sizes[name] = Path(out).stat().st_size / 1e6
                Path(out).unlink()

    costs = {name: Cost(*map(median, zip(*own, strict=True))) for name, own in runs.items()}
    print(f"{readings:,} readings in three columns, {os.cpu_count()} cores")
    print(f"{'':22}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}{'written MB':>12}")
    for name, cost in costs.items():
        print(f"{name:22}{cost.wall:8.2f}{cost.cpu:8.2f}{cost.megabytes:9.0f}{sizes[name]:12.0f}")
    alone, plain, fused, _ = costs.values()
    print(f"\n{'':22}{'wall':>8}{'CPU':>8}")
    for label, one, other, target in (
        ("filter / Polars alone", plain, alone, 2),
        ("fusing / filtering", fused, plain, 2),
    ):
        wall, cpu = one.wall / other.wall, one.cpu / other.cpu
        print(f"{label:22}{wall:8.2f}{cpu:8.2f}  (target: at most {target})")
    print(f"filter's peak memory: {plain.megabytes:.0f} MB (target: under 600)")
    print(f"cores that filter kept busy, CPU s / wall s: {plain.cpu / plain.wall:.2f}")


if __name__ == "__main__":
    steps = (make_record, make_wide_record, polars_alone, share_of_groups)
    helpers = {step.__name__: step for step in steps}
    if sys.argv[1:2] and sys.argv[1] in helpers:
        helpers[sys.argv[1]](*sys.argv[2:])
    else:
        main()
