"""gettext catalogs, as source (po) and compiled (mo)."""

import codecs
import re
import struct
from collections.abc import Iterator
from typing import Any

import polib

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import lines_of
from foldwise.files.paths import InputFile
from foldwise.formats.records import Reading, Record

MO_MAGIC = (b"\xde\x12\x04\x95", b"\x95\x04\x12\xde")
MAX_BYTES = 256 << 20  # a catalog is parsed whole


def _bytes(file: InputFile) -> bytes:
    data = compression.head(file, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{file.name} is larger than the limit of {MAX_BYTES >> 20} MB for a catalog. Split it.")
    return data


def _charset(data: bytes) -> str | None:
    declared = re.search(rb"Content-Type:[^\n]{0,40}charset=([\w-]+)", data[: 1 << 20])
    try:
        return codecs.lookup(declared[1].decode()).name if declared else None
    except LookupError:  # a template says CHARSET
        return None


def _records(file: InputFile, catalog: Any, reading: Reading) -> Iterator[Record]:
    language = catalog.metadata.get("Language", "").split("@")[0].strip() or None
    reverse = reading.reverses(file, None, language)
    for number, entry in enumerate(catalog, 1):
        pairs = [(entry.msgid, entry.msgstr)]
        if entry.msgid_plural:  # the first form is the singular, unless the language has only one
            forms = [text for _, text in sorted(entry.msgstr_plural.items())] or [""]
            pairs = [(entry.msgid, forms[0]), *[(entry.msgid_plural, plural) for plural in forms[1:2]]]
        reason = "obsolete" if entry.obsolete else "fuzzy" if "fuzzy" in (entry.flags or []) else None
        for source, target in pairs:
            position = getattr(entry, "linenum", None) or number
            yield Record(position, target, source, reason) if reverse else Record(position, source, target, reason)


def read_po(file: InputFile, reading: Reading) -> Iterator[Record]:
    data = _bytes(file)
    declared = _charset(data)
    # Editors re-save a catalog and leave its header alone, so a declared charset counts only for what is not UTF-8.
    is_utf8 = len(data.decode("utf-8", "ignore").encode()) == len(data)
    encoding = reading.settings.encoding_of("source") or (None if is_utf8 or declared == "utf-8" else declared)
    text = "\n".join(lines_of([file], encoding)) + "\n"
    # polib splits lines at every Unicode line break, also inside a string.
    hidden = {ord(mark): 0xDC00 + i for i, mark in enumerate("\r\x0b\x0c\x1c\x1d\x1e\x85\u2028\u2029")}
    shown = {code: mark for mark, code in hidden.items()}
    try:
        catalog = polib.pofile(text.translate(hidden), encoding="utf-8")
    except (OSError, ValueError, IndexError, KeyError) as error:
        line = re.search(r"line (\d+)", str(error))
        where = f"{file.name}, line {line[1]}" if line else file.name
        raise InputError(f"{where}: this is not valid gettext syntax. `msgfmt --check` will say more.") from None
    for record in _records(file, catalog, reading):
        yield record._replace(source=record.source.translate(shown), target=record.target.translate(shown))


def read_mo(file: InputFile, reading: Reading) -> Iterator[Record]:
    data = _bytes(file)
    try:
        if data[:4] not in MO_MAGIC or not data.endswith(b"\0"):
            raise ValueError("it does not start and end as one")
        catalog = polib.mofile(data, encoding=reading.settings.encoding_of("source") or _charset(data) or "utf-8")
    except (OSError, ValueError, struct.error, IndexError, LookupError) as error:
        raise InputError(f"{file.name} is not a whole gettext catalog ({error}). Compile or copy it again.") from None
    return _records(file, catalog, reading)
