"""What a request must pass before it reaches a route, and the headers that every answer gets."""

import asyncio
import contextlib
import ipaddress
import traceback
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from foldwise.progress import log
from foldwise.serving.settings import ServeSettings

BODY_SECONDS = 60  # for a request to arrive
DRAIN_SECONDS = 3  # for the rest of a refused one, since its sender may not look at the answer before
WRITING = {"/suggest", "/forget", "/translate_file"}
HEADERS = [
    (b"content-security-policy", b"default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
     b"img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-store"),
]  # fmt: skip


def is_loopback(host: str) -> bool:
    try:
        return host.lower().removesuffix(".") == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _part(url: str, name: str) -> str:
    try:
        return getattr(urlsplit(url), name) or ""
    except ValueError:
        return ""


def _is_foreign(headers: Headers) -> bool:
    """Return whether another site's page sent a request.

    Browsers say where a request comes from, and no page can make them lie. Other programs say nothing.
    """
    if "origin" in headers and headers.get("sec-fetch-site") != "same-origin":
        return _part(headers["origin"], "netloc").lower() != headers.get("host", "?").lower()
    return headers.get("sec-fetch-site", "none") not in ("none", "same-origin")


class Guards:
    def __init__(self, app: ASGIApp, settings: ServeSettings) -> None:
        self._app = app
        self._settings = settings

    def _check(self, path: str, headers: Headers) -> None:
        # Without keys, a page whose own name was made to point to this machine would count as ours.
        is_private = not (self._settings.api_key_file or self._settings.public)
        if is_private and not is_loopback(_part("//" + headers.get("host", "localhost"), "hostname")):
            raise HTTPException(403, "This server answers only to localhost. Start it with --api-key-file or --public.")
        if path in WRITING and _is_foreign(headers):
            raise HTTPException(403, "Another site's page may not send this request.")

    async def _body(self, path: str, headers: Headers, receive: Receive) -> bytes:
        megabytes = self._settings.max_file_mb if path == "/translate_file" else self._settings.max_body_mb
        declared = int(headers.get("content-length", 0))
        body = bytearray()
        more = True
        while max(declared, len(body)) <= megabytes * 2**20:
            if not more:
                return bytes(body)
            message = await receive()
            if message["type"] != "http.request":
                raise HTTPException(400, "Invalid request: it was cut short")
            body += message.get("body", b"")
            more = message.get("more_body", False)
        raise HTTPException(413, f"Invalid request: it exceeds the limit of {megabytes:g} MB")

    async def _refuse(self, error: HTTPException, receive: Receive, send: Send) -> None:
        response = JSONResponse({"error": error.detail}, error.status_code, {"connection": "close"})
        await send({"type": "http.response.start", "status": response.status_code, "headers": response.raw_headers})
        await send({"type": "http.response.body", "body": response.body, "more_body": True})
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(DRAIN_SECONDS):
                while (await receive()).get("more_body"):
                    pass
        await send({"type": "http.response.body", "body": b""})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if "headers" in message:
                message = {**message, "headers": [*message["headers"], *HEADERS]}
            await send(message)

        headers = Headers(scope=scope)
        try:
            self._check(scope["path"], headers)
            async with asyncio.timeout(BODY_SECONDS):
                body = await self._body(scope["path"], headers, receive)
        except HTTPException as error:
            return await self._refuse(error, receive, with_headers)
        except TimeoutError:
            late = HTTPException(408, f"The request did not arrive within {BODY_SECONDS} seconds")
            return await self._refuse(late, receive, with_headers)
        waiting: list[Message] = [{"type": "http.request", "body": body}]

        async def replayed() -> Message:
            return waiting.pop() if waiting else await receive()

        try:
            await self._app(scope, replayed, with_headers)
        except Exception as error:  # it has been answered with 500. Its message could quote the user's text.
            place = traceback.extract_tb(error.__traceback__)[-1]
            log.warning(f"a request failed with {type(error).__name__} at {place.filename}:{place.lineno}.")
