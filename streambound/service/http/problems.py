"""Turns errors into HTTP responses, with a status for each error code."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from starlette.responses import JSONResponse

from streambound.errors import StreamboundError, as_fields

# Each status, what it means, and the codes that have it.
STATUSES = {
    401: ("No valid token", "unauthorized"),
    403: ("Not allowed for this token, origin or metric", "forbidden", "private"),
    404: ("No such metric or feed", "not_found"),
    408: ("The body did not arrive", "incomplete"),
    409: ("In conflict with what is stored", "conflict", "idempotency"),
    413: ("The body is too large", "too_large"),
    415: ("Unknown Content-Encoding", "encoding"),
    422: ("Bad input, or past a limit", "bad_event", "unreadable", "invalid", "limit"),
    429: ("Overloaded", "overloaded"),
    503: ("Not possible now; nothing was changed", "storage", "set_aside", "timeout", "replaced"),
}
_STATUS_OF = {code: status for status, (_, *codes) in STATUSES.items() for code in codes}


def for_http(message: str) -> str:
    """Prepare a message for an answer: name settings as fields, and escape invalid Unicode."""
    return as_fields(message).encode(errors="backslashreplace").decode()


class Problem(StreamboundError):
    """An error whose HTTP answer can have more fields, `details`, beside its code and message."""

    def __init__(self, code: str, message: str, **details: Any) -> None:
        super().__init__(message, code=code)
        self.details = details


def refusal(
    error: StreamboundError, status: int | None = None, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    """Return the JSON response for an error. An unknown code is reported as ``invalid``."""
    code = error.code if error.code in _STATUS_OF else "invalid"
    status = status or _STATUS_OF[code]
    headers = dict(headers or {})
    if status in (429, 503):
        headers["Retry-After"] = "1"
    if status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    # Segment's SDKs read `code`, and some fail without it.
    body = {"error": code, "code": code, "message": for_http(error.template)}
    return JSONResponse(body | getattr(error, "details", {}), status, headers)
