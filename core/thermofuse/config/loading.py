"""From a file or a table to a checked `Config`."""

import os
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from thermofuse.alarms.audience import idle_patterns
from thermofuse.config import cross_checks
from thermofuse.config.keys import TopKeys
from thermofuse.config.model import Choice, Config
from thermofuse.config.problems import Problems
from thermofuse.config.standby import read_standby
from thermofuse.config.tags import TagReader
from thermofuse.config.text import expand, read_document
from thermofuse.errors import UsageError
from thermofuse.registry import Registry
from thermofuse.roles.adapter import Adapter


def load_config(
    source: str | PathLike[str] | Mapping[str, Any],
    *,
    folder: Path | None = None,
    offline: bool = False,
) -> Config:
    """Read a TOML file, or a table of the same shape. Raise `UsageError` with every error.

    Paths are relative to `folder`: by default the file's, or the current one. `offline` is for
    readings that come from elsewhere: connections and addresses are neither needed nor checked.
    """
    return read_config(source, folder, offline, lambda _: None)


def read_config(
    source: str | PathLike[str] | Mapping[str, Any],
    folder: Path | None,
    offline: bool,
    before_list: Callable[[Path], None],
) -> Config:
    """`before_list` hears of each point list that is about to be read."""
    if isinstance(source, Mapping):
        document, origin, home = dict(source), "", Path()
    else:
        document, origin, home = read_document(Path(source)), str(source), Path(source).parent
    home = folder or home
    folder = home.absolute()
    problems = Problems(origin, folder)
    if "point_lists" in document:
        document = _with_point_lists(document, home, problems, before_list)

    top = _top_keys(document, offline, problems)
    try:
        registry = Registry(folder / path for path in top.plugin_dirs)
    except UsageError as error:
        problems.add(("plugin_dirs",), str(error))
        registry = Registry()
    connections, adapters, urls = _connections(
        {} if offline else top.connections, registry, problems
    )
    adapters = dict.fromkeys(top.connections) | adapters

    if not top.tags:
        problems.add(("tags",), "there is no tag: add a table such as [tags.TT101]")
    reader = TagReader(problems, registry, top.defaults, adapters, top.tags, offline)
    tags = {name: reader.read(name, entry) for name, entry in top.tags.items()}
    cross_checks.check_names(tags, problems)
    standby = None
    if top.standby is not None:
        standby = read_standby(top.standby, adapters, problems)
    cross_checks.check_writes(tags, adapters, urls, standby, problems)
    tags = cross_checks.in_order(tags, problems)
    cross_checks.check_plugins(tags, problems)
    config = Config(
        tags,
        connections,
        top.state_dir,
        top.save_every,
        top.state_max_age,
        folder,
        document,
        standby=standby,
    )
    _check_by_adapters(config, problems)
    problems.raise_any()
    return config


def _top_keys(document: Mapping[str, Any], offline: bool, problems: Problems) -> TopKeys:
    """Offline, only the connections' names are kept, so that their secrets need not be set."""
    table = dict(document)
    if offline:
        table.pop("standby", None)
        if isinstance(table.get("connections"), dict):
            table["connections"] = dict.fromkeys(table["connections"])
    return problems.salvage(TopKeys, expand(table, (), problems), ())


def _connections(
    entries: Mapping[str, Any], registry: Registry, problems: Problems
) -> tuple[dict[str, Choice], dict[str, type[Adapter] | None], dict[str, str]]:
    """The sound connections; and for all of them the adapter, if it is known, and the URL."""
    connections, adapters, urls = {}, {}, {}
    for name, entry in entries.items():
        keys = entry if isinstance(entry, dict) else {}
        adapters[name] = registry.adapters.get(str(keys.get("type")).strip().lower())
        urls[name] = str(keys.get("url", name)).rstrip("/").casefold()
        if choice := problems.choose("type", registry.adapters, keys, ("connections", name)):
            connections[name], adapters[name] = choice, choice.plugin
    return connections, adapters, urls


def _check_by_adapters(config: Config, problems: Problems) -> None:
    for adapter in dict.fromkeys(choice.plugin for choice in config.connections.values()):
        for name, fault in adapter.config_faults(config):
            problems.add(("tags", name), fault)
    for name, pattern in idle_patterns(config):
        problems.add_unknown(("connections", name, "tags"), "tag", pattern, config.tags)


def _with_point_lists(
    document: dict[str, Any], home: Path, problems: Problems, before_list: Callable[[Path], None]
) -> dict[str, Any]:
    """The same config with the rows as tables, so that it needs no other file."""
    from thermofuse.config.point_lists.reader import PointLists

    document = dict(document)
    names = {"point_lists": expand(document.pop("point_lists"), ("point_lists",), problems)}
    top = problems.salvage(TopKeys, names | {"tags": document.get("tags", {})}, ())
    lists, sound = PointLists(problems, top.tags, document.get("defaults")), True
    for name in dict.fromkeys(top.point_lists):
        path = home / os.path.expanduser(name)  # noqa: PTH111 (Path's raises for an unknown user)
        before_list(path)
        sound &= lists.read(path, str(path))
    if not sound:  # every tag that names one of its rows would be an error too
        problems.raise_any()
    lists.fuse_groups()
    problems.locate = lists.locate
    return document | {"tags": lists.tags}
