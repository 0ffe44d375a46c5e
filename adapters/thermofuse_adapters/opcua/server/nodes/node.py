"""A node of ours. It is made when a client asks for it, so that a tag at rest costs no memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

from asyncua import ua
from asyncua.ua import Variant, VariantType
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIdNames, ObjectIds

from thermofuse_adapters.opcua.server.nodes.values import Point

READABLE, WRITABLE = 1, 2


@dataclass
class Node:
    id: ua.NodeId
    name: ua.QualifiedName
    description: str
    parent: Node | None = None  # None: the Objects folder
    link: int = ObjectIds.Organizes  # from the parent
    type_definition: int = ObjectIds.FolderType
    children: Callable[[], Iterable[Node]] = tuple
    point: Point | None = None  # None: a folder
    data_type: int = 0  # where the point's kind does not tell
    write: Callable[[bool, str], None] | None = None  # takes the value and the user's name

    def attribute(self, which: int, may_write: bool) -> Variant | None:
        """Any attribute but the value."""
        match which:
            case AttributeIds.NodeId:
                return Variant(self.id, VariantType.NodeId)
            case AttributeIds.NodeClass:
                return Variant(self._node_class, VariantType.Int32)
            case AttributeIds.BrowseName:
                return Variant(self.name)
            case AttributeIds.DisplayName:
                return Variant(ua.LocalizedText(self.name.Name))
            case AttributeIds.Description:
                return Variant(ua.LocalizedText(self.description))
            case AttributeIds.WriteMask | AttributeIds.UserWriteMask:
                return Variant(0, VariantType.UInt32)
        if self.point is None:
            return Variant(0, VariantType.Byte) if which == AttributeIds.EventNotifier else None
        match which:
            case AttributeIds.DataType:
                kind = self.point.kind
                return Variant(ua.NodeId(kind.value if kind else self.data_type))
            case AttributeIds.ValueRank:
                return Variant(ua.ValueRank.Scalar, VariantType.Int32)
            case AttributeIds.ArrayDimensions:
                return Variant(None, VariantType.UInt32, is_array=True)
            case AttributeIds.AccessLevel | AttributeIds.UserAccessLevel:
                writable = self.write and (may_write or which == AttributeIds.AccessLevel)
                return Variant(READABLE | WRITABLE if writable else READABLE, VariantType.Byte)
            case AttributeIds.MinimumSamplingInterval:
                return Variant(1000.0 * self.point.period)
            case AttributeIds.Historizing:
                return Variant(False)
        return None

    @property
    def _node_class(self) -> ua.NodeClass:
        return ua.NodeClass.Object if self.point is None else ua.NodeClass.Variable

    @cached_property
    def references(self) -> list[ua.ReferenceDescription]:
        of_type = ua.NodeClass.ObjectType if self.point is None else ua.NodeClass.VariableType
        name = ObjectIdNames[self.type_definition]
        definition = ua.ReferenceDescription(
            ua.NodeId(ObjectIds.HasTypeDefinition),
            True,
            ua.NodeId(self.type_definition),
            ua.QualifiedName(name),
            ua.LocalizedText(name),
            of_type,
        )
        return [
            definition,
            (self.parent or _OBJECTS).reference(self.link, forward=False),
            *(child.reference(child.link) for child in self.children()),
        ]

    def reference(self, link: int, forward: bool = True) -> ua.ReferenceDescription:
        """A reference that leads to this node."""
        return ua.ReferenceDescription(
            ua.NodeId(link),
            forward,
            self.id,
            self.name,
            ua.LocalizedText(self.name.Name),
            self._node_class,
            ua.NodeId(self.type_definition),
        )


_OBJECTS = Node(ua.NodeId(ObjectIds.ObjectsFolder), ua.QualifiedName("Objects"), "")
