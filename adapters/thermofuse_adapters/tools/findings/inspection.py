"""Checks a record while it is filtered, by the graph's own checks and fusions."""

from collections.abc import Mapping
from dataclasses import replace

import thermofuse
from thermofuse import Config
from thermofuse_adapters.toml_text import literal
from thermofuse_adapters.tools.findings.faults import Blocks, FaultLog, faults_of
from thermofuse_adapters.tools.findings.overview import Overview
from thermofuse_adapters.tools.findings.summary import Findings
from thermofuse_adapters.tools.findings.survey import Survey

MAX_UNCOMPILED = 6000  # readings that take less time as plain Python than compiling does
_BLOCK = 150_000  # readings


def with_groups(config: Config, groups: Mapping[str, list[str]]) -> Config:
    """The config with a fused tag for each group, after all its own."""
    if not groups:
        return config
    members = (member for own in groups.values() for member in own)
    tags: dict[str, object] = {name: {"unit": config.tags[name].unit.name} for name in members}
    for name, own in groups.items():
        tags[name] = {"fuse": [*map(literal, own)], "unit": config.tags[own[0]].unit.name}
    fused = thermofuse.load_config({"tags": tags}, offline=True).tags
    return replace(config, tags={**config.tags, **{name: fused[name] for name in groups}})


class Inspection:
    """Give it the estimates of `config`. Groups that `config` lacks are fused on the overview."""

    def __init__(self, config: Config, overview: Overview, survey: Survey) -> None:
        self._config, self._overview, self._survey = config, overview, survey
        fused = {name: list(tag.members) for name, tag in config.tags.items() if tag.members}
        self._groups = fused | survey.groups
        self._log = FaultLog(config, [*survey.temperatures, *fused])
        self.add = self._log.add

    def findings(self, blocks: Blocks, elapsed: bool) -> Findings:
        logs, config = [self._log], self._config
        if rest := {n: own for n, own in self._survey.groups.items() if n not in config.tags}:
            config = with_groups(config, rest)
            logs.append(self._on_overview(config, rest))
        faults = faults_of(logs, self._overview, blocks, self._survey.groups)
        temperatures = self._survey.temperatures
        faults = [f for f in faults if f.sensor in temperatures or f.sensor in self._groups]
        return Findings(
            config.tags, self._overview, elapsed, temperatures, self._groups, faults, bool(rest)
        )

    def _on_overview(self, config: Config, groups: Mapping[str, list[str]]) -> FaultLog:
        members = [member for own in groups.values() for member in own]
        tags = {name: {"unit": config.tags[name].unit.name} for name in members}
        config = with_groups(thermofuse.load_config({"tags": tags}, offline=True), groups)
        readings = self._overview.readings(members)
        thermofuse.warm_up(config, wait=len(readings) > MAX_UNCOMPILED)
        graph, log = thermofuse.Graph(config), FaultLog(config, groups)
        for start in range(0, len(readings), _BLOCK):
            log.add(graph.feed(readings[start : start + _BLOCK]))
        return log
