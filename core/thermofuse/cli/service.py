"""`run` and `check`."""

import logging
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thermofuse.errors import UsageError

if TYPE_CHECKING:
    from thermofuse.config.model import Config

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML config.")]


def run(
    config: ConfigFile,
    shard: Annotated[
        str | None,
        typer.Option(metavar="I/N", help="Run share I of N. Count from 0 or 1: N/N is 0/N."),
    ] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Reload when the config or a point list changes.")
    ] = False,
) -> None:
    """Run the live service until it is stopped. SIGHUP reloads the config."""
    from thermofuse.live.process import Process

    share = None if shard is None else _parse_shard(shard)
    for handler in logging.getLogger().handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    Process(config, share, watch).run()


def _parse_shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
    if not match or not 0 < int(match[2]) >= int(match[1]):
        raise UsageError(f'--shard: "{text}" should be I/N with I at most N, such as 1/4')
    return int(match[1]), int(match[2])


def check(
    config: ConfigFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also reach every tag. Nothing is written or sent.")
    ] = False,
    test_message: Annotated[
        bool, typer.Option("--test-message", help="Send a test message through each notifier.")
    ] = False,
) -> None:
    """Report every error in a config."""
    from thermofuse.config.loading import load_config

    loaded = load_config(config)
    if connect:
        from thermofuse.live.connection_check import probe

        if faults := probe(loaded):
            print(*(f"{config}: {fault}" for fault in faults), sep="\n", file=sys.stderr)
            raise typer.Exit(1)
    if test_message:
        _send_tests(config, loaded)
    fused = sum(bool(tag.members) for tag in loaded.tags.values())
    links = len(loaded.connections)
    print(
        f"{config}: ok: {len(loaded.tags) - fused} read and {fused} fused tags, "
        f"{links} connection{'' if links == 1 else 's'}{', all reached' if connect else ''}"
    )


def _send_tests(path: Path, config: "Config") -> None:
    from thermofuse.live.connection_check import send_tests

    outcomes = send_tests(config)
    if not outcomes:
        raise UsageError(f'{path}: --test-message needs a connection of type "webhook" or "notify"')
    for name, fault in outcomes.items():
        words = fault or "a test message was sent"
        print(f"{path}: connections.{name}: {words}", file=sys.stderr if fault else sys.stdout)
    if any(outcomes.values()):
        raise typer.Exit(1)
