"""Namespace 0: the standard's own nodes, and this server's values for them."""

from __future__ import annotations

import gc
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version

from asyncua import ua
from asyncua.server import address_space
from asyncua.server.standard_address_space.standard_address_space import fill_address_space
from asyncua.ua import Variant, VariantType
from asyncua.ua.object_ids import ObjectIds

from thermofuse_adapters.opcua.server.points import Point, current
from thermofuse_adapters.opcua.server.requests import MOST_OPERATIONS

MOST_BROWSED = 1000
MOST_CONTINUATIONS = 100


@cache
def standard_nodes() -> address_space.AddressSpace:
    """Takes a second. Nothing changes them, so all servers of a process share them."""
    nodes = address_space.AddressSpace()
    was_collecting = gc.isenabled()
    gc.disable()  # or half of the time goes to scanning what is being built
    try:
        fill_address_space(address_space.NodeManagementService(nodes))
    finally:
        if was_collecting:
            gc.enable()
    return nodes


def server_points(application_uri: str, namespaces: Sequence[str]) -> dict[int, Point]:
    """The values under the Server object, by their numeric ids."""
    started = datetime.now(UTC)
    build = ua.BuildInfo("urn:thermofuse", "", "thermofuse", version("thermofuse"), "", started)
    uris = ["http://opcfoundation.org/UA/", application_uri, *namespaces]
    limits = dict.fromkeys(("Read", "Write", "RegisterNodes"), MOST_OPERATIONS)
    limits |= dict.fromkeys(("Browse", "TranslateBrowsePathsToNodeIds"), MOST_BROWSED)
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
            MOST_CONTINUATIONS, VariantType.UInt16
        ),
        "ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall": Variant(
            MOST_OPERATIONS, VariantType.UInt32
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
