"""Compiles, or loads from disk, every kernel that a config needs."""

import asyncio
import atexit
import gc
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import numpy as np

from thermofuse.config.model import Choice, Config, Tag, given_to_method
from thermofuse.events import Confirmation, Readings, Tick
from thermofuse.graph.graph import Graph, without_backlog
from thermofuse.kernels.compiler import COMPILING, OnFirstCompile, say_compiling
from thermofuse.plugin_faults import raise_if_ctrl_c
from thermofuse.registry import Registry, plugin_dir_of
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


class _NotCached(BaseException):
    """No `Exception`, which the graph would take for a plugin's failure."""


def warm_up(config: Config, *, wait: bool = True) -> None:
    """Compile what a config's readings will need. On a first run this uses a second core.

    Without `wait`, the built-in kernels run as plain Python until that is done, a thousand times
    slower. That suits a few thousand readings.
    """
    config = _one_tag_of_each_kind(config)
    # Only the built-in kernels are known to run as plain Python too.
    modules = {choice.plugin.__module__ for choice in _choices(config)}
    if wait or not all(module.startswith("thermofuse_plugins.") for module in modules):
        _compile(config, live=False)
    elif not (COMPILING or _load_cached(config, live=False)):
        _compile_in_background(config)


def _compile_in_background(config: Config) -> None:
    def finish() -> None:
        try:
            wait()
            if not exiting.is_set():
                _compile(config, live=True)
        finally:
            COMPILING.discard(thread)

    stack, exiting = ExitStack(), threading.Event()
    wait = stack.enter_context(_compiling_process(config, serving=True))
    stack.callback(exiting.set)
    atexit.register(stack.close)
    COMPILING.add(thread := threading.Thread(target=finish, name="compiler", daemon=True))
    thread.start()


def warm_up_live(config: Config) -> None:
    """With the clock's kernels too, so that none is compiled while values are served."""
    _compile(_one_tag_of_each_kind(config), live=True)


def _compile(config: Config, live: bool) -> None:
    with ExitStack() as stack:
        if (os.cpu_count() or 1) > 1:
            helper = _compiling_process(config, serving=False)
            stack.enter_context(OnFirstCompile(lambda: stack.callback(stack.enter_context(helper))))
        _exercise_graph(config, live)
    _exercise_plugins(config)


async def warm_up_while_serving(config: Config) -> None:
    """For a reload. Another process does all the compiling, which would hold up the values."""
    config = await asyncio.to_thread(_one_tag_of_each_kind, config)
    if not await asyncio.to_thread(_load_cached, config):
        say_compiling()
        with _compiling_process(config, serving=True) as wait:
            await asyncio.to_thread(wait)
        await asyncio.to_thread(_compile, config, True)  # loads, unless no cache can be written


def _load_cached(config: Config, live: bool = True) -> bool:
    def give_up() -> None:
        raise _NotCached

    with suppress(_NotCached), OnFirstCompile(give_up):
        _exercise_graph(config, live)
        _exercise_plugins(config)
        return True
    return False


@contextmanager
def _compiling_process(config: Config, serving: bool) -> Iterator[Callable[[], object]]:
    """Start a process that fills the cache, and yield a wait for it. It may fail, in silence."""
    folders = {plugin_dir_of(choice.plugin) for choice in _choices(config)} - {None}
    try:
        work = pickle.dumps((folders, serving)) + pickle.dumps(config)
        quiet, command = subprocess.DEVNULL, [sys.executable, "-P", "-m", __name__]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
    except (OSError, pickle.PicklingError, AttributeError, TypeError):
        yield lambda: None
        return
    thread = threading.Thread(target=process.communicate, args=(work,), daemon=True)
    thread.start()
    try:
        yield thread.join
    finally:
        process.kill()
        thread.join()


def _choices(config: Config) -> list[Choice]:
    return [each for tag in config.tags.values() for each in (*tag.conversions, tag.method)]


def _one_tag_of_each_kind(config: Config) -> Config:
    """Without connections and addresses, whose libraries the other process need not import."""
    kinds = {
        repr((tag.conversions, tag.method, bool(tag.response_times))): tag
        for tag in config.tags.values()
    }
    tags = {t.name: replace(t, address=None, targets=(), history=None) for t in kinds.values()}
    return replace(config, tags=tags, connections={}, document={})


def _exercise_graph(config: Config, live: bool) -> None:
    method = Choice(_Estimator, Settings())
    tags = {"read": Tag("read", CELSIUS, method, source="link")}
    if any(tag.members for tag in config.tags.values()):
        tags["fused"] = Tag("fused", CELSIUS, Choice(_Fusion, Settings()), members=("read",))
    graph = Graph(replace(config, tags=tags))
    estimates = graph.feed(Readings(["read"], 0, [1], [20.0]))
    if live:
        without_backlog(graph, estimates, 2**60)
        graph.feed(Tick(2))
        graph.feed(Confirmation(3, "link"))


def _exercise_plugins(config: Config) -> None:
    for tag in config.tags.values():
        try:
            _exercise(tag)
        except _NotCached:
            raise
        except BaseException as error:  # a plugin's failure is for the graph to report
            raise_if_ctrl_c(error)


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
        fusion = plugin(settings, tag.unit, **given_to_method(tag))
        Fusion.fuse(fusion, [Member(20.0, 20.0, 0.1) for _ in tag.members], 0.0)
    elif not tag.members and plugin.update_block is not Estimator.update_block:
        names = [*settings.input_tags(), *(["raw"] if plugin.wants_raw else [])]
        estimator = plugin(settings, tag.unit, conversions=conversions, **given_to_method(tag))
        Estimator.update(estimator, Reading(20.0, 0.0, dict.fromkeys(names, 20.0)))


if __name__ == "__main__":
    gc.disable()
    folders, serving = pickle.load(sys.stdin.buffer)
    if serving and sys.platform != "win32":
        os.nice(10)
    Registry(folders)  # imports the plain files, whose classes the config holds
    _exercise_plugins(config := pickle.load(sys.stdin.buffer))
    if serving:
        _exercise_graph(config, live=True)
    os._exit(0)  # taking numba down would keep the other process waiting
