"""TSV, CSV, and lines of the form `source ||| target`."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

from foldwise.errors import InputError
from foldwise.files.lines import MAX_LINE, lines_of
from foldwise.formats.columns import Row, records_of
from foldwise.formats.records import Batch, ReadingState, Record, Value, guard, writable
from foldwise.storage.paths import InputFile

SAMPLE = 200  # lines from which the delimiter is chosen
PIPES = re.compile(r"(?<!\|)\|\|\|(?!\|)")
SPACED_PIPES = re.compile(r"(?<!\S)\|\|\|(?!\S)")  # where a line has these, any other bars are text
_HIDDEN_CR = "\udc0d"  # the csv module ends a row at a lone CR. No decoded text holds a lone surrogate.


def _lines(file: InputFile, reading: ReadingState) -> Iterator[str]:
    return lines_of([file], reading.settings.encoding_of("source"))


def _parse(lines: Iterator[str], delimiter: str, strict: bool) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    hidden = (line.replace("\r", _HIDDEN_CR) + "\n" for line in lines)
    reader = csv.reader(hidden, delimiter=delimiter, strict=strict, skipinitialspace=delimiter != "\t")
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
        widths.update(len(cells) for _, cells in _parse(iter(sample), delimiter, strict=True))
    except csv.Error as error:
        is_sound = "end of data" in error.args[1]  # the sample may well end inside a quoted cell
    return max((rows for width, rows in widths.items() if width > 1), default=0), is_sound


def delimiter_of(sample: list[str]) -> str:
    """Return the delimiter that cuts the most rows into the same number of cells: on a tie, the rarest in prose."""
    scores = {delimiter: _regularity(sample, delimiter) for delimiter in "\t;,|"}
    return max(scores, key=scores.__getitem__) if any(count for count, _ in scores.values()) else ","


def read_csv(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    lines = _lines(file, reading)
    sample = list(itertools.islice(lines, SAMPLE))
    declared = re.fullmatch(r"sep=([,;|\t])", sample[0].strip(" ")) if sample else None  # Excel's own convention
    delimiter = declared[1] if declared else delimiter_of(sample)
    rows = _parse(itertools.chain(sample, lines), delimiter, strict=True)
    if declared:
        rows = itertools.islice(rows, 1, None)
    try:
        yield from records_of(file, rows, reading)
    except csv.Error as error:
        raise InputError(
            f"{file.name}, line {error.args[0]:,}: the quoting of this row is broken ({error.args[1]}).\n"
            'Put quotes around a cell that holds a quote, and double the inner one: "He said ""yes""".'
        ) from None


def is_quoted(file: InputFile, reading: ReadingState) -> bool:
    """Return whether a TSV file's cells are quoted.

    TSV comes quoted from spreadsheets, and bare from everything else, where a sentence may start with a quote.
    It is quoted if it parses strictly as such, and shows a doubled quote, a quoted line break, or quotes on every cell.
    """
    cells = quoted = 0
    for line in _lines(file, reading):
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
        for _, row in _parse(_lines(file, reading), "\t", strict=True):
            has_quoted_break = has_quoted_break or any("\n" in cell or "\t" in cell for cell in row)
            if any("\n" in cell and "\t" in cell for cell in row):
                return False  # two stray quotes, with whole rows between them
    except csv.Error:
        return False
    has_doubled_quote = any(
        re.search(r'(?:^|\t)"(?:[^"\t]*"")+[^"\t]*"(?:\t|$)', line) for line in _lines(file, reading) if '""' in line
    )
    return has_doubled_quote or has_quoted_break or quoted >= 0.9 * cells


def read_tsv(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    sample = list(itertools.islice(_lines(file, reading), SAMPLE))
    if any(sample) and not any("\t" in line for line in sample):  # a spreadsheet saved it as CSV, under the old name
        return read_csv(file, reading)
    if is_quoted(file, reading):
        return records_of(file, _parse(_lines(file, reading), "\t", strict=True), reading)
    return records_of(file, ((i, line.split("\t")) for i, line in enumerate(_lines(file, reading), 1)), reading)


def read_pipes(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    def cells(line: str) -> list[str]:
        return [cell.strip(" \t\xa0") for cell in (SPACED_PIPES if SPACED_PIPES.search(line) else PIPES).split(line)]

    rows = enumerate(map(cells, _lines(file, reading)), 1)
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


def write_tsv(output: IO[bytes], batch: Batch) -> None:
    output.writelines(f"{line}\t{guard(writable(text))}\t\n".encode() for line, text in batch.sentences)
