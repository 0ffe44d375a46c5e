"""An event in plain words: "Tank1: TT101C excluded: drift, 1.4 K above the others"."""

from __future__ import annotations

import math
from collections.abc import Collection

from thermofuse.alarms.annunciator import Alarm
from thermofuse.alarms.conditions import State
from thermofuse.alarms.event import Key, Kind
from thermofuse.config.model import Tag
from thermofuse.quality import Reason
from thermofuse.units import Unit

_MAX_NAMES = 20
_MAX_LENGTH = 2000
_MEANINGS = {
    "source": "the source calls its readings uncertain",
    "disagree": "the members disagree, and nothing shows which is wrong",
    "waiting": "no reading has come",
    "no-link": "no reading has come since the link was lost",
    "sensor": "its readings are bad or out of range",
    "stale": "its readings have stopped",
    "plugin": "its plugin failed",
    "frozen": "its reading no longer changes",
    "inferred": "its sensor has failed, and the value is estimated from the neighbours",
    "noisy": "it is far noisier than it was",
}


def line(key: Key, event: str, *parts: str) -> str:
    """One line of printable text, whatever a server or a user has put into the parts."""
    who = f"{key.sensor} {event}" if key.sensor else event
    text = ": ".join(filter(None, (key.tag, who, ", ".join(filter(None, parts)))))
    return "".join(letter if letter.isprintable() else " " for letter in text[:_MAX_LENGTH])


def exclusion(why: str, deviation: float | None, unit: Unit) -> str:
    if not deviation or why not in ("drift", "jump", "calibration"):
        return _MEANINGS.get(why, "")
    symbol = "K" if unit.is_temperature and unit.kelvin == 1 else unit.symbol
    decimals = max(0, 1 - math.floor(math.log10(abs(deviation))))
    side = "above" if deviation > 0 else "below"
    return f"{abs(deviation):.{min(decimals, 6)}f} {symbol} {side} the others"


def quality(why: str, tag: Tag, state: State) -> str:
    if why == str(Reason.TOO_FEW):
        return f"fewer than {tag.min_good} of its {len(tag.members)} members are left"
    if why == str(Reason.HELD):
        return "the last value stands in" + _because(tag, str(state.cause))
    if tag.members and why in ("sensor", "stale"):
        return "no member is left"
    if tag.members and why == "frozen":
        return "its members' readings no longer change"
    return _MEANINGS.get(why, "")


def _because(tag: Tag, cause: str) -> str:
    if tag.members:
        return " since no member is left"
    return f" since {_MEANINGS[cause]}" if cause in _MEANINGS else ""


def link(detail: str, sensors: int) -> str:
    read = f"{sensors:,} sensor{'' if sensors == 1 else 's'} cannot be read" if sensors else ""
    return "; ".join(filter(None, (detail, read)))


def takeover(why: str, role: str, open_alarms: int) -> str:
    cause = "was stopped" if why == "handed-over" else "no longer renews the lease"
    alarms = f"; open alarms here: {open_alarms:,}" if open_alarms else ""
    return f"the {role} is now active, since the other host {cause}{alarms}"


def flood(keys: Collection[Key]) -> str:
    sensors_first = sorted(keys, key=lambda key: key.kind != Kind.MEMBER)
    names = list(dict.fromkeys(key.subject for key in sensors_first))
    more = f" and {len(names) - _MAX_NAMES:,} more" if len(names) > _MAX_NAMES else ""
    return f"a flood of alarms, for {len(names):,} tags: {', '.join(names[:_MAX_NAMES])}{more}"


def flapping(alarm: Alarm) -> str:
    onsets = alarm.onsets
    return (
        f"{len(onsets)} times in {span(onsets[-1] - onsets[0])}; "
        f"no more is said until it has been steady for {span(alarm.off_delay)}"
    )


def ending(lasted: float, count: int) -> str:
    return f"after {span(lasted)}" + (f", in which it came {count:,} times" if count > 1 else "")


def span(seconds: float) -> str:
    for most, size, unit in ((120, 1, "s"), (7200, 60, "min"), (172_800, 3600, "h")):
        if seconds < most:
            return f"{max(1, round(seconds / size))} {unit}"
    return f"{round(seconds / 86_400)} days"
