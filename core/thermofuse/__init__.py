"""Turns noisy, failing temperature sensors into one value that a controller can trust.

The names in `__all__`, with `thermofuse.testing`, are the public API. They load on first use,
so that a plugin's hooks can be imported without NumPy and numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from thermofuse.errors import UsageError
from thermofuse.hookspecs import hookimpl

if TYPE_CHECKING:
    from thermofuse.alarms.event import AlarmEvent
    from thermofuse.config.loading import load_config
    from thermofuse.config.model import Config, Tag
    from thermofuse.estimates import Estimates, Result
    from thermofuse.events import Readings
    from thermofuse.graph.graph import Graph
    from thermofuse.kernels.compiler import kernel, kernel_step
    from thermofuse.kernels.warm_up import warm_up
    from thermofuse.live.host import Host
    from thermofuse.quality import Quality, Reason, Status
    from thermofuse.registry import Registry
    from thermofuse.roles.adapter import Adapter, Port
    from thermofuse.roles.conversion import Conversion
    from thermofuse.roles.estimator import Estimate, Estimator, Reading
    from thermofuse.roles.fusion import Fusion, Member
    from thermofuse.roles.notifier import Notifier
    from thermofuse.roles.polled_source import PolledSource
    from thermofuse.rows import Block, Floats, Record
    from thermofuse.settings import Duration, Settings, TagName, setting
    from thermofuse.smoothing import smooth
    from thermofuse.units import Unit

__all__ = [
    "Adapter",
    "AlarmEvent",
    "Block",
    "Config",
    "Conversion",
    "Duration",
    "Estimate",
    "Estimates",
    "Estimator",
    "Floats",
    "Fusion",
    "Graph",
    "Host",
    "Member",
    "Notifier",
    "PolledSource",
    "Port",
    "Quality",
    "Reading",
    "Readings",
    "Reason",
    "Record",
    "Registry",
    "Result",
    "Settings",
    "Status",
    "Tag",
    "TagName",
    "Unit",
    "UsageError",
    "hookimpl",
    "kernel",
    "kernel_step",
    "load_config",
    "setting",
    "smooth",
    "warm_up",
]

_HOMES = {
    "alarms.event": "AlarmEvent",
    "kernels.compiler": "kernel kernel_step",
    "config.loading": "load_config",
    "config.model": "Config Tag",
    "estimates": "Estimates Result",
    "events": "Readings",
    "graph.graph": "Graph",
    "live.host": "Host",
    "quality": "Quality Reason Status",
    "registry": "Registry",
    "roles.adapter": "Adapter Port",
    "roles.conversion": "Conversion",
    "roles.estimator": "Estimate Estimator Reading",
    "roles.fusion": "Fusion Member",
    "roles.notifier": "Notifier",
    "roles.polled_source": "PolledSource",
    "rows": "Block Floats Record",
    "settings": "Duration Settings TagName setting",
    "smoothing": "smooth",
    "units": "Unit",
    "kernels.warm_up": "warm_up",
}

if not TYPE_CHECKING:  # a visible __getattr__ would hide misspelt imports from type checkers

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"thermofuse.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'thermofuse' has no attribute {name!r}")
