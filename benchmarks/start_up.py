"""Seconds until the command line has answered, beside Python importing the same libraries.

python -m benchmarks.start_up
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

COMMAND = [sys.executable, "-m", "thermofuse"]
ROUNDS = 5


def seconds(command, cache):
    began = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    subprocess.run(command, check=True, capture_output=True, env=environment)
    return time.perf_counter() - began


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = (
            f"2026-01-01T00:{minute:02}:00Z,20.{minute % 7},20.{minute % 5}" for minute in range(60)
        )
        (folder / "small.csv").write_text("\n".join(["time,A,B", *rows]))
        plain = [*COMMAND, "filter", str(folder / "small.csv")]
        fusing = [*plain, "--fuse", "Tank"]
        print(f"{'first run of filter':26}{seconds(plain, folder / 'plain'):6.2f} s")
        print(f"{'first run of filter --fuse':26}{seconds(fusing, folder / 'cache'):6.2f} s")
        libraries = "import numba, polars, pydantic, typer"
        for title, command, peer in (
            ("--help", [*COMMAND, "--help"], "import typer"),
            ("filter", plain, libraries),
            ("filter --fuse", fusing, libraries),
        ):
            pair = (command, [sys.executable, "-c", peer])
            rounds = [[seconds(each, folder / "cache") for each in pair] for _ in range(ROUNDS)]
            ours, theirs = map(median, zip(*rounds, strict=True))
            print(f"{title:26}{ours:6.2f} s  {ours / theirs:.1f} x `{peer}`")


if __name__ == "__main__":
    main()
