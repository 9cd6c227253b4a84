"""Translating a column of TSV, CSV or JSON Lines, as a stream. A further column has each row's origin."""

import csv
import functools
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from foldwise.documents.pieces import Piece, Task, encoding_of, fixed
from foldwise.errors import InputError
from foldwise.files.encodings import decode
from foldwise.files.lines import MAX_LINE, too_long
from foldwise.formats import delimited
from foldwise.formats.records import Reading, guard, writable
from foldwise.formats.settings import FormatSettings
from foldwise.translation.segments.results import Segment

_LINE = re.compile(r"[^\n]*\n")
_JSON = json.JSONDecoder(strict=False, parse_int=float)  # numbers are never written back, and `int` limits their digits


def new_columns(task: Task) -> tuple[str, str]:
    return task.settings.output_column, task.settings.output_column + "_origin"


def _no_column(task: Task, names: Sequence[str]) -> InputError:
    return InputError(
        f"{task.file.name}, line 1: cannot translate {task.settings.column or 'an unnamed column'} into "
        f"{task.settings.output_column}. The columns are {', '.join(repr(name[:30]) for name in names[:12])}.\n"
        "Name one with --column, and another with --output-column."
    )


def column_of(task: Task, names: Sequence[str]) -> int:
    wanted, folded = task.settings.column or "", [name.strip().casefold() for name in names]
    if wanted in names or wanted.casefold() in folded:
        at = names.index(wanted) if wanted in names else folded.index(wanted.casefold())
    else:
        at = int(wanted) - 1 if wanted.isdecimal() else -1
    if not (wanted and 0 <= at < len(names)) or names[at] in new_columns(task):
        raise _no_column(task, names)
    return at


def new_values(segment: Segment) -> list[str]:
    return ["" if segment.origin == "untranslated" else segment.text, segment.label]


def _lines(task: Task) -> Iterator[str]:
    """With their ends. A CR ends a line in a file that has no LF."""
    rest, count = "", 0
    for piece in decode(task.file, task.settings.encoding_of("source")):
        text = rest + piece
        lines = (
            _LINE.findall(text[: text.rfind("\n") + 1])
            if "\n" in text
            else re.findall(r"[^\r]*\r(?=.)", text[: text.rfind("\r") + 2])
        )
        rest, count = text[sum(map(len, lines)) :], count + len(lines)
        if len(rest) > MAX_LINE:
            raise too_long(task.file, count + 1)
        yield from lines
    yield from filter(None, [rest])


def _unicode(task: Task) -> tuple[bytes, str]:
    """A table in a code page may lack the translation's letters. It becomes UTF-8, with the mark that Excel needs."""
    mark, name = encoding_of(task.file, task.settings.encoding_of("source"))
    return (mark, name) if name.lower().startswith("utf") else (b"\xef\xbb\xbf", "utf-8")


def _rows(task: Task, lines: Iterator[str], delimiter: str, quoted: bool) -> Iterator[tuple[list[str], list[str], str]]:
    """Each row's cells as they were written, their values, and its end."""
    cell = re.compile(rf'(?:^|(?<={re.escape(delimiter)}))(?: *"(?:[^"]|"")*+")?[^{re.escape(delimiter)}]*')
    held: list[str] = []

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
            row = (whole := "".join(held)).rstrip("\r\n")
            held.clear()
            yield cell.findall(row)[: len(values)] if quoted else row.split(delimiter), values, whole[len(row) :]
    except csv.Error as error:
        raise InputError(
            f"{task.file.name}, line {reader.line_num - len(held) + 1:,}: this row's quoting is broken ({error}).\n"
            'Put quotes around a cell that holds a quote, and double the inner one: "He said ""yes""".'
        ) from None


def _cell(text: str, delimiter: str, quoted: bool) -> str:
    if not quoted:
        return guard(writable(text)) if re.match(r'[\s\'"]*[=+@-]|"[^"]*$', text) else writable(text)
    text = guard(text) if re.match(r"['\s]*[=+@-]", text) else text
    return '"' + text.replace('"', '""') + '"' if re.search(rf'^ |[\r\n"{re.escape(delimiter)}]', text) else text


