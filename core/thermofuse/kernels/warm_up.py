"""Compiles, or loads from disk, every kernel that a config needs."""

import gc
import os
import pickle
import subprocess
import sys
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from thermofuse.config.model import Choice, Config, Tag
from thermofuse.events import Confirmation, Readings, Tick
from thermofuse.graph.graph import Graph
from thermofuse.kernels.compiler import OnFirstCompile
from thermofuse.registry import LOCAL_PREFIX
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
    """Compile what a config's readings will need. On a first run this uses a second core."""
    kinds = {repr((tag.conversions, tag.method)): tag for tag in config.tags.values()}
    tags = list(kinds.values())
    fusing = any(tag.members for tag in tags)
    with ExitStack() as helpers, OnFirstCompile(lambda: _compile_elsewhere(tags, helpers)):
        _scratch_graph(config, fusing).feed(Readings(["read"], 0, [1], [20.0]))
    _exercise_all(tags)


def warm_up_live(config: Config) -> None:
    """The same, and the clock's kernels too, so that none is compiled while values are served."""
    warm_up(config)
    graph = _scratch_graph(config, fusing=False)
    graph.feed(Tick(2))
    graph.feed(Confirmation(3, "link"))


def _scratch_graph(config: Config, fusing: bool) -> Graph:
    tags = {"read": Tag("read", CELSIUS, Choice(_Estimator, Settings()), source="link")}
    if fusing:
        tags["fused"] = Tag("fused", CELSIUS, Choice(_Fusion, Settings()), members=("read",))
    return Graph(replace(config, tags=tags))


def _compile_elsewhere(tags: list[Tag], helpers: ExitStack) -> None:
    """Have another process fill the cache, since numba compiles on one thread only.

    Whatever that process fails to do, this one does afterwards.
    """
    installed = [tag for tag in tags if not tag.method.plugin.__module__.startswith(LOCAL_PREFIX)]
    if not installed or (os.cpu_count() or 1) < 2:
        return
    with suppress(OSError, pickle.PicklingError, AttributeError):
        work = pickle.dumps([replace(tag, targets=()) for tag in installed])
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", __name__]
        helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
        helpers.callback(helper.wait)
        assert helper.stdin is not None
        with helper.stdin:
            helper.stdin.write(work)


def _exercise_all(tags: list[Tag]) -> None:
    for tag in tags:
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


if __name__ == "__main__":
    gc.disable()
    _exercise_all(pickle.load(sys.stdin.buffer))
    os._exit(0)  # taking numba down would keep the other process waiting
