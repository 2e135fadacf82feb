"""Where a broker is, and how to prove who we are to it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from cell_model.errors import InputError
from cell_model.files import read_text

CREDENTIALS = {
    "username": "mqtt-username",
    "password_file": "mqtt-password",
    "ca_file": "mqtt-ca",
    "cert_file": "mqtt-cert",
    "key_file": "mqtt-key",
}
"""The systemd credential that stands in for each option."""


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def open_broker(
    url: str,
    *,
    username: str | None = None,
    password_file: Path | None = None,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
) -> Broker:
    """Raises InputError. No message quotes the address or a file's content, which may hold a secret."""
    host, port, secure = _address(url)
    if not secure and (ca_file or cert_file or key_file):
        raise InputError("--broker: certificates are given, but mqtt:// is not encrypted. Write mqtts://.")
    if username is None and (stored := credential(CREDENTIALS["username"])):
        username = read_secret(stored)
    password_file = password_file or credential(CREDENTIALS["password_file"])
    if password_file and not username:
        raise InputError(f"{password_file}: a password needs a user name. Add --username.")
    tls = _tls(ca_file, cert_file, key_file) if secure else None
    return Broker(host, port, username, read_secret(password_file) if password_file else None, tls)


def credential(name: str) -> Path | None:
    """A file that systemd has loaded for this service."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return path if folder and (path := Path(folder, name)).is_file() and path.stat().st_size else None


def read_secret(path: Path) -> str:
    secret = read_text(path, 1 << 20).removesuffix("\n")
    if not secret or "\n" in secret or len(secret) > 10_000:
        raise InputError(f"{path}: is empty or more than one short line. Write only the secret into it.")
    return secret


def _address(url: str) -> tuple[str, int, bool]:
    if "@" in url:
        raise InputError(
            "--broker: the address holds a user name or password, which every user of this computer can "
            "read. Use --username and --password-file."
        )
    wrong = InputError("--broker: not a broker's address. Write mqtt://HOST:PORT, or mqtts:// for TLS.")
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
        (host or "").encode("idna")
    except ValueError:
        raise wrong from None
    if parts.scheme not in ("mqtt", "mqtts") or not host or port == 0 or parts.path.strip("/") or parts.query:
        raise wrong
    secure = parts.scheme == "mqtts"
    return host, port or (8883 if secure else 1883), secure


def _tls(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    ca_file = ca_file or credential(CREDENTIALS["ca_file"])
    cert_file = cert_file or credential(CREDENTIALS["cert_file"])
    key_file = key_file or credential(CREDENTIALS["key_file"])
    if key_file and not cert_file:
        raise InputError(f"{key_file}: a key needs its certificate. Add --cert-file.")
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file}: {_cause(error)}. Give the CA's certificate in PEM form.") from None
    if cert_file:
        try:
            context.load_cert_chain(cert_file, key_file, password="")  # Never prompt for a passphrase.
        except OSError as error:
            raise InputError(
                f"{cert_file}{f' with {key_file}' if key_file else ''}: {_cause(error)}. "
                "Give a certificate and its own unencrypted key, in PEM form."
            ) from None
    return context


def _cause(error: OSError) -> str:
    is_content = isinstance(error, ssl.SSLError)
    return "cannot be used for TLS" if is_content else f"cannot read it: {error.strerror}"
