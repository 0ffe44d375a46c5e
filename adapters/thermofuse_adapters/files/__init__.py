"""Users' own files: the `filter` and `replay` commands."""

from collections.abc import Callable

from thermofuse import hookimpl


@hookimpl
def register_commands() -> list[Callable[..., None]]:
    from thermofuse_adapters.files import commands

    return [commands.filter, commands.replay]
