"""All nodes together, and the services that read and write them (OPC 10000-4, 5.11)."""

from __future__ import annotations

from functools import partial

from asyncua import ua
from asyncua.server.address_space import NodeData
from asyncua.ua import Variant, VariantType
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.server import health_nodes, tag_nodes
from thermofuse_adapters.opcua.server.encoding import EMPTY, array, ticks_now
from thermofuse_adapters.opcua.server.events import EventSource
from thermofuse_adapters.opcua.server.nodes import READABLE, Node
from thermofuse_adapters.opcua.server.requests import Request, each, operations
from thermofuse_adapters.opcua.server.sessions import Session
from thermofuse_adapters.opcua.server.standard_nodes import server_points, standard_nodes
from thermofuse_adapters.opcua.server.values import Point, absent

_OBJECTS = ua.NodeId(ObjectIds.ObjectsFolder)


class AddressSpace:
    def __init__(
        self, tags: tag_nodes.TagNodes, health: health_nodes.HealthNodes, application_uri: str
    ) -> None:
        self._tags, self._health, self._standard = tags, health, standard_nodes()
        self.events = EventSource()
        namespaces = tag_nodes.NAMESPACE, health_nodes.NAMESPACE
        self._server = server_points(application_uri, namespaces)
        self._objects = NodeData(_OBJECTS)
        self._objects.attributes = self._standard[_OBJECTS].attributes
        self._objects.references = [
            *self._standard[_OBJECTS].references,
            *(folder.reference(folder.link) for folder in (tags.folder, health.folder)),
        ]

    def get(self, node_id: ua.NodeId) -> Node | NodeData | None:
        if node_id.NamespaceIndex == tag_nodes.INDEX:
            return self._tags.find(node_id.Identifier)
        if node_id.NamespaceIndex == health_nodes.INDEX:
            return self._health.find(node_id.Identifier)
        return self._objects if node_id == _OBJECTS else self._standard.get(node_id)

    def refresh(self) -> None:
        """Tell watchers of the values that change without an estimate."""
        self._health.refresh()
        for point in self._server.values():
            point.refresh()

    def point(self, asked: ua.ReadValueId, session: Session) -> Point:
        """What stands behind one attribute. Raise `UaStatusCodeError`."""
        node, which = self.get(asked.NodeId), asked.AttributeId
        if node is None:
            raise UaStatusCodeError(StatusCodes.BadNodeIdUnknown)
        if asked.IndexRange:
            raise UaStatusCodeError(StatusCodes.BadIndexRangeNoData)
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

        def read(entry: ua.ReadValueId) -> bytes:
            try:
                point = self.point(entry, session)
            except UaStatusCodeError as error:
                point = Point(partial(absent, error.code))
            return point.encode(point.read(), asked.TimestampsToReturn)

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
    if which == AttributeIds.UserAccessLevel:
        return Variant(READABLE, VariantType.Byte)
    return attribute.value.Value
