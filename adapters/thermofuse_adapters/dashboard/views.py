"""The data behind the page's two views. Each answer is small, however many tags there are."""

import heapq
from typing import Any

import numpy as np

from thermofuse import Quality, Reason
from thermofuse_adapters.dashboard.board import SPANS, Board
from thermofuse_adapters.tools.charts.episodes import Episode
from thermofuse_adapters.tools.charts.history import VALUE_HIGH, VALUE_LOW
from thermofuse_adapters.tools.charts.recorder import WORDS, Recorder
from thermofuse_adapters.tools.charts.trend import number, told, trend

PAGE = 50
_MAX_CHIPS = 8
_MAX_EVENTS, _MAX_SPIKES = 10, 4
_SPARK_POINTS = 60


def overview(board: Board, search: str, page: int) -> dict[str, Any]:
    """One page of the groups and lone sensors whose names hold every word, the worst first."""
    recorder, lines = board.recorder, board.lines
    places = list(range(len(lines)))
    for word in set(search.casefold().split()):
        places = [place for place in places if word in board.search_texts[place]]
    latest = recorder.latest[lines[places]]
    severity = 2 * latest["quality"].astype(int) + (latest["reason"] == Reason.DEGRADED)
    found = lines[places][np.argsort(-severity, kind="stable")]
    page = max(0, min(page, (len(found) - 1) // PAGE))
    return {
        "found": len(found),
        "page": page,
        "page_size": PAGE,
        "lines": [_line(recorder, index) for index in found[page * PAGE :][:PAGE].tolist()],
        "events": _events(recorder),
    }


def detail(board: Board, name: str, tier: int) -> dict[str, Any]:
    """One tag now, with its members and its trend."""
    recorder = board.recorder
    index = recorder.index[name]
    tag, excluded = recorder.tags[index], recorder.excluded(index)
    shares = board.port.members(name) if tag.members else {}
    members = [
        {
            **_now(recorder, recorder.index[member]),
            "excluded": excluded.get(member),
            "weight": number(shares[member].weight) if member in shares else None,
            "offset": number(shares[member].offset) if member in shares else None,
        }
        for member in tag.members
    ]
    excluded_by = {
        group: recorder.excluded(recorder.index[group]).get(name)
        for group in recorder.groups_of.get(name, ())
    }
    return {
        **_now(recorder, index),
        "method": tag.method.plugin.name,
        "source": tag.source,
        "min_good": tag.min_good,
        "groups": list(excluded_by.items()),
        "members": members,
        "span": SPANS[tier],
        "trend": trend(recorder, name, tier),
    }


def _now(recorder: Recorder, index: int) -> dict[str, Any]:
    tag, latest = recorder.tags[index], recorder.latest[index]
    return {
        "name": tag.name,
        "unit": tag.unit.symbol,
        **{field: number(latest[field]) for field in ("reading", "value", "sigma", "rate")},
        "quality": str(Quality(latest["quality"])),
        "reason": WORDS[latest["reason"]],
        "fault": WORDS[latest["fault"]],
        "spikes": int(recorder.tallies["spikes"][index]),
    }


def _line(recorder: Recorder, index: int) -> dict[str, Any]:
    members, excluded = recorder.tags[index].members, recorder.excluded(index)
    shown = members
    if len(members) > _MAX_CHIPS:
        shown = tuple(sorted(members, key=lambda name: name not in excluded)[:_MAX_CHIPS])
    times, values = recorder.histories[0].points(index, VALUE_HIGH, VALUE_LOW)
    stride = len(times) // _SPARK_POINTS + 1
    spark = zip(times[::-stride].round(1).tolist(), map(number, values[::-stride]), strict=True)
    return {
        **_now(recorder, index),
        "members": [{"name": name, "excluded": excluded.get(name)} for name in shown],
        "more_members": len(members) - len(shown),
        "spark": list(spark),
    }


def _events(recorder: Recorder) -> list[dict[str, Any]]:
    """The plant's latest episodes, and a few of its latest spikes, newest first."""
    newest = heapq.nlargest(
        3 * _MAX_EVENTS, recorder.episodes.items(), key=lambda item: item[1].changed_at
    )
    # A failed sensor is a finding of its own and of its group, and is told once.
    found: dict[tuple[str, str, int], tuple[Episode, str]] = {}
    for finder, episodes in newest:
        for episode in episodes.kept()[-_MAX_EVENTS:]:
            key = (episode.who, episode.why, episode.start)
            if key not in found or finder != episode.who:
                found[key] = episode, finder
    events = heapq.nlargest(_MAX_EVENTS, found.values(), key=lambda pair: pair[0].start)
    spiked_at = recorder.tallies["spike_at"]
    for index in np.argsort(spiked_at)[-_MAX_SPIKES:].tolist():
        if time := int(spiked_at[index]):
            name = recorder.tags[index].name
            events.append((Episode(name, "outlier", time, time), name))
    return [told(*pair) for pair in sorted(events, key=lambda pair: -pair[0].start)]
