"""Who may write through the console. Reading is open to whoever reaches the port."""

import ipaddress
import os
import secrets
import socket
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import urlsplit

from aiohttp import web

from magwatch_adapters.errors import InputError

_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")


class Terms(NamedTuple):
    """What a page needs in order to write."""

    needs: Literal["nothing", "token", "config"]
    reason: str = ""
    """With ``config``, why the page is read-only."""


class Access:
    """The rules for a service that listens on ``host`` and is also known by ``names``.

    A write must come from the page's own origin, which stops other sites. It must be addressed to
    a known name, which stops a site that points its own name at this computer (DNS rebinding).
    """

    def __init__(
        self, host: str = "127.0.0.1", names: Iterable[str] = (), token: str | None = None
    ) -> None:
        own = socket.gethostname()
        known = ("localhost", own, f"{own.partition('.')[0]}.local", host, *names)
        self._names = {name.lower().rstrip(".") for name in known}
        self._host = host
        self._token = token

    def terms(self, request: web.BaseRequest) -> Terms:
        name = _host_name(request)
        if name not in self._names and _address(name) is None:
            return Terms("config", f"the name {name} is not among names under [http]")
        if self._token:
            return Terms("token")
        proxied = any(header in request.headers for header in _PROXY_HEADERS)
        if proxied or not (_is_loopback(self._host) and _is_loopback(name)):
            return Terms("config", "beyond loopback, [http] needs token_env or token_file")
        return Terms("nothing")

    def check(self, request: web.BaseRequest) -> None:
        """Raises the refusal of a write, if there is one."""
        host = request.headers.get("Host", "").lower()
        if request.headers.get("Origin", "").lower() not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Only the console's own page may write.")
        terms = self.terms(request)
        if terms.needs == "config":
            raise web.HTTPForbidden(text=f"The console is read-only: {terms.reason}.")
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if self._token and not secrets.compare_digest(given, f"Bearer {self._token}".encode()):
            raise web.HTTPUnauthorized(
                text="The token is wrong or missing.", headers={"WWW-Authenticate": "Bearer"}
            )


def read_token(variable: str | None, file: Path | None) -> str | None:
    """The token of ``token_env`` or ``token_file``. Raises InputError, naming the key."""
    if variable is not None:
        place, text = f"http.token_env: the variable {variable}", os.environ.get(variable)
        if text is None:
            raise InputError(f"{place} is not set")
    elif file is not None:
        place = f"http.token_file: {file}"
        try:
            text = file.read_text("utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"{place}: {error.strerror}") from None
    else:
        return None
    token = text.strip()
    if not (token and token.isascii() and token.isprintable()):
        raise InputError(f"{place} must hold one line of printable ASCII")
    return token


def _host_name(request: web.BaseRequest) -> str:
    try:
        return (urlsplit(f"//{request.headers.get('Host', '')}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name.lower() == "localhost"
