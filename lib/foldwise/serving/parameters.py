"""A request's parameters, from JSON, a form or the query string, checked as LibreTranslate checks them."""

import contextlib
import json
from typing import Any, Self
from urllib.parse import parse_qsl

from python_multipart.multipart import parse_options_header
from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartException
from starlette.requests import Request

from foldwise.serving.settings import Limits

MOST_ALTERNATIVES = 20
MOST_FIELDS = 50


def invalid(cause: str, status: int = 400) -> HTTPException:
    return HTTPException(status, f"Invalid request: {cause}")


def _not_utf8(what: str) -> HTTPException:
    return invalid(f"{what} is not valid UTF-8. Send it in that encoding")


def _decoded(name: str, value: bytes, charset: str) -> str:
    """Decode a value, as UTF-8 if possible: clients declare Latin-1 by habit, and other text is hardly ever UTF-8."""
    for encoding in ("utf-8", charset):
        with contextlib.suppress(ValueError, LookupError):
            return value.decode(encoding)
    raise _not_utf8(f"{name[:40]} parameter")


def _urlencoded(content: bytes, charset: str = "utf-8") -> dict[str, Any]:
    """Parse a form, whose letters may be percent-encoded or not. Latin-1 only carries the bytes through the parser."""
    try:
        fields = parse_qsl(content.decode("latin-1"), True, encoding="latin-1", max_num_fields=MOST_FIELDS)
    except ValueError:
        raise invalid(f"it has more than {MOST_FIELDS} parameters") from None
    return {name: _decoded(name, value.encode("latin-1"), charset) for name, value in fields}


def _json(body: bytes) -> dict[str, Any]:
    try:
        values = json.loads(body)
    except UnicodeDecodeError:
        raise _not_utf8("the JSON") from None
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise HTTPException(400, "Invalid JSON format")
    return values


async def _multipart(request: Request, body: bytes, limits: Limits) -> dict[str, Any]:
    try:
        form = await request.form(max_files=1, max_fields=MOST_FIELDS, max_part_size=int(limits.max_body_mb * 2**20))
    except (MultiPartException, ValueError, LookupError):
        raise invalid("the form cannot be read") from None
    for name, value in form.items():
        # Starlette silently reads a field that is not UTF-8 as Latin-1. Encoded again, it is not what was sent.
        if isinstance(value, str) and value.encode(errors="replace") not in body:
            raise _not_utf8(f"{name[:40]} parameter")
    return dict(form)


class RequestParameters:
    def __init__(self, values: dict[str, Any], limits: Limits, request: Request) -> None:
        self.values = values
        self.base_url = str(request.base_url)
        self.user_agent = request.headers.get("user-agent", "")
        self._limits = limits

    @classmethod
    async def of(cls, request: Request, limits: Limits) -> Self:
        kind, options = parse_options_header(request.headers.get("content-type", "").lower())
        values = _urlencoded(request.scope["query_string"])
        body = await request.body()
        if kind.endswith((b"/json", b"+json")) and body:
            return cls(values | _json(body), limits, request)
        if kind == b"application/x-www-form-urlencoded":
            values |= _urlencoded(body, options.get(b"charset", b"utf-8").decode("latin-1"))
        else:
            values |= await _multipart(request, body, limits)
        for name, value in values.items():
            if isinstance(value, str):  # a browser sends each line break as CRLF
                values[name] = value.replace("\r\n", "\n")
        return cls(values, limits, request)

    def _checked(self, name: str, value: Any) -> str:
        if not isinstance(value, str):
            raise invalid(f"{name} parameter is not text")
        if len(value) > self._limits.char_limit:
            raise invalid(f"request ({len(value)}) exceeds text limit ({self._limits.char_limit})", 413)
        if not value.isascii() and value != value.encode(errors="replace").decode():
            raise invalid(f"{name} parameter has half of a surrogate pair")
        return value

    def text(self, name: str, default: str | None = None) -> str:
        if self.values.get(name) not in (None, "", []):
            return self._checked(name, self.values[name])
        if default is None:
            raise invalid(f"missing {name} parameter")
        return default

    @property
    def is_batch(self) -> bool:
        return isinstance(self.values.get("q"), list)

    def texts(self) -> list[str]:
        if not (self.is_batch and self.values["q"]):
            return [self.text("q")]
        if len(self.values["q"]) > self._limits.batch_limit:
            raise invalid(f"request ({len(self.values['q'])}) exceeds batch limit ({self._limits.batch_limit})", 413)
        return [self._checked("q", text) for text in self.values["q"]]

    def alternatives(self) -> int:
        try:
            count = max(int(self.values.get("alternatives") or 0), 0)
        except (ValueError, TypeError, OverflowError):
            raise invalid("alternatives parameter is not a number") from None
        if count > MOST_ALTERNATIVES:
            raise invalid(f"alternatives parameter must be <= {MOST_ALTERNATIVES}")
        return count
