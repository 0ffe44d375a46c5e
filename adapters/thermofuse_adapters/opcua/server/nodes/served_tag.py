"""One tag's latest estimate, as the points that a client can read."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import nan

from asyncua import ua
from asyncua.ua import Variant, VariantType
from asyncua.ua.status_codes import StatusCodes

from thermofuse import Port, Reason, Tag
from thermofuse_adapters.opcua.server.nodes.values import GOOD, Point, Sample, absent, current
from thermofuse_adapters.opcua.server.transport.encoding import ticks_now

STATUSES: dict[int, int] = {
    Reason.NONE: GOOD,
    Reason.OUTLIER: GOOD,
    Reason.DEGRADED: GOOD,
    Reason.SOURCE: StatusCodes.Uncertain,
    Reason.DISAGREE: StatusCodes.UncertainSubNormal,
    Reason.TOO_FEW: StatusCodes.UncertainSubNormal,
    Reason.FROZEN: StatusCodes.UncertainLastUsableValue,
    Reason.INFERRED: StatusCodes.UncertainSubstituteValue,
    Reason.HELD: StatusCodes.UncertainLastUsableValue,
    Reason.WAITING: StatusCodes.BadWaitingForInitialData,
    Reason.NO_LINK: StatusCodes.BadNoCommunication,
    Reason.STALE: StatusCodes.BadNoCommunication,
    Reason.SENSOR: StatusCodes.BadSensorFailure,
    Reason.PLUGIN: StatusCodes.BadInternalError,
    Reason.OUT_OF_SERVICE: StatusCodes.BadOutOfService,
}
_NO_DATA = {Reason.WAITING, Reason.NO_LINK, Reason.STALE}
_BAD = 0x8000_0000
_WORDS = {int(reason): str(reason) for reason in Reason}

_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
_UNITS = {
    "degC": ("CEL", "degree Celsius"),
    "degF": ("FAH", "degree Fahrenheit"),
    "K": ("KEL", "kelvin"),
}

_COMMON = ("", "sigma", "rate", "reason", "EURange", "EngineeringUnits")
_OF_READ = (*_COMMON, "in_service")
_OF_FUSED = (*_COMMON, "excluded", "excluded_why")


class ServedTag:
    """A part is named by the suffix of its node; the value's is empty."""

    __slots__ = ("_port", "estimate", "exclusion", "limits", "parts", "points", "tag", "times")

    def __init__(self, tag: Tag, port: Port) -> None:
        self._port = port
        self.tag = tag
        self.parts: tuple[str, ...] = ()  # none while the tag is not in the config
        self.points: dict[str, Point] = {}  # those that have been asked for
        self.limits: tuple[float, float] | None = None

    def bind(self, tag: Tag, limits: tuple[float, float] | None) -> None:
        if not self.parts or tag != self.tag:  # the old estimate says nothing of the new tag
            self.estimate: tuple[float, float, float, int] = nan, nan, nan, Reason.WAITING
            self.exclusion: tuple[tuple[str, ...], tuple[str, ...]] = (), ()
            self.times = ticks_now(), ticks_now()
        if "" in self.points and (tag.unit, limits) != (self.tag.unit, self.limits):
            self.points[""].semantics += 1
        self.tag, self.limits, self.parts = tag, limits, _OF_FUSED if tag.members else _OF_READ
        self._update_points()

    def retire(self) -> None:
        """Its watchers learn that it has gone, and stay, in case it comes back."""
        self.parts = ()
        self._update_points()

    @property
    def has_data(self) -> bool:
        """A failed sensor counts, since another host would serve it no better."""
        return bool(self.parts) and self.estimate[3] not in _NO_DATA

    @property
    def is_watched(self) -> bool:
        return any(point.watchers for point in self.points.values())

    def point(self, part: str) -> Point:
        if part not in self.points:
            self.points[part] = Point(self._reader(part), _PARTS[part][1])
            self._update_points()
        return self.points[part]

    def set_in_service(self, in_service: bool, user: str) -> None:
        self._port.set_in_service(self.tag.name, in_service, user)
        self.point("in_service").refresh()

    def _update_points(self) -> None:
        for part, point in self.points.items():
            point.read = self._reader(part)
            point.span = self.limits[1] - self.limits[0] if self.limits and not part else None
            point.refresh()

    def _reader(self, part: str) -> Callable[[], Sample]:
        if part in self.parts:
            return partial(_PARTS[part][0], self)
        return partial(absent, StatusCodes.BadNodeIdUnknown)

    def _number(self, index: int) -> Sample:
        number, (source, server) = self.estimate[index], self.times
        status = STATUSES.get(self.estimate[3], _BAD)
        if status & _BAD:
            return None, status, source, server
        if number != number:  # a method without a rate
            return None, StatusCodes.BadNoData, source, server
        return number, status, source, server

    def _reason(self) -> Sample:
        return _WORDS[self.estimate[3]], GOOD, *self.times

    def _exclusion(self, index: int) -> Sample:
        return ";".join(self.exclusion[index]), GOOD, *self.times

    def _in_service(self) -> Sample:
        return current(self._port.in_service(self.tag.name))

    def _range(self) -> Sample:
        # OPC 10000-8 has NaN for a limit that is not known, which equals nothing but itself.
        return current(Variant(ua.Range(*self.limits)) if self.limits else _NO_RANGE)

    def _unit(self) -> Sample:
        unit = self.tag.unit
        code, words = _UNITS.get(unit.name, ("", unit.name))
        number = int.from_bytes(code.encode(), "big") or -1
        symbol, description = ua.LocalizedText(unit.symbol), ua.LocalizedText(words)
        return current(Variant(ua.EUInformation(_UNECE, number, symbol, description)))


_NO_RANGE = Variant(ua.Range(nan, nan))
_PARTS: dict[str, tuple[Callable[[ServedTag], Sample], VariantType | None]] = {
    "": (lambda tag: tag._number(0), VariantType.Double),
    "sigma": (lambda tag: tag._number(1), VariantType.Double),
    "rate": (lambda tag: tag._number(2), VariantType.Double),
    "reason": (ServedTag._reason, VariantType.String),
    "excluded": (lambda tag: tag._exclusion(0), VariantType.String),
    "excluded_why": (lambda tag: tag._exclusion(1), VariantType.String),
    "in_service": (ServedTag._in_service, VariantType.Boolean),
    "EURange": (ServedTag._range, None),
    "EngineeringUnits": (ServedTag._unit, None),
}