def _delimited_pieces(task: Task, is_csv: bool) -> Iterator[Piece]:
    """The first row has the columns' names."""
    lines, (mark, encoding) = _lines(task), _unicode(task)
    sample = list(itertools.islice(lines, delimited.SAMPLE))
    declared = re.fullmatch(r"sep=([,;|\t])\s*", sample[0]) if sample else None
    is_csv = is_csv or (
        not any("\t" in line for line in sample) and any("," in line or ";" in line for line in sample[:1])
    )
    delimiter = (
        declared[1] if declared else delimited.delimiter_of([own.rstrip("\r\n") for own in sample]) if is_csv else "\t"
    )
    reading = Reading(FormatSettings(encoding=task.settings.encoding), None, None, None)
    quoted = is_csv or delimited.is_quoted(task.file, reading)
    yield fixed(mark + (sample.pop(0) if declared else "").encode(encoding))
    rows = _rows(task, itertools.chain(sample, lines), delimiter, quoted)
    cells, names, end = next(rows, ([], [], ""))
    source, width = column_of(task, names), len(names)
    added = [name for name in new_columns(task) if name not in names]
    columns = [[*names, *added].index(name) for name in new_columns(task)]
    yield fixed((delimiter.join([*cells, *(_cell(name, delimiter, quoted) for name in added)]) + end).encode(encoding))

    def write(cells: list[str], end: str, segments: list[Segment]) -> bytes:
        row = (
            [*cells[:width], *[""] * (max(width - len(cells), 0) + len(added)), *cells[width:]] if any(cells) else cells
        )
        for column, value in zip(columns, new_values(segments[0]) if segments else (), strict=False):
            row[column] = _cell(value, delimiter, quoted)
        return (delimiter.join(row) + end).encode(encoding)

    for cells, values, end in rows:
        text, done = ("".join(values[at : at + 1]) if at < width else "" for at in (source, columns[0]))
        yield Piece([text] if text.strip() and not done.strip() else [], functools.partial(write, cells, end))


tsv_pieces, csv_pieces = (functools.partial(_delimited_pieces, is_csv=own) for own in (False, True))


def _value_spans(line: str) -> dict[str, tuple[int, int]]:
    """Where each field of a valid object has its value. Of fields with one name, the last counts."""
    spans = {}
    position = line.index("{") + 1
    while line[position := _after_separators(line, position)] != "}":
        name, position = _JSON.raw_decode(line, position)
        start = _after_separators(line, position)
        _, position = _JSON.raw_decode(line, start)
        spans[name] = (start, position)
    return spans


def _after_separators(line: str, position: int) -> int:
    while line[position] in " \t\r\n:,":
        position += 1
    return position


def _with_fields(line: str, record: dict[str, Any], fields: dict[str, str]) -> str:
    """A field that exists gets its value in place, and others are added at the end. The rest keeps its bytes."""
    for name, value in fields.items():
        written = json.dumps(value, ensure_ascii=False)
        if name in record:
            start, end = _value_spans(line)[name]
        else:
            start = end = len(line[: line.rindex("}")].rstrip())
            written = f", {json.dumps(name, ensure_ascii=False)}: {written}"
        line = line[:start] + written + line[end:]
    return line


def jsonl_pieces(task: Task) -> Iterator[Piece]:
    (mark, encoding), names, seen = _unicode(task), new_columns(task), dict[str, None]()
    yield fixed(mark)

    def write(line: str, record: dict[str, Any], segments: list[Segment]) -> bytes:
        line = _with_fields(line, record, dict(zip(names, new_values(segments[0]), strict=True))) if segments else line
        return line.encode(encoding, "backslashreplace")

    for number, line in enumerate(_lines(task), 1):
        try:
            record = _JSON.decode(line) if line.strip() else {}
            seen |= dict.fromkeys(record.keys()) if len(seen) < 1000 or task.settings.column in record else {}
        except (ValueError, RecursionError, AttributeError):
            raise InputError(
                f"{task.file.name}, line {number:,}: this is not a JSON object. Write one object per line."
            ) from None
        text = record.get(task.settings.column)
        wanted = isinstance(text, str) and text.strip() and record.get(names[0]) in (None, "")
        yield Piece([str(text)] if wanted else [], functools.partial(write, line, record))
    if seen and (task.settings.column not in seen or task.settings.column == names[0]):
        raise _no_column(task, [*seen])
