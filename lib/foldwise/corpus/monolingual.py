"""Text in one language on Spark, for the jobs that rank its lines.

Those jobs keep a few numbers per line on the driver, such as its length and score, and never its words.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array, KeyArray, lengths
from foldwise.cluster.batches import block_count
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.run import Run
from foldwise.corpus.cleaning import blank, records_table, tokenised
from foldwise.corpus.settings import CleaningSettings
from foldwise.corpus.stages import Spooled, spool, to_blocks
from foldwise.corpus.words import Tokens, line_keys, tokens_of
from foldwise.errors import InputError
from foldwise.files.lines import batches
from foldwise.files.parallel import BATCH, names
from foldwise.files.paths import InputFile

LEAST_DECODED = 100  # lines that are worth a task of their own, when they are to be translated


class Lines(NamedTuple):
    """The lines of a block that are not blank."""

    rows: Int64Array  # their numbers in the whole text, from 0
    tokens: Tokens


class Text(NamedTuple):
    blocks: Blocks[Lines]  # cached
    sizes: Int32Array  # per line of the whole text, in tokens
    keys: KeyArray  # per line: equal for lines with the same tokens

    def first_occurrences(self, among: BoolArray) -> BoolArray:
        rows, first = np.flatnonzero(among), np.zeros(len(among), np.bool_)
        first[rows[np.unique(self.keys[rows], return_index=True)[1]]] = True
        return first


def spool_lines(run: Run, lines: Iterable[str], origin: Sequence[InputFile] = ()) -> Spooled:
    """The files that the lines come from, if any, must not be empty."""

    def tables() -> Iterator[pa.Table]:
        done, worded = 0, False
        for batch in batches(iter(lines), BATCH):
            numbers = np.arange(done + 1, (done := done + len(batch)) + 1)
            worded = worded or any(map(str.strip, batch))
            yield records_table(line=numbers, source=batch, target=[""] * len(batch))
        if origin and not worded:
            raise InputError(f"{names(origin)} is empty. Check that it is the right file.")

    return spool(run, tables())


def decoding_blocks(run: Run, records: Spooled, more_bytes: int = 0) -> int:
    """How many blocks suit a text that will be translated, and laid beside so much other text."""
    busy = min(run.spark.defaultParallelism, records.extent.pairs // LEAST_DECODED)
    return run.settings.partitions or max(block_count(run, records.extent.size + more_bytes), busy)


def per_line(found: Blocks[tuple[Int64Array, Array]], size: int, absent: float = np.nan) -> Array:
    """One array for the whole text, from each block's line numbers and their values."""
    parts = found.collect()
    values = np.full((size, *parts[0][1].shape[1:]), absent, parts[0][1].dtype)
    for rows, own in parts:
        values[rows] = own
    return values


def token_blocks(records: Spooled, count: int, settings: CleaningSettings, lowercase: bool = False) -> Blocks[Lines]:
    """Texts of equally many lines are cut at the same lines."""

    def lines(table: pa.Table) -> Lines:
        text = tokenised(table, "source", settings)
        worded = ~blank(text)
        text = text.filter(worded)
        return Lines(table["line"].to_numpy()[worded] - 1, tokens_of(pc.utf8_lower(text) if lowercase else text))

    return to_blocks(*records, count).map(lines)


def tokenise(records: Spooled, count: int, settings: CleaningSettings, lowercase: bool = False) -> Text:
    blocks = token_blocks(records, count, settings, lowercase).cache()

    def facts(own: Lines) -> tuple[Int64Array, Array]:
        return own.rows, np.column_stack([lengths(own.tokens.rows).astype(np.uint64), line_keys(own.tokens)])

    found = per_line(blocks.map(facts), records.extent.pairs, 0)
    return Text(blocks, found[:, 0].astype(np.int32), found[:, 1].copy())


def chosen_lines(lines: Iterable[str], chosen: BoolArray) -> Iterator[str]:
    return itertools.compress(lines, chosen.data)
