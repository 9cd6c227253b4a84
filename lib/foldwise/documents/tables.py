"""Translating a column of TSV, CSV or JSON Lines, as a stream. Further columns describe each translation."""

import csv
import functools
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from foldwise.documents.chunks import DocumentChunk, DocumentTask, encoding_of, fixed
from foldwise.documents.review import doubts_text, shown_confidence
from foldwise.errors import InputError
from foldwise.files.encodings import decode
from foldwise.files.lines import MAX_LINE, too_long
from foldwise.formats import delimited
from foldwise.formats.records import ADDED_SUFFIXES, ReadingState
from foldwise.formats.settings import FormatSettings
from foldwise.translation.segments.results import Segment

_LINE = re.compile(r"[^\n]*\n")
_JSON = json.JSONDecoder(strict=False, parse_int=float)  # numbers are never written back, and `int` limits their digits


class NewValues(NamedTuple):
    """What a row gets."""

    translation: str
    origin: str
    confidence: float | None
    doubts: str


def new_columns(task: DocumentTask) -> list[str]:
    """Return the names of the columns for the `NewValues`."""
    return [task.settings.output_column + suffix for suffix in ("", *ADDED_SUFFIXES)]


def _no_column(task: DocumentTask, names: Sequence[str]) -> InputError:
    return InputError(
        f"{task.file.name}, line 1: cannot translate {task.settings.column or 'an unnamed column'} into "
        f"{task.settings.output_column}. The columns are {', '.join(repr(name[:30]) for name in names[:12])}.\n"
        "Name one with --column, and another with --output-column."
    )


def column_of(task: DocumentTask, names: Sequence[str]) -> int:
    """Return the index of the column to translate, which the user gave by name or by number."""
    wanted = task.settings.column or ""
    folded = [name.strip().casefold() for name in names]
    if wanted in names:
        column = names.index(wanted)
    elif wanted.casefold() in folded:
        column = folded.index(wanted.casefold())
    elif wanted.isdecimal():
        column = int(wanted) - 1
    else:
        raise _no_column(task, names)
    if not (wanted and 0 <= column < len(names)) or names[column] in new_columns(task):
        raise _no_column(task, names)
    return column


def new_values(segment: Segment) -> NewValues:
    if segment.origin == "untranslated":
        return NewValues("", segment.label, None, "")
    return NewValues(segment.text, segment.label, shown_confidence(segment.confidence), doubts_text(segment.doubts))


def _lines(task: DocumentTask) -> Iterator[str]:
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


def _unicode(task: DocumentTask) -> tuple[bytes, str]:
    """Return the output's byte-order mark and encoding.

    A table in a code page may lack the translation's letters. It becomes UTF-8, with the mark that Excel needs.
    """
    mark, name = encoding_of(task.file, task.settings.encoding_of("source"))
    return (mark, name) if name.lower().startswith("utf") else (b"\xef\xbb\xbf", "utf-8")


def _rows(
    task: DocumentTask, lines: Iterator[str], delimiter: str, quoted: bool
) -> Iterator[tuple[list[str], list[str], str]]:
    """Yield each row's cells as they were written, their values, and its end."""
    cell = re.compile(rf'(?:^|(?<={re.escape(delimiter)}))(?: *"(?:[^"]|"")*+")?[^{re.escape(delimiter)}]*')
    held: list[str] = []  # the lines of the row that is being read

    def holding() -> Iterator[str]:
        for line in lines:
            held.append(line)
            yield line

    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    reader = csv.reader(
        holding(), delimiter=delimiter, strict=True, skipinitialspace=delimiter != "\t", quoting=quoting
    )
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    try:
        for values in reader:
            written = "".join(held)
            held.clear()
            row = written.rstrip("\r\n")
            cells = cell.findall(row)[: len(values)] if quoted else row.split(delimiter)
            yield cells, values, written[len(row) :]
    except csv.Error as error:
        raise InputError(
            f"{task.file.name}, line {reader.line_num - len(held) + 1:,}: this row's quoting is broken ({error}).\n"
            'Put quotes around a cell that holds a quote, and double the inner one: "He said ""yes""".'
        ) from None


def _has_only_commas(sample: list[str]) -> bool:
    """Return whether a supposed TSV file has no tab, and a comma or a semicolon in its first line."""
    if not sample or any("\t" in line for line in sample):
        return False
    return "," in sample[0] or ";" in sample[0]


