import numpy as np
import pytest
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter
from scipy.stats import chi2

from benchmarks.papers import figures
from benchmarks.papers.simulations import replay
from tests.running import filtered, graph_of
from thermofuse import Quality, UsageError

NTC = {"type": "ntc", "r25": 10000, "beta": 3950}
UKF = {"type": "fading-ukf"}


def ohms(celsius):
    return 1e4 * np.exp(3950 * (1 / (celsius + 273.15) - 1 / 298.15))


def test_without_fading_it_is_the_kalman_filter_on_a_linear_model():
    random = np.random.default_rng(0)
    seconds = np.cumsum(random.uniform(0.5, 2, 300))
    readings = random.normal(40 + np.sin(seconds / 30), 0.3)
    given = {"process_noise": 0.02, "rate_noise": 0.003}
    kalman = filtered(readings, {"type": "kalman", "noise": 0.3, **given}, seconds)
    for noise in ("noise", "raw_noise"):
        ours = filtered(readings, {**UKF, "fading": False, noise: 0.3, **given}, seconds)
        for field in ("value", "sigma", "rate", "rate_sigma", "covariance"):
            assert ours[field] == pytest.approx(kalman[field], abs=1e-9)


def test_without_fading_it_is_filterpys_ukf_on_a_thermistors_ohms():
    signals = np.random.default_rng(0).normal(ohms(30 + 15 * np.sin(np.arange(300) / 40)), 300)
    given = {"fading": False, "raw_noise": 300, "process_noise": 0.5, "rate_noise": 0.05}
    rows = filtered(signals, UKF | given, convert=NTC)

    points = JulierSigmaPoints(2, kappa=1)
    peer = UnscentedKalmanFilter(
        2, 1, 1.0, lambda x: ohms(x[:1]), lambda x, step: [x[0] + step * x[1], x[1]], points
    )
    peer.x, peer.P = np.array([rows["value"][0], 0]), np.eye(2) * rows["sigma"][0] ** 2
    peer.R, peer.Q = 300.0**2, np.diag([0.25, 0]) + 0.05**2 * np.array([[1 / 3, 0.5], [0.5, 1]])
    for signal, row in zip(signals[1:], rows[1:], strict=True):
        peer.predict()
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # the paper's step 4
        peer.update(signal)
        assert (row["value"], row["rate"]) == pytest.approx(peer.x, abs=1e-6)
        assert (row["sigma"], row["rate_sigma"]) == pytest.approx(np.diag(peer.P) ** 0.5, abs=1e-6)


def test_fading_halves_the_error_after_a_cold_snap_and_costs_little_before():
    found = figures.means(figures.fading_ukf, 10)
    assert found["after a cold snap, ratio"] <= 0.5
    assert found["before it, RMSE over that without fading"] < 1.15


@pytest.mark.parametrize("noise", ["noise", "raw_noise"])
def test_it_fades_by_the_least_factor_that_passes_the_test(noise):
    last = filtered([42.0] * 100 + [40.0], {**UKF, noise: 0.1})[-1]
    gain = 1 - 0.1**2 * chi2.ppf(0.999, 1) / 2.0**2
    assert last["value"] == pytest.approx(42 - 2 * gain)


@pytest.mark.parametrize("after", [-40.0, 18.0, 200.0])
@pytest.mark.parametrize("pause", [0, 90, 86400])
def test_a_long_way_along_a_thermistors_curve_does_not_throw_it(after, pause):
    truth, seconds = np.repeat([25.0, after], 100), np.arange(200) + np.repeat([0, pause], 100)
    signals = np.random.default_rng(0).normal(ohms(truth), 0.2)
    rows = filtered(signals, {**UKF, "raw_noise": 0.2}, seconds, convert=NTC)
    assert np.abs(rows["value"] - truth)[100] < 2
    assert np.abs(rows["value"] - truth)[103:].max() < 0.7


def test_it_filters_ohms_alike_in_fahrenheit():
    signals = np.random.default_rng(0).normal(ohms(30), 50, 100)
    celsius, fahrenheit = (
        filtered(signals, {**UKF, "raw_noise": 50}, convert=NTC, unit=unit)["value"]
        for unit in ("degC", "degF")
    )
    assert fahrenheit == pytest.approx(celsius * 1.8 + 32)


def test_a_conversion_with_no_forward_function_is_a_config_error():
    couple = {"type": "thermocouple", "letter": "K", "cold_junction": "Junction"}
    tags = {
        "Junction": {"estimator": "none"},
        "T": {"convert": couple, "estimator": {**UKF, "raw_noise": 0.01}},
    }
    with pytest.raises(UsageError, match=r"tags\.T\.estimator: .*use `noise` instead"):
        replay(tags, {"Junction": np.full(3, 20.0), "T": np.ones(3)})


def heated_tank(power_known):
    """The errors with and without the model. The readings are exact, so all error is lag."""
    power = np.repeat([20.0, 100, 0, 60, 10, 80], 200)
    ambient, truth = np.repeat([15.0, 5, 15], 400), [27.0]
    for settled in (ambient + 0.002 * 300 * power)[:-1]:
        truth.append(settled + (truth[-1] - settled) * np.exp(-1 / 300))
    readings = np.array(truth)
    model = {"heater": "Power", "heater_gain": 0.002, "ambient": "Air", "time_constant": "5min"}

    def errors(settings):
        tags = {name: {"estimator": "none", "hold_for": 2} for name in ("Power", "Air")}
        tags["T"] = {"estimator": {**UKF, "noise": 0.3, "rate_noise": 1e-4, **settings}}
        given = {"Power": np.where(power_known, power, np.nan), "Air": ambient, "T": readings}
        rows = replay(tags, given)["T"]
        assert (rows["quality"] == Quality.GOOD).all()
        return figures.rms((rows["value"] - truth)[100:])

    return errors(model), errors({})


def test_knowing_the_heater_and_the_ambient_removes_the_lag():
    informed, blind = heated_tank(True)
    assert informed < 1e-9
    assert blind > 0.1


def test_a_heater_tag_that_comes_late_and_drops_out_does_no_harm():
    seconds = np.arange(1200)
    informed, _ = heated_tank((seconds > 150) & (abs(seconds - 500) > 50))
    assert informed < 1e-9


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise": 1, "raw_noise": 1}, "not both"),
        ({"heater": "Other"}, "`heater` and `heater_gain` go together"),
        ({"ambient": "Other"}, "`ambient` needs a `time_constant`"),
        ({"time_constant": 0}, "at least 1 ms"),
    ],
)
def test_half_a_model_is_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        graph_of({"Other": {}, "T": {"estimator": UKF | settings}}, defaults={"estimator": "none"})
