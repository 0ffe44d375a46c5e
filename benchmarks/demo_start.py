"""Seconds until `thermofuse demo` shows a fused value, with numba's cache empty and then full.

python -m benchmarks.demo_start [PYTHON]

`PYTHON` is that of another install, whose first run is timed beside this one's.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from statistics import median

COMMAND = [sys.executable, "-m", "thermofuse", "demo", "--duration", "0.5"]
WARM_RUNS = 3


def start(cache, python=sys.executable):
    """The seconds to the first value, and the CPU seconds of the whole short run."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    began, before = time.perf_counter(), os.times()
    with subprocess.Popen([python, *COMMAND[1:]], env=environment, **pipes) as demo:
        lines = [(time.perf_counter() - began, line) for line in demo.stdout]
    after = os.times()
    shown = [seconds for seconds, line in lines if re.search(r"fused \d", line)]
    if demo.returncode or not shown:
        sys.exit("the demo failed:\n" + "".join(line for _, line in lines))
    cpu = after.children_user + after.children_system
    return shown[0], cpu - before.children_user - before.children_system


def main():
    with tempfile.TemporaryDirectory() as cache:
        cold = start(cache)
        longer = [*COMMAND[:-1], "45"]  # long enough for the compiler to finish
        subprocess.run(longer, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True)
        warm = map(median, zip(*(start(cache) for _ in range(WARM_RUNS)), strict=True))
    for title, (seconds, cpu) in (("first run of demo", cold), ("demo", warm)):
        print(f"{title:26}{seconds:6.2f} s  {cpu:.1f} s of CPU")
    for python in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as cache:
            other, _ = start(cache, python)
        print(f"the first run takes {cold[0] / other:.2f} x the other install's {other:.1f} s")


if __name__ == "__main__":
    main()
