"""Fits the constants of `auto` to random records, from plain starting values.

python -m benchmarks.fitting            how the shipped constants do on records held back
python -m benchmarks.fitting --fit      fit them afresh, and write them into the source

The search is an evolution strategy: pairs of opposite random changes estimate the gradient of the
cost, and Adam follows it. No recorded data and no benchmark case takes part.
"""

import argparse

import numba
import numpy as np

from benchmarks.fitting.knobs import Knobs
from benchmarks.fitting.records import KINDS, LENGTH, MOVES, NOISES, UNSCORED, Record, draw
from thermofuse.rows import blank_rows
from thermofuse_plugins.adaptive import filter_bank, noise, tracker
from thermofuse_plugins.estimators import auto

TRAINING, HELD_BACK = range(30 * KINDS), range(30 * KINDS, 34 * KINDS)
ROUNDS, PAIRS, BATCH = 2400, 44, 3
PROBE, STRIDE, PULL = 0.25, 0.06, 2e-4  # in spreads; the last draws toward the start

ladder = np.geomspace
# The starting value, the spread of its logarithm, and its upper limit
START = {
    "SLOPE_NOISE": (np.r_[ladder(1e-11, 1e-2, 6), 0.3, 30], 2, np.inf),
    "LEVEL_NOISE": (np.r_[ladder(1e-7, 1e-2, 6), 0.1, 10], 2.5, np.inf),
    "READING_NOISE": (
        np.r_[np.ones(6), 0.5, 0.1],
        np.r_[np.full(6, 0.15), 0.5, 0.8],
        [3] * 6 + [1] * 2,
    ),
    "DAMPING": (ladder(1e-4, 1e-2, 8), 2.5, 0.5),
    "ENTERING": (1e-5, 2, 0.01),
    "RISING": (np.r_[np.full(7, 1e-3), 0], 1.5, 0.2),
    "FALLING": (np.r_[0, np.full(7, 1e-3)], 1.5, 0.2),
    "RETURNING": (np.full(8, 1e-3), 1.5, 0.2),
    "RARE_MODE": (0.01, 1.5, 0.5),
    "MODE_MEMORY": (1000, 0.6, np.inf),
    "RESTART_PROBABILITY": (0.01, 1, np.inf),
    "GATE": (4.5, 0.08, np.inf),
    "MOVES": (3, 0.3, np.inf),
    "NOISE_LEAP": (2, 0.15, np.inf),
    "QUIET": (20, 0.3, np.inf),
    "CAUTION": (1, 0.2, np.inf),
    "REST": (5, 0.4, np.inf),
    "MEMORY": (300, 0.4, np.inf),
    "RECENT": (20, 0.25, np.inf),
    "SHIFT": (4, 0.15, np.inf),
    "ALTERNATING": (1.5, 0.1, np.inf),
    "PRIOR_READINGS": (5, 0.4, np.inf),
    "MIN_SHARE": (0.01, 1, 1),
    "OUTLIER": (16, 0.2, np.inf),
    "MAX_OUTLIERS": (3, 0.1, np.inf),
    "OUTLIER_MEMORY": (10, 0.25, np.inf),
    "ONE_SIDED": (0.5, 0.3, 1),
}
SIZES = [np.size(start) for start, _, _ in START.values()]

_knobs = Knobs([filter_bank, noise, tracker], list(START))
_run = numba.njit(error_model="numpy")(auto._run.py_func)
_rows, _tracker, _noise = blank_rows(LENGTH), tracker.new_tracker(None), np.zeros(1, noise.NOISE)
noise.prepare(_noise, 1.0)


def constants(point: np.ndarray) -> dict[str, np.ndarray]:
    """The constants at a point of the search, whose origin is the start."""
    parts = zip(START.items(), np.split(point, np.cumsum(SIZES)[:-1]), strict=True)
    return {
        name: np.minimum(start * np.exp(spread * part), most)
        for (name, (start, spread, most)), part in parts
    }


