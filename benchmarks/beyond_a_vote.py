"""One simulated case each of `response_time`, `accuracy` and `soft-sensor`, with its plot.

python -m benchmarks.beyond_a_vote [--plots docs/images] [--heater mimo_steps_1s.csv]

The heater's record is from github.com/APMonitor/arduino (Apache-2.0).
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.signal import lsim

from thermofuse import Graph, Readings, load_config

SECONDS = np.arange(3000.0)


def behind(signal, time_constant):
    clock = np.arange(len(signal), dtype=float)
    return signal[0] + lsim(([1], [time_constant, 1]), signal - signal[0], clock)[1]


def run(columns, keys, interval=1, **fused):
    """The last tag's rows, one for each time."""
    tags = {f"S{index}": each for index, each in enumerate(keys)}
    times = np.arange(len(columns[0])) * interval * 10**9
    series = {name: (times, column) for name, column in zip(tags, columns, strict=True)}
    if len(tags) > 1:
        tags["F"] = {"fuse": list(series), **fused}
    graph = Graph(load_config({"tags": tags}, offline=True))
    rows = graph.feed(Readings.from_series(series)).of(list(tags)[-1]).rows
    return rows[np.append(np.diff(rows["time"]) != 0, True)]


def response_time(random):
    truth = 40 + np.clip(0.02 * (SECONDS - 2100), 0, 5) - 3 * (SECONDS >= 2550)
    readings = [random.normal(behind(truth, 30), 0.05)]
    return truth, readings, run(readings, [{"response_time": 30}]), readings[0], slice(2000, 2750)


def stated_accuracy(random):
    truth = 40 + 0.5 * np.sin(SECONDS / 200)
    readings = [random.normal(truth + offset, 0.05) for offset in (0.02, 0.3, 0.42)]
    rows = run(readings, [{"accuracy": limit} for limit in (0.05, 0.5, 0.5)])
    return truth, readings, rows, np.median(readings, axis=0), slice(2000, 3000)


def soft_sensor(random):
    day = np.sin(2 * np.pi * SECONDS / 288) + 0.6 * np.sin(SECONDS / 170)
    rooms = [
        level + gain * behind(day, lag) + random.normal(0, 0.004, len(day)).cumsum()
        for level, gain, lag in ((21, 1.0, 8), (19, 1.6, 3), (23, 0.7, 15))
    ]
    readings = [random.normal(room, 0.03) for room in rooms]
    held = np.where(SECONDS < 2600, readings[0], readings[0][2599])
    readings[0][2600:] = np.nan
    rows = run(readings, [{}] * 3, 300, fusion={"type": "soft-sensor", "sensor": "S0"})
    return rooms[0], readings, rows, held, slice(2350, 2880)


def plot(path, truth, readings, rows, part, axis):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes, rows, (label, scale) = figure.subplots(), rows[part], axis
    time = (rows["time"] - rows["time"][0]) / 1e9 / scale
    for index, column in enumerate(readings):
        axes.plot(time, column[part], ".", ms=2, color="0.65", label=None if index else "readings")
    band = (rows["value"] + side * 2 * rows["sigma"] for side in (-1, 1))
    axes.fill_between(time, *band, color="tab:blue", alpha=0.25, lw=0, label="two sigma")
    axes.plot(time, truth[part], color="black", lw=1, label="truth")
    axes.plot(time, rows["value"], color="tab:blue", lw=1.2, label="thermofuse")
    axes.set(xlabel=label, ylabel="°C")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def rms(error):
    return np.sqrt(np.mean(error**2))


def heater(path):
    record = np.loadtxt(path, delimiter=",", skiprows=1)
    for sensor in (1, 2):
        for lag in (10, 30, 60):
            original = record[:, 2 + sensor]
            late = np.random.default_rng(0).normal(behind(original, lag), 0.05)
            found = run([late], [{"response_time": lag}])["value"]
            ratio = rms(found - original) / rms(late - original)
            print(f"heater {sensor}, {lag} s and 0.05 K of noise added: {ratio:.2f} of the error")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plots", type=Path)
    parser.add_argument("--heater", type=Path)
    given = parser.parse_args()
    for case in (response_time, stated_accuracy, soft_sensor):
        truth, readings, rows, plain, part = case(np.random.default_rng(0))
        ours, theirs = (rms((values - truth)[part]) for values in (rows["value"], plain))
        print(f"{case.__name__}: {ours:.3f} K, against {theirs:.3f} K without")
        if given.plots:
            name = case.__name__.replace("_", "-")
            axis = ("hours", 3600) if case is soft_sensor else ("seconds", 1)
            plot(given.plots / f"{name}.png", truth, readings, rows, part, axis)
    if given.heater:
        heater(given.heater)


if __name__ == "__main__":
    main()
