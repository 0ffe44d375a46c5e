"""What to try next, for a report in which nothing is fused."""

import re

import numpy as np

from thermofuse_adapters.tools.charts.recorder import Recorder
from thermofuse_adapters.tools.charts.trend import line
from thermofuse_adapters.tools.report.wording import listed

_MAX_TAGS = 200
_MAX_NAMED = 6
_POINTS = 400
_ALIKE = 0.1  # two series' usual distance, over how far they move


def advice(recorder: Recorder, alike: list[str]) -> list[str]:
    """A sentence, and perhaps the flags that go with it. Empty where there is nothing to say."""
    if recorder.shares or len(recorder.tags) < 2:
        return []
    opening = "Each series was taken for a sensor of its own. One with no unit counts as °C."
    if not alike:
        return [
            f"{opening} To fuse those that measure one temperature:",
            "--tag A --tag B --fuse NAME",
        ]
    quoted = (name if re.fullmatch(r"[\w.]+", name) else repr(name) for name in alike)
    return [
        f"{opening} {listed(alike, _MAX_NAMED)} read alike. "
        "Fuse those of them that are sensors of one temperature:",
        " ".join(f"--tag {name}" for name in quoted) + " --fuse NAME",
    ]


def lookalikes(recorder: Recorder, start: float, end: float) -> list[str]:
    """The few temperatures that stay close to one of them, where nothing is fused."""
    if recorder.shares:
        return []
    series, grid = {}, np.linspace(start, end, _POINTS)
    for tag in recorder.tags[:_MAX_TAGS]:
        times, levels = line(recorder, tag.name, "value")
        if tag.unit.is_temperature and (known := np.isfinite(levels)).any():
            series[tag.name] = tag.unit.to_celsius(np.interp(grid, times[known], levels[known]))
    table = np.array(list(series.values()))
    best: list[str] = []
    for own in table:
        # Quartiles, so that a spike does not pass for movement
        near = np.abs(table - own).mean(axis=1) < _ALIKE * np.ptp(np.quantile(own, [0.25, 0.75]))
        best = max(best, [name for name, kept in zip(series, near, strict=True) if kept], key=len)
    return best if 1 < len(best) <= _MAX_NAMED else []
