"""The view services (OPC 10000-4, 5.9)."""

from __future__ import annotations

import secrets
from functools import cache

from asyncua import ua
from asyncua.ua import StatusCode
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from thermofuse_adapters.opcua.server.address_space import AddressSpace
from thermofuse_adapters.opcua.server.requests import Request, operations
from thermofuse_adapters.opcua.server.sessions import Session
from thermofuse_adapters.opcua.server.standard_nodes import (
    MAX_BROWSED,
    MAX_CONTINUATIONS,
    standard_nodes,
)

_PAGE = 1000  # references; more would hold up the engine
_MAX_STEPS = 32
_WHOLE_PATH = 0xFFFF_FFFF


class Browsing:
    def __init__(self, space: AddressSpace) -> None:
        self._space = space

    def browse(self, session: Session, request: Request) -> None:
        asked = request.read(ua.BrowseParameters)
        page = min(asked.RequestedMaxReferencesPerNode or _PAGE, _PAGE)

        def browse(entry: ua.BrowseDescription) -> ua.BrowseResult:
            if self._space.get(entry.NodeId) is None:
                return ua.BrowseResult(StatusCode(StatusCodes.BadNodeIdUnknown))
            found = [
                reference
                for reference in self._follow(entry.NodeId, entry, entry.BrowseDirection)
                if not entry.NodeClassMask or entry.NodeClassMask & reference.NodeClass
            ]
            return _first_page(session, found, page)

        results = [*map(browse, operations(asked.NodesToBrowse, MAX_BROWSED))]
        request.reply(ua.BrowseResponse(Results=results))

    def browse_next(self, session: Session, request: Request) -> None:
        asked = request.read(ua.BrowseNextParameters)

        def go_on(mark: bytes) -> ua.BrowseResult:
            if mark not in session.continuations:
                return ua.BrowseResult(StatusCode(StatusCodes.BadContinuationPointInvalid))
            rest, page = session.continuations.pop(mark)
            return _first_page(session, [] if asked.ReleaseContinuationPoints else rest, page)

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
        request.reply(ua.UnregisterNodesResponse())

    def _translate(self, path: ua.BrowsePath) -> ua.BrowsePathResult:
        steps, reached = path.RelativePath.Elements, [path.StartingNode]
        if self._space.get(path.StartingNode) is None:
            return ua.BrowsePathResult(StatusCode(StatusCodes.BadNodeIdUnknown))
        if not 0 < len(steps) <= _MAX_STEPS:
            status = StatusCodes.BadQueryTooComplex if steps else StatusCodes.BadNothingToDo
            return ua.BrowsePathResult(StatusCode(status))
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
            found = [each for each in found if each.BrowseName.Name == name.Name]
            found = [each for each in found if each.BrowseName == name]
        if direction != ua.BrowseDirection.Both:
            forward = direction == ua.BrowseDirection.Forward
            found = [each for each in found if each.IsForward == forward]
        if link.is_null():
            return found
        links = _subtypes(link) if asked.IncludeSubtypes and link in standard_nodes() else {link}
        return [each for each in found if each.ReferenceTypeId in links]


def _first_page(
    session: Session, found: list[ua.ReferenceDescription], page: int
) -> ua.BrowseResult:
    mark = None
    if len(found) > page:
        if len(session.continuations) >= MAX_CONTINUATIONS:
            del session.continuations[next(iter(session.continuations))]
        mark = secrets.token_bytes(8)
        session.continuations[mark] = found[page:], page
    return ua.BrowseResult(StatusCode(), mark, found[:page])


@cache
def _subtypes(link: ua.NodeId) -> set[ua.NodeId]:
    """A reference type, and all below it."""
    below = (
        _subtypes(reference.NodeId)
        for reference in standard_nodes()[link].references
        if reference.IsForward and reference.ReferenceTypeId.Identifier == ObjectIds.HasSubtype
    )
    return {link}.union(*below)
