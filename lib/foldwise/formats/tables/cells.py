"""Translating a column of any table: which column, and what its rows get."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from foldwise.errors import InputError
from foldwise.files.encodings import decode
from foldwise.files.lines import MAX_LINE, too_long
from foldwise.formats.common.chunks import DocumentTask, encoding_of
from foldwise.formats.common.records import ADDED_SUFFIXES
from foldwise.formats.common.remarks import doubts_text, shown_confidence
from foldwise.text.segments import Segment

_LINE = re.compile(r"[^\n]*\n")


class NewValues(NamedTuple):
    """What a row gets."""

    translation: str
    origin: str
    confidence: float | None
    doubts: str


def _index_of(wanted: str, names: Sequence[str]) -> int | None:
    """Find a column by its name, or else by its name in another case."""
    folded = [name.strip().casefold() for name in names]
    if wanted in names:
        return names.index(wanted)
    return folded.index(wanted.casefold()) if wanted and wanted.casefold() in folded else None


def new_columns(task: DocumentTask, names: Sequence[str] = ()) -> list[str]:
    """Return the names of the columns for the `NewValues`, spelt as a table has those that it has."""

    def spelt(wanted: str) -> str:
        index = _index_of(wanted, names)
        return wanted if index is None else names[index]

    output = spelt(task.settings.output_column)
    return [output, *(spelt(output.strip() + suffix) for suffix in ADDED_SUFFIXES)]


def no_column(task: DocumentTask, names: Sequence[str], line: int = 1) -> InputError:
    return InputError(
        f"{task.file.name}, line {line}: cannot translate {task.settings.column or 'an unnamed column'} into "
        f"{task.settings.output_column}. The columns are {', '.join(repr(name[:30]) for name in names[:12])}.\n"
        "Name one with --column, and another with --output-column."
    )


def column_of(task: DocumentTask, names: Sequence[str], line: int = 1) -> int:
    """Return the index of the column to translate, which the user gave by name or by number."""
    wanted = task.settings.column or ""
    column = _index_of(wanted, names)
    if column is None and wanted.isdecimal():
        column = int(wanted) - 1
    if column is None or not 0 <= column < len(names) or names[column] in new_columns(task, names):
        raise no_column(task, names, line)
    return column


def header_among(task: DocumentTask, rows: Sequence[Sequence[str]]) -> int:
    """Return which of a table's first rows has the names. A title may stand above it."""
    wanted = task.settings.column or ""
    named = (number for number, row in enumerate(rows) if _index_of(wanted, row) is not None)
    wide = (number for number, row in enumerate(rows) if sum(bool(cell.strip()) for cell in row) > 1)
    first_wide = next(wide, 0)
    return first_wide if wanted.isdecimal() else next(named, first_wide)


def new_values(segment: Segment) -> NewValues:
    if segment.origin == "untranslated":
        return NewValues("", segment.label, None, "")
    return NewValues(segment.text, segment.label, shown_confidence(segment.confidence), doubts_text(segment.doubts))


def lines_with_ends(task: DocumentTask) -> Iterator[str]:
    """Yield the file's lines with their ends. A CR ends a line in a file that has no LF."""
    rest = ""
    count = 0
    for decoded in decode(task.file, task.settings.encoding_of("source")):
        text = rest + decoded
        if "\n" in text:
            lines = _LINE.findall(text[: text.rfind("\n") + 1])
        else:
            lines = re.findall(r"[^\r]*\r(?=.)", text[: text.rfind("\r") + 2])
        rest = text[sum(map(len, lines)) :]
        count += len(lines)
        if len(rest) > MAX_LINE:
            raise too_long(task.file, count + 1)
        yield from lines
    if rest:
        yield rest


def output_encoding(task: DocumentTask) -> tuple[bytes, str]:
    """Return the output's byte-order mark and encoding.

    A table in a code page may lack the translation's letters. It becomes UTF-8, with the mark that Excel needs.
    """
    mark, name = encoding_of(task.file, task.settings.encoding_of("source"))
    return (mark, name) if name.lower().startswith("utf") else (b"\xef\xbb\xbf", "utf-8")
