"""Every estimator and fusion, with no settings, beside a lag that was tuned with the truth in hand.

python -m benchmarks.accuracy [--seeds 5] [--plot docs/images/accuracy.png]
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from numba import njit

from benchmarks.accuracy_cases import Case, redundant, single
from thermofuse import Graph, Readings, Registry, load_config, smooth

TIME_CONSTANTS = np.geomspace(0.05, 1000, 60)
SMOOTHED = "auto, smoothed"


@njit
def first_order_lag(seconds: np.ndarray, values: np.ndarray, time_constant: float) -> np.ndarray:
    levels = values.copy()
    for row in range(1, len(values)):
        kept = np.exp((seconds[row - 1] - seconds[row]) / time_constant)
        levels[row] += kept * (levels[row - 1] - values[row])
    return levels


def vote(case: Case) -> np.ndarray:
    """The median of each sensor's latest reading, if that is under 30 rows old."""
    rows = np.arange(len(case.seconds))[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(case.readings), 0, rows))
    held = np.take_along_axis(case.readings, latest, axis=0)
    return np.nanmedian(np.where(rows - latest < 30, held, np.nan), axis=1)


def tuned_lag(case: Case) -> np.ndarray:
    """The vote, or the one sensor, through the lag that gives this very record its least error."""
    values = vote(case)
    return min(
        (first_order_lag(case.seconds, values, lag) for lag in TIME_CONSTANTS), key=case.error
    )


def run(case: Case, method: str) -> np.ndarray:
    """The rows of an estimator, or of a fusion over `auto` estimators, one for each time."""
    times = np.round(case.seconds * 1e9).astype(np.int64)
    series = {
        f"S{index}": (times[~np.isnan(column)], column[~np.isnan(column)])
        for index, column in enumerate(case.readings.T)
    }
    name = "auto" if method == SMOOTHED else method
    tags: dict[str, dict[str, object]] = {"S0": {"estimator": name}}
    if len(series) > 1:
        tags = {**{tag: {} for tag in series}, "F": {"fuse": list(series), "fusion": name}}
    config, readings = load_config({"tags": tags}, offline=True), Readings.from_series(series)
    estimates = smooth(config, readings) if method == SMOOTHED else Graph(config).feed(readings)
    rows = estimates.of(list(tags)[-1]).rows
    return rows[np.append(np.diff(rows["time"]) != 0, True)]


def table(cases: Callable[[int], Iterable[Case]], names: Iterable[str], seeds: int) -> str:
    """Markdown: the tuned lag's error, and each method's as a multiple of it."""
    methods = ["auto", *sorted(set(names) - {"auto", "none", "soft-sensor"})]
    errors, covered = defaultdict(list), defaultdict(list)
    for seed in range(seeds):
        for case in cases(seed):
            results = [run(case, method) for method in (*methods, SMOOTHED)]
            values = [tuned_lag(case), vote(case), *(rows["value"] for rows in results)]
            errors[case.name].append([case.error(each) for each in values])
            miss = np.abs(results[0]["value"] - case.truth)
            covered[case.name].append(np.mean(miss <= 1.96 * results[0]["sigma"]))
    means = {name: _geometric_mean(each) for name, each in errors.items()}
    plain = "raw" if cases is single else "vote alone"
    header = ["Case", "tuned lag, K", plain, *(f"`{name}`" for name in methods), SMOOTHED]
    lines = [[*header, "`auto` in its 95% band"], ["---", *["--:"] * len(header)]]
    for name, mean in means.items():
        ratios = (f"{ratio:.2f}" for ratio in mean[1:] / mean[0])
        lines.append([name, f"{mean[0]:.3f}", *ratios, f"{np.mean(covered[name]):.0%}"])
    overall = _geometric_mean(list(means.values()))
    lines.append(
        ["**Geometric mean**", "", *(f"**{x:.2f}**" for x in overall[1:] / overall[0]), ""]
    )
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{text}\n\nSmoothing leaves {overall[-1] / overall[2]:.2f} of `auto`'s error.\n"


def _geometric_mean(rows: list) -> np.ndarray:
    return np.exp(np.mean(np.log(rows), axis=0))


def plot(path: Path) -> None:
    from matplotlib.figure import Figure

    cases = {case.name: case for case in (*single(0), *redundant(0))}
    shown = {
        "sudden steps": (1850, 2200),
        "spikes": (1100, 1700),
        "one drifts": (1500, 3700),
        "offsets, one lost": (1500, 2450),
    }
    figure = Figure(figsize=(11, 8), layout="constrained")
    for (name, span), (left, right) in zip(shown.items(), figure.subplots(4, 2), strict=True):
        case, part = cases[name], slice(*span)
        seconds, truth = case.seconds[part], case.truth[part]
        left.plot(seconds, case.readings[part], ".", markersize=1.5, color="0.7")
        left.plot(seconds, truth, color="black", linewidth=1, label="truth")
        left.set(title=name.capitalize(), ylabel="°C")
        for label, values, colour in (
            ("tuned lag, after a vote", tuned_lag(case), "tab:orange"),
            ("auto", run(case, "auto")["value"], "tab:blue"),
        ):
            right.plot(seconds, values[part] - truth, color=colour, linewidth=0.9, label=label)
        right.set(title="Error", ylabel="K", ylim=(-0.5, 0.5))
    for axes in figure.axes[-2:]:
        axes.set_xlabel("seconds")
    figure.axes[0].legend(loc="lower left")
    figure.axes[1].legend(loc="lower left")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    registry = Registry()
    print(table(single, registry.estimators, arguments.seeds))
    print(table(redundant, registry.fusions, arguments.seeds))
    if arguments.plot:
        plot(arguments.plot)


if __name__ == "__main__":
    main()
