"""A part of an array or of a string, by a NumericRange (OPC 10000-4, 7.27)."""

from __future__ import annotations

import re
from typing import Any

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.server.nodes.values import Point, Sample

_DIMENSION = re.compile(r"([0-9]{1,10})(?::([0-9]{1,10}))?")
_MAX_LENGTH = 200


class IndexedPoint(Point):
    """It shares the whole value's watchers, and is cut as it is encoded."""

    def __init__(self, whole: Point, index_range: str) -> None:
        """Raise `UaStatusCodeError` for a range that is badly written."""
        super().__init__(lambda: whole.read(), period=whole.period)
        self.watchers, self._kind = whole.watchers, whole.kind
        if len(index_range) > _MAX_LENGTH:
            raise UaStatusCodeError(StatusCodes.BadIndexRangeInvalid)
        self._slices = [*map(_parse, index_range.split(","))]

    def encode(self, sample: Sample, times: ua.TimestampsToReturn) -> bytes:
        value, status, source, server = sample
        if value is not None:
            whole = value if self._kind is None else ua.Variant(value, self._kind)
            if part := _cut(whole.Value, self._slices):
                value = ua.Variant(part, whole.VariantType)
            else:
                value, status = None, StatusCodes.BadIndexRangeNoData
        return super().encode((value, status, source, server), times)


def _parse(dimension: str) -> slice:
    found = _DIMENSION.fullmatch(dimension)
    if not found or (found[2] and int(found[2]) <= int(found[1])):
        raise UaStatusCodeError(StatusCodes.BadIndexRangeInvalid)
    return slice(int(found[1]), int(found[2] or found[1]) + 1)


def _cut(value: Any, slices: list[slice]) -> Any:
    """An array of strings has two dimensions, of which the second may be left out."""
    if not isinstance(value, list | str | bytes):
        return None
    if len(slices) == 1:
        return value[slices[0]]
    parts = [_cut(each, slices[1:]) for each in value[slices[0]]] if isinstance(value, list) else []
    return parts if any(parts) else None
