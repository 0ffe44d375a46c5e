"""Print the figures of docs/methods/: means over seeded simulations of the papers' settings.

python -m benchmarks.papers [--seeds N] [--heater-lab CSV]
"""

import argparse
from pathlib import Path

from benchmarks.papers import figures
from benchmarks.papers.heater_lab import heater_lab

EXPERIMENTS = {
    "cksf": figures.cksf,
    "precision": figures.precision,
    "mp-huber": figures.mp_huber,
    "mean": figures.mean,
    "fading-ukf": figures.fading_ukf,
    "sofe and sici, three tanks": figures.tanks,
    "sici, errors from a shared prior": figures.sici,
}
PUBLISHED = {
    "noisy spell, mean error, K": 0.078,
    "noisy spell, plain Kalman, K": 0.219,
    "noisy spell, ratio": 0.36,
    "first differences, raw, mK": 1.448,
    "first differences, mK": 0.101,
    "peak error over raw": 0.5,
    **{f"mean error at Q = {variance}, K": each for variance, each in figures.HUBER_TABLE.items()},
    "Tank1, RMSE, K": 0.0953,
    "Tank2, RMSE, K": 0.0994,
    "Tank3, RMSE, K": 0.0990,
    "Plant, RMSE, K": 0.1408,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--heater-lab", type=Path, metavar="CSV", help="see heater_lab.py")
    given = parser.parse_args()
    if given.seeds < 1:
        parser.error("--seeds should be at least 1")
    experiments = dict(EXPERIMENTS)
    if given.heater_lab:
        if not given.heater_lab.is_file():
            parser.error(f"{given.heater_lab}: no such file")
        for sensor in (1, 2):
            experiments[f"fading-ukf, recorded sensor {sensor}"] = heater_lab(
                given.heater_lab, sensor
            )
    for title, experiment in experiments.items():
        print(f"\n{title:<50}{'ours':>9}{'paper':>9}")
        for name, figure in figures.means(experiment, given.seeds).items():
            print(f"  {name:<48}{figure:>9.4f}{PUBLISHED.get(name, ''):>9}".rstrip())


if __name__ == "__main__":
    main()
