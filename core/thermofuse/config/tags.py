"""Turns one tag's table into a `Tag`."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from thermofuse.accuracy import Accuracy, accuracy_of
from thermofuse.config.keys import FUSED_KEYS, READ_KEYS, HistoryKeys, TagKeys
from thermofuse.config.model import Choice, Tag
from thermofuse.config.problems import Place, Problems
from thermofuse.registry import Registry
from thermofuse.roles.adapter import Adapter
from thermofuse.roles.plugin import Plugin
from thermofuse.settings import Settings
from thermofuse.units import Unit

UNSTATED = Unit("")
FAULTY = Choice(Plugin, Settings())  # stands in, so that the tag's other errors are found too


class TagReader:
    """Reads tags against one config's defaults and connections."""

    def __init__(
        self,
        problems: Problems,
        registry: Registry,
        defaults: Mapping[str, Any],
        adapters: Mapping[str, type[Adapter] | None],  # None: offline, or of an unknown type
        tag_names: Mapping[str, object],
        offline: bool,
    ) -> None:
        self._problems = problems
        self._registry = registry
        self._adapters = adapters
        self._tag_names = tag_names
        self._offline = offline
        self._defaults = problems.salvage(TagKeys, defaults, ("defaults",))
        self._name = ""
        self._table: Mapping[str, Any] = {}
        self._default_keys = frozenset(defaults)
        for kind in ("estimator", "fusion"):
            if kind in defaults:  # an error here counts even if no tag uses the default
                self._choose(kind, defaults[kind], ("defaults", kind))

    def read(self, name: str, table: object) -> Tag:
        for key, inner in table.items() if isinstance(table, dict) else ():
            nested = isinstance(inner, dict) and ("address" in inner or "fuse" in inner)
            if nested and key not in ("history", "to"):
                mend = f'a name with a dot needs quotes: [tags."{name}.{key}"]'
                self._problems.add(("tags", name, key), mend)
        own = self._problems.salvage(TagKeys, table, ("tags", name))
        self._name, self._table = name, table if isinstance(table, dict) else {}
        keys = self._defaults.model_copy(update={k: getattr(own, k) for k in own.model_fields_set})
        fused = "fuse" in self._table or ("address" not in self._table and keys.fuse is not None)
        for key in READ_KEYS if fused else FUSED_KEYS:
            if key in self._table:
                fault = "does not go with `fuse`" if fused else "needs `fuse`"
                self._problems.add(self._place(key), fault)
        return Tag(
            name=name,
            unit=Unit.parse(keys.unit) if keys.unit else UNSTATED,
            hold_for=keys.hold_for,
            targets=tuple(self._targets(keys.to)),
            **(self._fused(keys) if fused else self._read(keys)),
        )

    def _place(self, key: str) -> Place:
        inherited = key not in self._table and key in self._default_keys
        return ("defaults", key) if inherited else ("tags", self._name, key)

    def _read(self, keys: TagKeys) -> dict[str, Any]:
        history = None
        if keys.history is not None:
            place = self._place("history")
            if found := self._problems.validate(HistoryKeys, keys.history, place):
                adapter = self._adapter(found.connection, "reads", (*place, "connection"))
                history = found.connection, self._parse(adapter, found.address, (*place, "address"))
        entries = self._entries(keys.convert, self._place("convert"))
        conversions = tuple(self._choose("conversion", *entry) for entry in entries)
        return {
            "source": keys.source,
            "address": self._address(keys),
            "conversions": conversions,
            "range": keys.range,
            "fault_codes": keys.fault_codes,
            "frozen_after": keys.frozen_after,
            "response_times": (keys.response_time,) if keys.response_time else (),
            "accuracy": self._accuracy(keys, conversions),
            "method": self._choose("estimator", keys.estimator, self._place("estimator")),
            "history": history,
        }

    def _accuracy(self, keys: TagKeys, conversions: tuple[Choice, ...]) -> Accuracy | None:
        if keys.accuracy is None or any(choice is FAULTY for choice in conversions):
            return None
        letters = (getattr(choice.settings, "letter", None) for choice in conversions)
        try:
            unit = Unit.parse(keys.unit or "degC")
            return accuracy_of(keys.accuracy, unit, next(filter(None, letters), None))
        except ValueError as error:
            self._problems.add(self._place("accuracy"), str(error))
            return None

    def _fused(self, keys: TagKeys) -> dict[str, Any]:
        members, place = keys.fuse or [], self._place("fuse")
        if not members:
            self._problems.add(place, "should list the tags to fuse")
        if len(set(members)) < len(members):
            self._problems.add(place, "names a tag twice")
        unknown = [member for member in members if member not in self._tag_names]
        for member in unknown:
            within = place if len(unknown) == 1 else (*place, members.index(member))
            self._problems.add_unknown(within, "tag", member, self._tag_names)
        method = self._choose("fusion", keys.fusion, self._place("fusion"))
        majority = 1 if len(members) == 2 else len(members) // 2 + 1
        if (fixed := getattr(method.plugin, "min_good", None)) and "min_good" in self._table:
            self._problems.add(self._place("min_good"), f"does not go with {method.plugin.name}")
        min_good = fixed or keys.min_good or majority
        if members and min_good > len(members):
            message = f'is more than the {len(members)} members of "{self._name}"'
            self._problems.add(self._place("min_good"), message)
        return {
            "members": tuple(member for member in members if member in self._tag_names),
            "min_good": min_good,
            "method": method,
        }

    def _choose(self, kind: str, entry: object, place: Place) -> Choice:
        choice = self._problems.choose(kind, getattr(self._registry, f"{kind}s"), entry, place)
        if choice is None:
            return FAULTY
        for key, name in choice.settings.input_tags().items():
            if kind == "fusion":
                self._problems.add((*place, key), "a fusion takes no input but its members")
            elif name not in self._tag_names:
                self._problems.add_unknown((*place, key), "tag", name, self._tag_names)
        return choice

    def _address(self, keys: TagKeys) -> Hashable:
        adapter = None
        if keys.source is not None:
            adapter = self._adapter(keys.source, "reads", self._place("from"))
        if self._offline:
            return None
        if keys.address is None:
            mend = "needs an `address` to read, or tags to `fuse` (only `replay` does without)"
            self._problems.add(("tags", self._name), mend)
            return None
        if keys.source is None:
            self._problems.add(self._place("from"), "is required: the connection to read from")
        return self._parse(adapter, keys.address, self._place("address"))

    def _parse(self, adapter: type[Adapter] | None, address: object, place: Place) -> Hashable:
        try:
            return None if adapter is None else adapter.parse_address(address)
        except ValueError as error:
            self._problems.add(place, str(error))
            return None

    def _targets(self, to: object) -> Iterator[tuple[str, Any]]:
        seen = []
        for entry, place in self._entries(to, self._place("to")):
            table = {"connection": entry} if isinstance(entry, str) else entry
            if not isinstance(table, dict) or not isinstance(name := table.get("connection"), str):
                self._problems.add(place, "should be a connection's name, or a table that has one")
                continue
            if table in seen:
                self._problems.add(place, f'names "{name}" twice')
            seen.append(table)
            if adapter := self._adapter(name, "writes", place):
                keys = {key: value for key, value in table.items() if key != "connection"}
                if (target := self._problems.validate(adapter.Target, keys, place)) is not None:
                    yield name, target

    def _adapter(self, name: str, ability: str, place: Place) -> type[Adapter] | None:
        if name not in self._adapters:
            self._problems.add_unknown(place, "connection", name, self._adapters)
        adapter = self._adapters.get(name)
        if adapter is None or getattr(adapter, ability):
            return adapter
        use = "read from" if ability == "reads" else "written to"
        self._problems.add(place, f'"{name}" is of type {adapter.name}, which cannot be {use}')
        return None

    @staticmethod
    def _entries(value: object, place: Place) -> list[tuple[object, Place]]:
        if isinstance(value, list):
            return [(entry, (*place, index)) for index, entry in enumerate(value)]
        return [(value, place)]
