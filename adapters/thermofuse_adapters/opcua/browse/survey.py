"""Walks a server's objects, and finds the variables, elements and fields that hold a number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from thermofuse import Unit, UsageError
from thermofuse_adapters.opcua.client.address_lookup import numbers_within
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.connection.session import Session, standard_node
from thermofuse_adapters.opcua.client.error_messages import UNREACHABLE, bare
from thermofuse_adapters.opcua.client.units import unit_text
from thermofuse_adapters.opcua.pki.certificates import printable
from thermofuse_adapters.tools.findings.names import Kind, kind_of

MAX_NODES = 200_000
_MAX_IN_AN_ANSWER = 1000  # children of one node
_WHOLE = {*range(ObjectIds.SByte, ObjectIds.UInt64 + 1), ObjectIds.Integer, ObjectIds.UInteger}
_NUMERIC = {*_WHOLE, ObjectIds.Float, ObjectIds.Double, ObjectIds.Number}
_NO_ROOM = StatusCodes.BadNoContinuationPoints


@dataclass(frozen=True)
class Variable:
    path: tuple[str, ...]  # browse names, from the Objects folder
    address: Address
    value: float | None  # None if it is bad just now
    status: int
    unit: str
    is_whole: bool = False  # its type is an integer's

    @property
    def may_be_a_sensor(self) -> bool:
        """A whole number without a unit is a counter, a state, or at best in need of scaling."""
        unit = Unit.parse(self.unit) if self.unit else None
        kind = kind_of(self.path[-1], unit)
        if kind == Kind.UNKNOWN:  # `PV` or `Value` is whatever its folder is
            kind = kind_of(" ".join(self.path[-2:]), unit)
        return kind != Kind.OTHER and (bool(unit) or not self.is_whole)


@dataclass
class _Found:
    path: tuple[str, ...]
    node: ua.NodeId
    is_variable: bool = False
    unit_node: ua.NodeId | None = None


async def survey(session: Session, under: str = "") -> list[Variable]:
    """The readable numeric variables whose path, joined by `/`, begins with `under`."""
    found = await _walk(session, under)
    nodes = [each.node for each in found]
    samples = await session.read_samples(nodes)
    types = await session.read(nodes, "DataType")
    unit_nodes = [each.unit_node for each in found if each.unit_node]
    units = dict(zip(unit_nodes, await session.read(unit_nodes), strict=True))
    others = [node for node, (_, value, *_) in zip(nodes, samples, strict=True) if value is None]
    parts = dict(zip(others, await numbers_within(session, others), strict=True))
    variables = []
    for each, (_, value, status, _), declared in zip(found, samples, types, strict=True):
        bad, data_type = status >> 31, declared.Value.Value
        kind = data_type.Identifier if data_type and not data_type.NamespaceIndex else None
        # A broken sensor has no value to go by, and belongs in the config all the same.
        numeric = type(value) in (int, float) or (bad and kind in _NUMERIC)
        unit = unit_text(units[each.unit_node].Value.Value) if each.unit_node else ""
        address = Address.of(each.node, session.namespaces)
        if numeric and bare(status) not in UNREACHABLE:
            shown, is_whole = None if bad else value, type(value) is int or kind in _WHOLE
            variables.append(Variable(each.path, address, shown, status, unit, is_whole))
        for part, number in parts.get(each.node, {}).items():
            *folders, name = each.path
            path, is_whole = (*folders, name + part), type(number) is int
            variables.append(Variable(path, address.within(part), number, status, unit, is_whole))
    return sorted(variables, key=lambda variable: variable.path)


async def _walk(session: Session, under: str) -> list[_Found]:
    level = [_Found((), standard_node(ObjectIds.ObjectsFolder))]
    seen, variables = set(), []
    while level:
        parents, level = level, []
        references = await session.in_batches("browse", parents, lambda b: _children(session, b))
        for parent, children in zip(parents, references, strict=True):
            for child in children:
                node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
                path = (*parent.path, child.BrowseName.Name or "")
                if path[-1] == "EngineeringUnits":
                    parent.unit_node = node
                elif node not in seen and _belongs_to_the_plant(parent, child):
                    spelt = "/".join(path)
                    if spelt.startswith(under) or under.startswith(f"{spelt}/"):
                        seen.add(node)
                        level.append(_Found(path, node, child.NodeClass == ua.NodeClass.Variable))
        variables += [e for e in level if e.is_variable and "/".join(e.path).startswith(under)]
        if len(seen) > MAX_NODES:
            example = printable("/".join(level[0].path[:2]))
            raise UsageError(f'more than {MAX_NODES} nodes: pick some with --under "{example}"')
    return variables


def _belongs_to_the_plant(parent: _Found, child: Any) -> bool:
    """Not the server's own nodes, another server's, or a variable's ranges and the like."""
    foreign = getattr(child.NodeId, "ServerIndex", 0) or getattr(child.NodeId, "NamespaceUri", None)
    is_property = child.ReferenceTypeId == standard_node(ObjectIds.HasProperty)
    standard = not child.NodeId.NamespaceIndex and not parent.path
    return not (foreign or is_property or standard)


async def _children(session: Session, parents: Sequence[_Found]) -> list[list[Any]]:
    request: Any = ua.BrowseRequest()
    request.Parameters.RequestedMaxReferencesPerNode = _MAX_IN_AN_ANSWER
    request.Parameters.NodesToBrowse = [_downwards(parent.node) for parent in parents]
    results = (await session.call(request)).Results
    children = [await _with_the_rest(session, result) for result in results]
    for index, result in enumerate(results):
        if result.StatusCode.value == _NO_ROOM and len(parents) > 1:
            (children[index],) = await _children(session, [parents[index]])
    return children


async def _with_the_rest(session: Session, result: Any) -> list[Any]:
    references = list(result.References or ())
    while result.ContinuationPoint and len(references) <= MAX_NODES:
        request: Any = ua.BrowseNextRequest()
        request.Parameters.ReleaseContinuationPoints = False
        request.Parameters.ContinuationPoints = [result.ContinuationPoint]
        (result,) = (await session.call(request)).Parameters.Results
        references += result.References or ()
    return references


def _downwards(node: ua.NodeId) -> Any:
    description: Any = ua.BrowseDescription()
    description.NodeId, description.BrowseDirection = node, ua.BrowseDirection.Forward
    description.ReferenceTypeId = standard_node(ObjectIds.HierarchicalReferences)
    description.IncludeSubtypes, description.ResultMask = True, ua.BrowseResultMask.All
    description.NodeClassMask = ua.NodeClass.Object | ua.NodeClass.Variable
    return description