def _delimited_chunks(task: DocumentTask, is_csv: bool) -> Iterator[DocumentChunk]:
    """Yield a chunk for each row. The first row has the columns' names."""
    lines = _lines(task)
    mark, encoding = _unicode(task)
    sample = list(itertools.islice(lines, delimited.SAMPLE))
    declared = re.fullmatch(r"sep=([,;|\t])\s*", sample[0]) if sample else None
    is_csv = is_csv or _has_only_commas(sample)
    declaration = ""
    if declared:
        delimiter = declared[1]
        declaration = sample.pop(0)
    elif is_csv:
        delimiter = delimited.delimiter_of([line.rstrip("\r\n") for line in sample])
    else:
        delimiter = "\t"
    reading = ReadingState(FormatSettings(encoding=task.settings.encoding), None, None, None)
    quoted = is_csv or delimited.is_quoted(task.file, reading)
    yield fixed(mark + declaration.encode(encoding))

    rows = _rows(task, itertools.chain(sample, lines), delimiter, quoted)
    header_cells, names, header_end = next(rows, ([], [], ""))
    source_column = column_of(task, names)
    width = len(names)
    added = [name for name in new_columns(task) if name not in names]
    output_columns = [(names + added).index(name) for name in new_columns(task)]
    added_cells = [delimited.cell_of(name, delimiter, quoted) for name in added]
    yield fixed((delimiter.join(header_cells + added_cells) + header_end).encode(encoding))

    def write(cells: list[str], line_end: str, segments: list[Segment]) -> bytes:
        if any(cells):
            missing = max(width - len(cells), 0)
            cells = cells[:width] + [""] * (missing + len(added)) + cells[width:]
        if segments:
            for column, value in zip(output_columns, new_values(segments[0]), strict=True):
                cells[column] = delimited.cell_of(value, delimiter, quoted)
        return (delimiter.join(cells) + line_end).encode(encoding)

    def value_in(values: list[str], column: int) -> str:
        return values[column] if column < min(width, len(values)) else ""

    for cells, values, line_end in rows:
        text = value_in(values, source_column)
        is_wanted = text.strip() and not value_in(values, output_columns[0]).strip()
        yield DocumentChunk([text] if is_wanted else [], functools.partial(write, cells, line_end))


tsv_chunks = functools.partial(_delimited_chunks, is_csv=False)
csv_chunks = functools.partial(_delimited_chunks, is_csv=True)


def _value_spans(line: str) -> dict[str, tuple[int, int]]:
    """Return where each field of a valid object has its value. Of fields with one name, the last counts."""
    spans = {}
    position = _after_separators(line, line.index("{") + 1)
    while line[position] != "}":
        name, name_end = _JSON.raw_decode(line, position)
        start = _after_separators(line, name_end)
        _, end = _JSON.raw_decode(line, start)
        spans[name] = (start, end)
        position = _after_separators(line, end)
    return spans


def _after_separators(line: str, position: int) -> int:
    while line[position] in " \t\r\n:,":
        position += 1
    return position


def _with_fields(line: str, record: dict[str, Any], fields: dict[str, Any]) -> str:
    """Return a line with these fields: one that exists is set in place, others are added. The rest keeps its bytes."""
    for name, value in fields.items():
        written = json.dumps(value, ensure_ascii=False)
        if name in record:
            start, end = _value_spans(line)[name]
        else:
            start = end = len(line[: line.rindex("}")].rstrip())
            written = f", {json.dumps(name, ensure_ascii=False)}: {written}"
        line = line[:start] + written + line[end:]
    return line


def jsonl_chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    mark, encoding = _unicode(task)
    names = new_columns(task)
    seen: dict[str, None] = {}  # the fields' names in order, for an error message
    yield fixed(mark)

    def write(line: str, record: dict[str, Any], segments: list[Segment]) -> bytes:
        if segments:
            fields = dict(zip(names, new_values(segments[0]), strict=True))
            line = _with_fields(line, record, fields)
        return line.encode(encoding, "backslashreplace")

    for number, line in enumerate(_lines(task), 1):
        try:
            record = _JSON.decode(line) if line.strip() else {}
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise InputError(
                f"{task.file.name}, line {number:,}: this is not a JSON object. Write one object per line."
            )
        if len(seen) < 1000 or task.settings.column in record:
            seen |= dict.fromkeys(record)
        text = record.get(task.settings.column)
        wanted = isinstance(text, str) and text.strip() and record.get(names[0]) in (None, "")
        yield DocumentChunk([str(text)] if wanted else [], functools.partial(write, line, record))
    if seen and (task.settings.column not in seen or task.settings.column == names[0]):
        raise _no_column(task, [*seen])
