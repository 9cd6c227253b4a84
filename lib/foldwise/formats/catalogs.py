"""gettext catalogs, as source (po) and compiled (mo)."""

import codecs
import re
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import polib

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import lines_of
from foldwise.formats import po
from foldwise.formats.records import ReadingState, Record
from foldwise.storage.paths import InputFile

MO_MAGIC = (b"\xde\x12\x04\x95", b"\x95\x04\x12\xde")
MAX_BYTES = 256 << 20  # a catalog is parsed whole


class _Message(NamedTuple):
    position: int
    singular: str
    plural: str
    forms: list[str]
    reason: str | None = None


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


def _records(
    file: InputFile, header: dict[str, str], messages: Iterable[_Message], reading: ReadingState
) -> Iterator[Record]:
    reverse = reading.reverses(file, None, header.get("Language", "").split("@")[0].strip() or None)
    _, form_for = po.plural_rule(header.get("Plural-Forms", "")) or po.DEFAULT_PLURAL_RULE
    for position, singular, plural, forms, reason in messages:
        numbered = dict(enumerate(forms))
        pairs = [(singular, numbered.get(form_for(1) if plural else 0, ""))]
        if plural and form_for(po.MANY) != form_for(1) and len(forms) > 1:
            pairs.append((plural, numbered.get(form_for(po.MANY), "")))
        for source, target in pairs:
            yield Record(position, target, source, reason) if reverse else Record(position, source, target, reason)


def po_encoding(file: InputFile, given: str | None) -> tuple[str | None, str]:
    """Return the encoding to read a catalog in (None leaves that to detection), and that of its escaped bytes."""
    data = _bytes(file)
    declared = _charset(data)
    # Editors re-save a catalog and leave its header alone, so a declared charset counts only for what is not UTF-8.
    is_utf8 = len(data.decode("utf-8", "ignore").encode()) == len(data)
    fallback = None if is_utf8 or declared == "utf-8" else declared
    return given or fallback, declared or "utf-8"


def _po_message(entry: po.PoEntry) -> _Message:
    reason = None
    if entry.obsolete:
        reason = "obsolete"
    elif "fuzzy" in entry.flags:
        reason = "fuzzy"
    forms = [field.text for field in entry.translations]
    return _Message(entry.line, entry.get("msgid"), entry.get("msgid_plural"), forms, reason)


def _mo_message(position: int, entry: polib.MOEntry) -> _Message:
    plural_forms = [text for _, text in sorted(entry.msgstr_plural.items())]
    return _Message(position, entry.msgid, entry.msgid_plural, plural_forms or [entry.msgstr])


def read_po(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    encoding, charset = po_encoding(file, reading.settings.encoding_of("source"))
    entries = list(po.entries_of("\n".join(lines_of([file], encoding)), file.name, charset))
    header = po.header_fields(next((entry.get("msgstr") for entry in entries if entry.is_header), ""))
    messages = (_po_message(entry) for entry in entries if not entry.is_header)
    return _records(file, header, messages, reading)


def read_mo(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    data = _bytes(file)
    try:
        if data[:4] not in MO_MAGIC or not data.endswith(b"\0"):
            raise ValueError("it does not start and end as one")
        catalog = polib.mofile(data, encoding=reading.settings.encoding_of("source") or _charset(data) or "utf-8")
    except (OSError, ValueError, struct.error, IndexError, LookupError) as error:
        raise InputError(f"{file.name} is not a whole gettext catalog ({error}). Compile or copy it again.") from None
    messages = (_mo_message(position, entry) for position, entry in enumerate(catalog, 1))
    return _records(file, catalog.metadata, messages, reading)
