"""An OPC UA server with the variables and methods of some simulated PLCs. It takes any login."""

import asyncio
import gc
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from datetime import UTC
from functools import partial
from typing import Any

from asyncua import Node, Server, ua

from cell_link.connections.exchange import Answer, argument_address
from cell_link.connections.opcua_nodes import VARIANTS, plain_value, variant
from cell_model.errors import InputError
from cell_model.mapping.addresses import NodeAddress, opcua_address
from cell_model.mapping.value_types import Value
from cell_model.mapping.writes import Write
from sim_cell.servers.plc_client import PlcClient

_OWN = 1
"""The server's own namespace, for the nodes that no address numbers."""


def _status(answer: Answer | None) -> ua.StatusCode:
    codes = ua.StatusCodes
    if answer is None or not answer.cause:
        return ua.StatusCode(ua.UInt32(codes.Good if answer else codes.BadNoCommunication))
    return ua.StatusCode(ua.UInt32(codes.BadInvalidState if answer.is_refused else codes.BadTimeout))


class _AddressSpace:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._folders: dict[tuple[str, ...], Node] = {(): server.get_objects_node()}
        self._nodes: dict[str, Node] = {}
        self._owners: dict[ua.NodeId, tuple[PlcClient, str]] = {}
        self._changes: asyncio.Queue[tuple[PlcClient, Mapping[str, Value] | None]] = asyncio.Queue()
        self._made = 0
        self._usual_write = server.iserver.attribute_service.write

    async def build(self, clients: Sequence[PlcClient]) -> None:
        connections = [client.connection for client in clients]
        texts = [
            at for c in connections for at in (*c.reads, *c.writes, *(at for call in c.calls for at in call))
        ]
        addresses = [at for at in map(opcua_address, filter(None, texts)) if isinstance(at, NodeAddress)]
        namespaces = await self._server.get_namespace_array()
        highest = max((at.namespace for at in addresses if isinstance(at.namespace, int)), default=0)
        namespaces += [f"urn:unjam:sim:{index}" for index in range(len(namespaces), highest + 1)]
        namespaces += {
            at.namespace: 0
            for at in addresses
            if isinstance(at.namespace, str) and at.namespace not in namespaces
        }
        await self._server.nodes.namespace_array.write_value(namespaces)
        self._namespaces: list[str] = namespaces
        for client in clients:
            try:
                await self._add(client)
            except ua.UaError as error:
                cause = f"the simulator cannot make one of its nodes: {error}. Write each in one way only"
                raise InputError(f"connections.{client.connection.name}: {cause}.") from None
            client.follow(partial(self._note, client))

    async def _add(self, client: PlcClient) -> None:
        connection = client.connection
        for address in dict.fromkeys((*connection.reads, *connection.writes)):
            if address not in self._nodes:
                parent, node, name = await self._place(address, connection.name)
                kind = client.types[address]
                self._nodes[address] = await parent.add_variable(node, name, variant(0, kind))
            if address in connection.writes:
                await self._nodes[address].set_writable()
                self._owners[self._nodes[address].nodeid] = (client, address)
        for address, owner in connection.calls:
            parent, node, name = await self._place(address, connection.name)
            parent = await self._object(owner, connection.name) if owner else parent
            arguments = (client.types.get(argument_address(address, n)) for n in range(len(client.types)))
            inputs = [VARIANTS[kind] for kind in arguments if kind]
            await parent.add_method(node, name, partial(self._call, client, address), inputs, [])

    async def _object(self, address: str, folder: str) -> Node:
        if isinstance(path := opcua_address(address), list):
            return await self._folder(tuple(path))
        if address not in self._nodes:
            parent, node, name = await self._place(address, folder)
            self._nodes[address] = await parent.add_object(node, name)
        return self._nodes[address]

    async def _place(self, address: str, folder: str) -> tuple[Node, ua.NodeId, ua.QualifiedName]:
        parsed = opcua_address(address)
        if isinstance(parsed, list):
            return await self._folder(tuple(parsed[:-1])), self._new_id(), ua.QualifiedName(parsed[-1], _OWN)
        namespace = parsed.namespace
        index = self._namespaces.index(namespace) if isinstance(namespace, str) else namespace
        node = ua.NodeId(parsed.identifier, index)  # type: ignore[arg-type]
        return await self._folder((folder,)), node, ua.QualifiedName(str(parsed.identifier), index)

    async def _folder(self, path: tuple[str, ...]) -> Node:
        if path not in self._folders:
            parent = await self._folder(path[:-1])
            self._folders[path] = await parent.add_object(self._new_id(), ua.QualifiedName(path[-1], _OWN))
        return self._folders[path]

    def _new_id(self) -> ua.NodeId:
        self._made += 1
        return ua.NodeId(ua.String(f"unjam {self._made}"), ua.Int16(_OWN))

    def _note(self, client: PlcClient, values: Mapping[str, Value] | None) -> None:
        self._changes.put_nowait((client, values))

    async def show_changes(self) -> None:
        lost = ua.DataValue(StatusCode=_status(None))
        while True:
            client, values = await self._changes.get()
            for address in client.connection.reads if values is None else values:
                data = lost
                if values is not None:
                    data = ua.DataValue(
                        variant(values[address], client.types[address]), ServerTimestamp=ua.DateTime.now(UTC)
                    )
                await self._server.write_attribute_value(self._nodes[address].nodeid, data)

    async def write(self, params: ua.WriteParameters, **caller: Any) -> list[ua.StatusCode]:
        """In place of the library's own: a variable changes only once the PLC has taken the write."""
        statuses = []
        for write in params.NodesToWrite:
            client, address = self._owners.get(write.NodeId, (None, ""))
            if client is None or write.AttributeId != ua.AttributeIds.Value:
                statuses += await self._usual_write(ua.WriteParameters([write]), **caller)
            elif not write.Value.Value or write.Value.Value.VariantType != VARIANTS[client.types[address]]:
                statuses.append(ua.StatusCode(ua.UInt32(ua.StatusCodes.BadTypeMismatch)))
            else:
                statuses.append(_status(await client.write([Write(address, plain_value(write.Value))])))
        return statuses

    async def _call(
        self, client: PlcClient, address: str, _: ua.NodeId, *arguments: ua.Variant
    ) -> ua.StatusCode:
        return _status(await client.write([Write(address, [each.Value for each in arguments])]))


async def new_server() -> Server:
    """It takes seconds to make the standard's own nodes, and more if they are searched for garbage."""
    gc.disable()
    try:
        server = Server()
        await server.init()
        gc.freeze()
    finally:
        gc.enable()
    return server


@asynccontextmanager
async def opcua_server(
    server: Server, host: str, port: int, clients: Sequence[PlcClient]
) -> AsyncIterator[None]:
    server.set_endpoint(f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}")
    server.set_server_name("unjam sim")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.allow_remote_admin(False)
    space = _AddressSpace(server)
    await space.build(clients)
    async with server:
        server.iserver.attribute_service.write = space.write  # type: ignore[method-assign,assignment]
        showing = asyncio.create_task(space.show_changes())
        try:
            yield
        finally:
            showing.cancel()
