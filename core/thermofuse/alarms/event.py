"""What an alarm is about, and the events of its life."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SEVERITIES = {
    **dict.fromkeys(("bad", "link-down"), "alarm"),
    **dict.fromkeys(("excluded", "uncertain", "inaccurate"), "warning"),
}


@dataclass(frozen=True)
class AlarmEvent:
    """One entry of the journal: an alarm begins, changes or ends."""

    id: int  # rises from each event to the next, and is the same when an event is sent again
    time: int  # nanoseconds since 1970, UTC
    tag: str  # the connection's name, where the event concerns a link or a flood
    sensor: str | None  # the member concerned
    event: str  # "excluded", "restored", "bad", "link-down", ...
    why: str  # "drift", "too-few", ...; may be empty
    message: str  # one line for people

    @property
    def severity(self) -> str:
        """`alarm` where a value is lost, `warning` where one is at risk, and otherwise `info`."""
        return _SEVERITIES.get(self.event, "info")

    def as_json(self) -> dict[str, Any]:
        """The fields, with the time in ISO 8601."""
        moment = _EPOCH + timedelta(microseconds=self.time // 1000)
        return vars(self) | {"time": f"{moment:%Y-%m-%dT%H:%M:%S.%fZ}"}


class Kind(StrEnum):
    """The journal stores these words."""

    MEMBER = "member"
    ACCURACY = "accuracy"
    QUALITY = "quality"
    LINK = "link"
    SERVICE = "service"
    FLOOD = "flood"
    TAKEOVER = "takeover"
    PAIR = "pair"


ENDINGS = {
    Kind.MEMBER: "restored",
    Kind.ACCURACY: "accurate",
    Kind.QUALITY: "good",
    Kind.LINK: "link-up",
    Kind.SERVICE: "in-service",
    Kind.FLOOD: "good",
    Kind.TAKEOVER: "takeover",  # over as soon as it has happened
    Kind.PAIR: "good",
}
REMOVED = "removed"  # why an alarm ends whose tag or connection has left the config
FLAPPING = "flapping"


class Key(NamedTuple):
    """What an alarm is about. At most one is open for each key."""

    kind: Kind
    tag: str
    sensor: str | None = None

    @property
    def subject(self) -> str:
        """The one at fault."""
        return self.sensor or self.tag


class Condition(NamedTuple):
    """How things stand for a key, as the event that would announce it."""

    event: str
    why: str = ""

    @property
    def rank(self) -> int:
        return 0 if not self.event else 2 if self.event == "bad" else 1


NORMAL = Condition("")


class Entry(NamedTuple):
    """An event with what the journal keeps beside it."""

    event: AlarmEvent
    kind: Kind
    alarm: int  # the id of its alarm's first event
    lasted: float | None = None  # seconds, once the alarm has ended
    deviation: float | None = None  # of an excluded member from the others, in the tag's unit

    @property
    def key(self) -> Key:
        return Key(self.kind, self.event.tag, self.event.sensor)

    @property
    def ends(self) -> bool:
        return self.event.event == ENDINGS[self.kind]
