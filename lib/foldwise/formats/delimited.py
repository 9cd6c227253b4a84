"""TSV, CSV, and lines of the form `source ||| target`."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import IO

from foldwise.errors import InputError
from foldwise.files.lines import MAX_LINE, lines_of
from foldwise.files.paths import InputFile
from foldwise.formats.columns import Row, records_of
from foldwise.formats.records import Batch, Reading, Record, guard, writable

SAMPLE = 200  # lines from which the delimiter is chosen
PIPES = re.compile(r"(?<!\|)\|\|\|(?!\|)")
SPACED_PIPES = re.compile(r"(?<!\S)\|\|\|(?!\S)")  # where a line has these, any other bars are text
_HIDDEN_CR = "\udc0d"  # the csv module ends a row at a lone CR. No decoded text holds a lone surrogate.


def _lines(file: InputFile, reading: Reading) -> Iterator[str]:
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


def delimiter_of(sample: list[str]) -> str:
    """The one that cuts the most rows into the same number of cells. On a tie, the rarest in prose."""

    def regularity(delimiter: str) -> tuple[int, bool]:
        widths: Counter[int] = Counter()
        try:
            widths.update(len(cells) for _, cells in _parse(iter(sample), delimiter, strict=True))
        except csv.Error as error:
            if "end of data" not in error.args[1]:  # the sample may well end inside a quoted cell
                return max((n for width, n in widths.items() if width > 1), default=0), False
        return max((n for width, n in widths.items() if width > 1), default=0), True

    scores = {delimiter: regularity(delimiter) for delimiter in "\t;,|"}
    return max(scores, key=scores.__getitem__) if any(count for count, _ in scores.values()) else ","


def read_csv(file: InputFile, reading: Reading) -> Iterator[Record]:
    lines = _lines(file, reading)
    sample = list(itertools.islice(lines, SAMPLE))
    declared = re.fullmatch(r"sep=([,;|\t])", sample[0].strip(" ")) if sample else None  # Excel's own convention
    rows = _parse(itertools.chain(sample, lines), declared[1] if declared else delimiter_of(sample), strict=True)
    try:
        yield from records_of(file, itertools.islice(rows, bool(declared), None), reading)
    except csv.Error as error:
        raise InputError(
            f"{file.name}, line {error.args[0]:,}: the quoting of this row is broken ({error.args[1]}).\n"
            'Put quotes around a cell that holds a quote, and double the inner one: "He said ""yes""".'
        ) from None


def is_quoted(file: InputFile, reading: Reading) -> bool:
    """TSV comes quoted from spreadsheets, and bare from everything else, where a sentence may start with a quote.

    It is quoted if it parses strictly as such, and shows a doubled quote, a quoted line break, or quotes on every cell.
    """
    cells = quoted = 0
    for line in _lines(file, reading):
        if '"' in line:
            quoted += sum(cell.startswith('"') for cell in line.split("\t"))
        cells += sum(bool(cell) and not cell.isdecimal() for cell in line.split("\t")) if cells < SAMPLE else 0
        if quoted and cells >= SAMPLE:
            break
    if not quoted:
        return False
    widths: Counter[int] = Counter()
    doubled = broken = False
    try:
        for _, row in _parse(_lines(file, reading), "\t", strict=True):
            widths[len(row)] += 1
            broken = broken or any("\n" in cell or "\t" in cell for cell in row)
            if any("\n" in cell and "\t" in cell for cell in row):
                return False  # two stray quotes, with whole rows between them
    except csv.Error:
        return False
    doubled = any(
        re.search(r'(?:^|\t)"(?:[^"\t]*"")+[^"\t]*"(?:\t|$)', line) for line in _lines(file, reading) if '""' in line
    )
    return doubled or broken or quoted >= 0.9 * cells


def read_tsv(file: InputFile, reading: Reading) -> Iterator[Record]:
    sample = list(itertools.islice(_lines(file, reading), SAMPLE))
    if any(sample) and not any("\t" in line for line in sample):  # a spreadsheet saved it as CSV, under the old name
        return read_csv(file, reading)
    if is_quoted(file, reading):
        return records_of(file, _parse(_lines(file, reading), "\t", strict=True), reading)
    return records_of(file, ((i, line.split("\t")) for i, line in enumerate(_lines(file, reading), 1)), reading)


def read_pipes(file: InputFile, reading: Reading) -> Iterator[Record]:
    def cells(line: str) -> list[str]:
        return [cell.strip(" \t\xa0") for cell in (SPACED_PIPES if SPACED_PIPES.search(line) else PIPES).split(line)]

    rows = enumerate(map(cells, _lines(file, reading)), 1)
    if reading.settings.columns:
        yield from records_of(file, rows, reading)
        return
    for position, own in rows:
        yield Record(position, own[0], own[1] if len(own) > 1 else "", "too many columns" if len(own) > 2 else None)


def write_tsv(output: IO[bytes], batch: Batch) -> None:
    output.writelines(f"{line}\t{guard(writable(text))}\t\n".encode() for line, text in batch.sentences)
