"""Training and translating on the user's own SparkSession and DataFrames."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, functions
from pyspark.sql.types import DataType, DoubleType, StringType, StructField, StructType

from foldwise.cluster.caches import persist
from foldwise.cluster.checkpoints import checkpoints_for
from foldwise.cluster.run import Run
from foldwise.corpus.cleaning import records_table
from foldwise.corpus.intake import Extent, Spooled
from foldwise.corpus.settings import CleaningSettings
from foldwise.corpus.stages import prepare_records
from foldwise.errors import InputError
from foldwise.formats.common.records import ORIGIN_PATTERN, UNREVIEWED, origin_columns
from foldwise.progress import log
from foldwise.settings import RunSettings
from foldwise.text.segments import Segment
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.memory.aids import Locations, write_aids
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.segments.output import Request, write_batch
from foldwise.translation.segments.stages import ship
from foldwise.translation.training.pipeline import TrainingData, summary_of, train_model
from foldwise.translation.training.runner import Training
from foldwise.translation.training.settings import HoldOutSettings, ModelSettings
from foldwise.translation.versions.store import fetch_model

_SIDES = pa.schema([(name, pa.large_string()) for name in ("source", "target", "reason")])


class _DataFrameTrainSettings(CleaningSettings, ModelSettings, HoldOutSettings, RunSettings):
    pass


class _AddedColumn(NamedTuple):
    name: str
    kind: DataType
    value_of: Callable[[Segment], str | float]


def _check_text(frame: DataFrame, columns: Sequence[str]) -> None:
    for name in columns:
        if name not in frame.columns or not isinstance(frame.schema[name].dataType, StringType):
            raise InputError(
                f"the DataFrame has no string column {name!r}: its schema is {frame.schema.simpleString()}."
            )


def _column(name: str) -> Column:
    return functions.col("`" + name.replace("`", "``") + "`")


def _sides(frame: DataFrame, columns: Sequence[str]) -> DataFrame:
    """Select the source, the target, and the reason why the pair cannot be used, if there is one."""
    _check_text(frame, columns)
    is_unreviewed = functions.lit(False)
    side_indices = [frame.columns.index(name) for name in columns]
    for index in origin_columns(frame.columns, side_indices):
        is_unreviewed |= _column(frame.columns[index]).cast("string").rlike("(?i)" + ORIGIN_PATTERN)
    reason = functions.when(is_unreviewed, UNREVIEWED).otherwise(functions.lit(None).cast("string"))
    return frame.select(*map(_column, columns), reason).toDF(*_SIDES.names).fillna("", ["source", "target"])


def _dev_pairs(dev: DataFrame, columns: Sequence[str]) -> list[tuple[str, str]]:
    rows = _sides(dev, columns).collect()
    pairs = [(row.source, row.target) for row in rows if row.reason is None]
    if len(pairs) < len(rows):
        log.warning(f"left out of the dev set: {len(rows) - len(pairs):,} {UNREVIEWED}.")
    return pairs


def _serialise(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Yield each Arrow batch as a single row, which is how it crosses from a DataFrame to an RDD cheaply."""
    for batch in filter(len, batches):
        plain = pa.record_batch([column.cast(pa.large_string()) for column in batch.columns], schema=_SIDES)
        yield pa.record_batch({"rows": [len(plain)], "data": [plain.serialize().to_pybytes()]})


def _partition_size(batches: Iterable[Any]) -> list[tuple[int, int]]:
    """Count the pairs and the bytes in one partition of serialised batches."""
    pairs = 0
    size = 0
    for rows, data in batches:
        pairs += rows
        size += len(data)
    return [(pairs, size)]


