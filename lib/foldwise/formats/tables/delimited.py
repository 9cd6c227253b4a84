"""TSV, CSV, and lines of the form `source ||| target`."""

import csv
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, NamedTuple

from foldwise.errors import InputError
from foldwise.files.lines import MAX_LINE, lines_of
from foldwise.files.settings import EncodingSettings
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask, fixed
from foldwise.formats.common.columns import LOOK_AT, Row, records_of
from foldwise.formats.common.records import Batch, ReadingState, Record, Value, guard, writable
from foldwise.formats.tables import cells as table
from foldwise.storage.paths import InputFile
from foldwise.text.segments import Segment

SAMPLE = 200  # lines from which the delimiter is chosen
PIPES = re.compile(r"(?<!\|)\|\|\|(?!\|)")
SPACED_PIPES = re.compile(r"(?<!\S)\|\|\|(?!\S)")  # where a line has these, any other bars are text
_NO_DELIMITER = "\udc00"
_HIDDEN_CR = "\udc0d"  # the csv module ends a row at a lone CR. No decoded text holds a lone surrogate.


def _lines(file: InputFile, settings: EncodingSettings) -> Iterator[str]:
    return lines_of([file], settings.encoding_of("source"))


def _parse(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    hidden = (line.replace("\r", _HIDDEN_CR) + "\n" for line in lines)
    reader = csv.reader(hidden, delimiter=delimiter, strict=True, skipinitialspace=delimiter != "\t")
    position = 1
    try:
        for cells in reader:
            yield position, [cell.replace(_HIDDEN_CR, "\r") for cell in cells]
            position = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(position, str(error)) from None


def _regularity(sample: list[str], delimiter: str) -> tuple[int, bool]:
    """Return the most rows that a delimiter cuts into the same number of cells, and whether the quoting is sound."""
    widths: Counter[int] = Counter()
    is_sound = True
    try:
        widths.update(len(cells) for _, cells in _parse(iter(sample), delimiter))
    except csv.Error as error:
        is_sound = "end of data" in error.args[1]  # the sample may well end inside a quoted cell
    return max((rows for width, rows in widths.items() if width > 1), default=0), is_sound


def _delimiter_of(sample: list[str]) -> str:
    """Return the delimiter that cuts the most rows into the same number of cells: on a tie, the rarest in prose."""
    scores = {delimiter: _regularity(sample, delimiter) for delimiter in "\t;,|"}
    return max(scores, key=scores.__getitem__) if any(count for count, _ in scores.values()) else ","


def _is_quoted(file: InputFile, settings: EncodingSettings) -> bool:
    """Return whether a TSV file's cells are quoted.

    TSV comes quoted from spreadsheets, and bare from everything else, where a sentence may start with a quote.
    It is quoted if it parses strictly as such, and shows a doubled quote, a quoted line break, or quotes on every cell.
    """
    cells = quoted = 0
    for line in _lines(file, settings):
        if '"' in line:
            quoted += sum(cell.startswith('"') for cell in line.split("\t"))
        if cells < SAMPLE:
            cells += sum(bool(cell) and not cell.isdecimal() for cell in line.split("\t"))
        if quoted and cells >= SAMPLE:
            break
    if not quoted:
        return False
    has_quoted_break = False
    try:
        for _, row in _parse(_lines(file, settings), "\t"):
            has_quoted_break = has_quoted_break or any("\n" in cell or "\t" in cell for cell in row)
            if any("\n" in cell and "\t" in cell for cell in row):
                return False  # two stray quotes, with whole rows between them
    except csv.Error:
        return False
    has_doubled_quote = any(
        re.search(r'(?:^|\t)"(?:[^"\t]*"")+[^"\t]*"(?:\t|$)', line) for line in _lines(file, settings) if '""' in line
    )
    return has_doubled_quote or has_quoted_break or quoted >= 0.9 * cells


class Dialect(NamedTuple):
    delimiter: str
    is_quoted: bool = True
    is_declared: bool = False  # by a first line such as `sep=;`, which is Excel's own convention

    @staticmethod
    def of(file: InputFile, settings: EncodingSettings, is_csv: bool) -> "Dialect":
        sample = list(itertools.islice(_lines(file, settings), SAMPLE))
        if declared := re.fullmatch(r"sep=([,;|\t])", sample[0].strip(" ") if sample else ""):
            return Dialect(declared[1], is_declared=True)
        has_tabs = any("\t" in line for line in sample)
        if is_csv or (not has_tabs and _regularity(sample[:1], _delimiter_of(sample))[0]):  # CSV under its old name
            return Dialect(_delimiter_of(sample))
        return Dialect("\t", _is_quoted(file, settings))

    def rows(self, file: InputFile, lines: Iterator[str]) -> Iterator[Row]:
        """Parse all the lines of a file, which are given without their ends."""
        if not self.is_quoted:
            yield from ((position, line.split(self.delimiter)) for position, line in enumerate(lines, 1))
            return
        try:
            yield from _parse(lines, self.delimiter)
        except csv.Error as error:
            raise InputError(
                f"{file.name}, line {error.args[0]:,}: the quoting of this row is broken ({error.args[1]}).\n"
                'Put quotes around a cell that holds a quote, and double the inner one: "He said ""yes""".'
            ) from None


def _unguarded(row: Row) -> Row:
    """Take away the apostrophes that keep a spreadsheet from running cells as formulas."""
    position, cells = row
    return position, [cell[1:] if cell[:2] in ("'=", "'+", "'@", "'-") else cell for cell in cells]


def _read(file: InputFile, reading: ReadingState, is_csv: bool) -> Iterator[Record]:
    lines = _lines(file, reading.settings)
    # A title without tabs may stand above the rows of CSV that has the name of TSV.
    has_tabs = any("\t" in line for line in itertools.islice(_lines(file, reading.settings), SAMPLE))
    dialect = Dialect.of(file, reading.settings, is_csv or not has_tabs)
    rows = itertools.islice(dialect.rows(file, lines), dialect.is_declared, None)
    return records_of(file, map(_unguarded, rows), reading)


read_csv = functools.partial(_read, is_csv=True)
read_tsv = functools.partial(_read, is_csv=False)


def read_pipes(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    def cells(line: str) -> list[str]:
        return [cell.strip(" \t\xa0") for cell in (SPACED_PIPES if SPACED_PIPES.search(line) else PIPES).split(line)]

    rows = enumerate(map(cells, _lines(file, reading.settings)), 1)
    if reading.settings.columns:
        yield from records_of(file, rows, reading)
        return
    for position, row in rows:
        target = row[1] if len(row) > 1 else ""
        reason = "too many columns" if len(row) > 2 else None
        yield Record(position, row[0], target, reason)


def _text_cell(text: str, delimiter: str, quoted: bool) -> str:
    """Return a text as a cell that neither breaks its row nor becomes a formula in a spreadsheet."""
    if not quoted:
        return guard(writable(text)) if re.match(r'[\s\'"]*[=+@-]|"[^"]*$', text) else writable(text)
    text = guard(text) if re.match(r"['\s]*[=+@-]", text) else text
    return '"' + text.replace('"', '""') + '"' if re.search(rf'^ |[\r\n"{re.escape(delimiter)}]', text) else text


def cell_of(value: Value, delimiter: str, quoted: bool) -> str:
    if isinstance(value, float):
        return f"{value:.2f}"
    return "" if value is None else _text_cell(str(value), delimiter, quoted)


def write_rows(output: IO[bytes], names: Sequence[str], rows: Iterable[Sequence[Value]], is_csv: bool) -> None:
    """Write a table with a header, as CSV or as TSV."""
    delimiter = "," if is_csv else "\t"
    if is_csv:
        output.write(b"\xef\xbb\xbf")  # without the mark, Excel reads a code page
    for row in itertools.chain([names], rows):
        cells = [cell_of(value, delimiter, quoted=is_csv) for value in row]
        output.write((delimiter.join(cells) + "\n").encode())


def write_batch(output: IO[bytes], batch: Batch) -> None:
    output.writelines(f"{line}\t{guard(writable(text))}\t\n".encode() for line, text in batch.sentences)


class _WrittenRow(NamedTuple):
    values: list[str]
    cells: list[str]  # as they were written
    end: str


def _written_rows(task: DocumentTask, dialect: Dialect) -> Iterator[_WrittenRow]:
    delimiter = re.escape(dialect.delimiter)
    cell = re.compile(rf'(?:^|(?<={delimiter}))(?: *"(?:[^"]|"")*+")?[^{delimiter}]*')
    held: list[str] = []  # the lines of the row that is being read

    def holding() -> Iterator[str]:
        for line in table.lines_with_ends(task):
            held.append(line)
            yield line.rstrip("\r\n")

    for _, values in dialect.rows(task.file, holding()):
        written = "".join(held)
        held.clear()
        row = written.rstrip("\r\n")
        cells = cell.findall(row)[: len(values)] if dialect.is_quoted else row.split(dialect.delimiter)
        yield _WrittenRow(values, cells, written[len(row) :])


def _single_cells(task: DocumentTask) -> Iterator[_WrittenRow]:
    """Yield the rows of CSV with one column, where a comma is only text. They get quotes, since columns are added."""
    for row in _written_rows(task, Dialect(_NO_DELIMITER)):
        is_bare = row.cells and not row.cells[0].lstrip(" ").startswith('"') and re.search("[,;|]", row.cells[0])
        yield row._replace(cells=['"' + row.cells[0].replace('"', '""') + '"']) if is_bare else row


def _has_one_column(task: DocumentTask, dialect: Dialect) -> bool:
    first_line = next(_lines(task.file, task.settings), "").strip().strip('"')
    is_named = first_line.casefold() == (task.settings.column or "").casefold()
    return is_named and dialect.delimiter != "\t"


def _chunks(task: DocumentTask, is_csv: bool) -> Iterator[DocumentChunk]:
    """Yield a chunk for each row."""
    mark, encoding = table.output_encoding(task)
    dialect = Dialect.of(task.file, task.settings, is_csv)
    rows = _written_rows(task, dialect)
    if _has_one_column(task, dialect):
        dialect = Dialect(",")
        rows = _single_cells(task)
    delimiter = dialect.delimiter

    def as_bytes(cells: list[str], line_end: str) -> bytes:
        return (delimiter.join(cells) + line_end).encode(encoding)

    declaration = list(itertools.islice(rows, dialect.is_declared))
    start = list(itertools.islice(rows, LOOK_AT)) or [_WrittenRow([], [], "")]
    header = table.header_among(task, [row.values for row in start])
    names = start[header].values
    source_column = table.column_of(task, names, len(declaration) + header + 1)
    width = len(names)
    new_names = table.new_columns(task, names)
    added = [name for name in new_names if name not in names]
    output_columns = [(names + added).index(name) for name in new_names]
    yield fixed(mark + b"".join(as_bytes(row.cells, row.end) for row in declaration + start[:header]))
    added_cells = [cell_of(name, delimiter, dialect.is_quoted) for name in added]
    yield fixed(as_bytes(start[header].cells + added_cells, start[header].end))

    def write(row: _WrittenRow, segments: list[Segment]) -> bytes:
        cells = row.cells
        if any(cells):
            missing = max(width - len(cells), 0)
            cells = cells[:width] + [""] * (missing + len(added)) + cells[width:]
        if segments:
            for column, value in zip(output_columns, table.new_values(segments[0]), strict=True):
                cells[column] = cell_of(value, delimiter, dialect.is_quoted)
        return as_bytes(cells, row.end)

    def value_in(row: _WrittenRow, column: int) -> str:
        return row.values[column] if column < min(width, len(row.values)) else ""

    for row in itertools.chain(start[header + 1 :], rows):
        text = value_in(row, source_column)
        is_wanted = text.strip() and not value_in(row, output_columns[0]).strip()
        yield DocumentChunk([text] if is_wanted else [], functools.partial(write, row))


chunks_csv = functools.partial(_chunks, is_csv=True)
chunks_tsv = functools.partial(_chunks, is_csv=False)
