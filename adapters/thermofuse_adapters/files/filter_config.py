"""The config that `filter`'s flags amount to."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import thermofuse
from thermofuse import Config, Unit, UsageError
from thermofuse_adapters.toml_text import literal, toml_key, toml_string

if TYPE_CHECKING:
    from thermofuse_adapters.tools.findings.survey import Survey

_TAG = r'tags\.(?:"[^\n]*?"|[\w-]*)'
_HEAD = """\
# Written by `thermofuse filter --init`. `thermofuse replay` runs it over a file.
# To run it live, add a connection, and give each sensor its `from` and `address`.
# The groups are guessed from the readings: keep one only if its sensors measure the same thing.
"""
_TAG_KEYS = "response_time|accuracy|convert|range|fault_codes|frozen_after|hold_for|min_good"
_NEEDS_A_CONFIG = (
    "is a key of a tag, which needs a config: write one with --init plant.toml, add the key to "
    "its tag there, and run `thermofuse replay plant.toml --input FILE`"
)
_FLAG_OF_PLACE = {
    rf"(?:defaults|{_TAG})\.estimator(?:\.type)?:": "--estimator:",
    rf"(?:defaults|{_TAG})\.estimator\.": "--set ",
    r"defaults\.fusion(?:\.type)?:": "--fusion:",
    r"defaults\.fusion\.": "--set fusion.",
    r"plugin_dirs\S*:": "--plugin-dir:",
    r"tags\.": "tag ",
}


@dataclass(frozen=True)
class Methods:
    """The estimator and the fusion, as flags name them."""

    estimator: str
    fuse: str | None
    fusion: str | None
    settings: Sequence[str]
    plugin_dirs: Sequence[Path]
    fuse_groups: bool = False

    def check(self) -> None:
        """Refuse a malformed flag before a long file is read."""
        self._tables()

    def config(self, units: Mapping[str, Unit], survey: "Survey") -> Config:
        """A read tag for each series, and the fused ones that are asked for."""
        estimator, fusion = self._tables()
        tags: dict[str, Any] = {name: {"unit": literal(unit.name)} for name, unit in units.items()}
        if self.fuse is None:  # a set point or a valve may rest for as long as it likes
            for name in tags.keys() - set(survey.temperatures):
                tags[name]["frozen_after"] = False
        defaults = {"estimator": estimator}
        for name in _tags_named(estimator, tags):
            tags[name]["estimator"] = "none"  # an input, such as heater power, cannot need itself
        if self.fuse is not None:
            members = {name: units[name] for name in tags if "estimator" not in tags[name]}
            self._check_fusable(members)
            tags[self.fuse], defaults["fusion"] = {"fuse": [*map(literal, members)]}, fusion
        for name, own in survey.groups.items() if self.fuse_groups else ():
            tags[name] = {"fuse": [*map(literal, own)], "unit": units[own[0]].name}
            defaults["fusion"] = fusion
        folders = [str(folder) for folder in self.plugin_dirs]
        document = {"tags": tags, "defaults": defaults, "plugin_dirs": folders}
        try:
            config = thermofuse.load_config(document, offline=True)
        except UsageError as error:
            lines = dict.fromkeys(map(_in_flags, str(error).splitlines()))
            raise UsageError("\n".join(lines)) from None
        # In a config, no unit means °C.
        bare = {n: replace(config.tags[n], unit=unit) for n, unit in units.items() if not unit.name}
        return replace(config, tags={**config.tags, **bare})

    def _tables(self) -> tuple[dict[str, Any], dict[str, Any]]:
        estimator, fusion = {"type": self.estimator}, {"type": self.fusion or "auto"}
        for entry in self.settings:
            key, equals, text = (part.strip() for part in entry.partition("="))
            if not (key and equals):
                raise UsageError(f"--set {entry}: should be KEY=VALUE, such as noise=0.1")
            table = fusion if key.startswith("fusion.") else estimator
            table[key.removeprefix("fusion.")] = _value(text)
        if self.fuse is not None and self.fuse_groups:
            raise UsageError("--fuse makes one group of all the series: leave out --fuse-groups")
        if self.fuse is None and not self.fuse_groups and (self.fusion or len(fusion) > 1):
            raise UsageError("--fusion and --set fusion.KEY need --fuse NAME or --fuse-groups")
        return estimator, fusion

    def _check_fusable(self, members: Mapping[str, Unit]) -> None:
        if self.fuse in members:
            raise UsageError(f'--fuse: the file has a series "{self.fuse}": choose another name')
        kinds = {unit.is_temperature or unit.name: name for name, unit in members.items()}
        if len(kinds) > 1:
            which = " and ".join(f'"{name}" in {members[name].symbol}' for name in kinds.values())
            raise UsageError(f"--fuse: cannot fuse {which}: choose the members with --tag")


def as_toml(config: Config, survey: "Survey") -> str:
    """The temperatures and their groups, as a config that `replay` runs."""
    parts = [_HEAD]
    fused = {name: list(tag.members) for name, tag in config.tags.items() if tag.members}
    groups = fused | survey.groups
    for name in dict.fromkeys([*survey.temperatures, *(m for own in fused.values() for m in own)]):
        parts.append(
            f"[tags.{toml_key(name)}]\nunit = {toml_string(config.tags[name].unit.name)}\n"
        )
    for name, members in groups.items():
        listed, unit = ", ".join(map(toml_string, members)), config.tags[members[0]].unit.name
        parts.append(f"[tags.{toml_key(name)}]\nfuse = [{listed}]\nunit = {toml_string(unit)}\n")
    return "\n".join(parts)


def _tags_named(estimator: Mapping[str, Any], tags: Mapping[str, Any]) -> list[str]:
    values = (value for key, value in estimator.items() if key != "type")
    return [value for value in values if isinstance(value, str) and value in tags]


def _value(text: str) -> Any:
    """As in a config, except that text needs no quotes and a list no brackets."""
    for spelling in (text, f"[{text}]"):
        try:
            return tomllib.loads(f"value = {spelling}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text


def _in_flags(line: str) -> str:
    line = re.sub(rf'no key "(?:{_TAG_KEYS})".*', _NEEDS_A_CONFIG, line)
    for place, flag in _FLAG_OF_PLACE.items():
        if found := re.match(place, line):
            return flag + line[found.end() :]
    return line
