"""A minimal HTTP client. It follows no redirect, and uses no proxy."""

from __future__ import annotations

import http.client
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from typing import NamedTuple
from urllib.parse import urlsplit


class Answer(NamedTuple):
    """An HTTP response. `retry_after` is in seconds, and is 0 if the server gave no number."""

    status: int
    retry_after: float
    body: bytes


class Unanswered(Exception):
    """A request got no response. The message names the kind of failure, and never the URL."""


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

    It takes at most `seconds`, not counting the DNS look-up. At most `most` bytes of the body are
    read.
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
            wait = response.getheader("Retry-After", "")
            answer = Answer(
                response.status, float(wait) if wait.isdecimal() else 0, response.read(most)
            )
            if not sockets:
                raise TimeoutError
            return answer
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            late = time.monotonic() >= deadline or isinstance(error, TimeoutError)
            raise Unanswered(
                f"no answer in {seconds:g} s" if late else type(error).__name__
            ) from None
        finally:
            timer.cancel()


def _shut_down(sockets: list[socket.socket]) -> None:
    """Interrupt the request at its deadline. The emptied list tells `request` that this ran."""
    with suppress(OSError, IndexError):
        sockets.pop().shutdown(socket.SHUT_RDWR)
