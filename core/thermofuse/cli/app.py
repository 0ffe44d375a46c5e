"""The `thermofuse` command: its own subcommands, and those that plugins add."""

import atexit
import errno
import gc
import io
import logging
import os
import signal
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


def _print_any_text() -> None:
    """On Windows a file or a pipe gets the legacy code page, which has no Ω and no Cyrillic.

    UTF-8 loses nothing, and is what a printed config must be. An encoding that the user has
    asked for is kept, with escapes for what it lacks.
    """
    chosen = sys.platform != "win32" or os.environ.get("PYTHONIOENCODING")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")


def _is_broken_pipe(error: OSError) -> bool:
    as_on_windows = error.errno == errno.EINVAL and not error.filename and not sys.stdout.isatty()
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and as_on_windows)


def main() -> None:
    """Exit with 0, with 1 for a failure while running, or with 2 for a user's mistake."""
    # Garbage collection among the libraries' objects would take a quarter of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    _print_any_text()
    if sys.platform == "win32":  # a service wrapper sends Ctrl-Break: take it as Ctrl-C
        signal.signal(signal.SIGBREAK, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        build_app()(prog_name="thermofuse")
    except UsageError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if _is_broken_pipe(error):  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
        log.debug("the failure began here", exc_info=True)
        print(error, file=sys.stderr)
        sys.exit(1)
