"""The `thermofuse` command: its own subcommands, and those that plugins add."""

import atexit
import gc
import logging
import os
import sys
from importlib.metadata import version
from typing import Annotated, Any

import typer

from thermofuse.cli import plugins, service
from thermofuse.cli.events import events
from thermofuse.errors import UsageError
from thermofuse.registry import Registry

log = logging.getLogger(__name__)

_OWN_LOGGERS = ("thermofuse", "thermofuse_plugins", "thermofuse_adapters")


def _show_version(asked: bool) -> None:
    if asked:
        print(version("thermofuse"))
        raise typer.Exit


def _options(
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Log more, with tracebacks.")
    ] = False,
    _: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Turn noisy, failing temperature sensors into one value that a controller can trust."""
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    for name in _OWN_LOGGERS:
        logging.getLogger(name).setLevel(logging.DEBUG if verbose else logging.INFO)


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    commands: list[Any] = [service.run, service.check, events, plugins.app, *Registry().commands]
    for command in commands:
        if isinstance(command, typer.Typer):
            app.add_typer(command)
        else:
            app.command()(command)
    return app


def main() -> None:
    """Exit with 0, with 1 for a failure while running, or with 2 for a user's mistake."""
    # Garbage collection among the libraries' objects would take a quarter of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        build_app()(prog_name="thermofuse")
    except UsageError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        log.debug("the failure began here", exc_info=True)
        print(error, file=sys.stderr)
        sys.exit(1)
