"""`filter` and `replay`. `--help` loads this module, so it imports little."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from thermofuse_adapters.files.options import Hints, Job, with_shared_flags

_FILE = "A CSV or other text table, an .xlsx workbook or a Parquet file."


@with_shared_flags
def filter(
    job: Job,
    hints: Hints,
    file: Annotated[Path, Argument(metavar="FILE", help=_FILE)],
    tag: Annotated[
        list[str] | None, Option(metavar="NAME", help="A series to take. Left out: all of them.")
    ] = None,
    unit: Annotated[
        str | None,
        Option("--unit", metavar="UNIT", help="Where the file has none. Left out: degC."),
    ] = None,
    estimator: Annotated[
        str, Option(metavar="NAME", help="'none' shows how the file was read.")
    ] = "auto",
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="An estimator's setting, or fusion.KEY=VALUE."),
    ] = None,
    fuse: Annotated[
        str | None, Option(metavar="NAME", help="Add a tag of this name that fuses the series.")
    ] = None,
    fuse_groups: Annotated[
        bool, Option("--fuse-groups", help="Add a fused tag for each group that is found.")
    ] = False,
    init: Annotated[
        Path | None, Option(metavar="CONFIG", help="Write the sensors and groups as a new config.")
    ] = None,
    fusion: Annotated[str | None, Option(metavar="NAME", help="Left out: auto.")] = None,
    plugin_dir: Annotated[
        list[Path] | None, Option(metavar="FOLDER", help="A folder of plugin files.")
    ] = None,
) -> None:
    """Filter the series of a file, and say which sensor is at fault. Needs no config."""
    from thermofuse_adapters.files.filter_config import Methods
    from thermofuse_adapters.files.jobs import filter_file

    methods = Methods(estimator, fuse, fusion, settings or [], plugin_dir or [], fuse_groups)
    filter_file(file, tag or [], unit, methods, hints, job, init)


@with_shared_flags
def replay(
    job: Job,
    hints: Hints,
    config: Annotated[Path, Argument(metavar="CONFIG", help="A TOML file.")],
    file: Annotated[Path, Option("--input", metavar="FILE", help=_FILE)],
) -> None:
    """Run a config over a file whose series bear its tags' names. Connects to nothing."""
    from thermofuse_adapters.files.jobs import replay_file

    replay_file(config, file, hints, job)
