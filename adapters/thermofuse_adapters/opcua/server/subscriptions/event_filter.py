"""Which events a client wants, and which of their fields (OPC 10000-4, 7.22.3 and 7.7)."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from asyncua import ua
from asyncua.ua import FilterOperator, Variant
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import variant_to_binary
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.server.limits import MAX_OPERANDS
from thermofuse_adapters.opcua.server.transport.encoding import array

Fields: TypeAlias = dict[str, Variant]

_BASE_TYPE = ua.NodeId(ObjectIds.BaseEventType)
_OPERATORS: dict[FilterOperator, tuple[int | None, Callable[..., Any]]] = {  # with their arity
    FilterOperator.Equals: (2, operator.eq),
    FilterOperator.GreaterThan: (2, operator.gt),
    FilterOperator.LessThan: (2, operator.lt),
    FilterOperator.GreaterThanOrEqual: (2, operator.ge),
    FilterOperator.LessThanOrEqual: (2, operator.le),
    FilterOperator.Between: (3, lambda value, low, high: low <= value <= high),
    FilterOperator.InList: (None, lambda value, *listed: value in listed),
    FilterOperator.IsNull: (1, lambda value: value is None),
    FilterOperator.Not: (1, lambda value: None if value is None else not value),
    FilterOperator.And: (2, lambda one, other: one and other),
    FilterOperator.Or: (2, lambda one, other: one or other),
    FilterOperator.OfType: (1, lambda kind: kind == _BASE_TYPE),
}


class EventFilter:
    def __init__(self, asked: object) -> None:
        """Raise `UaStatusCodeError` for a filter that cannot be used."""
        if not isinstance(asked, ua.EventFilter):
            raise UaStatusCodeError(StatusCodes.BadMonitoredItemFilterInvalid)
        self._names = [_field_name(operand) for operand in asked.SelectClauses or ()]
        self._elements = asked.WhereClause.Elements or []
        operands = sum(len(element.FilterOperands or ()) for element in self._elements)
        if not self._names or max(len(self._names), operands) > MAX_OPERANDS:
            raise UaStatusCodeError(StatusCodes.BadEventFilterInvalid)
        for place, element in enumerate(self._elements):
            if element.FilterOperator not in _OPERATORS:
                raise UaStatusCodeError(StatusCodes.BadMonitoredItemFilterUnsupported)
            arity, given = _OPERATORS[element.FilterOperator][0], element.FilterOperands or ()
            fits = len(given) == arity if arity else len(given) > 1
            if not fits or not all(self._is_operand(each, place) for each in given):
                raise UaStatusCodeError(StatusCodes.BadEventFilterInvalid)

    def passes(self, fields: Fields) -> bool:
        """An element refers only to later ones, so the last is worked out first."""
        results: dict[int, Any] = {}

        def value(operand: Any) -> Any:
            if isinstance(operand, ua.ElementOperand):
                return results[operand.Index]
            if isinstance(operand, ua.LiteralOperand):
                return operand.Value.Value
            return fields.get(_field_name(operand), Variant()).Value

        for place, element in reversed([*enumerate(self._elements)]):
            work_out = _OPERATORS[element.FilterOperator][1]
            try:
                results[place] = work_out(*map(value, element.FilterOperands))
            except (TypeError, AttributeError):  # they cannot be compared
                results[place] = None
        return bool(results.get(0, True))

    def select(self, fields: Fields) -> bytes:
        """A field that these events lack is null."""
        return array([variant_to_binary(fields.get(name, Variant())) for name in self._names])

    def _is_operand(self, operand: object, place: int) -> bool:
        if isinstance(operand, ua.ElementOperand):
            return place < int(operand.Index) < len(self._elements)
        return isinstance(operand, ua.LiteralOperand | ua.SimpleAttributeOperand)


def _field_name(operand: ua.SimpleAttributeOperand) -> str:
    path = operand.BrowsePath or []
    is_field = len(path) == 1 and path[0].NamespaceIndex == 0
    return str(path[0].Name) if is_field and operand.AttributeId == AttributeIds.Value else ""
