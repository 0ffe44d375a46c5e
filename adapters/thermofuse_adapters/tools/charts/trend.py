"""A recorder's past as the plain data that `static/trend.js` draws. Times are in seconds."""

import math
from typing import Any

import numpy as np

from thermofuse import Floats, Reason, Tag
from thermofuse_adapters.tools.charts import history as marks
from thermofuse_adapters.tools.charts.episodes import Episode
from thermofuse_adapters.tools.charts.history import SECOND
from thermofuse_adapters.tools.charts.recorder import Recorder

_GAP = 20  # a line is broken where it would jump this many of its longer steps

_MARKS = {
    "reading": (marks.READING_HIGH, marks.READING_LOW),
    "value": (marks.VALUE_HIGH, marks.VALUE_LOW),
    "sigma": (marks.SIGMA,),
    "spike": (marks.SPIKE,),
}


def number(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None


def trend(recorder: Recorder, name: str, tier: int = 0) -> dict[str, Any]:
    """A tag's result and band, its sensors' readings, and its episodes, from one history."""
    tag = recorder.tags[recorder.index[name]]
    times, values = line(recorder, name, "value", tier)
    sigma_times, sigmas = line(recorder, name, "sigma", tier)
    known = np.isfinite(sigmas)
    band = np.interp(times, sigma_times[known], sigmas[known]) if known.any() else values
    sensors = [_sensor(recorder, member, tag, tier) for member in tag.members or (name,)]
    data = {
        "name": name,
        "unit": tag.unit.symbol,
        "fused": bool(tag.members),
        "result": {**series(times, values), "sigma": _levels(band, 3)},
        "sensors": sensors,
        "episodes": [told(*found) for found in episodes_of(recorder, name)],
    }
    if tag.members:
        times, weights, offsets = recorder.shares[name][tier].read()
        for sensor, weight, offset in zip(sensors, weights, offsets, strict=True):
            sensor["weight"], sensor["offset"] = series(times, weight), series(times, offset)
    return data


def line(recorder: Recorder, name: str, field: str, tier: int = 0) -> tuple[Floats, Floats]:
    """One field of a tag up to its latest estimate, with NaN where the line is broken."""
    index = recorder.index[name]
    times, levels = recorder.histories[tier].points(index, *_MARKS[field])
    if not recorder.tallies["rows"][index]:
        return times, levels
    latest = recorder.latest[index]
    times = np.append(times, latest["time"] / SECOND)
    if field == "spike":
        levels = np.append(
            levels, latest["reading"] if latest["reason"] == Reason.OUTLIER else np.nan
        )
        return times[np.isfinite(levels)], levels[np.isfinite(levels)]
    levels = np.append(levels, latest[field])
    steps = np.diff(times)
    if not (steps > 0).any():
        return times, levels
    gaps = np.flatnonzero(steps > _GAP * np.quantile(steps[steps > 0], 0.9)) + 1
    return np.insert(times, gaps, times[gaps - 1]), np.insert(levels, gaps, np.nan)


def series(times: Floats, levels: Floats) -> dict[str, list[Any]]:
    return {"time": np.round(times, 3).tolist(), "level": _levels(levels, 7)}


def episodes_of(recorder: Recorder, name: str) -> list[tuple[Episode, str]]:
    """A tag's own episodes and its groups' verdicts on it, newest first, each with its finder."""
    found = [(episode, name) for episode in _kept(recorder, name)]
    own = {episode.why for episode, _ in found if episode.who == name}
    for group in recorder.groups_of.get(name, ()):
        found += [(e, group) for e in _kept(recorder, group) if e.who == name and e.why not in own]
    return sorted(found, key=lambda pair: -pair[0].start)


def told(episode: Episode, finder: str) -> dict[str, Any]:
    return {
        "who": episode.who,
        "why": episode.why,
        "group": None if finder == episode.who else finder,
        "start": episode.start / SECOND,
        "end": None if episode.end is None else episode.end / SECOND,
    }


def _kept(recorder: Recorder, name: str) -> list[Episode]:
    return recorder.episodes[name].kept() if name in recorder.episodes else []


def _sensor(recorder: Recorder, name: str, shown_in: Tag, tier: int) -> dict[str, Any]:
    tag = recorder.tags[recorder.index[name]]
    factor, shift = tag.unit.scaling_to(shown_in.unit)
    times, levels = line(recorder, name, "value" if tag.members else "reading", tier)
    spike_times, spikes = (times[:0], levels[:0])
    if not tag.members:
        spike_times, spikes = line(recorder, name, "spike", tier)
    return {
        "name": name,
        "readings": series(times, levels * factor + shift),
        "spikes": series(spike_times, spikes * factor + shift),
    }


def _levels(levels: Floats, digits: int) -> list[float | None]:
    """Rounded to some significant digits, which keeps the text short."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(levels) + 1e-12)))
        rounded = np.round(levels * scale) / scale
    return [level if level == level else None for level in rounded.tolist()]
