"""A minimal HTTP client. It follows no redirect, and uses no proxy."""

from __future__ import annotations

import http.client
import re
import socket
import ssl
import threading
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import urlsplit


class Answer(NamedTuple):
    """An HTTP response. `retry_after` is in seconds, and is 0 if the server asked for no wait."""

    status: int
    retry_after: float
    body: bytes


class Unanswered(Exception):
    """A request got no response. The message names the kind of failure, and never the URL."""


class Untrusted(Unanswered):
    """The server's certificate was refused, so nothing was sent. `reason` may name the host."""

    def __init__(self, error: ssl.SSLCertVerificationError) -> None:
        super().__init__(type(error).__name__)
        self.reason = error.verify_message


def is_address(url: object) -> bool:
    """Return whether this is an http or https URL with a host and without credentials.

    >>> is_address("https://localhost:8000/a?b"), is_address("localhost:8000")
    (True, False)
    """
    with suppress(ValueError):
        if isinstance(url, str) and url.isascii() and url.isprintable() and " " not in url:
            parts = urlsplit(url)
            plain = parts.username is None and parts.port != 0
            return parts.scheme in ("http", "https") and bool(parts.hostname) and plain
    return False


def request(
    method: str,
    url: str,
    body: bytes | None,
    headers: Mapping[str, str],
    seconds: float,
    most: int | None = None,
) -> Answer:
    """Send one request and return the response, or raise `Unanswered`.

    It takes at most `seconds`, not counting the DNS look-up. `most` is for a caller who needs only
    the status and the reason for a failure: the body of a success is then not read, and of any
    other at most that many bytes, or none if they do not come in time.
    """
    parts = urlsplit(url)
    kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    with closing(kind(parts.netloc, timeout=seconds)) as connection:
        sockets: list[socket.socket] = []
        # A socket's own timeout restarts with each byte received, so a timer limits the total.
        deadline = time.monotonic() + seconds
        timer = threading.Timer(seconds, _shut_down, [sockets])
        timer.daemon = True
        timer.start()
        try:
            connection.connect()
            sockets.append(connection.sock)
            connection.request(method, target, body, dict(headers))
            response = connection.getresponse()
            content = response.read() if most is None else b""
            if not sockets:
                raise TimeoutError
            if most and response.status // 100 != 2:
                with suppress(OSError, http.client.HTTPException):
                    start = response.read(most)
                    content = start if sockets else b""
            return Answer(response.status, _retry_after(response), content)
        except ssl.SSLCertVerificationError as error:
            raise Untrusted(error) from None
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            late = time.monotonic() >= deadline or isinstance(error, TimeoutError)
            raise Unanswered(
                f"no answer in {seconds:g} s" if late else type(error).__name__
            ) from None
        finally:
            timer.cancel()


def _retry_after(response: http.client.HTTPResponse) -> float:
    """Return the seconds that Retry-After asks for, whether as a number or as a date, or 0."""
    asked = response.getheader("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked):
        return float(asked)
    until = _http_date(asked)
    if until is None:
        return 0.0
    # The date is by the server's clock, which may differ from ours.
    now = _http_date(response.getheader("Date", "")) or time.time()
    return max(until - now, 0.0)


def _http_date(text: str) -> float | None:
    """Return an HTTP date in seconds since 1970, or None if it is not one."""
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _shut_down(sockets: list[socket.socket]) -> None:
    """Interrupt the request at its deadline. The emptied list tells `request` that this ran."""
    with suppress(OSError, IndexError):
        sockets.pop().shutdown(socket.SHUT_RDWR)
