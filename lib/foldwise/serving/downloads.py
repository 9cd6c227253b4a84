"""Translating uploaded files, and keeping the results for a while under names that cannot be guessed."""

import contextlib
import io
import re
import secrets
import threading
import time
import zipfile
from pathlib import Path
from typing import NamedTuple

from starlette.exceptions import HTTPException

from foldwise.documents.planning import EDITABLE
from foldwise.documents.translator import Translator
from foldwise.errors import InputError, with_other_advice
from foldwise.files import compression
from foldwise.formats.common.registry import by_suffix
from foldwise.serving.parameters import invalid
from foldwise.storage import paths

FORMATS = [suffix for format in EDITABLE if format.name != "parquet" for suffix in format.suffixes.split()]
ROOM = 1 << 30  # bytes, for all the files that wait to be fetched
# What to do in place of giving a flag, which someone who uploads a file cannot do.
ADVICE = {
    "--encoding": "Open it in an editor, save it as UTF-8, and send it again.",
    "--column": "Name one of those columns.",
    "--output-column": "Rename the columns that are in the way, and send it again.",
    "--corpus": "Save it as text, and send it again.",
    "--format": "Correct it, or save it in one of the formats that are accepted, and send it again.",
}
OTHER_ADVICE = "Check the file, and the languages that you chose."
SAMPLE_BYTES = 20_000
_MAIN_PART = re.compile(r"(?:word/document|ppt/slides/slide\d+|xl/sharedStrings|content)\.xml")
_LANGUAGE = re.compile(r"[A-Za-z0-9-]{2,35}")


def without_flags(message: str) -> str:
    return with_other_advice(message, ADVICE, OTHER_ADVICE)


def sample_of(content: bytes) -> str:
    """Return some of an upload's text, by which to tell its language."""
    if not content.startswith(b"PK"):
        return content[:SAMPLE_BYTES].decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8", "ignore"
        )
    with contextlib.suppress(Exception), zipfile.ZipFile(io.BytesIO(content)) as archive:  # translating will say why
        parts = [name for name in archive.namelist() if _MAIN_PART.fullmatch(name)][:10]
        markup = b"".join(archive.open(name).read(10 * SAMPLE_BYTES) for name in parts).decode(errors="ignore")
        return re.sub(r"<[^<>]*>", " ", markup)[:SAMPLE_BYTES]
    return ""


class Download(NamedTuple):
    path: Path
    name: str
    size: int
    until: float

    def name_in(self, language: str) -> str:
        """Return its name with a language's code, such as `app.de.po`. What is no language's code is left out."""
        name = Path(self.name)
        if not _LANGUAGE.fullmatch(language) or name.stem.endswith(f".{language}"):
            return self.name
        return f"{name.stem}.{language}{name.suffix}"


class Downloads:
    def __init__(self, folder: Path, seconds: float) -> None:
        self._folder = folder
        self._seconds = seconds
        self._lock = threading.Lock()
        self._kept: dict[str, Download] = {}

    def translate(self, translator: Translator, name: str, content: bytes, column: str) -> tuple[str, dict[str, int]]:
        """Return the translation's secret name and its count of each origin. The user's name never becomes a path."""
        name = re.sub(r"[^\w.() -]+", "_", re.split(r"[/\\]", name)[-1])[-100:]
        suffix = Path(name).suffix.lower()
        format = by_suffix(name, EDITABLE)
        if format is None or suffix not in FORMATS:
            raise invalid("file format not supported")
        if not format.is_archive and any(
            re.match(magic, content) for magic in (*compression.MAGIC.values(), rb"PAR1\x15")
        ):
            raise invalid("the file is compressed. Unpack it first")
        if format.is_table and not column:
            raise invalid("missing column parameter, which names the table's column to translate")
        with self._lock:
            if sum(kept.size for kept in self._kept.values()) > ROOM:
                raise HTTPException(429, "Slowdown: too many translated files are waiting", {"Retry-After": "60"})
        ending = suffix.replace(".pot", ".po")
        result = self._folder / f"{secrets.token_hex(16)}{ending}"
        upload = self._folder / f"upload-{secrets.token_hex(8)}{suffix}"
        try:
            upload.write_bytes(content)
            facts = translator.translate_file(upload, result, column=column or None)
        except InputError as error:
            message = without_flags(str(error).replace(str(upload), upload.name))
            raise invalid(message.replace(upload.name, name)) from None
        finally:
            paths.remove(upload)
        size = max(result.stat().st_size, 1 << 16)
        shown_name = Path(name).stem + ending
        with self._lock:
            self._kept[result.name] = Download(result, shown_name, size, time.monotonic() + self._seconds)
        return result.name, facts["origins"]

    def find(self, secret: str) -> Download:
        download = self._kept.get(secret)
        if download is None or download.until < time.monotonic():
            raise HTTPException(404, "There is no such file, or it has expired")
        return download

    def expire(self) -> None:
        with self._lock:
            for secret in [secret for secret, kept in self._kept.items() if kept.until < time.monotonic()]:
                paths.remove(self._kept.pop(secret).path)
