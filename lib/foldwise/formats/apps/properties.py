"""Java's properties files. A text with arguments such as {0} is a MessageFormat, in which apostrophes are doubled."""

import functools
import re

import javaproperties

from foldwise.formats.apps.entries import Entry, Parsing, comments_above, string_value

_KEY = re.compile(r"(?s)[ \t\f]*(?:\\.|[^\s:=\\])*(?:[ \t\f]|\\\r?\n)*[:=]?(?:[ \t\f]|\\\r?\n)*")
_ARGUMENT = re.compile(r"\{\d+(?:,[^{}]*(?:\{[^{}]*\}[^{}]*)*)?\}")
_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t", "\f": "\\f"}


def _written(is_ascii: bool, source: str, translation: str) -> str:
    """A file that has only ASCII stays so, since Java 8 would read anything else as Latin-1."""
    if arguments := _ARGUMENT.findall(source):
        pieces = re.split(f"({_ARGUMENT.pattern})", translation)
        translation = "".join(
            piece
            if piece in arguments or _ARGUMENT.fullmatch(piece)
            else re.sub("[{}]+", r"'\g<0>'", piece.replace("'", "''"))
            for piece in pieces
        )
    written = re.sub(r"[\\\n\r\t\f]|^[ :=]", lambda sign: _ESCAPES.get(sign[0], "\\" + sign[0]), translation)
    unwritable = r"[^\x20-\x7e]" if is_ascii else r"[\x00-\x1f\x85\u2028\u2029\ud800-\udfff]"
    return re.sub(unwritable, lambda sign: str(javaproperties.escape(sign[0])), written)


def parse(text: str, parsing: Parsing) -> Entry:
    entries = []
    position = 0
    is_ascii = text.isascii()
    try:
        for line in javaproperties.parse(text):
            start = position
            position += len(line.source)
            if not isinstance(line, javaproperties.KeyValue):
                continue
            end = start + len(line.source.rstrip("\r\n"))
            source = line.value.replace("''", "'") if _ARGUMENT.search(line.value) else line.value
            value_start = _KEY.match(text, start, end).end()  # type: ignore[union-attr]
            written_as = functools.partial(_written, is_ascii, source)
            protected = tuple(argument for argument in _ARGUMENT.findall(source) if "," in argument)
            value = string_value(text, value_start, end, source, written_as, parsing, protected=protected)
            entries.append(Entry(line.key, start, end, value, comments_start=comments_above(text, start, ("#", "!"))))
    except javaproperties.InvalidUEscapeError as error:
        raise parsing.error(text, position, f"{error.escape} is no valid escape") from None
    return Entry("", 0, len(text), children=entries)
