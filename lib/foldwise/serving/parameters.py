"""A request's parameters, from JSON, a form or the query string, checked as LibreTranslate checks them."""

import json
from typing import Any, Self

from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartException
from starlette.requests import Request

from foldwise.serving.settings import Limits

MOST_ALTERNATIVES = 20


def invalid(cause: str, status: int = 400) -> HTTPException:
    return HTTPException(status, f"Invalid request: {cause}")


class Parameters:
    def __init__(self, values: dict[str, Any], limits: Limits, base_url: str) -> None:
        self.values, self._limits, self.base_url = values, limits, base_url

    @classmethod
    async def of(cls, request: Request, limits: Limits) -> Self:
        kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if kind.endswith(("/json", "+json")) and (body := await request.body()):
            try:
                values = json.loads(body)
            except (ValueError, RecursionError):
                values = None
            if not isinstance(values, dict):
                raise HTTPException(400, "Invalid JSON format")
            return cls({**request.query_params, **values}, limits, str(request.base_url))
        try:
            form = await request.form(max_files=1, max_fields=50, max_part_size=int(limits.max_body_mb * 2**20))
        except (MultiPartException, ValueError, LookupError):
            raise invalid("the form cannot be read") from None
        fields = {**request.query_params, **form}.items()  # a browser sends each line break as CRLF
        values = {name: own.replace("\r\n", "\n") if isinstance(own, str) else own for name, own in fields}
        return cls(values, limits, str(request.base_url))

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
        return [self._checked("q", own) for own in self.values["q"]]

    def alternatives(self) -> int:
        try:
            count = max(int(self.values.get("alternatives") or 0), 0)
        except (ValueError, TypeError, OverflowError):
            raise invalid("alternatives parameter is not a number") from None
        if count > MOST_ALTERNATIVES:
            raise invalid(f"alternatives parameter must be <= {MOST_ALTERNATIVES}")
        return count
