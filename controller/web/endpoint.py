"""Where the page listens, and the token that it asks for."""

import errno
import os
import re
import secrets
import socket
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from cell_link.broker import credential, read_secret
from cell_model.errors import InputError, quote

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8460
TOKEN = "web-token"
"""The name of the systemd credential, and of the file in the state directory."""
SHORTEST_TOKEN = 16


@dataclass(frozen=True)
class WebOptions:
    address: tuple[str, int] | None = None
    """None: loopback, on the default port or else on any."""
    token_file: Path | None = None


@dataclass(frozen=True)
class Endpoint:
    listener: socket.socket
    token: str = field(repr=False)
    token_file: Path | None
    """None for a token that lasts only as long as this process."""

    @property
    def url(self) -> str:
        host, port = self.listener.getsockname()[:2]
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


def parse_address(text: str) -> tuple[str, int]:
    """HOST:PORT, or a port alone for loopback. Raises InputError."""
    full = (
        f"{LOOPBACK}:{text}"
        if re.fullmatch("[0-9]+", text)
        else text.removeprefix("http://").removesuffix("/")
    )
    try:
        parts = urlsplit(f"//{full}")
        if parts.hostname and parts.port is not None and parts.netloc == full and "@" not in full:
            parts.hostname.encode("idna")
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"--web: found {quote(text)}. Write HOST:PORT, such as {LOOPBACK}:{DEFAULT_PORT}.")


def open_endpoint(options: WebOptions, state_dir: Path | None = None) -> Endpoint:
    """Without a state directory or a token file, the token is a throw-away one. Raises InputError."""
    path = options.token_file or credential(TOKEN) or (state_dir and _own_token_file(state_dir))
    token = _read_token(path) if path else _new_token()
    return Endpoint(_listen(options.address), token, path)


def _listen(address: tuple[str, int] | None) -> socket.socket:
    host, port = address or (LOOPBACK, DEFAULT_PORT)
    try:
        family, *_, where = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(where, family=family)
    except OSError as error:
        if address is None:
            return _listen((LOOPBACK, 0))
        cause = {
            errno.EADDRINUSE: "the port is taken. Choose another, or stop what has it",
            errno.EACCES: "this user may not have that port. Choose one above 1023",
        }.get(error.errno or 0, "that is not an address of this computer. Correct it, or give --no-web")
        raise InputError(f"--web: cannot listen on {quote(host)}, port {port}: {cause}.") from None


def _new_token() -> str:
    return secrets.token_urlsafe(24)


def _read_token(path: Path) -> str:
    token = read_secret(path).strip()
    if not re.fullmatch(rf"[!-~]{{{SHORTEST_TOKEN},1000}}", token):
        raise InputError(
            f"{path}: a token has {SHORTEST_TOKEN} to 1,000 ASCII characters and no space. "
            "Write one with `openssl rand -hex 24`."
        )
    return token


def _own_token_file(state_dir: Path) -> Path:
    """It appears whole or not at all, so that a power cut cannot keep the controller from starting."""
    path, draft = state_dir / TOKEN, state_dir / f"{TOKEN}.new"
    try:
        if not path.exists() or not path.stat().st_size:
            draft.unlink(missing_ok=True)
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(_new_token() + "\n")
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write the page's token: {error.strerror}. Check the disk, or give --no-web."
        ) from None
    return path
