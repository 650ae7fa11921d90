"""Finds the write key that some Segment SDKs send only in the body.

Until the key is checked the sender is a stranger. So this work has small limits and a pool of its
own, and no event is parsed.
"""

from __future__ import annotations

import json
import re
import zlib
from contextlib import suppress

from starlette.requests import Request

from streambound.readers.containers import kind_of
from streambound.service.http.problems import Problem
from streambound.service.http.worker_pools import WorkerPool, read_body
from streambound.service.limits import MIB, Limits

# The protocol allows 500 KB in a batch, and SDKs keep to that.
MOST_BYTES = MIB
_MOST_SECONDS = 10

_NAME = b'"writeKey"'
_MEMBER = re.compile(_NAME + rb'\s{0,64}:\s{0,64}("(?:[^"\\]|\\.){1,3072}")')
_GZIP = 16 + zlib.MAX_WBITS


class WriteKeyReader:
    """Reads the bodies of requests that have no token in a header."""

    def __init__(self, limits: Limits) -> None:
        self._bytes = min(limits.body_bytes, MOST_BYTES)
        self._seconds = min(limits.body_seconds, _MOST_SECONDS)
        self._pool = WorkerPool("requests without a token header", 1, limits.waiting_requests)

    async def read(self, request: Request) -> tuple[bytes, list[bytes]]:
        """Return the body as it came, and the keys in it. A body past the limits has neither.

        It raises `Problem` only where a retry may help.
        """
        with self._pool.reserve():
            try:
                content = await read_body(request, self._bytes, self._seconds, compressed=True)
            except Problem as problem:
                if problem.code == "incomplete":
                    raise
                return b"", []
            return content, await self._pool.call(keys_in, content, self._bytes)

    def close(self) -> None:
        self._pool.close()


def keys_in(content: bytes, most: int) -> list[bytes]:
    """Return the first and the last `writeKey` in the first `most` bytes of a body, after gzip.

    An event may have a field of that name too, but the batch's own is before or after them all.

    >>> keys_in(b'{"batch": [{"writeKey": "theirs"}], "writeKey": "ours"}', 100)
    [b'theirs', b'ours']
    """
    if kind_of(content) == "gzip":
        try:
            content = zlib.decompressobj(_GZIP).decompress(content, most)
        except zlib.error:
            return []
    keys = []
    for start in sorted({content.find(_NAME), content.rfind(_NAME)} - {-1}):
        if member := _MEMBER.match(content, start):
            with suppress(ValueError):
                keys.append(json.loads(member[1]).encode())
    return keys
