"""uvicorn's quick HTTP parser, with the limit on headers that it lacks."""

from __future__ import annotations

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

HEADER_BYTES = 64 * 1024


class BoundedProtocol(HttpToolsProtocol):
    """Headers are gathered before any token is checked, so anyone could fill memory with them."""

    _in_headers, _header_bytes = True, 0

    def data_received(self, data: bytes) -> None:
        self._header_bytes += len(data) * self._in_headers
        super().data_received(data)
        if self._header_bytes > HEADER_BYTES and not self.transport.is_closing():
            self.send_400_response(f"The headers are larger than {HEADER_BYTES:,} bytes.")

    def on_headers_complete(self) -> None:
        self._in_headers, self._header_bytes = False, 0
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._in_headers = True
        super().on_message_complete()
