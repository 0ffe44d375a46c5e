"""What `fading-ukf` gains from knowing a heater's power, on a Temperature Control Lab's record.

The record is `mimo_steps_1s.csv`: seconds, two heaters' powers and two temperatures, from
github.com/APMonitor/arduino (Apache-2.0). The model is fitted on its first half and scored on the
second. There is no truth, so the record itself is what must be predicted or recovered.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lsim

from benchmarks.papers.figures import rms
from benchmarks.papers.simulations import replay

AHEAD = 10  # readings, of a second each
ADDED_NOISE = 0.3


def fit(power, temperature):
    """The heater's gain, the time constant of the heat loss, and the lag from heater to sensor."""

    def misses(guess):
        gain, time_constant, lag = np.exp(guess)
        system = [gain], np.polymul([1, 1 / time_constant], [lag, 1])
        rise = lsim(system, power, np.arange(len(power)), interp=False)[1]
        return temperature[0] + rise - temperature

    bounds = np.log([[1e-5, 10, 0.1], [1, 1e4, 100]])
    return np.exp(least_squares(misses, np.log([0.005, 150, 10]), bounds=bounds).x)


def heater_lab(path, sensor):
    """The experiment for sensor 1 or 2, with its own heater."""
    record = np.loadtxt(path, delimiter=",", skiprows=1)
    seconds, power, temperature = record[:, 0], record[:, sensor], record[:, 2 + sensor]
    half = len(record) // 2
    gain, time_constant, lag = fit(power[:half], temperature[:half])
    model = {"heater": "Power", "heater_gain": gain, "time_constant": time_constant}
    contestants = {
        "no heater": ("none", {}),
        "heater": ("none", model),
        "heater through a lag": ({"type": "lag", "time_constant": lag}, model),
    }

    def run(name, readings):
        heater, settings = contestants[name]
        tags = {
            "Power": {"estimator": heater},
            "T": {"estimator": {"type": "fading-ukf", **settings}},
        }
        return replay(tags, {"Power": power, "T": readings}, seconds)["T"][half:]

    def experiment(random):
        figures, noisy = {}, random.normal(temperature, ADDED_NOISE)
        for name in contestants:
            rows = run(name, temperature)[:-AHEAD]
            forecast = rows["value"] + AHEAD * rows["rate"]
            figures[f"{name}: 10 s ahead, RMSE, K"] = rms(forecast - temperature[half + AHEAD :])
            recovered = run(name, noisy)["value"]
            figures[f"{name}: noise added, RMSE, K"] = rms(recovered - temperature[half:])
        return figures

    return experiment
