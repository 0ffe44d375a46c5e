"""The words for how far a reading or an estimate can be trusted."""

from enum import IntEnum


class _Worded(IntEnum):
    def __str__(self) -> str:
        """The spelling that users see: `too-few`."""
        return "" if self.name == "NONE" else self.name.lower().replace("_", "-")

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


class Status(_Worded):
    """What a source says of a reading. Only the graph makes the last one."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2
    REPEAT = 3  # the source confirmed that its last value still stands
    CLOCK = 4  # no reading at all: time passed, or the link or the service state changed


class Quality(_Worded):
    """How far a controller can trust an estimate."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


class Reason(_Worded):
    """Why an estimate has its quality, or why a fusion left a member out."""

    NONE = 0
    OUTLIER = 1
    DEGRADED = 2

    # Uncertain
    SOURCE = 10
    DISAGREE = 11
    TOO_FEW = 12
    HELD = 13
    INFERRED = 14

    # Bad
    WAITING = 20
    NO_LINK = 21
    SENSOR = 22
    STALE = 23
    PLUGIN = 24
    OUT_OF_SERVICE = 25

    # Why a fusion leaves a member out. A tag that is itself frozen is uncertain.
    DRIFT = 40
    JUMP = 41
    FROZEN = 42
    NOISY = 43
