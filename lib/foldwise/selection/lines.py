"""The lines that `filter` scores and keeps: those of plain text, of JSON Lines, or the rows of Parquet."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from foldwise.arrays.flat import BoolArray
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import batches
from foldwise.files.parallel import BATCH
from foldwise.spreading.pieces import join_parquet
from foldwise.storage.paths import InputFile


def is_parquet(file: InputFile) -> bool:
    return compression.suffix(file.name) == ".parquet"


def _cell(line: str, column: int, place: str) -> str:
    cells = line.split("\t")
    if len(cells) < column:
        raise InputError(
            f"{place}: there is no column {column}, only {len(cells)}.\n"
            "Columns are separated by tabs: correct the line, or --column."
        )
    return cells[column - 1]


def _field(line: str, name: str, place: str) -> str:
    try:
        text = json.loads(line, strict=False)[name]
    except (ValueError, RecursionError, TypeError, KeyError):
        raise InputError(
            f"{place}: this is not a JSON object with a field {name!r}.\n"
            "Correct the line or --column. For text with tabs, give the column's number."
        ) from None
    return text.encode(errors="replace").decode() if isinstance(text, str) else ""


def column_of_lines(lines: Iterable[str], column: int | str | None, file_name: str) -> Iterator[str]:
    """Yield the part of each line that is scored: a column by its number, or a field of JSON by its name."""
    for number, line in enumerate(lines, 1):
        if column is None or not line.strip():
            yield line
        elif isinstance(column, int):
            yield _cell(line, column, f"{file_name}, line {number:,}")
        else:
            yield _field(line, column, f"{file_name}, line {number:,}")


def _parquet_batches(file: InputFile, columns: list[str] | None = None) -> Iterator[pa.Table]:
    """Yield the rows, and first an empty table for the sake of the schema."""
    try:
        parquet = pq.ParquetFile(file.path)
        yield parquet.schema_arrow.empty_table()
        yield from (pa.table(batch) for batch in parquet.iter_batches(columns=columns))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file.name} is not a whole Parquet file ({error}). Copy or write it again.") from None


def column_of_rows(file: InputFile, column: int | str | None) -> Iterator[str]:
    names = next(_parquet_batches(file)).column_names
    name = names[column - 1] if isinstance(column, int) and column <= len(names) else column
    if name not in names:
        raise InputError(f"{file.name} has the columns {', '.join(names[:12])}. Name the one to score with --column.")
    for table in _parquet_batches(file, [str(name)]):
        for text in table[name].to_pylist():
            if not isinstance(text, str | None):
                raise InputError(f"{file.name}: the column {name} holds {table[name].type}, not text. Name another.")
            yield text or ""


def write_lines(output: IO[bytes], lines: Iterable[str]) -> None:
    for batch in batches(iter(lines), BATCH):
        output.write(("\n".join(batch) + "\n").encode())


def write_chosen_rows(output: IO[bytes], files: Sequence[InputFile], chosen: BoolArray) -> None:
    def tables() -> Iterator[pa.Table]:
        rows_before = 0
        for table in itertools.chain.from_iterable(map(_parquet_batches, files)):
            yield table.filter(pa.array(chosen[rows_before : rows_before + len(table)], pa.bool_()))
            rows_before += len(table)

    join_parquet(tables(), output)
