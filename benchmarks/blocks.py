"""Readings per CPU-second through `Graph.feed`, beside other Kalman libraries and a bare loop.

python -m benchmarks.blocks
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core for everyone

import time
from statistics import median

import numba
import numpy as np
import simdkalman
from filterpy.kalman import KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StateSpaceFilter

from thermofuse import Graph, Readings, load_config
from thermofuse.rows import ROW

ROUNDS = 7
READINGS = 1_000_000
NOISE, PROCESS_NOISE = 0.1, 0.01
KALMAN = {"type": "kalman", "noise": NOISE, "process_noise": PROCESS_NOISE}

_random = np.random.default_rng(0)
TRUTH = 42 + np.cumsum(_random.normal(0, PROCESS_NOISE, READINGS))
VALUES = TRUTH + _random.normal(0, NOISE, READINGS)


def ours(estimator, series=1):
    """Each runner returns a function to time, and the number of readings that it takes."""
    names = [f"T{number}" for number in range(series)]
    length = READINGS // series
    tag, times = np.repeat(np.arange(series), length), np.tile(np.arange(length) * 10**9, series)
    tags = {name: {"estimator": estimator} for name in names}
    return _feeding(tags, Readings(names, tag, times, VALUES))


def fused():
    """Three sensors and their fusion, all with `auto`."""
    names, length = ["A", "B", "C"], READINGS // 3
    tags = {name: {} for name in names} | {"Tank": {"fuse": names}}
    times, noise = np.arange(length) * 10**9, _random.normal(0, NOISE, (3, length))
    series = {name: (times, TRUTH[:length] + own) for name, own in zip(names, noise, strict=True)}
    return _feeding(tags, Readings.from_series(series))


def _feeding(tags, readings):
    config = load_config({"tags": tags}, offline=True)

    def prepare():
        graph = Graph(config)
        return lambda: graph.feed(readings), len(readings)

    return prepare


@numba.njit
def _bare(values, level, sigma):
    estimate, variance = values[0], NOISE**2
    for row in range(len(values)):
        variance += PROCESS_NOISE**2
        gain = variance / (variance + NOISE**2)
        estimate += gain * (values[row] - estimate)
        variance *= 1 - gain
        level[row], sigma[row] = estimate, np.sqrt(variance)


def bare_loop():
    return lambda: _bare(VALUES, np.empty(READINGS), np.empty(READINGS)), READINGS


def bare_rows():
    """No filter at all: what it costs to write the results' rows into fresh memory."""
    return lambda: np.empty(READINGS * ROW.itemsize, np.uint8).fill(1), READINGS


def with_simdkalman():
    peer = simdkalman.KalmanFilter(1, PROCESS_NOISE**2, 1, NOISE**2)
    table = VALUES.reshape(1000, -1)
    options = {"filtered": True, "smoothed": False, "observations": False}
    return lambda: peer.compute(table, 0, [42], [[NOISE**2]], **options), READINGS


def with_statsmodels():
    matrices = {"design": [[1]], "transition": [[1]], "selection": [[1]]}
    peer = StateSpaceFilter(1, 1, obs_cov=[[NOISE**2]], state_cov=[[PROCESS_NOISE**2]], **matrices)
    peer.initialize_known(np.array([42.0]), np.array([[NOISE**2]]))
    peer.bind(VALUES[:200_000].copy())
    return peer.filter, 200_000


def stepping(peer, count):
    def run():
        for value in VALUES[:count]:
            peer.predict()
            peer.update(value)

    return run, count


def with_filterpy():
    peer = KalmanFilter(1, 1)
    peer.H[:], peer.Q[:], peer.R[:] = 1, PROCESS_NOISE**2, NOISE**2
    return stepping(peer, 10_000)


def with_filterpy_ukf():
    points = MerweScaledSigmaPoints(2, alpha=1, beta=0, kappa=1)
    peer = UnscentedKalmanFilter(
        2, 1, 1.0, lambda x: x[:1], lambda x, dt: np.array([x[0] + dt * x[1], x[1]]), points
    )
    peer.Q, peer.R = np.diag([PROCESS_NOISE**2, 1e-8]), np.array([[NOISE**2]])
    return stepping(peer, 2000)


PEERS = {
    "bare numba loop": bare_loop,
    "writing rows alone": bare_rows,
    "simdkalman": with_simdkalman,
    "statsmodels": with_statsmodels,
    "FilterPy": with_filterpy,
    "FilterPy UKF": with_filterpy_ukf,
}


def main():
    cases = {
        "kalman, 1,000 series": (ours(KALMAN, 1000), "simdkalman"),
        "kalman, one series": (ours(KALMAN), "statsmodels"),
        "kalman, no settings": (ours("kalman"), "statsmodels"),
        **{name: (ours(name), "FilterPy") for name in ("auto", "cksf", "precision", "mp-huber")},
        "auto, fused in threes": (fused(), "FilterPy"),
        "fading-ukf": (ours("fading-ukf"), "FilterPy UKF"),
    }
    runners = PEERS | {name: runner for name, (runner, _) in cases.items()}
    rates = {name: [] for name in runners}
    for _ in range(ROUNDS):
        for name, prepare in runners.items():
            # On a virtual machine, memory that has lain idle costs the first to touch it tenfold.
            prepare()[0]()
            run, count = prepare()
            began = time.process_time()
            run()
            rates[name].append(count / (time.process_time() - began))
    rate = {name: median(each) for name, each in rates.items()}
    for name in PEERS:
        print(f"{name:22}{rate[name] / 1e6:9.3f} M/s")
    for name, (_, peer) in cases.items():
        share = rate[name] / rate["bare numba loop"]
        against = f"{rate[name] / rate[peer]:.1f} x {peer}"
        print(f"{name:22}{rate[name] / 1e6:9.3f} M/s  {against:26}{share:6.1%} of the bare loop")


if __name__ == "__main__":
    main()
