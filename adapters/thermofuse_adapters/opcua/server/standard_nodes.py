"""Namespace 0: the standard's own nodes, and this server's values for them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeData, NodeManagementService
from asyncua.server.standard_address_space.standard_address_space_services import (
    create_standard_address_space_Services,
)
from asyncua.ua import Variant, VariantType
from asyncua.ua.object_ids import ObjectIds

from thermofuse_adapters.opcua.server.requests import MAX_OPERATIONS
from thermofuse_adapters.opcua.server.values import Point, current

MAX_BROWSED = 1000
MAX_CONTINUATIONS = 100

_HAS_TYPE = ua.NodeId(ObjectIds.HasTypeDefinition)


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
            node.references = [self._describe(*link) for link in links if link[2] in self]
            self._made[node_id] = node
        return self._made[node_id]

    def get(self, node_id: ua.NodeId) -> NodeData | None:
        return self[node_id] if node_id in self else None  # noqa: SIM401

    def _describe(self, link: ua.NodeId, forward: bool, to: ua.NodeId) -> ua.ReferenceDescription:
        item: Any = self._items[to]
        names = item.BrowseName, item.NodeAttributes.DisplayName
        return ua.ReferenceDescription(
            link, forward, to, *names, item.NodeClass, item.TypeDefinition
        )


@cache
def standard_nodes() -> StandardNodes:
    """Nothing changes them, so all servers of a process share them."""
    return StandardNodes()


def server_points(application_uri: str, namespaces: Sequence[str]) -> dict[int, Point]:
    """The values under the Server object, by their numeric ids."""
    started = datetime.now(UTC)
    build = ua.BuildInfo("urn:thermofuse", "", "thermofuse", version("thermofuse"), "", started)
    uris = ["http://opcfoundation.org/UA/", application_uri, *namespaces]
    limits = dict.fromkeys(("Read", "Write", "RegisterNodes"), MAX_OPERATIONS)
    limits |= dict.fromkeys(("Browse", "TranslateBrowsePathsToNodeIds"), MAX_BROWSED)
    fixed = {
        "NamespaceArray": Variant(uris),
        "ServerArray": Variant([application_uri]),
        "ServiceLevel": Variant(255, VariantType.Byte),
        "Auditing": Variant(False),
        "ServerDiagnostics_EnabledFlag": Variant(False),
        "ServerRedundancy_RedundancySupport": Variant(0, VariantType.Int32),
        "ServerStatus_StartTime": Variant(started),
        "ServerStatus_State": Variant(ua.ServerState.Running, VariantType.Int32),
        "ServerStatus_SecondsTillShutdown": Variant(0, VariantType.UInt32),
        "ServerStatus_ShutdownReason": Variant(ua.LocalizedText()),
        "ServerStatus_BuildInfo": Variant(build),
        **{
            f"ServerStatus_BuildInfo_{field}": Variant(getattr(build, field))
            for field in build.__dataclass_fields__
        },
        "ServerCapabilities_LocaleIdArray": Variant(["en"]),
        "ServerCapabilities_MinSupportedSampleRate": Variant(0.0),
        "ServerCapabilities_MaxBrowseContinuationPoints": Variant(
            MAX_CONTINUATIONS, VariantType.UInt16
        ),
        "ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall": Variant(
            MAX_OPERATIONS, VariantType.UInt32
        ),
        **{
            f"ServerCapabilities_OperationLimits_MaxNodesPer{service}": Variant(
                most, VariantType.UInt32
            )
            for service, most in limits.items()
        },
    }

    def status() -> Variant:
        running = ua.ServerState.Running
        return Variant(ua.ServerStatusDataType(started, datetime.now(UTC), running, build))

    def live(read: Callable[[], Variant]) -> Point:
        return Point(lambda: current(read()))

    points = {name: _constant(value) for name, value in fixed.items()}
    points["ServerStatus"] = live(status)
    points["ServerStatus_CurrentTime"] = live(lambda: Variant(datetime.now(UTC)))
    return {getattr(ObjectIds, f"Server_{name}"): point for name, point in points.items()}


def _constant(value: Variant) -> Point:
    return Point(lambda: current(value))
