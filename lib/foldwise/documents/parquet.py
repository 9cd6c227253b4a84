"""Translating a column of a Parquet file, a batch of rows at a time."""

import functools
import io
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from foldwise.documents.pieces import Piece, Task
from foldwise.documents.tables import column_of, new_columns, new_values
from foldwise.errors import InputError
from foldwise.translation.segments.results import Segment

ROWS = 1 << 15


class _Outbox(io.RawIOBase):
    """A stream whose bytes are taken away as they come."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, content: bytes) -> int:  # type: ignore[override]
        self._pieces.append(bytes(content))
        return len(content)

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def _schema(task: Task, given: pa.Schema, source: str) -> pa.Schema:
    for name in (source, *new_columns(task)):
        given = given if name in given.names else given.append(pa.field(name, pa.string()))
        kind = given.field(name).type
        if (kind.value_type if pa.types.is_dictionary(kind) else kind) not in (pa.string(), pa.large_string()):
            raise InputError(f"{task.file.name}: the column {name} holds {kind}, not text. Name another column.")
    return given


def _pieces(task: Task) -> Iterator[Piece]:
    file, outbox, names = pq.ParquetFile(task.file.path), _Outbox(), new_columns(task)
    source = file.schema_arrow.names[column_of(task, file.schema_arrow.names)]
    schema = _schema(task, file.schema_arrow, source)
    writer = functools.cache(lambda: pq.ParquetWriter(outbox, schema))

    def values(batch: pa.RecordBatch, name: str) -> list[str | None]:
        return batch[name].to_pylist() if name in batch.schema.names else [None] * len(batch)

    def write(batch: pa.RecordBatch, rows: list[int], segments: list[Segment]) -> bytes:
        columns = [*batch.columns, *[None] * (len(schema) - batch.num_columns)]
        for at, name in enumerate(names):
            own = values(batch, name)
            for row, segment in zip(rows, segments, strict=True):
                own[row] = new_values(segment)[at] or own[row]
            columns[schema.get_field_index(name)] = pa.array(own, schema.field(name).type)
        writer().write_table(pa.table(columns, schema=schema))
        return outbox.take()

    def close(_: list[Segment]) -> bytes:
        writer().close()
        return outbox.take()

    for batch in file.iter_batches(ROWS):
        texts, done = values(batch, source), values(batch, names[0])
        wanted = {row: text for row, text in enumerate(texts) if text and text.strip() and not done[row]}
        yield Piece(list(wanted.values()), functools.partial(write, batch, list(wanted)))
    yield Piece((), close)


def pieces(task: Task) -> Iterator[Piece]:
    try:
        yield from _pieces(task)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{task.file.name} is not a whole Parquet file ({error}). Copy or write it again.") from None
