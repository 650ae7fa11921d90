"""Adds a limit on the size of headers to uvicorn's fast HTTP parser, which has none."""

from __future__ import annotations

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

HEADER_BYTES = 64 * 1024


class BoundedProtocol(HttpToolsProtocol):
    """An HTTP protocol that answers 400 once a request's headers pass 64 KiB.

    Headers are buffered before any token is checked, so without a limit anyone could fill memory.
    """

    _in_headers = True
    _header_bytes = 0

    def data_received(self, data: bytes) -> None:
        if self._in_headers:
            self._header_bytes += len(data)
        super().data_received(data)
        if self._header_bytes > HEADER_BYTES and not self.transport.is_closing():
            self.send_400_response(f"The headers are larger than {HEADER_BYTES:,} bytes.")

    def on_headers_complete(self) -> None:
        self._in_headers = False
        self._header_bytes = 0
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._in_headers = True
        super().on_message_complete()
