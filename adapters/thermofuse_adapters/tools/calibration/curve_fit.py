"""Least squares on the conversions' own curves."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.linalg import lstsq
from scipy.optimize import least_squares

from thermofuse import Conversion, Floats, Registry, UsageError
from thermofuse_adapters.tools.calibration.points import Points

log = logging.getLogger(__name__)

MIN_SPAN = 10.0  # K; over less, a sensor's curvature is lost in the scatter
MIN_SPAN_PER_DEGREE = 2.0  # K, for a polynomial
SAME_TEMPERATURE = 0.03  # of the span: nearer points are repeats of one bath setting
COLD_TERM_BELOW = -50.0  # °C; above it an RTD's `c` is worth less than 20 mK
USUAL_R0 = np.array([10, 25, 50, 100, 200, 500, 1000, 2000, 10_000])
USUAL_THERMISTOR = {"a": 1e-3, "b": 2.5e-4, "c": 1e-7}
ROUNDING = 1e-6  # K that printing the coefficients may cost


@dataclass(frozen=True)
class Fit:
    """A curve, and the one it replaces. Residuals are converted minus reference."""

    model: str
    settings: Mapping[str, Any]  # as they are printed
    coefficients: Mapping[str, tuple[float, float]]  # value and standard uncertainty
    residuals: Floats
    nominal: Mapping[str, Any]
    nominal_residuals: Floats


def read_settings(model: str, pairs: Sequence[str]) -> dict[str, Any]:
    """What `--set` says of the nominal curve."""
    known: dict[str, Any] = {}
    for pair in pairs:
        key, _, text = (part.strip() for part in pair.partition("="))
        known[key] = text.strip("[]").split(",") if "," in text else text
    if not known:
        return known
    settings = Registry().conversions[model].Settings
    for key in known.keys() - settings.model_fields.keys():
        raise UsageError(f"--set: {UsageError.unknown('setting', key, settings.model_fields)}")
    try:
        return settings(**known).model_dump(exclude_unset=True)
    except ValidationError as error:
        raise UsageError(f"--set: {_first_fault(error)}") from None


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    return ": ".join([*map(str, fault["loc"][:1]), fault["msg"].removeprefix("Value error, ")])


def fit(model: str, points: Points, known: Mapping[str, Any], degree: int) -> Fit:
    """Raise `UsageError` if the points cannot pin the curve down."""
    curve = _Curve(model, points)
    with np.errstate(all="ignore"):
        if model == "polynomial":
            return _fit_polynomial(curve, known, degree)
        return _fit_rtd(curve, known) if model == "rtd" else _fit_ntc(curve, known)


def _fit_rtd(curve: "_Curve", known: Mapping[str, Any]) -> Fit:
    points = curve.points
    is_cold = (points.unit.to_celsius(points.references) <= COLD_TERM_BELOW).any()
    keys = ("r0", "a", "b", "c") if is_cold else ("r0", "a", "b")
    curve.require(len(keys), MIN_SPAN)
    curve.require_ohms(rising=True)
    standard = curve.plugin.Settings().model_dump()
    r0 = float(np.median(points.readings / curve.signal({"r0": 1.0})))
    nominal = {"r0": int(USUAL_R0[np.argmin(np.abs(np.log(USUAL_R0 / r0)))]), **known}
    kept = {key: value for key, value in known.items() if key not in keys}
    fitted = curve.solve({key: standard[key] for key in keys} | {"r0": r0}, kept)
    if abs(fitted["a"][0] / standard["a"] - 1) > 0.05:
        log.warning("`a` is far from platinum's: check the columns, and the unit (--unit)")
    return curve.result(fitted, kept, nominal)


def _fit_ntc(curve: "_Curve", known: Mapping[str, Any]) -> Fit:
    curve.require(len(USUAL_THERMISTOR), MIN_SPAN)
    curve.require_ohms(rising=False)
    if not known:  # thermistors have no standard curve, so compare with the simpler form's best
        start = {"r25": float(np.median(curve.points.readings)), "beta": 3500.0}
        known = {key: _round(value, 5) for key, (value, _) in curve.solve(start, {}).items()}
    return curve.result(curve.solve(USUAL_THERMISTOR, {}), {}, known)


def _fit_polynomial(curve: "_Curve", known: Mapping[str, Any], degree: int) -> Fit:
    curve.require(degree + 1, MIN_SPAN_PER_DEGREE * degree)
    powers = np.vander(curve.points.readings, degree + 1, increasing=True)
    sizes = np.abs(powers).max(axis=0)
    if not (0 < sizes[-1] < np.inf) or np.linalg.cond(powers / sizes) > 1e12:
        raise curve.refusal(f"the readings vary too little for degree {degree}: lower --degree")
    values = lstsq(powers / sizes, curve.points.references)[0] / sizes
    spread = _uncertainty(powers / sizes, powers @ values - curve.points.references) / sizes
    fitted = {f"c{n}": (float(values[n]), float(spread[n])) for n in range(degree + 1)}
    kept = {key: value for key, value in known.items() if key != "coefficients"}
    return curve.result(fitted, kept, known or {"coefficients": (0, 1)})


def _uncertainty(jacobian: Floats, residuals: Floats) -> Floats:
    """Each coefficient's standard deviation, if the residuals are independent scatter."""
    variance = residuals @ residuals / (len(residuals) - jacobian.shape[1])
    _, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    return np.asarray(np.sqrt(variance * ((directions.T / singular) ** 2).sum(axis=1)))


