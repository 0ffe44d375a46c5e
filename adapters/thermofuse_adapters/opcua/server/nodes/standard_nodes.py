"""Namespace 0: the standard's own nodes, and the part of them that this server offers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeData, NodeManagementService
from asyncua.server.standard_address_space.standard_address_space_services import (
    create_standard_address_space_Services,
)
from asyncua.ua.object_ids import ObjectIds

_HAS_TYPE = ua.NodeId(ObjectIds.HasTypeDefinition)
_OBJECTS = ua.NodeId(ObjectIds.ObjectsFolder)
_REDUNDANCY = ua.NodeId(ObjectIds.Server_ServerRedundancy)
_SERVER_URIS = ua.NodeId(ObjectIds.Server_ServerRedundancy_ServerUriArray)
_TO_CHILDREN = {
    ua.NodeId(link) for link in (ObjectIds.Organizes, ObjectIds.HasComponent, ObjectIds.HasProperty)
}
_OFFERED_OBJECTS = (
    ObjectIds.Server,
    ObjectIds.Server_ServerCapabilities,
    ObjectIds.Server_ServerCapabilities_OperationLimits,
    ObjectIds.Server_ServerCapabilities_ModellingRules,
    ObjectIds.Server_ServerCapabilities_AggregateFunctions,
    ObjectIds.Server_ServerDiagnostics,
    ObjectIds.Server_ServerDiagnostics_SessionsDiagnosticsSummary,
    ObjectIds.Server_ServerRedundancy,
    ObjectIds.Server_VendorServerInfo,
)


class StandardNodes:
    """Notes what asyncua would add, and makes a node when it is asked for: all take 2 s."""

    def __init__(self) -> None:
        self._items: dict[ua.NodeId, ua.AddNodesItem] = {}
        self._links: dict[ua.NodeId, list[tuple[ua.NodeId, bool, ua.NodeId]]] = defaultdict(list)
        self._made: dict[ua.NodeId, NodeData] = {}
        self._service = NodeManagementService(AddressSpace())
        create_standard_address_space_Services(self)

    def add_nodes(self, items: Sequence[ua.AddNodesItem]) -> None:
        for item in items:
            node, parent, link = item.RequestedNewNodeId, item.ParentNodeId, item.ReferenceTypeId
            self._items[node] = item
            self._links[parent].append((link, True, node))
            self._links[node] += (link, False, parent), (_HAS_TYPE, True, item.TypeDefinition)

    def add_references(self, items: Sequence[ua.AddReferencesItem]) -> None:
        for item in items:
            link = item.ReferenceTypeId, item.IsForward, item.TargetNodeId
            self._links[item.SourceNodeId].append(link)

    def __contains__(self, node_id: ua.NodeId) -> bool:
        return node_id in self._items

    def __getitem__(self, node_id: ua.NodeId) -> NodeData:
        if node_id not in self._made:
            node = NodeData(node_id)
            self._service._add_node_attributes(node, self._items[node_id], add_timestamps=False)
            links = dict.fromkeys(self._links[node_id])
            node.references = [self.describe(*link) for link in links if link[2] in self]
            self._made[node_id] = node
        return self._made[node_id]

    def get(self, node_id: ua.NodeId) -> NodeData | None:
        return self[node_id] if node_id in self else None  # noqa: SIM401

    def descendants(self, root: ua.NodeId) -> set[ua.NodeId]:
        found, waiting = set(), [root]
        while waiting:
            for link, forward, to in self._links[waiting.pop()]:
                if forward and link in _TO_CHILDREN and to not in found:
                    found.add(to)
                    waiting.append(to)
        return found

    def describe(self, link: ua.NodeId, forward: bool, to: ua.NodeId) -> ua.ReferenceDescription:
        item: Any = self._items[to]
        names = item.BrowseName, item.NodeAttributes.DisplayName
        return ua.ReferenceDescription(
            link, forward, to, *names, item.NodeClass, item.TypeDefinition
        )


@cache
def standard_nodes() -> StandardNodes:
    """Nothing changes them, so all servers of a process share them."""
    return StandardNodes()


class OfferedNodes:
    """Every type, and of the standard's instances only those that work here.

    `variables` are the numeric ids of those with a value. `folders` lead to this server's own.
    """

    def __init__(
        self, variables: Collection[int], folders: Sequence[ua.ReferenceDescription]
    ) -> None:
        self._all = nodes = standard_nodes()
        offered = {ua.NodeId(number) for number in (*variables, *_OFFERED_OBJECTS)}
        self._hidden = (nodes.descendants(_OBJECTS) | {_SERVER_URIS}) - offered
        self._made: dict[ua.NodeId, NodeData] = {}
        self[_OBJECTS].references += folders
        if _SERVER_URIS in offered:
            link = ua.NodeId(ObjectIds.HasProperty)
            kind = ua.NodeId(ObjectIds.NonTransparentRedundancyType)
            self[_REDUNDANCY].references = [
                *(
                    each
                    for each in self[_REDUNDANCY].references
                    if each.ReferenceTypeId != _HAS_TYPE
                ),
                nodes.describe(_HAS_TYPE, True, kind),
                nodes.describe(link, True, _SERVER_URIS),
            ]
            self[_SERVER_URIS].references.append(nodes.describe(link, False, _REDUNDANCY))
            server = self[ua.NodeId(ObjectIds.Server)]
            server.references = [
                replace(each, TypeDefinition=kind) if each.NodeId == _REDUNDANCY else each
                for each in server.references
            ]

    def __getitem__(self, node_id: ua.NodeId) -> NodeData:
        if node_id not in self._made:
            whole, node = self._all[node_id], NodeData(node_id)
            node.attributes = whole.attributes
            node.references = [each for each in whole.references if each.NodeId not in self._hidden]
            self._made[node_id] = node
        return self._made[node_id]

    def get(self, node_id: ua.NodeId) -> NodeData | None:
        return self[node_id] if node_id in self._all and node_id not in self._hidden else None
