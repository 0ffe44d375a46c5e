"""The values under the Server object (OPC 10000-5, 6.3). A variable that has none is left out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version

from asyncua import ua
from asyncua.ua import Variant, VariantType
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from thermofuse import Port
from thermofuse_adapters.opcua.server import limits
from thermofuse_adapters.opcua.server.nodes.values import REFRESH_EVERY, Point, absent, current

# The ranges of ServiceLevel in OPC 10000-4, 6.6.2.4.2
NO_DATA, MIN_DEGRADED, MAX_DEGRADED, MIN_HEALTHY, MAX_HEALTHY = 1, 2, 199, 200, 255

_CAPABILITIES = {
    "MaxArrayLength": limits.MAX_OPERATIONS,
    "MaxSessions": limits.MAX_SESSIONS,
    "MaxSubscriptions": limits.MAX_SUBSCRIPTIONS,
    "MaxMonitoredItems": limits.MAX_ITEMS,
    "MaxMonitoredItemsQueueSize": limits.MAX_QUEUE,
    "MaxSelectClauseParameters": limits.MAX_OPERANDS,
    "MaxWhereClauseParameters": limits.MAX_OPERANDS,
    "OperationLimits_MaxMonitoredItemsPerCall": limits.MAX_OPERATIONS,
    "OperationLimits_MaxNodesPerRead": limits.MAX_OPERATIONS,
    "OperationLimits_MaxNodesPerWrite": limits.MAX_OPERATIONS,
    "OperationLimits_MaxNodesPerRegisterNodes": limits.MAX_OPERATIONS,
    "OperationLimits_MaxNodesPerBrowse": limits.MAX_BROWSED,
    "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": limits.MAX_BROWSED,
}
# These must exist, and are not readable while diagnostics are off (OPC 10000-5, 6.3.3).
_DIAGNOSTICS = (
    "Server_ServerDiagnostics_ServerDiagnosticsSummary",
    "Server_ServerDiagnostics_SubscriptionDiagnosticsArray",
    "Server_ServerDiagnostics_SessionsDiagnosticsSummary_",
)


def service_level(port: Port, has_data: bool) -> int:
    """It follows the share of sensors that can be reached. Of equals, the active host is higher."""
    health = port.health()
    reached = sum(count for name, count in health.sensors.items() if health.links.get(name, True))
    share = reached / max(1, sum(health.sensors.values()))
    if not has_data or not share:
        return NO_DATA
    if share < 1:
        return MIN_DEGRADED + int(share * (MAX_DEGRADED - MIN_DEGRADED)) + health.active
    return MAX_HEALTHY if health.active else MIN_HEALTHY


def server_points(
    servers: Sequence[str], is_redundant: bool, namespaces: Sequence[str], level: Callable[[], int]
) -> dict[int, Point]:
    """By numeric id. `servers` are the application URIs of a redundant set, this one's first."""
    started = datetime.now(UTC)
    build = ua.BuildInfo("urn:thermofuse", "", "thermofuse", version("thermofuse"), "", started)
    redundancy = ua.RedundancySupport.Hot if is_redundant else ua.RedundancySupport.None_
    capabilities = {
        **{name: Variant(most, VariantType.UInt32) for name, most in _CAPABILITIES.items()},
        "ServerProfileArray": Variant([], VariantType.String),
        "SoftwareCertificates": Variant([], VariantType.ExtensionObject),
        "LocaleIdArray": Variant(["en"]),
        "MinSupportedSampleRate": Variant(0.0),
        "MaxBrowseContinuationPoints": Variant(limits.MAX_CONTINUATION_POINTS, VariantType.UInt16),
        "MaxQueryContinuationPoints": Variant(0, VariantType.UInt16),
        "MaxHistoryContinuationPoints": Variant(0, VariantType.UInt16),
    }
    fixed = {
        "NamespaceArray": Variant(["http://opcfoundation.org/UA/", servers[0], *namespaces]),
        "ServerArray": Variant([*servers]),
        "Auditing": Variant(False),
        "ServerDiagnostics_EnabledFlag": Variant(False),
        "ServerRedundancy_RedundancySupport": Variant(redundancy, VariantType.Int32),
        "ServerStatus_StartTime": Variant(started),
        "ServerStatus_State": Variant(ua.ServerState.Running, VariantType.Int32),
        "ServerStatus_SecondsTillShutdown": Variant(0, VariantType.UInt32),
        "ServerStatus_ShutdownReason": Variant(ua.LocalizedText()),
        "ServerStatus_BuildInfo": Variant(build),
        **{
            f"ServerStatus_BuildInfo_{field}": Variant(getattr(build, field))
            for field in build.__dataclass_fields__
        },
        **{f"ServerCapabilities_{name}": value for name, value in capabilities.items()},
    }
    if is_redundant:
        fixed["ServerRedundancy_ServerUriArray"] = Variant(sorted(servers))

    def status() -> Variant:
        running = ua.ServerState.Running
        return Variant(ua.ServerStatusDataType(started, datetime.now(UTC), running, build))

    def live(read: Callable[[], Variant]) -> Point:
        return Point(lambda: current(read()), period=REFRESH_EVERY)

    points = {name: Point(partial(current, value)) for name, value in fixed.items()}
    points["ServerStatus"] = live(status)
    points["ServerStatus_CurrentTime"] = live(lambda: Variant(datetime.now(UTC)))
    points["ServiceLevel"] = live(lambda: Variant(level(), VariantType.Byte))
    unreadable = Point(partial(absent, StatusCodes.BadNotReadable))
    return {getattr(ObjectIds, f"Server_{name}"): point for name, point in points.items()} | {
        number: unreadable
        for name, number in vars(ObjectIds).items()
        if name.startswith(_DIAGNOSTICS)
    }