def _round(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


class _Curve:
    """One conversion, tried on the points with different settings."""

    def __init__(self, model: str, points: Points) -> None:
        self.model, self.points = model, points
        self.plugin = Registry().conversions[model]

    def refusal(self, cause: str) -> UsageError:
        return UsageError(f"{self.points.path}: {cause}")

    def require(self, coefficients: int, least_span: float) -> None:
        celsius = self.points.unit.to_celsius(self.points.references)
        what = f"the {coefficients} coefficients of this {self.model} curve"
        if len(celsius) <= coefficients:
            raise self.refusal(
                f"too few points ({len(celsius)}): it takes {coefficients + 1} or more "
                f"to fit {what} and to tell how good they are"
            )
        if celsius[0] <= -273.15:
            raise self.refusal(f'"{self.points.reference_column}" goes below absolute zero')
        span = celsius[-1] - celsius[0]
        if span < least_span - 1e-9:
            raise self.refusal(
                f"too narrow a span ({span:.3g} K): it takes {least_span:g} K or more to fit "
                f"{what}. Add points further apart, or use --model polynomial --degree 1"
            )
        levels = row = 0
        while row < len(celsius):
            levels += 1
            row = int(np.searchsorted(celsius, celsius[row] + SAME_TEMPERATURE * span, "right"))
        if levels < coefficients:
            raise self.refusal(
                f"too few different temperatures ({levels}): it takes {coefficients} to fit {what}"
            )

    def require_ohms(self, *, rising: bool) -> None:
        points = self.points
        trend = np.corrcoef(points.references, points.readings)[0, 1]
        if points.readings.min() <= 0 or not (trend > 0 if rising else trend < 0):
            raise self.refusal(
                f"an {self.model}'s ohms are above 0 and {'rise' if rising else 'fall'} with "
                f'temperature, unlike "{points.reading_column}": check --model and --reading'
            )

    def signal(self, settings: Mapping[str, Any], warmer: float = 0.0) -> Floats:
        """What the sensor would read at each point. The search may pass through odd settings."""
        conversion = self.plugin(self.plugin.Settings.model_construct(**settings), self.points.unit)
        signal = conversion.forward(self.points.references + warmer)
        assert signal is not None
        return signal

    def solve(
        self, start: Mapping[str, float], kept: Mapping[str, Any]
    ) -> dict[str, tuple[float, float]]:
        """The coefficients in `start` that leave the least error in temperature."""
        sizes = np.array(list(start.values()))

        def errors(scaled: Floats) -> Floats:
            # By way of `forward`, which has no valid range for a trial to fall out of
            settings = {**kept, **dict(zip(start, (scaled * sizes).tolist(), strict=True))}
            slope = np.log(self.signal(settings, 0.5) / self.signal(settings, -0.5))
            return np.asarray(np.log(self.points.readings / self.signal(settings)) / slope)

        try:
            found = least_squares(
                errors, np.ones(len(start)), "3-point", ftol=1e-14, xtol=1e-14, gtol=1e-14
            )
        except ValueError:  # the curve has no value at some point
            raise self._misfit() from None
        spread = _uncertainty(np.asarray(found.jac), found.fun) * np.abs(sizes)
        pairs = zip((found.x * sizes).tolist(), spread.tolist(), strict=True)
        return dict(zip(start, pairs, strict=True))

    def result(
        self,
        fitted: Mapping[str, tuple[float, float]],
        kept: Mapping[str, Any],
        nominal: Mapping[str, Any],
    ) -> Fit:
        def rounded(digits: int) -> dict[str, Any]:
            values = {key: _round(value, digits) for key, (value, _) in fitted.items()}
            if self.model == "polynomial":
                return {"coefficients": tuple(values.values()), **kept}
            return {**values, **kept}

        exact = self._residuals(rounded(17))
        if np.isnan(exact).any():
            raise self._misfit()
        digits = 5
        while not np.abs(self._residuals(rounded(digits)) - exact).max() <= ROUNDING:
            digits += 1
        settings = rounded(digits)
        residuals = self._residuals(settings)
        return Fit(self.model, settings, fitted, residuals, nominal, self._residuals(nominal))

    def _residuals(self, settings: Mapping[str, Any]) -> Floats:
        try:
            conversion: Conversion = self.plugin(self.plugin.Settings(**settings), self.points.unit)
        except ValidationError:
            return np.full(len(self.points.readings), np.nan)
        return conversion.convert_block(self.points.readings, {}) - self.points.references

    def _misfit(self) -> UsageError:
        return self.refusal(
            f"no {self.model} curve holds all these points: check the columns, the unit (--unit) "
            "and the points at the ends, or try another --model"
        )
