"""XML as a stream of small elements. Nothing is fetched, and no entity from a DTD is expanded."""

import codecs
import re
from collections.abc import Collection, Iterator
from typing import Any

from lxml import etree

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.encodings import decode
from foldwise.files.lines import MAX_LINE, too_long
from foldwise.storage.paths import InputFile

MAX_DEPTH = 200  # of nested elements
FEED_CHARACTERS = 1 << 16  # that the parser is given at once
MAX_UNIT = 8 * MAX_LINE  # characters of XML in one unit
# Translation tools write these although XML forbids them, as themselves and as references.
FORBIDDEN = re.compile(
    r"[\x01-\x08\x0b\x0c\x0e-\x1f]|&#(?:x0*(?:[0-8bcefBCEF]|1[0-9a-fA-F])|0*(?:[0-8]|1[124-9]|2\d|3[01]));"
)


def name_of(element: Any) -> str:
    return element.tag.rpartition("}")[2] if isinstance(element.tag, str) else ""


def declared_encoding(file: InputFile) -> str | None:
    """Return a declared code page, if any. Unicode is recognised by its bytes instead, which editors keep truer."""
    start = compression.head(file)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", start)
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else "utf-8"
        "".encode(name)  # refuses a codec that is not for text
    except LookupError:
        raise InputError(f"{file.name}, line 1: its declared encoding is unknown. Name it with --encoding.") from None
    return None if name.startswith("utf") or name in ("ascii", "iso8859-1", "cp1252") else name


def _chunks(file: InputFile, encoding: str | None) -> Iterator[bytes]:
    """Yield the file as UTF-8, without the space at its start, and with a space for each forbidden character."""
    rest = ""
    is_at_start = True
    for decoded in decode(file, encoding or declared_encoding(file)):
        text = rest + decoded
        if is_at_start:
            text = text.lstrip()
            is_at_start = not text
        cut = text.rfind("&", max(len(text) - 12, 0))  # a reference may continue in the next chunk
        if cut < 0:
            cut = len(text)
        rest = text[cut:]
        cleaned = FORBIDDEN.sub(" ", text[:cut])
        for start in range(0, len(cleaned), FEED_CHARACTERS):
            yield cleaned[start : start + FEED_CHARACTERS].encode()
    yield rest.encode()


def _discard(element: Any) -> None:
    """Free an element that has been read, and its earlier siblings."""
    element.clear()
    while element.getprevious() is not None and element.getparent() is not None:
        del element.getparent()[0]


def elements(file: InputFile, encoding: str | None, units: Collection[str]) -> Iterator[tuple[bool, Any]]:
    """Yield (False, element) at each start tag outside the units, and (True, unit) for each whole unit."""
    parser = etree.XMLPullParser(
        ("start", "end"), encoding="utf-8", resolve_entities=False, load_dtd=False, no_network=True,
        remove_comments=True, remove_pis=True,
    )  # fmt: skip
    depth = 0
    held = 0  # bytes read since the last event outside a unit
    unit = None  # the one that is being read
    line = 1
    try:
        for chunk in _chunks(file, encoding):
            parser.feed(chunk)
            held += len(chunk)
            for event, element in parser.read_events():
                depth += 1 if event == "start" else -1
                if depth > MAX_DEPTH:
                    raise InputError(
                        f"{file.name}, line {element.sourceline:,}: elements are nested more than {MAX_DEPTH} deep, "
                        "which no translation needs. Check the file for unclosed tags."
                    )
                if unit is None:
                    held = 0
                    line = element.sourceline
                if event == "start" and unit is None:
                    if name_of(element) in units:
                        unit = element
                    else:
                        yield False, element
                elif event == "end" and (unit is None or unit is element):
                    if unit is element:
                        yield True, element
                    unit = None
                    _discard(element)
            if held > MAX_UNIT:
                raise too_long(file, line)
        parser.close()
    except etree.XMLSyntaxError as error:
        raise InputError(
            f"{file.name}, line {max(error.lineno or 1, 1):,}: this is not well-formed XML ({error.msg}).\n"
            "Correct it there, or export the file again if it was cut short."
        ) from None


def has_entity(element: Any) -> bool:
    return next(element.iter(etree.Entity), None) is not None


def text_of(element: Any, codes: Collection[str]) -> str:
    """Return a segment's text. The elements in `codes` hold native markup, not text; any other only wraps text."""
    parts = [element.text or ""]
    for child in element:
        name = name_of(child)
        if name and name not in codes and child.get("mtype") != "x-sdl-deleted":
            parts.append(text_of(child, codes))
        elif child.get("ctype", child.get("type")) == "lb" or child.get("subType") == "xlf:lb" or name == "cp":
            parts.append(" ")  # a line break or control character still parts two words
        elif re.match(r"<br\b", child.text or "", re.IGNORECASE):
            parts.append(" ")
        parts.append(child.tail or "")
    return "".join(parts)
