"""Words a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thermofuse import Floats
from thermofuse_adapters.tools.calibration.curve_fit import Fit
from thermofuse_adapters.tools.calibration.points import Points

MAX_ROWS = 40


def describe(points: Points, fit: Fit) -> str:
    """The residuals, the coefficients and, as the last line, the config entry."""
    unit, references = points.unit.symbol, points.references
    lines = [
        f'{len(references)} points of "{points.reading_column}" against '
        f'"{points.reference_column}", from {references[0]:g} to {references[-1]:g} {unit}',
        f"Nominal curve: {_inline_table(fit.model, fit.nominal)}",
        "",
        f"Residuals (converted minus reference), in {unit}",
        f"{'reference':>12}{'reading':>14}{'nominal':>14}{'fitted':>12}",
    ]
    groups = np.array_split(np.arange(len(references)), min(len(references), MAX_ROWS))
    for group in groups:
        row = group[np.argmax(np.abs(fit.residuals[group]))]
        pair = _pair(fit.nominal_residuals[row], fit.residuals[row], "+")
        lines.append(f"{references[row]:>12.7g}{points.readings[row]:>14.8g}{pair}")
    if len(groups) < len(references):
        lines.append(f"  (the worst point in each of {MAX_ROWS} stretches)")
    for label, figure in (("RMS", _rms), ("largest", _largest)):
        lines.append(f"{label:>26}{_pair(figure(fit.nominal_residuals), figure(fit.residuals))}")
    lines += ["", "Coefficients, with one standard uncertainty"]
    for key, (value, uncertainty) in fit.coefficients.items():
        lines.append(f"{key:>6} = {value:< 15.8g} ± {uncertainty:.2g}")
    lines.append("")
    if fit.model == "polynomial":
        lines.append(f"# for a tag in {points.unit.name}")
    return "\n".join([*lines, f"convert = {_inline_table(fit.model, fit.settings)}"])


def _rms(residuals: Floats) -> float:
    return float(np.sqrt(np.mean(residuals**2)))


def _largest(residuals: Floats) -> float:
    return float(np.abs(residuals).max())


def _pair(nominal: float, fitted: float, sign: str = "") -> str:
    before = "out of range" if np.isnan(nominal) else f"{nominal:{sign}.4f}"
    return f"{before:>14}{fitted:>{sign}12.4f}"


def _inline_table(model: str, settings: Mapping[str, Any]) -> str:
    entries = (
        f"{key} = {list(value) if isinstance(value, tuple) else value}"
        for key, value in settings.items()
    )
    return f'{{ type = "{model}", {", ".join(entries)} }}'
