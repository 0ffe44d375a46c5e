"""`thermofuse calibrate`: a sensor's own curve, from readings at known temperatures."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from thermofuse import UsageError, hookimpl


class Model(StrEnum):
    RTD = "rtd"
    NTC = "ntc"
    POLYNOMIAL = "polynomial"


def calibrate(
    file: Annotated[Path, typer.Argument(help="A table of reference temperatures and readings.")],
    model: Annotated[Model, typer.Option(help="The conversion to fit.")],
    reference: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The reference temperatures.")
    ] = None,
    reading: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The sensor's readings.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="The reference's unit. Left out: its header's, else degC.")
    ] = None,
    degree: Annotated[
        int | None, typer.Option(min=1, max=9, help="The polynomial's degree. Left out: 2.")
    ] = None,
    nominal: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A setting of the nominal curve."),
    ] = None,
) -> None:
    """Fit a sensor's curve to reference temperatures, and print the line to paste."""
    from thermofuse_adapters.tools.calibration import curve_fit, points, summary

    if degree is not None and model != Model.POLYNOMIAL:
        raise UsageError("--degree goes with --model polynomial")
    known = curve_fit.read_settings(model, nominal or [])
    found = points.read_points(file, reference, reading, unit)
    print(summary.describe(found, curve_fit.fit(model, found, known, degree or 2)))


@hookimpl
def register_commands() -> list[Callable[..., None]]:
    return [calibrate]
