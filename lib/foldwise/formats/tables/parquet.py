"""Parquet tables, among them the parts that `prepare` writes."""

import functools
import io
import json
import shutil
import tempfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from foldwise.errors import InputError
from foldwise.files.compression import open_bytes
from foldwise.files.lines import MAX_LINE, too_long
from foldwise.files.parallel import BATCH
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask
from foldwise.formats.common.columns import named_columns
from foldwise.formats.common.records import ORIGIN_PATTERN, UNREVIEWED, ReadingState, origin_columns
from foldwise.formats.tables.cells import NewValues, column_of, new_columns, new_values
from foldwise.progress import log
from foldwise.storage.paths import InputFile
from foldwise.text.segments import Segment

ROWS = 1 << 15  # that are translated in a batch
PREPARED_VERSION = 2  # of the corpus that `prepare` writes
PREPARED_KEY = b"foldwise"  # the metadata in which each of its parts describes itself, to be read without its folder


def _prepared_columns(file: InputFile, description: dict[str, Any], reading: ReadingState) -> dict[str, str]:
    if description["format_version"] > PREPARED_VERSION:
        raise InputError(
            f"{file.name} is a prepared corpus of format {description['format_version']}, but this Foldwise reads "
            f"formats up to {PREPARED_VERSION}. Upgrade Foldwise."
        )
    if reading.tokenizer is None:
        reading.tokenizer = description["tokenizer"]
        log.info(f"{file.name} was prepared with --tokenizer {reading.tokenizer}, which the whole corpus will use.")
    if reading.reverses(file, description["source_lang"], description["target_lang"]):
        columns = {"source": "target", "target": "source"}
    else:
        columns = {"source": "source", "target": "target", "raw_target": "raw_target"}
    if description["format_version"] > 1:
        columns |= {f"written_{side}": f"written_{columns[side]}" for side in ("source", "target")}
    return columns


def _flat(table: pa.Table) -> pa.Table:
    """Return a table with the fields of its `translation` struct as the columns, if it has one."""
    if "translation" in table.column_names and pa.types.is_struct(table["translation"].type):
        return pa.table(table["translation"].flatten(), [field.name for field in table["translation"].type])
    return table


def _unreviewed(table: pa.Table, marks: list[int]) -> pa.Array:
    """Return, per row, the reason to drop it, or null."""
    is_marked = np.zeros(len(table), np.bool_)
    for column in marks:
        origins = table.column(column).cast(pa.large_string()).fill_null("")
        is_marked |= pc.match_substring_regex(origins, ORIGIN_PATTERN, ignore_case=True).to_numpy()
    return pc.if_else(is_marked, UNREVIEWED, pa.scalar(None, pa.string())).cast(pa.large_string())


def _batches(
    file: InputFile, stream: IO[bytes], reading: ReadingState, groups: list[int] | None
) -> Iterator[dict[str, Any]]:
    parts = pq.ParquetFile(stream)
    description = json.loads((parts.schema_arrow.metadata or {}).get(PREPARED_KEY, "{}"))
    marks: list[int] = []
    if description:
        chosen = _prepared_columns(file, description, reading)
    else:
        names = _flat(parts.schema_arrow.empty_table()).column_names
        source, target = named_columns(file, 1, names, reading)
        chosen = {"source": names[source], "target": names[target]}
        marks = origin_columns(names, (source, target))
    if groups == []:
        return
    position = 1
    tokenised = bool(description) and description["tokenizer"] != "none"
    for batch in parts.iter_batches(BATCH, groups):
        table = _flat(pa.table(batch))
        columns = {role: table[name].cast(pa.large_string()).combine_chunks() for role, name in chosen.items()}
        for side in ("source", "target"):
            columns[side] = columns[side].fill_null("")
            columns[side].validate(full=True)
            is_too_long = pc.greater(pc.utf8_length(columns[side]), MAX_LINE)
            first_too_long = pc.index(is_too_long, True).as_py()
            if first_too_long >= 0:
                raise too_long(file, position + first_too_long)
        if description and "recency" in table.column_names:
            columns["recency"] = table["recency"].combine_chunks()
        if marks:
            columns["reason"] = _unreviewed(table, marks)
        yield {"position": np.arange(position, position + len(table)), "tokenised": tokenised, **columns}
        position += len(table)


def read(file: InputFile, reading: ReadingState, groups: list[int] | None = None) -> Iterator[dict[str, Any]]:
    """Yield batches of all the file's rows, or of those of some row groups."""
    with open_bytes(file) as stream, tempfile.TemporaryFile() as unpacked:
        if not hasattr(stream, "raw"):  # Parquet is read from its end, which a compressed stream cannot seek to
            shutil.copyfileobj(stream, unpacked)
            stream = unpacked
        try:
            yield from _batches(file, stream, reading, groups)
        except (pa.ArrowException, OSError, KeyError, TypeError, UnicodeError, json.JSONDecodeError) as error:
            raise InputError(
                f"{file.name} is not a readable Parquet table of text ({error}).\n"
                "If it was cut short, copy it again; otherwise choose two text columns with --columns."
            ) from None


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
    names = NewValues(*new_columns(task, schema.names))  # type: ignore[arg-type]
    for name in (source, *names):
        is_confidence = name == names.confidence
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
    names = new_columns(task, file.schema_arrow.names)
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
