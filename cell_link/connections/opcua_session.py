"""Opens an OPC UA session: anonymous or with a password, and plain, signed or encrypted."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from cell_link.broker import read_secret
from cell_link.connections.carrier import explain, silence
from cell_link.connections.secrets import secret_file
from cell_model.errors import InputError, quote
from cell_model.files import read_bytes
from cell_model.mapping.connection import Connection

_SESSION_MS = 30_000
"""A PLC has few sessions, and that of a controller that was killed lasts this long."""
_CLOSE_S = 1
_LOGIN = "it refuses the login. Check the user name and the password"
_CAUSES = {
    "BadUserAccessDenied": _LOGIN,
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadTooManySessions": "it has no session left. Close another client, or wait",
}
_Loaded = TypeVar("_Loaded")


def status_text(status: ua.StatusCode) -> str:
    return f"{status.name} ({status.doc.rstrip('.')})" if status.doc else str(status.name)


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex(":").upper()


class Login:
    """Reads the secrets once. No message quotes one."""

    def __init__(self, connection: Connection) -> None:
        """Raises InputError."""
        silence("asyncua")
        self._connection, spec = connection, connection.spec
        self._password = read_secret(self._file("password_file")) if spec.username else None
        self._mode = ua.MessageSecurityMode.None_
        if not spec.security:
            return
        self._mode = ua.MessageSecurityMode.SignAndEncrypt if spec.encrypt else ua.MessageSecurityMode.Sign
        self._own, self._server = (
            self._load(key, "a certificate", x509.load_pem_x509_certificate, x509.load_der_x509_certificate)
            for key in ("cert_file", "server_cert_file")
        )
        self._key = self._load(
            "key_file",
            "an unencrypted key",
            lambda data: serialization.load_pem_private_key(data, None),
            lambda data: serialization.load_der_private_key(data, None),
        )
        if not isinstance(self._key, RSAPrivateKey) or self._key.public_key() != self._own.public_key():
            raise InputError(f"{self._file('key_file')}: not the RSA key of the certificate. Give that.")
        names = (e.value for e in self._own.extensions if isinstance(e.value, x509.SubjectAlternativeName))
        self._uris = [
            uri for each in names for uri in each.get_values_for_type(x509.UniformResourceIdentifier)
        ]
        if not self._uris:
            raise InputError(
                f"{self._file('cert_file')}: OPC UA needs a URI among its alternative names. Make it again "
                "with subjectAltName=URI:urn:unjam."
            )

    def _file(self, key: str) -> Path:
        if (path := secret_file(self._connection, key)) is None:
            raise InputError(f"the key {quote(key)} is missing. Add it.")
        return path

    def _load(
        self, key: str, what: str, pem: Callable[[bytes], _Loaded], der: Callable[[bytes], _Loaded]
    ) -> _Loaded:
        data = read_bytes(self._file(key), 1 << 20)
        try:
            return (pem if b"-----BEGIN" in data else der)(data)
        except (ValueError, TypeError):
            raise InputError(f"{self._file(key)}: cannot be used. Give {what}, in PEM or DER form.") from None

    def _client(self) -> Client:
        spec = self._connection.spec
        # The library takes no address without a port, and its watchdog allows only its own interval.
        path = spec.url.partition("://")[2].partition("/")[2]
        host = self._connection.host
        url = f"opc.tcp://{f'[{host}]' if ':' in host else host}:{self._connection.port}{path and '/'}{path}"
        client = Client(url, timeout=spec.timeout, watchdog_intervall=2 * spec.timeout)
        client.name = client.description = "unjam"
        client.application_uri = client.product_uri = "urn:unjam"
        client.session_timeout = _SESSION_MS
        return client

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Client]:
        """Raises ConnectionError, with the cause and the remedy."""
        client, spec = self._client(), self._connection.spec
        if spec.username and self._password:
            client.set_user(spec.username)
            client.set_password(self._password)
        if spec.security:  # It is encrypted to the pinned certificate, so no other server can read it.
            policy = getattr(security_policies, f"SecurityPolicy{spec.security.replace('_', '')}")
            client.application_uri = self._uris[0]
            client.security_policy = policy(self._server, self._own, self._key, self._mode)
            client.uaclient.set_security(client.security_policy)
        try:
            try:
                await client.connect()
            except Exception as error:
                raise ConnectionError(await self._why_not(error)) from None
            yield client
        finally:
            protocol = client.uaclient.protocol
            try:
                with suppress(Exception):
                    async with asyncio.timeout(_CLOSE_S):
                        await client.disconnect()
            finally:
                if protocol and protocol.transport:  # What it has not sent yet must not go out later.
                    protocol.transport.abort()

    async def endpoints(self) -> list[ua.EndpointDescription]:
        """What the server offers, as it tells anyone."""
        endpoints: list[ua.EndpointDescription] = await self._client().connect_and_get_server_endpoints()
        return endpoints

    async def _why_not(self, error: Exception) -> str:
        status = ua.StatusCode(error.code) if isinstance(error, ua.UaStatusCodeError) else None
        if status and status.name in _CAUSES:
            return _CAUSES[status.name]
        cause, spec = status_text(status) if status else explain(error), self._connection.spec
        try:
            endpoints = await self.endpoints()
        except Exception:
            return cause
        wanted = _offer(spec.security or "None", self._mode)
        offers = {_offer(str(e.SecurityPolicyUri).rpartition("#")[2], e.SecurityMode): e for e in endpoints}
        if wanted not in offers:
            return f"it offers no session with {wanted}, but only with: {'; '.join(offers)[:300]}"
        if not spec.security:
            return cause
        shown = server_certificate(offers[wanted])
        if shown and shown != self._server:
            return f"its certificate is not that of server_cert_file: its SHA-256 is {fingerprint(shown)}"
        return f"it refuses the session. Check that it trusts the controller's certificate: {cause}"


def server_certificate(endpoint: ua.EndpointDescription) -> x509.Certificate | None:
    """The first of its chain."""
    data = endpoint.ServerCertificate or b""
    try:
        return x509.load_der_x509_certificate(data[: 4 + int.from_bytes(data[2:4])])
    except ValueError:
        return None


def _offer(policy: str, mode: ua.MessageSecurityMode) -> str:
    if mode == ua.MessageSecurityMode.None_:
        return "no security"
    return f"security = {quote(policy)}" + ", encrypt = false" * (mode == ua.MessageSecurityMode.Sign)
