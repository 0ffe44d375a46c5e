"""Finds plugins, through entry points and in folders of plain files."""

from __future__ import annotations

import importlib.util
import logging
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from importlib.metadata import EntryPoint, distributions, entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

from thermofuse import hookspecs
from thermofuse.errors import UsageError
from thermofuse.plugin_faults import describe, raise_if_ctrl_c

if TYPE_CHECKING:
    from thermofuse.roles.adapter import Adapter
    from thermofuse.roles.conversion import Conversion
    from thermofuse.roles.estimator import Estimator
    from thermofuse.roles.fusion import Fusion

log = logging.getLogger(__name__)

_LOCAL_PREFIX = "thermofuse_local_"  # of the modules made from plain files
_BUILT_IN = ("thermofuse_plugins", "thermofuse_adapters")
_HOOKS = [name for name in vars(hookspecs) if name.startswith("register_")]


class Registry:
    """The installed plugins and those in `plugin_dirs`, by kind and name.

    A fault in a file of `plugin_dirs` is an error, since the config asks for that file. A fault in
    an installed package, which nobody may be using, is a warning, and the rest works without it.
    """

    def __init__(self, plugin_dirs: Iterable[Path] = ()) -> None:
        self._manager = pluggy.PluginManager("thermofuse")
        self._manager.add_hookspecs(hookspecs)
        for point in _entry_points():
            with _left_out_on_failure(f"plugin package {point.value} is"):
                for fault in self._register(point.load(), point.value):
                    _warn(f"plugin package {point.value}: {fault}")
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
        commands = []
        for origin, command in self._collect("command"):
            with _left_out_on_failure(f"a command of {origin} is"):
                if not _is_built_in(origin):
                    _try_command(command)
                commands.append(command)
        return commands

    def _collect(self, kind: str) -> list[tuple[str, Any]]:
        """What the hooks return, each with the name of its package or file."""
        found: list[tuple[str, Any]] = []
        for hook in getattr(self._manager.hook, f"register_{kind}s").get_hookimpls():
            with _left_out_on_failure(f"the {kind}s of {hook.plugin_name} are"):
                found += [(hook.plugin_name, each) for each in hook.function()]
        return found

    def _by_name(self, kind: str) -> dict[str, Any]:
        claims: dict[str, dict[Any, str]] = {}  # by name: the classes, and where each is from
        for origin, plugin in self._collect(kind):
            name = getattr(plugin, "name", None) if isinstance(plugin, type) else None
            if name and isinstance(name, str) and getattr(plugin, "kind", None) == kind:
                claims.setdefault(name, {}).setdefault(plugin, origin)
            else:
                wanted = f"subclasses of thermofuse.{kind.title()} that have a `name`"
                _refuse([origin], f"register_{kind}s returned {plugin!r}: it must return {wanted}")
        named = {}
        for name, origins in sorted(claims.items()):
            plugins = list(origins)
            if len(plugins) > 1:
                homes = " and in ".join(plugin.__module__ for plugin in plugins)
                _refuse(origins.values(), f'two {kind}s are named "{name}", in {homes}: rename one')
                plugins = [plugin for plugin in plugins if _is_built_in(origins[plugin])]
            if plugins:
                named[name] = plugins[0]
        return named

    def _register(self, module: object, name: str) -> list[str]:
        """Return the hooks that it names and that do not exist."""
        try:
            self._manager.register(module, name)
        except pluggy.PluginValidationError:
            self._manager.unregister(name=name)  # or its other hooks would stay
            raise
        return [
            UsageError.unknown("hook", hook.name, _HOOKS)
            for hook in self._manager.get_hookcallers(module) or ()
            if not hook.has_spec()
            and any(
                each.plugin is module and not each.optionalhook for each in hook.get_hookimpls()
            )
        ]

    def _load_file(self, path: Path) -> None:
        name = f"{_LOCAL_PREFIX}{path.stem}_{zlib.crc32(bytes(path.resolve())):08x}"
        if self._manager.has_plugin(name):
            return
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
            faults = self._register(module, name)
        except BaseException as error:
            raise_if_ctrl_c(error)
            raise UsageError(f"{path} does not load: {describe(error)}") from error
        if faults:
            raise UsageError(f"{path} does not load: {faults[0]}")
        if not self._manager.get_hookcallers(module):
            raise UsageError(
                f"{path} registers nothing: add a @hookimpl such as register_estimators(), "
                "or begin the file's name with _"
            )


def plugin_dir_of(plugin: type) -> Path | None:
    """The folder of the plain file that a plugin is from. None for an installed one."""
    if not plugin.__module__.startswith(_LOCAL_PREFIX):
        return None
    return Path(sys.modules[plugin.__module__].__file__ or "").parent


def _entry_points() -> Iterable[EntryPoint]:
    with suppress(Exception):
        return entry_points(group="thermofuse")
    points: dict[str, EntryPoint] = {}  # any package's damaged metadata fails the whole search
    for package in distributions():
        with suppress(Exception):
            points |= {each.value: each for each in package.entry_points.select(group="thermofuse")}
    return points.values()


def _is_built_in(origin: str) -> bool:
    return origin.partition(".")[0] in _BUILT_IN


def _try_command(command: Any) -> None:
    """Typer builds all commands together, so one that it cannot build would stop the others."""
    import typer

    app = typer.Typer()
    app.add_typer(command) if isinstance(command, typer.Typer) else app.command()(command)
    typer.main.get_command(app)


@contextmanager
def _left_out_on_failure(subject: str) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        raise_if_ctrl_c(error)
        _warn(f"{subject} left out: {describe(error)}")


def _refuse(origins: Iterable[str], fault: str) -> None:
    if any(origin.startswith(_LOCAL_PREFIX) for origin in origins):
        raise UsageError(fault)
    _warn(f"a plugin is left out: {fault}")


@cache
def _warn(message: str) -> None:
    """Once, though a command makes several registries."""
    log.warning("%s", message)
