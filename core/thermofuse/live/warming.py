"""Compiles, or loads from disk, every kernel that a config needs, before any value is served."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from thermofuse.config.model import Choice, Config, Tag
from thermofuse.events import Confirmation, Readings, Tick
from thermofuse.graph.graph import Graph
from thermofuse.roles.conversion import Conversion
from thermofuse.roles.estimator import Estimate, Estimator, Reading
from thermofuse.roles.fusion import Fusion, Member
from thermofuse.settings import Settings
from thermofuse.units import CELSIUS


class _Estimator(Estimator):
    name = "warm-up"

    def update(self, reading: Reading) -> Estimate:
        return Estimate(0.0, 0.0)


class _Fusion(Fusion):
    name = "warm-up"

    def fuse(self, members: object, step: float) -> Estimate:
        return Estimate(0.0, 0.0)


def warm_up(config: Config) -> None:
    read = Tag("read", CELSIUS, Choice(_Estimator, Settings()), source="link")
    fused = Tag("fused", CELSIUS, Choice(_Fusion, Settings()), members=("read",), min_good=1)
    graph = Graph(replace(config, tags={"read": read, "fused": fused}))
    for event in (Readings(["read"], 0, [1], [20.0]), Tick(2), Confirmation(3, "link")):
        graph.feed(event)
    kinds = {repr((tag.conversions, tag.method)): tag for tag in config.tags.values()}
    for tag in kinds.values():
        with suppress(Exception, SystemExit):  # a plugin's failure is for the graph to report
            _exercise(tag)


def _exercise(tag: Tag) -> None:
    """Call each block method once. Plain-Python plugins have nothing to compile, and are spared."""
    conversions: list[Conversion] = []
    for choice in tag.conversions:
        conversions.append(choice.plugin(choice.settings, tag.unit, conversions=conversions))
        if choice.plugin.convert_block is not Conversion.convert_block:
            inputs = {key: np.full(1, 20.0) for key in choice.settings.input_tags()}
            conversions[-1].convert_block(np.full(1, 20.0), inputs)
    plugin, settings = tag.method.plugin, tag.method.settings
    if tag.members and plugin.fuse_block is not Fusion.fuse_block:
        fusion = plugin(settings, tag.unit, members=tag.members)
        Fusion.fuse(fusion, [Member(20.0, 20.0, 0.1) for _ in tag.members], 0.0)
    elif not tag.members and plugin.update_block is not Estimator.update_block:
        names = [*settings.input_tags(), *(["raw"] if plugin.wants_raw else [])]
        estimator = plugin(settings, tag.unit, conversions=conversions)
        Estimator.update(estimator, Reading(20.0, 0.0, dict.fromkeys(names, 20.0)))
