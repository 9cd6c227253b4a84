"""Translating a column of a Parquet file, a batch of rows at a time."""

import functools
import io
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from foldwise.documents.chunks import DocumentChunk, DocumentTask
from foldwise.documents.tables import column_of, new_columns, new_values
from foldwise.errors import InputError
from foldwise.formats.records import CONFIDENCE_SUFFIX
from foldwise.translation.segments.results import Segment

ROWS = 1 << 15  # in a batch


class _Outbox(io.RawIOBase):
    """A stream whose bytes are taken away as they come."""

    def __init__(self) -> None:
        self._pending: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, content: bytes) -> int:  # type: ignore[override]
        self._pending.append(bytes(content))
        return len(content)

    def take(self) -> bytes:
        content = b"".join(self._pending)
        self._pending = []
        return content


def _holds_text(kind: pa.DataType) -> bool:
    value_kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return value_kind in (pa.string(), pa.large_string())


def _schema(task: DocumentTask, schema: pa.Schema, source: str) -> pa.Schema:
    """Return the output's schema: the input's, with the new columns where it lacks them."""
    for name in (source, *new_columns(task)):
        is_confidence = name == task.settings.output_column + CONFIDENCE_SUFFIX
        field = pa.field(name, pa.float64() if is_confidence else pa.string())
        if name not in schema.names:
            schema = schema.append(field)
        elif name != source and pa.types.is_null(schema.field(name).type):  # as pandas saves an empty column
            schema = schema.set(schema.get_field_index(name), field)
        kind = schema.field(name).type
        if is_confidence and not pa.types.is_floating(kind):
            raise InputError(
                f"{task.file.name}: the column {name} holds {kind}, not fractions. Rename it, or the --output-column."
            )
        if not is_confidence and not _holds_text(kind):
            raise InputError(f"{task.file.name}: the column {name} holds {kind}, not text. Name another column.")
    return schema


def _chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    file = pq.ParquetFile(task.file.path)
    outbox = _Outbox()
    names = new_columns(task)
    source = file.schema_arrow.names[column_of(task, file.schema_arrow.names)]
    schema = _schema(task, file.schema_arrow, source)
    writer = functools.cache(lambda: pq.ParquetWriter(outbox, schema))  # none is opened if only the texts are read

    def values(batch: pa.RecordBatch, name: str) -> list[Any]:
        return batch[name].to_pylist() if name in batch.schema.names else [None] * len(batch)

    def write(batch: pa.RecordBatch, rows: list[int], segments: list[Segment]) -> bytes:
        columns = batch.columns + [None] * (len(schema) - batch.num_columns)
        new_rows = list(map(new_values, segments))
        for number, name in enumerate(names):
            cells = values(batch, name)
            for row, new_row in zip(rows, new_rows, strict=True):
                if new_row[number] != "" or cells[row]:  # a null stays one, but old doubts go
                    cells[row] = new_row[number]
            columns[schema.get_field_index(name)] = pa.array(cells, schema.field(name).type)
        writer().write_table(pa.table(columns, schema=schema))
        return outbox.take()

    def close(_: list[Segment]) -> bytes:
        writer().close()
        return outbox.take()

    for batch in file.iter_batches(ROWS):
        texts = values(batch, source)
        existing = values(batch, names[0])
        wanted = {row: text for row, text in enumerate(texts) if text and text.strip() and not existing[row]}
        yield DocumentChunk(list(wanted.values()), functools.partial(write, batch, list(wanted)))
    yield DocumentChunk((), close)


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    try:
        yield from _chunks(task)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{task.file.name} is not a whole Parquet file ({error}). Copy or write it again.") from None
