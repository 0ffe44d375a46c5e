"""`thermofuse demo`: a simulated plant, and the host running against it."""

import math
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated

import typer

from thermofuse import UsageError, hookimpl


class PlantName(StrEnum):
    TANKS = "tanks"
    HVAC = "hvac"


def demo(
    plant: Annotated[
        PlantName, typer.Option(help="Three tanks, or an air handler with four zones.")
    ] = PlantName.TANKS,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop after this long.")
    ] = None,
    influx: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Also write to this InfluxDB: to the database thermofuse_demo, or to "
            "$INFLUX_BUCKET, with $INFLUX_ORG and $INFLUX_TOKEN if set.",
        ),
    ] = None,
    webhook: Annotated[
        str | None, typer.Option(metavar="URL", help="Also post the alarms to this URL.")
    ] = None,
) -> None:
    """Run a simulated plant with failing sensors, and thermofuse in its control loops."""
    if duration is not None and not duration > 0:
        raise UsageError("--duration should be a number of seconds above 0")
    from thermofuse_adapters.tools.demo.run import run_demo

    run_demo(plant, duration or math.inf, influx, webhook)


@hookimpl
def register_commands() -> list[Callable[..., None]]:
    return [demo]
