"""Where a connection's password, key and certificates come from."""

import re
from pathlib import Path

from cell_link.broker import credential
from cell_model.mapping.connection import Connection


def credential_name(connection: Connection, key: str) -> str:
    """Such as `opcua-plc-server-cert`, for the key `server_cert_file` of the connection `plc`."""
    plain = re.sub(r"[^A-Za-z0-9.]", lambda sign: f"_{ord(sign[0]):x}_", connection.name)
    return f"opcua-{plain}-{key.removesuffix('_file').replace('_', '-')}"


def secret_file(connection: Connection, key: str) -> Path | None:
    """A systemd credential goes first, since the service's user cannot read the original."""
    return credential(credential_name(connection, key)) or connection.files.get(key)
