"""Translating uploaded files, and keeping the results for a while under names that cannot be guessed."""

import re
import secrets
import threading
import time
from pathlib import Path
from typing import NamedTuple

from starlette.exceptions import HTTPException

from foldwise.documents.filling import SUFFIXES, TABLES
from foldwise.documents.translator import Translator
from foldwise.errors import InputError
from foldwise.files import compression, paths
from foldwise.serving.parameters import invalid

FORMATS = [".txt", *(own for own, kind in SUFFIXES.items() if kind != "parquet"), *TABLES]
ROOM = 1 << 30  # bytes, for all the files that wait to be fetched


class Download(NamedTuple):
    path: Path
    name: str
    size: int
    until: float


class Downloads:
    def __init__(self, folder: Path, seconds: float) -> None:
        self._folder, self._seconds, self._lock = folder, seconds, threading.Lock()
        self._kept: dict[str, Download] = {}

    def translate(self, translator: Translator, name: str, content: bytes, column: str) -> tuple[str, dict[str, int]]:
        """Returns the result's secret name, and its count of each origin. The user's name never becomes a path."""
        name = re.sub(r"[^\w.() -]+", "_", re.split(r"[/\\]", name)[-1])[-100:]
        if (suffix := Path(name).suffix.lower()) not in FORMATS:
            raise invalid("file format not supported")
        if any(re.match(magic, content) for magic in (*compression.MAGIC.values(), rb"PAR1\x15")):
            raise invalid("the file is compressed. Unpack it first")
        if suffix in TABLES and not column:
            raise invalid("missing column parameter, which names the table's column to translate")
        with self._lock:
            if sum(own.size for own in self._kept.values()) > ROOM:
                raise HTTPException(429, "Slowdown: too many translated files are waiting", {"Retry-After": "60"})
        secret, ending = secrets.token_hex(16), suffix.replace(".pot", ".po")
        given, result = self._folder / f"upload-{secrets.token_hex(8)}{suffix}", self._folder / f"{secret}{ending}"
        try:
            given.write_bytes(content)
            facts = translator.translate_file(given, result, column=column or None)
        except InputError as error:
            raise invalid(str(error).replace(str(given), name)) from None
        finally:
            paths.remove(given)
        size, shown = max(result.stat().st_size, 1 << 16), Path(name).stem + ending
        with self._lock:
            self._kept[result.name] = Download(result, shown, size, time.monotonic() + self._seconds)
        return result.name, facts["origins"]

    def find(self, secret: str) -> Download:
        if (found := self._kept.get(secret)) is None or found.until < time.monotonic():
            raise HTTPException(404, "There is no such file, or it has expired")
        return found

    def expire(self) -> None:
        with self._lock:
            for secret in [secret for secret, own in self._kept.items() if own.until < time.monotonic()]:
                paths.remove(self._kept.pop(secret).path)
