"""Access control. It runs before any route, and reads a body only to find a Segment write key."""

from __future__ import annotations

import base64
import ipaddress
import re
from contextlib import suppress
from functools import lru_cache

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streambound.service.http.problems import Problem, refusal
from streambound.service.http.segment import SEGMENT_PATH
from streambound.service.http.tokens import Tokens
from streambound.service.http.write_keys import MOST_BYTES, WriteKeyReader

# These hold no data, and the dashboard must load before it can ask for a token.
_PUBLIC = re.compile(r"/(|healthz|openapi\.json|static/[\w.-]+)")
# A snapshot holds the hash key and the random state, which a reader has no need of.
_STATE = re.compile(r"/v1/metrics/[^/]+/state\s*")
_NO_TOKEN = "a valid token is needed; send the header Authorization: Bearer TOKEN"
_NO_WRITE_KEY = (
    f"{_NO_TOKEN}, or give the write token as the SDK's write key. A key in the body is found only "
    f"in a plain or gzip batch of up to {MOST_BYTES:,} bytes, or the limit body_bytes if less"
)
_AUTHORITY = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<name>[^:]+))(?::[0-9]+)?")
_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (
        b"content-security-policy",
        b"default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
]


@lru_cache(maxsize=8)
def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Guard:
    """Middleware that checks a request's token or origin, and adds security headers to answers."""

    def __init__(self, app: ASGIApp, tokens: Tokens | None, write_keys: WriteKeyReader) -> None:
        self._app = app
        self._write_keys = write_keys
        self._tokens = tokens

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        method, path, headers = scope["method"], scope["path"], Headers(scope=scope)
        problem = None
        tokens = [_token(headers, path)]
        key_may_be_in_body = method == "POST" and SEGMENT_PATH.fullmatch(path)
        if self._tokens and key_may_be_in_body and "authorization" not in headers:
            try:
                content, tokens = await self._write_keys.read(Request(scope, receive))
                receive = _replaying(content, receive)
            except Problem as unread:
                problem = unread
        if problem := problem or self._check_access(method, path, headers, tokens):
            response = refusal(problem)
            await response(scope, receive, send_with_headers)
        else:
            await self._app(scope, receive, send_with_headers)

    def _check_access(
        self, method: str, path: str, headers: Headers, tokens: list[bytes]
    ) -> Problem | None:
        """Return the reason to refuse a request that offers these tokens, or None to allow it."""
        reads = method in ("GET", "HEAD")
        public = reads and bool(_PUBLIC.fullmatch(path))
        if self._tokens is None:
            return _check_origin(headers, public)
        if public:
            return None
        roles = set(map(self._tokens.role, tokens)) - {None}
        if not roles:
            message = _NO_WRITE_KEY if SEGMENT_PATH.fullmatch(path) else _NO_TOKEN
            return Problem("unauthorized", message)
        if "write" not in roles and (not reads or _STATE.fullmatch(path)):
            return Problem("forbidden", "this needs the write token, not the read token")
        return None


def _replaying(content: bytes, receive: Receive) -> Receive:
    """Return a `receive` that first gives the route a body that was read already."""
    unread: list[Message] = [{"type": "http.request", "body": content, "more_body": False}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay


def _token(headers: Headers, path: str) -> bytes:
    """Return the token in the Authorization header, or empty bytes if there is none."""
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic" and SEGMENT_PATH.fullmatch(path):
        # An SDK sends its write key as the user's name, with no password.
        with suppress(ValueError):
            return base64.b64decode(token.strip()).removesuffix(b":")
    return token.strip().encode() if scheme.lower() == "bearer" else b""


def _check_origin(headers: Headers, public: bool) -> Problem | None:
    """Return the reason to refuse a request from another site, or None if it is local.

    This protects a service that has no tokens. Only the browser's own headers can then distinguish
    the user from a web page that the user has opened.
    """
    host = headers.get("host", "")
    authority = _AUTHORITY.fullmatch(host)
    # A page's own domain can be made to resolve to 127.0.0.1, but it still shows in Host.
    if not authority or not is_loopback(authority["v6"] or authority["name"]):
        message = "without tokens the Host must be localhost or a loopback address; set tokens"
        return Problem("forbidden", message)
    own = f"http://{host}"
    foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    if headers.get("origin", own) != own or (foreign and not public):
        message = "a page from another origin may not use this service; call it from a server"
        return Problem("forbidden", message)
    return None
