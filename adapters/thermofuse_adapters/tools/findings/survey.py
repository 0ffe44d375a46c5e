"""Sorts a record's series into temperatures and others, and the temperatures into groups."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from thermofuse import Floats, Unit
from thermofuse_adapters.tools.findings import names
from thermofuse_adapters.tools.findings.groups import find_groups
from thermofuse_adapters.tools.findings.names import Kind
from thermofuse_adapters.tools.findings.overview import Overview

_PLAUSIBLE = (-200, 1800)  # °C
_FEW_VALUES = 3


@dataclass(frozen=True)
class Survey:
    temperatures: list[str]
    groups: dict[str, list[str]]  # that were found, each under a name that no series has


def survey(
    overview: Overview,
    stated: Mapping[str, Unit | None],
    units: Mapping[str, Unit],
    sensors: Collection[str] = (),
    labels: Mapping[str, str] | None = None,
) -> Survey:
    """`stated` are the units that the file gives, and `units` those that are used.

    The user has fused `sensors`, so they are grouped no further. `labels` say more than the names.
    """
    kinds = {
        name: names.kind_of((labels or {}).get(name, name), stated[name])
        if units[name].is_temperature
        else Kind.OTHER
        for name in overview.names
        if name not in sensors
    }
    levels = {
        name: units[name].to_celsius(overview.levels(name)) for name, kind in kinds.items() if kind
    }
    levels = {n: own for n, own in levels.items() if kinds[n] >= Kind.TAGGED or _is_plausible(own)}
    groups = find_groups(levels)
    # Where some series say that they are temperatures, the rest are not, unless they are grouped.
    least = Kind.LIKELY if Kind.STATED in kinds.values() else Kind.UNKNOWN
    found = {name for name in levels if kinds[name] >= least}.union(*groups)
    found |= {name for name in sensors if name in units and units[name].is_temperature}
    named: dict[str, list[str]] = {}
    taken = {*units, *sensors, "time"}
    for members in groups:
        stem = members[0][:-1]
        whole = (
            names.lettered(members).get(stem) == members and len(stem) > 1 and "." not in stem[:-1]
        )
        name = names.unused(stem.rstrip("._- ") if whole else f"Group{len(named) + 1}", taken)
        named[name] = members
        taken.add(name)
    return Survey([name for name in overview.names if name in found], named)


def _is_plausible(levels: Floats) -> bool:
    """Not a constant, a switch or a counter, and at a level that a sensor could read."""
    values = levels[np.isfinite(levels)]
    if not len(values) or not _PLAUSIBLE[0] < np.median(values) < _PLAUSIBLE[1]:
        return False
    if len(values) < 20:  # too few to show more
        return True
    steps = np.diff(values)
    whole = bool((values % 1 == 0).all())
    switch = whole and len(np.unique(values)) <= _FEW_VALUES and np.abs(values).min() <= 1
    counter = whole and (steps >= 0).all() and np.mean(steps > 0) > 0.9
    low, high = np.quantile(values, [0.01, 0.99])
    return bool(high - low > 0.002 and not switch and not counter)
