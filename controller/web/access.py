"""Who may read, and who may act."""

import hmac
import ipaddress
from typing import NamedTuple
from urllib.parse import urlsplit

from aiohttp import web

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "unjam",
}
PAGES = {"/": "index.html", "/station": "station.html"}
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP", "Via")


class Denial(NamedTuple):
    status: int
    text: str


def denial(request: web.BaseRequest, token: str) -> Denial | None:
    if _is_from_another_site(request):
        return Denial(403, "The request comes from another site. Open the page at its own address.")
    if request.path.startswith("/static/"):  # The page's code, which says nothing about the cell.
        return None
    if (given := request.headers.get("Authorization")) is not None:
        scheme, _, secret = given.partition(" ")
        if scheme.lower() == "bearer":
            right = hmac.compare_digest(secret.strip().encode(errors="replace"), token.encode())
            return (
                None
                if right
                else Denial(401, "The token is wrong. Copy it from the controller's token file.")
            )
    if request.method not in ("GET", "HEAD"):
        return Denial(401, "Changing anything needs the token. Send it as `Authorization: Bearer TOKEN`.")
    if not _is_local(request):
        return Denial(
            401, "Access from another address needs the token. Send it as `Authorization: Bearer TOKEN`."
        )
    return None


def _is_from_another_site(request: web.BaseRequest) -> bool:
    headers = request.headers
    if (origin := headers.get("Origin")) is not None:
        return origin.partition("://")[2].lower() != headers.get("Host", "?").lower()
    is_link = request.path in PAGES and headers.get("Sec-Fetch-Dest") == "document"
    return headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not is_link


def _is_local(request: web.BaseRequest) -> bool:
    """A foreign Host on loopback is a proxy, or another site whose name now leads here (DNS rebinding)."""
    if any(header in request.headers for header in _PROXY_HEADERS):
        return False
    try:
        host = urlsplit("//" + request.headers.get("Host", "")).hostname
    except ValueError:
        return False
    return _is_loopback(request.remote) and (host == "localhost" or _is_loopback(host))


def _is_loopback(address: str | None) -> bool:
    try:
        return ipaddress.ip_address((address or "").removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False
