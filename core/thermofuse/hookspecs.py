"""Every hook. A hook returns classes, and the host makes the instances.

Import heavy libraries inside a hook's body: its module is loaded even for `--help`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from typer import Typer

    from thermofuse.roles.adapter import Adapter
    from thermofuse.roles.conversion import Conversion
    from thermofuse.roles.estimator import Estimator
    from thermofuse.roles.fusion import Fusion

hookspec = pluggy.HookspecMarker("thermofuse")
hookimpl = pluggy.HookimplMarker("thermofuse")


@hookspec
def register_conversions() -> Sequence[type[Conversion]]:
    """Return conversions, for a tag's `convert` key."""
    return ()


@hookspec
def register_estimators() -> Sequence[type[Estimator]]:
    """Return estimators, for a tag's `estimator` key."""
    return ()


@hookspec
def register_fusions() -> Sequence[type[Fusion]]:
    """Return fusions, for a tag's `fusion` key."""
    return ()


@hookspec
def register_adapters() -> Sequence[type[Adapter]]:
    """Return adapters, for a connection's `type` key."""
    return ()


@hookspec
def register_commands() -> Sequence[Callable[..., None] | Typer]:
    """Return Typer command functions, named as their commands, or named groups of commands."""
    return ()