@numba.njit(fastmath=True)
def _measure(rows, truth, scored, allowed):
    squares = covered = sigmas = late = steps = bias = 0.0
    for index, row in enumerate(rows):
        error = row.value - truth[index]
        if scored[index]:
            squares, bias, sigmas = squares + error**2, bias + error, sigmas + row.sigma
            covered += abs(error) < 1.96 * row.sigma
        if allowed[index] < 1e300:
            late, steps = late + np.log(max(1.0, abs(error) / allowed[index])), steps + 1
    count = scored.sum()
    error = np.sqrt(squares / count)
    return error, covered / count, sigmas / count / error, late / max(1, steps), bias / count


def trial(record: Record) -> tuple[float, float, float]:
    """The cost, the error over the rival's, and the share of errors within the 95% band."""
    _rows["reading"], _rows["step"] = record.readings, record.steps
    _run(_tracker.copy(), _noise.copy(), _rows, 0.0)
    error, covered, width, late, bias = _measure(_rows, record.truth, record.scored, record.allowed)
    rival = np.hypot(record.rival, record.floor)
    loss = np.log(np.hypot(error, record.floor) / rival)
    cost = loss + min(max(loss - 0.1, 0), 0.7)  # losing to the rival counts double
    cost += 2 * max(0, 0.92 - covered) + 0.3 * max(0, np.log(width / 1.2))  # an honest sigma
    cost += 2 * late  # on a step by the third reading
    cost += 0.7 * min(3, abs(bias) / rival) * (record.move == "slope")  # no lag on a ramp
    early = (_rows["value"][:UNSCORED] - record.truth[:UNSCORED]) ** 2
    cost += 0.05 * np.log(early.mean() / record.floor**2)  # a quick start
    return cost, error / record.rival, covered


def fit(records: list[Record], point: np.ndarray, rounds: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    momentum, power, average = np.zeros_like(point), np.zeros_like(point), point
    for done in range(1, rounds + 1):
        first = rng.integers(len(records) // KINDS, size=KINDS) * KINDS
        batches = rng.permutation(first + np.arange(KINDS)).reshape(PAIRS, BATCH)
        changes, costs = rng.normal(size=(PAIRS, len(point))), np.zeros((PAIRS, 2))
        for pair, side in np.ndindex(PAIRS, 2):
            _knobs.set(constants(point + (1, -1)[side] * PROBE * changes[pair]))
            costs[pair, side] = np.mean([trial(records[number])[0] for number in batches[pair]])
        # One record in which a gate happens to fall otherwise must not steer the search.
        rises = np.clip(np.nan_to_num(costs[:, 0] - costs[:, 1]), -0.15, 0.15)
        gradient = rises @ changes / (2 * PROBE * PAIRS) + PULL * point
        momentum += 0.1 * (gradient - momentum)
        power += max(0.01, 1 / done) * (gradient**2 - power)
        point = point - STRIDE * (1 - 0.9 * done / rounds) * momentum / np.sqrt(power)
        average = average + 0.02 * (point - average)
        if done % 100 == 0:
            _knobs.set(constants(average))
            cost = np.mean([trial(record)[0] for record in records[: 4 * KINDS]])
            print(f"round {done} of {rounds}: cost {cost:.4f}", flush=True)
    return average


def show(records: list[Record]) -> None:
    costs, ratios, covered = np.array([trial(record) for record in records]).T
    for kinds, field in (MOVES, "move"), (NOISES, "noise"):
        of = np.array([getattr(record, field) for record in records])
        means = {kind: np.exp(np.log(ratios[of == kind]).mean()) for kind in kinds}
        print(", ".join(f"{kind} {mean:.2f}" for kind, mean in means.items()))
    print(
        f"{len(records)} records held back: {np.exp(np.log(ratios).mean()):.2f} of the best fixed "
        f"filter's error, over 1.3 in {np.mean(ratios > 1.3):.1%}, {covered.mean():.1%} within the "
        f"95% band, cost {costs.mean():.4f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fit", action="store_true", help="fit afresh, and rewrite the source")
    values = _knobs.shipped
    if parser.parse_args().fit:
        point = fit([draw(number) for number in TRAINING], np.zeros(sum(SIZES)), ROUNDS)
        values = {
            name: np.array([float(f"{number:.2g}") for number in value])
            for name, value in constants(point).items()
        }
        _knobs.write(values)
    _knobs.set(values)
    show([draw(number) for number in HELD_BACK])


if __name__ == "__main__":
    main()
