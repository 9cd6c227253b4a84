"""Taking a corpus in: its records, as they were written, in blocks on Spark."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import RDD

from foldwise.cluster.batches import block_count
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import NO_CHECKPOINTS, Checkpoints
from foldwise.cluster.run import Run
from foldwise.corpus.cleaning import RECORDS
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CleaningSettings
from foldwise.errors import InputError
from foldwise.files.parallel import names
from foldwise.progress import log
from foldwise.storage.paths import InputFile


class Extent(NamedTuple):
    pairs: int
    alone: int  # lines of further target text
    size: int  # in bytes


def to_blocks(tables: RDD[pa.Table], extent: Extent, count: int) -> Blocks[pa.Table]:
    """Give each block an equal run of the pairs, and of the further target text."""

    def cut(table: pa.Table) -> Iterator[tuple[int, int, pa.Table]]:
        """Yield the table's parts, each with its block and its rank there. Further target text follows the pairs."""
        lines = table["line"].to_numpy()
        if table["alone"][0].as_py():
            total = extent.alone
            rank = extent.pairs + int(lines[0])
        else:
            total = extent.pairs
            rank = int(lines[0])
        blocks = (lines - 1) * count // total
        for block in np.unique(blocks).tolist():
            yield block, rank, table.filter(blocks == block)

    gathered = Blocks.gather(tables.flatMap(cut), count)
    return gathered.map(lambda parts: pa.concat_tables([RECORDS.empty_table(), *parts]))


class Spooled(NamedTuple):
    """Records that have reached Spark, but are not yet cut into blocks."""

    tables: RDD[pa.Table]
    extent: Extent


def spool(run: Run, tables: Iterable[pa.Table]) -> Spooled:
    """Hand the driver's tables to Spark, and measure them on the way."""
    totals: Counter[str] = Counter()

    def counted() -> Iterator[pa.Table]:
        for table in filter(len, tables):
            kind = "alone" if table["alone"][0].as_py() else "pairs"
            totals.update({kind: len(table), "size": table["source"].nbytes + table["target"].nbytes})
            yield table

    distributed = run.distribute(counted())  # this fills `totals`
    return Spooled(distributed, Extent(totals["pairs"], totals["alone"], totals["size"]))


class _Contents(NamedTuple):
    """What reading the files showed."""

    extent: Extent
    blocks: int  # how many to cut the records into
    declared: dict[str, str | None]  # the languages and the tokenizer, which the files may have named
    origins: list[str]


def _read_on_driver(run: Run, files: CorpusFiles) -> Spooled:
    def required(tables: Iterator[pa.Table], given: Sequence[InputFile], complaint: str) -> Iterator[pa.Table]:
        first = next(filter(len, tables), None)
        if given and first is None:
            raise InputError(complaint.format(names(given)))
        if first is not None:
            yield first
        yield from tables

    paired = [*files.source, *files.target, *files.corpus]
    pairs = required(files.pairs(), paired, "the corpus is empty: there are no pairs in {}. Check the files.")
    only_text = [] if paired else files.target_text  # beside pairs, further target text may be empty
    alone = required(files.target_lines(), only_text, "{} is empty. Check that it is the right file.")
    return spool(run, itertools.chain(pairs, alone))


def _read(run: Run, files: CorpusFiles) -> tuple[RDD[pa.Table], _Contents]:
    remote = files.remote.tables(files.reading) if files.remote else None
    if remote:
        tables = remote.records
        extent = Extent(remote.pairs, remote.alone, remote.size)
        files.origins = remote.origins
        files.reading = remote.reading
    else:
        if files.remote:
            log.info("  the input cannot be read in splits: the driver reads it from the start")
        tables, extent = _read_on_driver(run, files)
    reading = files.reading
    declared = {
        "source_lang": reading.source_lang,
        "target_lang": reading.target_lang,
        "tokenizer": reading.tokenizer or files.settings.tokenizer_name,
    }
    return tables, _Contents(extent, block_count(run, extent.size), declared, files.origins)


class Intake(NamedTuple):
    """A corpus that has been measured. A run that resumes may never need its records."""

    records: Callable[[], Blocks[pa.Table]]
    blocks: int  # how many
    extent: Extent
    settings: CleaningSettings  # with the languages and the tokenizer that the files named
    origins: Sequence[str]
    alignment_name: str  # empty unless the user gave the links
    checkpoints: Checkpoints  # for work that depends on these files


def take_in(run: Run, files: CorpusFiles, checkpoints: Checkpoints = NO_CHECKPOINTS) -> Intake:
    if checkpoints.folder:
        checkpoints = checkpoints.given(files.fingerprints, files.settings.model_dump(), run.settings.partitions)

    @functools.cache
    def read() -> tuple[RDD[pa.Table], _Contents]:
        return _read(run, files)

    def read_contents(_: Path) -> _Contents:
        _tables, contents = read()
        return contents

    def records() -> Blocks[pa.Table]:
        tables, _ = read()
        return to_blocks(tables, extent, count)

    extent, count, declared, origins = checkpoints.files("reading", run.scratch(), read_contents, _Contents)
    settings = files.settings.part(CleaningSettings).model_copy(update=declared)
    block_count(run, extent.size)  # a run that resumes has not sized its exchanges yet
    return Intake(records, count, extent, settings, origins, names(files.alignment), checkpoints)
