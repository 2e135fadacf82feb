"""Finds the nodes that a cell file's addresses name on one OPC UA server, and their types."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.common.ua_utils import data_type_to_variant_type

from cell_link.connections.opcua_session import status_text
from cell_model.errors import InputError, quote, suggest
from cell_model.mapping.addresses import opcua_address
from cell_model.mapping.value_types import Value, ValueType, fit, from_float32

BATCH = 50
"""Nodes in one request. Small servers take few."""
VARIANTS: dict[ValueType, ua.VariantType] = {
    "bool": ua.VariantType.Boolean,
    "int8": ua.VariantType.SByte,
    "uint8": ua.VariantType.Byte,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
    "text": ua.VariantType.String,
}
TYPES = {variant: kind for kind, variant in VARIANTS.items()}
_ABSTRACT = {ua.ObjectIds.BaseDataType, ua.ObjectIds.Number, ua.ObjectIds.Integer, ua.ObjectIds.UInteger}
_ATTRIBUTES = (ua.AttributeIds.DataType, ua.AttributeIds.UserAccessLevel, ua.AttributeIds.Value)


class Variable(NamedTuple):
    node: ua.NodeId
    kind: ValueType | None
    """None for one that unjam cannot write, such as an array."""
    is_writable: bool
    value: ua.DataValue


class Method(NamedTuple):
    node: ua.NodeId
    owner: ua.NodeId
    arguments: list[ValueType | None]


def variant(value: object, kind: ValueType | None) -> ua.Variant:
    """Raises InputError."""
    if kind is None:
        raise InputError("its type is no single number, flag or text")
    return ua.Variant(fit(value, kind), VARIANTS[kind])


def plain_value(data: ua.DataValue) -> Value:
    """Raises InputError. A value that is only uncertain is not used either."""
    if data.StatusCode is not None and not data.StatusCode.is_good():
        raise InputError(status_text(data.StatusCode))
    value: Any = data.Value and data.Value.Value
    kind = data.Value and data.Value.VariantType
    if isinstance(value, ua.LocalizedText) or (kind == ua.VariantType.String and value is None):
        value = (value and value.Text) or ""
    if not isinstance(value, str | int | float):
        what = (
            "an array"
            if isinstance(value, list)
            else "empty"
            if value is None
            else f"a {type(value).__name__}"
        )
        raise InputError(f"it is {what}, and no single number, flag or text")
    return from_float32(value) if isinstance(value, float) and kind == ua.VariantType.Float else value


class Nodes:
    """For one session, since a server that has restarted may number its namespaces anew."""

    def __init__(self, client: Client, namespaces: Sequence[str]) -> None:
        self._client, self._namespaces = client, list(namespaces)
        self._types: dict[ua.NodeId, ValueType | None] = {}
        self._children: dict[ua.NodeId, list[ua.ReferenceDescription]] = {}

    async def children(self, node: ua.NodeId) -> list[ua.ReferenceDescription]:
        if node not in self._children:
            self._children[node] = await self._client.get_node(node).get_children_descriptions()
        return self._children[node]

    def local(self, node: ua.NodeId) -> ua.NodeId:
        """Of a reference's target, which may name its namespace by URI."""
        uri = getattr(node, "NamespaceUri", None)
        index = self._namespaces.index(uri) if uri in self._namespaces else node.NamespaceIndex
        return ua.NodeId(node.Identifier, ua.Int16(index))

    async def find(self, address: str) -> ua.NodeId:
        """Raises InputError."""
        parsed = opcua_address(address)
        if isinstance(parsed, list):
            return await self._follow(parsed)
        namespace = parsed.namespace
        if isinstance(namespace, str):
            if namespace not in self._namespaces:
                hint = suggest(namespace, self._namespaces)
                raise InputError(f"the server has no namespace {quote(namespace)}. {hint}".removesuffix("."))
            namespace = self._namespaces.index(namespace)
        return ua.NodeId(parsed.identifier, namespace)  # type: ignore[arg-type]

    async def _follow(self, names: list[str]) -> ua.NodeId:
        node = ua.NodeId(ua.Int32(ua.ObjectIds.ObjectsFolder))
        for name in names:
            children = await self.children(node)
            found = {self.local(child.NodeId) for child in children if child.BrowseName.Name == name}
            if len(found) > 1:
                raise InputError(f"several nodes there are named {quote(name)}. Write the NodeId")
            if not found:
                hint = suggest(name, [str(child.BrowseName.Name) for child in children])
                raise InputError(f"the path has no {quote(name)}. {hint}".removesuffix("."))
            (node,) = found
        return node

    async def variables(self, nodes: Sequence[ua.NodeId]) -> list[Variable | str]:
        """Each node's variable, or why it is none."""
        found: list[Variable | str] = []
        count = BATCH // len(_ATTRIBUTES)
        for batch in (nodes[at : at + count] for at in range(0, len(nodes), count)):
            wanted = [ua.ReadValueId(node, ua.UInt32(each)) for node in batch for each in _ATTRIBUTES]
            results = iter(await self._client.uaclient.read(ua.ReadParameters(NodesToRead=wanted)))
            for node in batch:
                found.append(await self._variable(node, next(results), next(results), next(results)))
        return found

    async def _variable(
        self, node: ua.NodeId, data_type: ua.DataValue, access: ua.DataValue, value: ua.DataValue
    ) -> Variable | str:
        status = data_type.StatusCode
        if status is not None and not status.is_good():
            causes = {
                "BadNodeIdUnknown": "the server has no such node",
                "BadAttributeIdInvalid": "it is no variable",
            }
            return f"{causes[status.name]} ({status.name})" if status.name in causes else status_text(status)
        held = value.Value or ua.Variant()
        # Only its value shows the type of one that is declared as a number of any kind.
        kind = await self._type(data_type.Value and data_type.Value.Value) or TYPES.get(held.VariantType)
        level = access.Value and access.Value.Value
        is_writable = not isinstance(level, int) or bool(level >> ua.AccessLevel.CurrentWrite & 1)
        return Variable(node, None if isinstance(held.Value, list) else kind, is_writable, value)

    async def _type(self, data_type: Any) -> ValueType | None:
        if not isinstance(data_type, ua.NodeId) or (
            not data_type.NamespaceIndex and data_type.Identifier in _ABSTRACT
        ):
            return None
        if data_type not in self._types:
            try:
                built_in = await data_type_to_variant_type(self._client.get_node(data_type))
            except (ua.UaError, ValueError):
                built_in = ua.VariantType.Null
            self._types[data_type] = TYPES.get(built_in)
        return self._types[data_type]

    async def method(self, address: str, owner: str | None) -> Method:
        """Raises InputError."""
        node = self._client.get_node(await self.find(address))
        try:
            if await node.read_node_class() != ua.NodeClass.Method:
                raise InputError("it is no method")
            owners = await node.get_references(ua.ObjectIds.HasComponent, ua.BrowseDirection.Inverse)
            inputs = [c for c in await self.children(node.nodeid) if c.BrowseName.Name == "InputArguments"]
            listed = (
                await self._client.get_node(self.local(inputs[0].NodeId)).read_value() if inputs else None
            )
        except ua.UaStatusCodeError as error:
            raise InputError(status_text(ua.StatusCode(error.code))) from None
        if owner is None and len(owners) != 1:
            raise InputError(f'{len(owners)} objects have this method. Name one with "on"')
        types = [None if each.ValueRank >= 0 else await self._type(each.DataType) for each in listed or ()]
        return Method(node.nodeid, await self.find(owner) if owner else self.local(owners[0].NodeId), types)
