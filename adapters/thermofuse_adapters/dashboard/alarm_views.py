"""The journal of alarms, as the page and `/api/events` give it."""

import heapq
import json
from collections.abc import Sequence
from typing import Any

from thermofuse import AlarmEvent, Port

_MAX_OPEN, _MAX_RECENT, _MAX_OF_TAG = 20, 5, 50
_URGENCY = {"alarm": 2, "warning": 1, "info": 0}


def as_json(events: Sequence[AlarmEvent]) -> bytes:
    return json.dumps({"version": 1, "events": [event.as_json() for event in events]}).encode()


async def overview(port: Port) -> dict[str, Any]:
    recent = await port.events(limit=_MAX_RECENT + _MAX_OPEN)
    return _view(port.open_alarms(), recent, _MAX_RECENT)


async def of_tag(port: Port, name: str) -> dict[str, Any]:
    recent = await port.events(tag=name, limit=_MAX_OF_TAG)
    still_open = [event for event in port.open_alarms() if name in (event.tag, event.sensor)]
    return _view(still_open, recent, _MAX_OF_TAG)


def _view(
    still_open: Sequence[AlarmEvent], recent: Sequence[AlarmEvent], most: int
) -> dict[str, Any]:
    """Open alarms, the worst and newest first, and then the latest of the other events."""
    shown = heapq.nlargest(_MAX_OPEN, still_open, lambda each: (_URGENCY[each.severity], each.id))
    others = [event for event in reversed(recent) if event not in shown][:most]
    return {
        "alarms": {
            "open": [*map(_row, shown)],
            "more_open": len(still_open) - len(shown),
            "recent": [*map(_row, others)],
        }
    }


def _row(event: AlarmEvent) -> dict[str, Any]:
    return event.as_json() | {"time": event.time / 1e9, "severity": event.severity}
