"""The papers' settings as records, one reading a second.

`python -m benchmarks.papers.simulations` writes the examples' `readings.csv` again.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from thermofuse import Graph, Readings, load_config

EXAMPLES = Path(__file__).parents[2] / "examples"
BATH, BATH_NOISES = 28.51, (0.04, 0.4, 0.04)
ZONES = {"FrontLeft": 21.0, "FrontRight": 22.5, "RearLeft": 24.0, "RearRight": 25.0}
ZONE_SILENT = slice(200, 400)


class Simulation(NamedTuple):
    readings: dict  # a column for each tag; NaN is no reading
    truth: dict


def replay(config, readings, seconds=None):
    """Each tag's rows. `config` is an example's name, or the tags of a config."""
    source = EXAMPLES / config / "config.toml" if isinstance(config, str) else {"tags": config}
    graph = Graph(load_config(source, offline=True))
    series = {}
    for name, values in readings.items():
        times = np.arange(len(values)) if seconds is None else seconds
        series[name] = np.int64(times * 10**9)[~np.isnan(values)], values[~np.isnan(values)]
    estimates = graph.feed(Readings.from_series(series))
    found = {name: estimates.of(name).rows for name in estimates.tags}
    # Of a fused tag's rows with one time, the last stands.
    return {name: rows[np.diff(rows["time"], append=-1) != 0] for name, rows in found.items()}


def filtered(values, method, **settings):
    return replay({"T": {"estimator": {"type": method, **settings}}}, {"T": values})["T"]["value"]


def bath_temperatures(random, spell):
    return BATH + random.normal(0, np.repeat(BATH_NOISES, spell))


def water_bath(random, spell=300):
    celsius = bath_temperatures(random, spell)
    ohms = 100 * (1 + 3.9083e-3 * celsius - 5.775e-7 * celsius**2)
    return Simulation({"Bath": ohms}, {"Bath": np.full(len(ohms), BATH)})


def millikelvin(random, count=3600, noise=1.024e-3):
    def ohms(celsius):
        return 1e4 * np.exp(3950 * (1 / (celsius + 273.15) - 1 / 298.15))

    warmed = block = 25 + 0.02 * np.sin(2 * np.pi * np.arange(count) / 3600)
    for _ in range(3):
        warmed = block + 1000 * ohms(warmed) / (ohms(warmed) + 1e4) ** 2
    sensed = ohms(warmed + random.normal(0, noise, count))
    return Simulation({"Block": 50 * (1e4 - sensed) / (1e4 + sensed)}, {"Block": block})


def oxidation_tanks(random, count=3600):
    """Each tank is 42 °C and two sines of 0.25 K, with periods between ten minutes and an hour."""
    readings, truth = {}, {}
    for tank in (1, 2, 3):
        turns = np.arange(count)[:, None] / random.uniform(600, 3600, 2) + random.random(2)
        truth[f"Tank{tank}"] = 42 + 0.25 * np.sin(2 * np.pi * turns).sum(axis=1)
        for probe in (1, 2, 3):
            readings[f"TT{tank}{probe}"] = random.normal(truth[f"Tank{tank}"], 0.3)
    return Simulation(readings, truth | {"Plant": np.mean(list(truth.values()), axis=0)})


def spikes(random, count, noise, share=0.05):
    """Errors of 10 to 50 standard deviations, either way, on a share of the readings."""
    sizes = random.uniform(10, 50, count) * random.choice([-noise, noise], count)
    return np.where(random.random(count) < share, sizes, 0.0)


def hvac_zones(random, count=600):
    readings, truth = {}, {}
    for zone, level in ZONES.items():
        truth[zone] = level + np.cumsum(random.normal(0, 0.01, count))
        readings[zone] = random.normal(truth[zone], 0.22)
        readings[zone][10:] += spikes(random, count - 10, 0.22, 0.01)
    readings["FrontLeft"][ZONE_SILENT] = np.nan
    return Simulation(readings, truth)


def write_examples():
    random = np.random.default_rng(0)
    for name, simulation, decimals in (
        ("water-bath", water_bath(random), 3),
        ("millikelvin", millikelvin(random, 1200), 5),
        ("oxidation-tanks", oxidation_tanks(random, 600), 2),
        ("hvac-zones", hvac_zones(random), 2),
    ):
        table = pl.DataFrame(simulation.readings).fill_nan(None)
        table.with_row_index("time").write_csv(
            EXAMPLES / name / "readings.csv", float_precision=decimals
        )


if __name__ == "__main__":
    write_examples()