def _records(pairs: DataFrame) -> Spooled:
    """Return the rows as records, numbered in the DataFrame's order."""
    batches = pairs.mapInArrow(_serialise, "rows long, data binary").rdd
    persist(batches)
    sizes = batches.mapPartitions(_partition_size).collect()
    pairs_before = np.cumsum([0, *(count for count, _ in sizes)])  # per partition, and then the total
    extent = Extent(pairs=int(pairs_before[-1]), alone=0, size=sum(size for _, size in sizes))
    if not extent.pairs:
        raise InputError("the corpus is empty: the DataFrame has no rows.")

    def records(partition: int, serialised: Iterable[Any]) -> Iterator[pa.Table]:
        next_line = pairs_before[partition] + 1
        for rows, data in serialised:
            batch = pa.ipc.read_record_batch(pa.py_buffer(data), _SIDES)
            lines = next_line + np.arange(rows)
            next_line += rows
            columns = {name: batch[name] for name in _SIDES.names}
            yield records_table(line=lines, file=0, position=lines, **columns)

    return Spooled(batches.mapPartitionsWithIndex(records), extent)


def train(
    pairs: DataFrame,
    model: str | os.PathLike[str],
    *,
    source_column: str = "source",
    target_column: str = "target",
    dev: DataFrame | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Train a model on sentence pairs, write it to a path or URI, and return what `foldwise train --json` prints.

    `settings` are that job's flags, with underscores. Rows are numbered in the DataFrame's order, which decides their
    folds. The session is neither reconfigured nor stopped.
    """
    options = _DataFrameTrainSettings.of(settings)
    columns = (source_column, target_column)
    if options.master:
        raise InputError("`master` cannot be set here: the DataFrame's session decides it.")
    dev_pairs = [] if dev is None else _dev_pairs(dev, columns)
    sides = _sides(pairs, columns)
    with (
        Run(options.part(RunSettings), pairs.sparkSession.sparkContext) as run,
        checkpoints_for(run, os.fspath(model)) as checkpoints,
        run.output(os.fspath(model), MODEL.marker) as folder,
    ):
        with run.stage("prepare"):
            corpus = prepare_records(run, _records(sides), options.part(CleaningSettings), ["DataFrame"])
        training = Training(run, options.part(ModelSettings), folder, checkpoints)
        data = TrainingData(corpus, dev_pairs, inputs=[{"name": "DataFrame"}], hold_out=options.hold_out)
        manifest = train_model(training, data)
    return {"model": os.fspath(model), **summary_of(manifest)}


def translate(
    sentences: DataFrame,
    model: str | os.PathLike[str],
    *,
    column: str = "source",
    output_column: str = "translation",
    pop_limit: int | None = None,
    glossary: Locations = (),
    memory: Locations = (),
    origin_column: str | None = None,
    confidence_column: str | None = None,
    doubts_column: str | None = None,
) -> DataFrame:
    """Return the DataFrame with the translations and each further column that is named, lazily. A null gives nulls."""
    _check_text(sentences, [column])
    added = [_AddedColumn(output_column, StringType(), lambda segment: segment.text)]
    if origin_column:
        added.append(_AddedColumn(origin_column, StringType(), lambda segment: segment.label))
    if confidence_column:
        added.append(_AddedColumn(confidence_column, DoubleType(), lambda segment: segment.confidence))
    if doubts_column:
        added.append(_AddedColumn(doubts_column, StringType(), lambda segment: "; ".join(segment.doubts)))
    names = [new.name for new in added]
    for index, name in enumerate(names):
        if name in sentences.columns or name in names[:index]:
            raise InputError(f"the DataFrame already has a column {name!r}. Choose another name for the new one.")
    with Run(RunSettings(), sentences.sparkSession.sparkContext) as run:
        name, folder = fetch_model(run, os.fspath(model))
        opened = Decoder(open_model(folder, name), pop_limit=pop_limit).model  # any fault shows now, not in a task
        aids = write_aids(run, glossary, memory, opened.text.direction)
        shipped = ship(run, folder, True, aids)

    def add_translations(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            texts = batch[column].fill_null("").to_pylist()
            is_null = batch[column].is_null().to_numpy(zero_copy_only=False)
            segments = write_batch(shipped.engine(), Request("line", None, pop_limit), 0, texts).segments
            for new in added:
                kind = pa.float64() if new.kind == DoubleType() else batch[column].type
                batch = batch.append_column(new.name, pa.array(list(map(new.value_of, segments)), kind, mask=is_null))
            yield batch

    schema = StructType([*sentences.schema, *(StructField(new.name, new.kind) for new in added)])
    return sentences.mapInArrow(add_translations, schema)
