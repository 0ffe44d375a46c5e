"""Finds plugins, through entry points and in folders of plain files."""

from __future__ import annotations

import importlib.util
import logging
import sys
import zlib
from collections.abc import Iterable
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

from thermofuse import hookspecs
from thermofuse.errors import UsageError

if TYPE_CHECKING:
    from thermofuse.roles.adapter import Adapter
    from thermofuse.roles.conversion import Conversion
    from thermofuse.roles.estimator import Estimator
    from thermofuse.roles.fusion import Fusion

log = logging.getLogger(__name__)

LOCAL_PREFIX = "thermofuse_local_"  # of the modules made from plain files


class Registry:
    """The installed plugins and those in `plugin_dirs`, by kind and name."""

    def __init__(self, plugin_dirs: Iterable[Path] = ()) -> None:
        self._manager = pluggy.PluginManager("thermofuse")
        self._manager.add_hookspecs(hookspecs)
        for point in entry_points(group="thermofuse"):
            try:
                self._manager.register(point.load(), point.value)
            except Exception as error:
                log.warning("plugin package %s is left out: %r", point.value, error)
        for folder in plugin_dirs:
            if not folder.is_dir():
                raise UsageError(f'no folder "{folder}"')
            for path in sorted(folder.glob("[!_.]*.py")):
                self._load_file(path)

    @cached_property
    def conversions(self) -> dict[str, type[Conversion]]:
        return self._by_name("conversion")

    @cached_property
    def estimators(self) -> dict[str, type[Estimator]]:
        return self._by_name("estimator")

    @cached_property
    def fusions(self) -> dict[str, type[Fusion]]:
        return self._by_name("fusion")

    @cached_property
    def adapters(self) -> dict[str, type[Adapter]]:
        return self._by_name("adapter")

    @cached_property
    def commands(self) -> list[Any]:
        return self._collect("command")

    def _collect(self, kind: str) -> list[Any]:
        found: list[Any] = []
        for hook in getattr(self._manager.hook, f"register_{kind}s").get_hookimpls():
            try:
                found += hook.function()
            except Exception as error:
                log.warning("the %ss of %s are left out: %r", kind, hook.plugin_name, error)
        return found

    def _by_name(self, kind: str) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for plugin in self._collect(kind):
            if getattr(plugin, "kind", None) != kind or not getattr(plugin, "name", None):
                raise UsageError(
                    f"register_{kind}s returned {plugin!r}: "
                    f"it must return subclasses of thermofuse.{kind.title()} that have a `name`"
                )
            if named.setdefault(plugin.name, plugin) is not plugin:
                raise UsageError(
                    f'two {kind}s are named "{plugin.name}", in {named[plugin.name].__module__} '
                    f"and in {plugin.__module__}: rename one"
                )
        return dict(sorted(named.items()))

    def _load_file(self, path: Path) -> None:
        name = f"{LOCAL_PREFIX}{path.stem}_{zlib.crc32(bytes(path.resolve())):08x}"
        if self._manager.has_plugin(name):
            return
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
            self._manager.register(module, name)
            self._manager.check_pending()
        except Exception as error:
            raise UsageError(f"{path} does not load: {type(error).__name__}: {error}") from error
        if not self._manager.get_hookcallers(module):
            raise UsageError(
                f"{path} registers nothing: add a @hookimpl such as register_estimators(), "
                "or begin the file's name with _"
            )
