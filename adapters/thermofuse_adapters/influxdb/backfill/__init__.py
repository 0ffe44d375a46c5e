"""`thermofuse backfill`. This file is imported for `--help`, so the work is imported late."""

from pathlib import Path
from typing import Annotated

import typer


def backfill(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The config file.")],
    start: Annotated[
        str,
        typer.Option(
            metavar="TIME", help="Such as 2026-01-31 or 2026-01-31T06:00+01:00; else UTC."
        ),
    ],
    stop: Annotated[
        str, typer.Option(metavar="TIME", help="The first time that is left out, or `now`.")
    ],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Read and compute, but write nothing.")
    ] = False,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Use later readings too, for analysis after the fact.")
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="How many local workers. Left out: one a core."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on this Dask cluster: tcp://127.0.0.1:8786."),
    ] = None,
) -> None:
    """Recompute a range of history from InfluxDB, and write the results to InfluxDB.

    Nothing is written to a PLC. After an interruption, the same command carries on.
    """
    from thermofuse_adapters.influxdb.backfill.job import Job
    from thermofuse_adapters.influxdb.backfill.run import run_backfill

    run_backfill(config, Job.parse(start, stop, dry_run, smooth), workers, scheduler)
