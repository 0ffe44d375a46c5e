"""The view services (OPC 10000-4, 5.9)."""

from __future__ import annotations

import secrets
from dataclasses import replace
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.ua import StatusCode
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.server.address_space import AddressSpace
from thermofuse_adapters.opcua.server.limits import MAX_BROWSED, MAX_CONTINUATION_POINTS
from thermofuse_adapters.opcua.server.nodes.standard_nodes import standard_nodes
from thermofuse_adapters.opcua.server.sessions import Session
from thermofuse_adapters.opcua.server.transport.requests import Request, operations

_MAX_PAGE, _MIN_PAGE = 1000, 20  # references of one node; the least holds in a full response
_MAX_RESPONSE = 10_000  # references; more would hold up the engine
_BLANKS: dict[int, dict[str, Any]] = {  # the fields of a reference, by their bit in a result mask
    1: {"ReferenceTypeId": ua.NodeId()},
    2: {"IsForward": False},
    4: {"NodeClass": ua.NodeClass.Unspecified},
    8: {"BrowseName": ua.QualifiedName()},
    16: {"DisplayName": ua.LocalizedText()},
    32: {"TypeDefinition": ua.NodeId()},
}
_MAX_STEPS = 32
_WHOLE_PATH = 0xFFFF_FFFF


class Browsing:
    def __init__(self, space: AddressSpace) -> None:
        self._space = space

    def browse(self, session: Session, request: Request) -> None:
        asked = request.read(ua.BrowseParameters)
        if not asked.View.ViewId.is_null():
            raise UaStatusCodeError(StatusCodes.BadViewIdUnknown)
        pages = _Pages(session)
        size = min(asked.RequestedMaxReferencesPerNode or _MAX_PAGE, _MAX_PAGE)

        def browse(entry: ua.BrowseDescription) -> ua.BrowseResult:
            if self._space.get(entry.NodeId) is None:
                return ua.BrowseResult(StatusCode(StatusCodes.BadNodeIdUnknown))
            if entry.BrowseDirection == ua.BrowseDirection.Invalid:
                return ua.BrowseResult(StatusCode(StatusCodes.BadBrowseDirectionInvalid))
            if not _is_reference_type(entry.ReferenceTypeId):
                return ua.BrowseResult(StatusCode(StatusCodes.BadReferenceTypeIdInvalid))
            found = [
                reference
                for reference in self._follow(entry.NodeId, entry, entry.BrowseDirection)
                if not entry.NodeClassMask or entry.NodeClassMask & reference.NodeClass
            ]
            return pages.first(found, size, entry.ResultMask)

        results = [*map(browse, operations(asked.NodesToBrowse, MAX_BROWSED))]
        request.reply(ua.BrowseResponse(Results=results))

    def browse_next(self, session: Session, request: Request) -> None:
        asked = request.read(ua.BrowseNextParameters)

        pages = _Pages(session)

        def go_on(point: bytes) -> ua.BrowseResult:
            if point not in session.continuations:
                return ua.BrowseResult(StatusCode(StatusCodes.BadContinuationPointInvalid))
            rest, size, mask = session.continuations.pop(point)
            return pages.first([] if asked.ReleaseContinuationPoints else rest, size, mask)

        results = [*map(go_on, operations(asked.ContinuationPoints, MAX_BROWSED))]
        request.reply(ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(results)))

    def translate(self, _: Session, request: Request) -> None:
        paths = request.read(ua.TranslateBrowsePathsToNodeIdsParameters).BrowsePaths
        results = [*map(self._translate, operations(paths, MAX_BROWSED))]
        request.reply(ua.TranslateBrowsePathsToNodeIdsResponse(Results=results))

    def register(self, _: Session, request: Request) -> None:
        nodes = operations(request.read(ua.RegisterNodesParameters).NodesToRegister)
        request.reply(ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(nodes)))

    def unregister(self, _: Session, request: Request) -> None:
        operations(request.read(ua.UnregisterNodesParameters).NodesToUnregister)
        request.reply(ua.UnregisterNodesResponse())

    def _translate(self, path: ua.BrowsePath) -> ua.BrowsePathResult:
        steps, reached = path.RelativePath.Elements, [path.StartingNode]
        if self._space.get(path.StartingNode) is None:
            return ua.BrowsePathResult(StatusCode(StatusCodes.BadNodeIdUnknown))
        if not 0 < len(steps) <= _MAX_STEPS:
            status = StatusCodes.BadQueryTooComplex if steps else StatusCodes.BadNothingToDo
            return ua.BrowsePathResult(StatusCode(status))
        if not all(step.TargetName.Name for step in steps):
            return ua.BrowsePathResult(StatusCode(StatusCodes.BadBrowseNameInvalid))
        for step in steps:
            direction = ua.BrowseDirection.Inverse if step.IsInverse else ua.BrowseDirection.Forward
            found = (self._follow(node, step, direction, step.TargetName) for node in reached)
            reached = [*{reference.NodeId: None for each in found for reference in each}]
        targets = [ua.BrowsePathTarget(node, _WHOLE_PATH) for node in reached]
        return ua.BrowsePathResult(StatusCode(0 if targets else StatusCodes.BadNoMatch), targets)

    def _follow(
        self,
        start: ua.NodeId,
        asked: ua.BrowseDescription | ua.RelativePathElement,
        direction: ua.BrowseDirection,
        name: ua.QualifiedName | None = None,
    ) -> list[ua.ReferenceDescription]:
        node, link = self._space.get(start), asked.ReferenceTypeId
        found = [] if node is None else node.references
        if name is not None:
            found = [each for each in found if each.BrowseName.Name == name.Name]  # quicker
            found = [each for each in found if each.BrowseName == name]
        if direction != ua.BrowseDirection.Both:
            forward = direction == ua.BrowseDirection.Forward
            found = [each for each in found if each.IsForward == forward]
        if link.is_null():
            return found
        links = _subtypes(link) if asked.IncludeSubtypes and link in standard_nodes() else {link}
        return [each for each in found if each.ReferenceTypeId in links]


