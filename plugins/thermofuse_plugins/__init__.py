"""The built-in mathematics, one method a file."""

from __future__ import annotations

import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING, Any

from thermofuse import hookimpl

if TYPE_CHECKING:
    from thermofuse import Conversion, Estimator, Fusion


def _methods(folder: str) -> list[Any]:
    """The classes with a `name` of their own that a folder's files define."""
    package = import_module(f"{__name__}.{folder}")
    files = pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
    return [
        item
        for module in (import_module(file.name) for file in files)
        for item in vars(module).values()
        if isinstance(item, type) and item.__module__ == module.__name__
        if "name" in vars(item) and hasattr(item, "kind")
    ]


@hookimpl
def register_conversions() -> list[type[Conversion]]:
    return _methods("conversions")


@hookimpl
def register_estimators() -> list[type[Estimator]]:
    return _methods("estimators")


@hookimpl
def register_fusions() -> list[type[Fusion]]:
    return _methods("fusions")
