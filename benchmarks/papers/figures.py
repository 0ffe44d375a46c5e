"""One function for each experiment. It takes a random generator, and returns figures by name."""

import numpy as np

from benchmarks.papers import simulations
from benchmarks.papers.simulations import BATH, BATH_NOISES, ZONE_SILENT, filtered, replay
from thermofuse import Member, Reading, Registry

HUBER_TABLE = {0.1: 0.172, 0.3: 0.251, 0.5: 0.303, 0.7: 0.317, 1.0: 0.339, 1.5: 0.342}


def means(experiment, seeds=20):
    runs = [experiment(np.random.default_rng(seed)) for seed in range(seeds)]
    return {name: float(np.mean([run[name] for run in runs])) for name in runs[0]}


def mae(errors):
    return np.mean(np.abs(errors))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def cksf(random, spell=300):
    readings, noisy = simulations.bath_temperatures(random, spell), slice(spell, 2 * spell)
    estimator, noises = Registry().estimators["cksf"](), []
    for reading in readings:
        estimator.update(Reading(reading, 1.0))
        noises.append(estimator.noise)
    shown = np.reshape(noises, (3, spell)) / np.reshape(BATH_NOISES, (3, 1))
    near = np.abs(np.log(shown[1:])) < np.log(1.5)

    def error(values, method, **settings):
        return filtered(values, method, process_noise=0.01, **settings) - BATH

    ours, plain = mae(error(readings, "cksf")[noisy]), error(readings, "kalman", noise=0.04)
    rounded = np.round(readings[:spell] * 16) / 16
    return {
        "noise shown over true, first spell": shown[0, 30:].mean(),
        "noise shown over true, noisy spell": shown[1, 30:].mean(),
        "noise shown over true, last spell": shown[2, 30:].mean(),
        "readings to follow a change of noise": near.argmax(axis=1).max() + 1,
        "noisy spell, mean error, K": ours,
        "noisy spell, plain Kalman, K": mae(plain[noisy]),
        "noisy spell, ratio": ours / mae(plain[noisy]),
        "rounded to 1/16 K, error over raw": mae(error(rounded, "cksf")) / mae(rounded - BATH),
    }


def precision(random):
    readings, truth = simulations.millikelvin(random)
    rows = replay("millikelvin", readings)["Block"]
    ours, raw = rows["value"] - truth["Block"], rows["reading"] - truth["Block"]
    return {
        "first differences, raw, mK": 1000 * np.std(np.diff(rows["reading"])),
        "first differences, mK": 1000 * np.std(np.diff(rows["value"])),
        "peak error over raw": np.abs(ours).max() / np.abs(raw).max(),
        "share of self-heating left": abs(ours.mean()) / 0.025,
    }


def mp_huber(random):
    figures, noise = {}, np.sqrt(0.05)
    for variance in HUBER_TABLE:
        truth = 25 + np.cumsum(random.normal(0, np.sqrt(variance), 500))
        readings = random.normal(truth, noise)
        ours = filtered(readings, "mp-huber", noise=noise, process_noise=np.sqrt(variance))
        figures[f"mean error at Q = {variance}, K"] = mae(ours - truth)

    given = {"noise": noise, "process_noise": np.sqrt(0.1)}
    truth = 25 + np.cumsum(random.normal(0, given["process_noise"], 2000))
    readings = random.normal(truth, noise) + simulations.spikes(random, 2000, noise)
    ours, plain = (filtered(readings, method, **given) - truth for method in ("mp-huber", "kalman"))
    figures["5% outliers, mean error over Kalman's"] = mae(ours) / mae(plain)
    figures["5% outliers, RMSE over Kalman's"] = rms(ours) / rms(plain)

    truth = np.repeat([25, 25 + 30 * noise], 100)
    behind = np.abs(filtered(random.normal(truth, noise), "mp-huber", **given) - truth)[100:]
    return figures | {"readings to follow a step of 30 sigma": np.argmax(behind < 3 * noise) + 1}


def mean(random):
    readings, _ = simulations.hvac_zones(random)
    rows = replay("hvac-zones", readings)
    cabin, back = rows["Cabin"]["value"], ZONE_SILENT.stop
    lost = ZONE_SILENT.start + np.argmax(rows["Cabin"]["exclusion"][ZONE_SILENT] != 0)
    rest = [rows[zone]["value"] for zone in list(readings)[1:]]
    left = (np.average(rest, axis=0, weights=[0.4, 0.1, 0.1]) - cabin)[lost:back]
    return {
        "change of the average, K": abs(left[0]),
        "move when the zone is lost, K": abs(cabin[lost] - cabin[lost - 1]),
        "move when it comes back, K": abs(cabin[back] - cabin[back - 1]),
        "seconds to the new average": np.argmax(np.abs(left) < 1e-9),
    }


def fading_ukf(random):
    """At 600 s a cold snap takes 3 K off the tank, with a time constant of 20 s."""
    truth = 42 + 3 * np.expm1(-np.maximum(np.arange(900) - 600, 0) / 20)
    readings, given = random.normal(truth, 0.3), {"noise": 0.3, "rate_noise": 0.0003}
    ours, plain = (
        filtered(readings, "fading-ukf", fading=on, **given) - truth for on in (True, False)
    )
    return {
        "after a cold snap, RMSE, K": rms(ours[600:]),
        "after a cold snap, without fading, K": rms(plain[600:]),
        "after a cold snap, ratio": rms(ours[600:]) / rms(plain[600:]),
        "before it, RMSE over that without fading": rms(ours[:600]) / rms(plain[:600]),
    }


def tanks(random):
    readings, truth = simulations.oxidation_tanks(random)
    rows = replay("oxidation-tanks", readings)
    return {f"{name}, RMSE, K": rms(rows[name]["value"] - truth[name]) for name in truth}


def sici(random, trials=200):
    """Three estimates of a zero state, each from one shared prior and a measurement of its own.

    A consistent fusion's squared error, in units of its own covariance, averages 1 or less.
    """
    prior, *own = (root @ root.T + np.eye(2) for root in random.normal(size=(4, 2, 2)))
    covariances = [np.linalg.inv(prior + information) for information in own]
    fusion, naive = Registry().fusions["sici"](members="ABC"), 3 * prior + sum(own)
    ours, theirs = [], []
    for _ in range(trials):
        shared, *errors = (
            np.linalg.cholesky(each) @ random.normal(size=2) for each in (prior, *own)
        )
        members = [member(P @ (shared + e), P) for P, e in zip(covariances, errors, strict=True)]
        state, covariance = moments(fusion.fuse(members, 1.0))
        ours.append(state @ np.linalg.solve(covariance, state) / 2)
        summed = 3 * shared + sum(errors)
        theirs.append(summed @ np.linalg.solve(naive, summed) / 2)
    return {
        "squared error over claimed": np.mean(ours),
        "the same for naive fusion": np.mean(theirs),
        "variance over covariance intersection's": covariance[0, 0]
        / np.linalg.inv(naive / 3)[0, 0],
    }


def member(state, covariance):
    sigma, rate_sigma = np.sqrt(np.diag(covariance))
    return Member(state[0], state[0], sigma, state[1], rate_sigma, covariance[0, 1])


def moments(estimate):
    shared = estimate.covariance
    covariance = [[estimate.sigma**2, shared], [shared, estimate.rate_sigma**2]]
    return np.array([estimate.value, estimate.rate]), np.array(covariance)
