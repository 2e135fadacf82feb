"""Lists what an OPC UA server has. It writes nothing."""

from collections import deque
from dataclasses import dataclass
from urllib.parse import quote as percent_encode

from asyncua import ua
from cryptography.hazmat.primitives.serialization import Encoding

from cell_link.connections.opcua_nodes import Nodes, plain_value
from cell_link.connections.opcua_session import Login, fingerprint, server_certificate
from cell_model.errors import InputError
from cell_model.mapping.value_types import Value

_NODES_PER_ENTRY = 10
"""Bounds the search of a server that has many objects and few variables."""


@dataclass(frozen=True)
class Entry:
    path: str
    address: str
    type: str | None
    """"method", or None for a type that a mapping cannot use."""
    writable: bool = False
    value: Value | None = None
    problem: str | None = None
    arguments: tuple[str | None, ...] = ()


async def browse(login: Login, under: str | None, limit: int, *, by_uri: bool) -> tuple[list[Entry], bool]:
    """The variables and methods, and whether that is all. Raises InputError and ConnectionError."""
    async with login.session() as client:
        namespaces = await client.get_namespace_array()
        nodes = Nodes(client, namespaces)
        root = await nodes.find(under) if under else ua.NodeId(ua.Int32(ua.ObjectIds.ObjectsFolder))
        seen = {root, ua.NodeId(ua.Int32(ua.ObjectIds.Server))}
        queue = deque([(root, under if under and under.startswith("/") else "")])
        found: list[tuple[ua.NodeId, str, ua.NodeClass]] = []
        while queue and len(found) <= limit and len(seen) <= _NODES_PER_ENTRY * limit + 100:
            parent, path = queue.popleft()
            for child in await nodes.children(parent):
                node, own = nodes.local(child.NodeId), f"{path}/{child.BrowseName.Name}"
                if node in seen or getattr(child.NodeId, "ServerIndex", None):
                    continue
                seen.add(node)
                # The standard's own folders hold nothing of the machine.
                if child.NodeClass in (ua.NodeClass.Object, ua.NodeClass.Variable) and node.NamespaceIndex:
                    queue.append((node, own))
                if child.NodeClass in (ua.NodeClass.Variable, ua.NodeClass.Method):
                    found.append((node, own, child.NodeClass))
        is_all, found = not queue and len(found) <= limit, sorted(found[:limit], key=lambda each: each[1])
        variables = await nodes.variables([node for node, _, _ in found])
        entries = []
        for (node, path, kind), variable in zip(found, variables, strict=True):
            address = _address(node, namespaces if by_uri else [])
            try:
                if kind == ua.NodeClass.Method:
                    method = await nodes.method(address, address)
                    entries.append(Entry(path, address, "method", arguments=tuple(method.arguments)))
                elif isinstance(variable, str):
                    raise InputError(variable)
                else:
                    value = plain_value(variable.value)
                    entries.append(Entry(path, address, variable.kind or "text", variable.is_writable, value))
            except InputError as error:
                known = None if isinstance(variable, str) else variable.kind
                entries.append(Entry(path, address, known, problem=str(error)))
        return entries, is_all


def _address(node: ua.NodeId, namespaces: list[str]) -> str:
    text = str(node.to_string())
    if not 0 < node.NamespaceIndex < len(namespaces):
        return text
    uri = percent_encode(namespaces[node.NamespaceIndex], safe=":/#?&=@+,~ ")
    return f"nsu={uri};{text.partition(';')[2]}"


async def certificate_of(login: Login) -> tuple[bytes, str]:
    """The one that the server shows, in PEM form, and its fingerprint. Raises InputError."""
    certificate = next(filter(None, map(server_certificate, await login.endpoints())), None)
    if certificate is None:
        raise InputError("the server shows no certificate. Switch its security on.")
    return certificate.public_bytes(Encoding.PEM), fingerprint(certificate)