class _Pages:
    """The results of one request. It may free only earlier requests' continuation points."""

    def __init__(self, session: Session) -> None:
        self._continuations = session.continuations
        self._points = self._references = 0

    def first(self, found: list[ua.ReferenceDescription], size: int, mask: int) -> ua.BrowseResult:
        point, taken = None, min(size, max(_MIN_PAGE, _MAX_RESPONSE - self._references))
        if len(found) > taken:
            if self._points == MAX_CONTINUATION_POINTS:
                return ua.BrowseResult(StatusCode(StatusCodes.BadNoContinuationPoints))
            if len(self._continuations) >= MAX_CONTINUATION_POINTS:
                del self._continuations[next(iter(self._continuations))]
            point, self._points = secrets.token_bytes(8), self._points + 1
            self._continuations[point] = found[taken:], size, mask
        page = found[:taken]
        self._references += len(page)
        blanks = {
            k: v for bit, field in _BLANKS.items() if not mask & bit for k, v in field.items()
        }
        page = [replace(each, **blanks) for each in page] if blanks else page
        return ua.BrowseResult(StatusCode(), point, page)


def _is_reference_type(link: ua.NodeId) -> bool:
    """A null id stands for all of them."""
    return link.is_null() or link in _subtypes(ua.NodeId(ObjectIds.References))


@cache
def _subtypes(link: ua.NodeId) -> set[ua.NodeId]:
    """A reference type, and all below it."""
    below = (
        _subtypes(reference.NodeId)
        for reference in standard_nodes()[link].references
        if reference.IsForward and reference.ReferenceTypeId.Identifier == ObjectIds.HasSubtype
    )
    return {link}.union(*below)
