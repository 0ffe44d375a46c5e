"""All nodes together, and the services that read and write them (OPC 10000-4, 5.11)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from asyncua import ua
from asyncua.server.address_space import NodeData
from asyncua.ua import Variant, VariantType
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse import Port
from thermofuse_adapters.opcua.server.nodes import health_nodes, tag_nodes
from thermofuse_adapters.opcua.server.nodes.index_range import IndexedPoint
from thermofuse_adapters.opcua.server.nodes.node import READABLE, Node
from thermofuse_adapters.opcua.server.nodes.server_object import server_points, service_level
from thermofuse_adapters.opcua.server.nodes.standard_nodes import OfferedNodes
from thermofuse_adapters.opcua.server.nodes.values import Point, absent
from thermofuse_adapters.opcua.server.sessions import Session
from thermofuse_adapters.opcua.server.subscriptions.events import EventSource
from thermofuse_adapters.opcua.server.transport.encoding import EMPTY, array, ticks_now
from thermofuse_adapters.opcua.server.transport.requests import (
    Request,
    each,
    operations,
    timestamps,
)

_READ_ONLY = {  # whatever the standard's own description of a node allows
    AttributeIds.AccessLevel: Variant(READABLE, VariantType.Byte),
    AttributeIds.UserAccessLevel: Variant(READABLE, VariantType.Byte),
    AttributeIds.Executable: Variant(False),
    AttributeIds.UserExecutable: Variant(False),
}
_BINARY = ua.QualifiedName("Default Binary")


class AddressSpace:
    def __init__(self, port: Port, tags: tag_nodes.TagNodes, servers: Sequence[str]) -> None:
        """`servers` are the application URIs of a redundant set, this one's first."""
        self._tags, self._health = tags, health_nodes.HealthNodes(port)
        self.events = EventSource()
        self._server = server_points(
            servers,
            bool(port.health().role),
            (tag_nodes.NAMESPACE, health_nodes.NAMESPACE),
            lambda: service_level(port, tags.have_data()),
        )
        folders = [each.reference(each.link) for each in (tags.folder, self._health.folder)]
        self._standard = OfferedNodes(self._server, folders)

    def get(self, node_id: ua.NodeId) -> Node | NodeData | None:
        if node_id.NamespaceIndex == tag_nodes.INDEX:
            return self._tags.find(node_id.Identifier)
        if node_id.NamespaceIndex == health_nodes.INDEX:
            return self._health.find(node_id.Identifier)
        return self._standard.get(node_id)

    def refresh(self) -> None:
        """Tell watchers of the values that change without an estimate."""
        self._health.refresh()
        for point in self._server.values():
            point.refresh()

    def point(self, asked: ua.ReadValueId, session: Session) -> Point:
        """What stands behind one attribute. Raise `UaStatusCodeError`."""
        point = self._whole_point(asked, session)
        if asked.DataEncoding.Name:
            is_value = asked.AttributeId == AttributeIds.Value
            value = point.read()[0] if is_value and point.kind is None else None
            if value is None or value.VariantType != VariantType.ExtensionObject:
                raise UaStatusCodeError(StatusCodes.BadDataEncodingInvalid)
            if asked.DataEncoding != _BINARY:
                raise UaStatusCodeError(StatusCodes.BadDataEncodingUnsupported)
        return IndexedPoint(point, asked.IndexRange) if asked.IndexRange else point

    def _whole_point(self, asked: ua.ReadValueId, session: Session) -> Point:
        node, which = self.get(asked.NodeId), asked.AttributeId
        if node is None:
            raise UaStatusCodeError(StatusCodes.BadNodeIdUnknown)
        if isinstance(node, Node):
            if which == AttributeIds.Value and node.point is not None:
                return node.point
            value = node.attribute(which, session.may_maintain)
        elif which == AttributeIds.Value and asked.NodeId.Identifier in self._server:
            return self._server[asked.NodeId.Identifier]
        else:
            value = _standard_attribute(node, which)
        if value is None:
            raise UaStatusCodeError(StatusCodes.BadAttributeIdInvalid)
        return Point(lambda: (value, StatusCodes.Good, 0, ticks_now()))

    def read(self, session: Session, request: Request) -> None:
        asked = request.read(ua.ReadParameters)
        times = timestamps(asked.TimestampsToReturn)
        if asked.MaxAge < 0:
            raise UaStatusCodeError(StatusCodes.BadMaxAgeInvalid)

        def read(entry: ua.ReadValueId) -> bytes:
            try:
                point = self.point(entry, session)
            except UaStatusCodeError as error:
                point = Point(partial(absent, error.code))
            return point.encode(point.read(), times)

        results = array([*map(read, operations(asked.NodesToRead))])
        request.reply_encoded(ObjectIds.ReadResponse_Encoding_DefaultBinary, results, EMPTY)

    def write(self, session: Session, request: Request) -> None:
        def write(entry: ua.WriteValue) -> None:
            node, value = self.get(entry.NodeId), entry.Value.Value
            if node is None:
                raise UaStatusCodeError(StatusCodes.BadNodeIdUnknown)
            if (
                not isinstance(node, Node)
                or not node.write
                or entry.AttributeId != AttributeIds.Value
            ):
                raise UaStatusCodeError(StatusCodes.BadNotWritable)
            if not session.may_maintain or session.user is None:
                raise UaStatusCodeError(StatusCodes.BadUserAccessDenied)
            if value.VariantType != VariantType.Boolean or value.is_array or entry.IndexRange:
                raise UaStatusCodeError(StatusCodes.BadTypeMismatch)
            if entry.Value.StatusCode is not None and not entry.Value.StatusCode.is_good():
                raise UaStatusCodeError(StatusCodes.BadWriteNotSupported)
            node.write(value.Value, session.user)

        results = each(request.read(ua.WriteParameters).NodesToWrite, write)
        request.reply(ua.WriteResponse(Results=results))


def _standard_attribute(node: NodeData, which: int) -> Variant | None:
    attribute = node.attributes.get(which)
    if attribute is None or attribute.value is None:
        return None
    return _READ_ONLY.get(AttributeIds(which), attribute.value.Value)
