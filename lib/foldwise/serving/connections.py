"""What has to happen before a request's headers are complete, and so before `guards.py` sees it."""

import asyncio
import json
import re

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

from foldwise.serving.guards import HEADERS

HEADER_SECONDS = 60
_NOT_ASCII = re.compile(rb"[\x80-\xff]")


class Connection(H11Protocol):
    """It gives headers a deadline, and accepts a URL whose letters are not percent-encoded, as curl sends it."""

    _header_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._awaits_headers():
            self._start_timer()
            if b"\n" not in self.conn.trailing_data[0]:
                request_line, line_break, rest = data.partition(b"\n")
                data = _NOT_ASCII.sub(lambda byte: b"%%%02X" % ord(byte[0]), request_line) + line_break + rest
        super().data_received(data)
        if not self._awaits_headers():
            self._stop_timer()

    def _awaits_headers(self) -> bool:
        return self.conn.their_state is h11.IDLE

    def _start_timer(self) -> None:
        if self._header_timer is None:
            self._header_timer = self.loop.call_later(HEADER_SECONDS, self._time_out)

    def _stop_timer(self) -> None:
        if self._header_timer is not None:
            self._header_timer.cancel()
            self._header_timer = None

    def _time_out(self) -> None:
        if self.transport.is_closing():
            return
        body = json.dumps({"error": f"The request's headers did not arrive within {HEADER_SECONDS} seconds"}).encode()
        headers = [
            (b"content-type", b"application/json"),
            (b"content-length", b"%d" % len(body)),
            (b"connection", b"close"),
            *HEADERS,
        ]
        response = h11.Response(status_code=408, headers=headers, reason=b"Request Timeout")
        for event in (response, h11.Data(data=body), h11.EndOfMessage()):
            self.transport.write(self.conn.send(event) or b"")
        self.transport.close()
