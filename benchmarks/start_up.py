"""Seconds until the command line has answered: on its very first run, and afterwards.

    python -m benchmarks.start_up [PYTHON]

A first run has an empty numba cache, and is timed once. The other figures are medians of runs
that alternate with Python merely importing the same libraries. `PYTHON` is that of another
install, such as an earlier release, whose first runs are timed beside these.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

COMMAND = [sys.executable, "-m", "thermofuse"]
LIBRARIES = "import numba, polars, pydantic, typer"
ROUNDS = 7


class Run(NamedTuple):
    wall: float
    cpu: float
    compiles: bool


def timed(command, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    began, spent = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(command, capture_output=True, env=environment)
    if done.returncode:
        sys.exit(done.stderr.decode())
    wall, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - spent
    return Run(wall, cpu, b"compiling" in done.stderr)


def show(title, runs, target, remark):
    wall, cpu = median(run.wall for run in runs), median(run.cpu for run in runs)
    print(f"{title:24}{wall:8.2f}{cpu:8.2f}{target:8}  {remark}")


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = (f"2026-01-01T00:{m:02}:00Z,20.{m % 7},20.{m % 5},20.{m % 3}" for m in range(60))
        (folder / "small.csv").write_text("\n".join(["time,A,B,C", *rows]))
        plain = [*COMMAND, "filter", str(folder / "small.csv")]
        filters = {"filter": plain, "filter --fuse": [*plain, "--fuse", "Tank"]}

        print(f"{'':24}{'wall s':>8}{'CPU s':>8}{'target':>8}")
        for title, command in filters.items():
            first = timed(command, folder / title)
            remark = "waits for the compiler" if first.compiles else "does not wait"
            for python in sys.argv[1:]:
                other = timed([python, *command[1:]], folder / f"other {title}").wall
                remark += f"; {first.wall / other:.2f} x the other install's {other:.1f} s"
            show(f"very first {title}", [first], 15, remark)
            timed([*command, "--hold"], folder / title)  # this waits, and so fills the cache
        for title, command, peer, target in (
            ("--help", [*COMMAND, "--help"], "import typer", 0.4),
            *((title, command, LIBRARIES, 2) for title, command in filters.items()),
        ):
            pair = (command, [sys.executable, "-c", peer])
            rounds = [[timed(each, folder / title) for each in pair] for _ in range(ROUNDS)]
            ours, theirs = zip(*rounds, strict=True)
            ratio = median(run.wall for run in ours) / median(run.wall for run in theirs)
            again = ", AND COMPILES AGAIN" if any(run.compiles for run in ours) else ""
            show(title, ours, target, f"{ratio:.1f} x `{peer}`{again}")


if __name__ == "__main__":
    main()
