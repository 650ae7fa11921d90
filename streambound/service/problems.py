"""Why a request is refused, and the HTTP answer for each cause."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from starlette.responses import JSONResponse

from streambound.errors import LimitError, MergeError, StreamboundError

# Readers and metrics advise by the command line's flags, which here are parameters or fields.
_FLAG = re.compile(
    r"--(bins|decimal|delimiter|encoding|hash-key|input-format|no-header|sheet|size|skip-rows"
    r"|time-format|timezone|time|unit|values)\b"
)
_ASIDE = re.compile(r" \(--[a-z-]+( exact)?\)")
_RENAMED = {"input-format": "format", "no-header": "header=false"}


def for_http(message: str) -> str:
    message = _ASIDE.sub("", message)
    message = _FLAG.sub(lambda flag: _RENAMED.get(flag[1], flag[1].replace("-", "_")), message)
    return message.encode(errors="backslashreplace").decode()


class Problem(StreamboundError):
    """A refusal. `code` is for programs and stays fixed; the message is for people."""

    def __init__(self, status: int, code: str, message: str, **details: Any) -> None:
        super().__init__(message)
        self.status, self.code, self.details = status, code, details

    @classmethod
    def of(cls, error: StreamboundError) -> Problem:
        if isinstance(error, Problem):
            return error
        if isinstance(error, MergeError):
            return cls(409, "conflict", str(error))
        return cls(422, "limit" if isinstance(error, LimitError) else "invalid", str(error))

    def response(self, headers: Mapping[str, str] | None = None) -> JSONResponse:
        headers = dict(headers or {})
        if self.status in (429, 503):
            headers["Retry-After"] = "1"
        if self.status == 401:
            headers["WWW-Authenticate"] = "Bearer"
        body = {"error": self.code, "message": for_http(str(self)), **self.details}
        return JSONResponse(body, self.status, headers)


class StoreError(Problem):
    """The data folder cannot be used. The change that met this error was not made."""

    def __init__(self, message: str) -> None:
        super().__init__(503, "storage", message)
