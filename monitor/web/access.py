"""Access control for HTTP requests: the allowed host names and the tokens."""

import asyncio
import hashlib
import hmac
import logging
import secrets
import socket
import time
from base64 import b64decode
from contextlib import suppress
from fnmatch import fnmatchcase
from ipaddress import ip_address
from urllib.parse import urlsplit
from urllib.request import parse_http_list, parse_keqv_list

from aiohttp import web

from monitor.config import Settings
from monitor.config.outputs import HttpSettings
from monitor.system.background import in_background

logger = logging.getLogger(__name__)

_REALM = "onsetd"
# How long a nonce of digest authentication is valid. An intercepted request can be replayed for
# this long, and only for the same URL.
_NONCE_LIFE_S = 300.0


class Access:
    def __init__(self, settings: HttpSettings) -> None:
        self._token = settings.token.get_secret_value() if settings.token else None
        self._serves_any_host = bool(self._token) and not settings.allowed_hosts
        short = (own := socket.gethostname()).partition(".")[0]
        public = urlsplit(settings.public_url or "").netloc
        names = own, short, f"{short}.local", public, *settings.allowed_hosts
        self._hosts = [_host_name(name) for name in names if name]
        self._full_name: asyncio.Future[str] | None = None
        self._nonce_key, self._has_warned = secrets.token_bytes(16), False

    async def check(self, request: web.Request) -> None:
        await self._check_host(_host_name(request.headers.get("Host", "localhost")))
        if self._token and not self._has_token(self._token, request):
            error = web.HTTPUnauthorized(
                text="give http.token as a bearer token, or as the password with any user name\n"
            )
            # ObsPy supports only digest authentication, and reads only the first challenge.
            if request.path.startswith("/fdsnws/"):
                nonce = self._nonce(int(time.time()))
                digest = f'Digest realm="{_REALM}", nonce="{nonce}", qop="auth", algorithm=MD5'
                error.headers.add("WWW-Authenticate", digest)
            error.headers.add("WWW-Authenticate", f'Basic realm="{_REALM}", charset="UTF-8"')
            raise error

    async def _check_host(self, name: str) -> None:
        """Raise HTTPForbidden unless the request's host name is allowed.

        This guards against DNS rebinding, in which another web page has its own name resolved to
        our address so that it can read our responses. Such a page cannot use an IP address or one
        of our names, and it cannot supply the token.
        """
        if self._serves_any_host or _is_local_or_numeric(name):
            return
        if any(fnmatchcase(name, host) for host in self._hosts):
            return
        # Looking up this host's full name can be slow, so only requests that need the name wait.
        self._full_name = self._full_name or asyncio.ensure_future(in_background(socket.getfqdn))
        if name == _host_name(await asyncio.shield(self._full_name)):
            return
        if not self._has_warned:
            self._has_warned = True
            words = "a request for the host %r was refused; if it is ours, list it in %s"
            logger.warning(words, name[:80], "http.allowed_hosts")
        raise web.HTTPForbidden(text="this host name is not in http.allowed_hosts\n")

    def _has_token(self, token: str, request: web.Request) -> bool:
        scheme, _, given = (header := request.headers.get("Authorization", "")).partition(" ")
        with suppress(ValueError, LookupError):
            match scheme.lower():
                case "digest":
                    return self._has_digest(token, request, parse_keqv_list(parse_http_list(given)))
                case "basic":
                    return _is_same(b64decode(given).decode().partition(":")[2], token)
            return _is_same(given.strip() if scheme.lower() == "bearer" else header, token)
        return False

    def _has_digest(self, token: str, request: web.Request, parts: dict[str, str]) -> bool:
        """Return whether the request has valid digest authentication (RFC 7616).

        The digest's URI need only end with the request's path, because a proxy may remove a prefix.
        """
        issued_at = int(parts["nonce"].partition("-")[0])
        secret = _md5(parts["username"], _REALM, token)
        counters = [parts[name] for name in ("nc", "cnonce", "qop")] if "qop" in parts else []
        expected = _md5(secret, parts["nonce"], *counters, _md5(request.method, parts["uri"]))
        return (
            _is_same(parts["nonce"], self._nonce(issued_at))
            and abs(time.time() - issued_at) < _NONCE_LIFE_S
            and parts["uri"].endswith(request.raw_path)
            and _is_same(parts["response"], expected)
        )

    def _nonce(self, issued_at: int) -> str:
        return f"{issued_at}-{hmac.new(self._nonce_key, b'%d' % issued_at, 'sha256').hexdigest()}"


def why_read_only(settings: Settings, needs: str | None = "locate") -> str | None:
    """Return why a reviewer cannot write here, if not. `needs` is the role that holds the data."""
    if settings.http.review_token is None:
        return "this page only reads, because http.review_token is not set"
    if settings.data_dir is None:
        return "this daemon keeps nothing on disk, so a change would be lost; give it a data_dir"
    is_elsewhere = needs and settings.role not in ("all", needs)
    return f"do this on the daemon that has the role `{needs}`" if is_elsewhere else None


def check_reviewer(request: web.Request, settings: Settings, needs: str | None) -> None:
    """Raise HTTPForbidden unless a request may write.

    The token comes in a header of its own, which a browser never adds by itself. Another web site
    can neither know the token nor send the header, since no response allows another origin.
    """
    reason, token = why_read_only(settings, needs), settings.http.review_token
    if reason or token is None:
        raise web.HTTPForbidden(text=f"{reason}\n")
    if not _is_same(request.headers.get("Review-Token", ""), token.get_secret_value()):
        raise web.HTTPForbidden(text="the review token is wrong; it is http.review_token\n")


def _host_name(host: str) -> str:
    try:
        return (urlsplit(f"//{host}").hostname or host).rstrip(".")
    except ValueError:
        return host


def _is_local_or_numeric(name: str) -> bool:
    try:
        return name == "localhost" or ip_address(name) is not None
    except ValueError:
        return False


def _is_same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())


def _md5(*parts: str) -> str:
    return hashlib.md5(":".join(parts).encode(), usedforsecurity=False).hexdigest()
