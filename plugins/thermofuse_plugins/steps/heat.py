"""A tank's temperature and its rate: dT/dt = γ + gain · heater − (T − ambient) / τ.

The unknown heat input γ walks at random. The state holds the whole rate in its place, which is the
same filter in other coordinates, and needs only the changes of the heater and the ambient.
"""

import math

import numpy as np

import thermofuse
from thermofuse import Block, Record, kernel, setting
from thermofuse_plugins.steps import chi_square, track

HEAT = np.dtype(
    [
        *track.TRACK.descr,
        ("process_variance", "f8"),
        ("rate_variance", "f8"),  # NaN if left out
        ("loss", "f8"),  # 1 / τ
        ("limit", "f8"),  # of the chi-square test; infinite without fading
        ("lean", "f8"),  # the recent innovations' mean, in standard deviations
    ]
)


class HeatSettings(thermofuse.Settings):
    """The settings of a fading filter on this model."""

    process_noise: float = setting(
        0.0,
        "Standard deviation of the temperature's random change over one second.",
        unit="tag's unit",
        ge=0,
    )
    rate_noise: float | None = track.RATE_NOISE_SETTING
    fading: bool = setting(True, "Forget the past when a reading fails the chi-square test.")
    confidence: float = setting(
        0.999, "The share of sound readings that pass that test.", ge=0.5, lt=1
    )


def prepare(state: Block, given: HeatSettings) -> None:
    state["process_variance"] = given.process_noise**2
    state["rate_variance"] = math.nan if given.rate_noise is None else given.rate_noise**2
    state["limit"] = chi_square.quantile(given.confidence) if given.fading else math.inf


@kernel
def begin(heat: Record, reading: float, variance: float, interval: float) -> None:
    track.begin(heat, reading, variance, variance / (interval or 1.0) ** 2)
    heat.lean = 0.0


@kernel
def predict(heat: Record, step: float, interval: float, variance: float) -> None:
    """`interval` and the noise's `variance` serve only to choose a left-out rate noise."""
    rate_variance = heat.rate_variance
    if math.isnan(rate_variance):
        rate_variance = track.RATE_RATIO**2 * variance / (interval or 1.0) ** 3
    if heat.loss * step == 0:
        track.predict(heat, step, heat.process_variance, rate_variance)
        return
    # The rate dies away, so it moves the level as a steady one would in a shorter step.
    lost = -math.expm1(-heat.loss * step)
    reach = lost / heat.loss
    track.predict(heat, reach, heat.process_variance * step / reach, rate_variance * step / reach)
    heat.slope *= 1 - lost
    heat.covariance *= 1 - lost
    heat.slope_variance *= (1 - lost) ** 2


@kernel
def update(heat: Record, reading: float, variance: float, leeway: float) -> None:
    """Test, fade if need be, and take the reading in. `leeway` is variance for the test alone."""
    innovation, tested = reading - heat.level, variance + leeway
    limit = chi_square.judge(heat, innovation, heat.level_variance + tested)
    chi_square.fade(heat, innovation, heat.level_variance, tested, limit)
    track.update(heat, reading, variance)
