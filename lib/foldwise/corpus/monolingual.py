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
from foldwise.corpus.intake import Spooled, spool, to_blocks
from foldwise.corpus.settings import CleaningSettings
from foldwise.corpus.words import TokenisedLines, line_keys, tokens_of
from foldwise.errors import InputError
from foldwise.files.lines import batches
from foldwise.files.parallel import BATCH, names
from foldwise.storage.paths import InputFile

LEAST_DECODED = 100  # lines that are worth a task of their own, when they are to be translated


class Lines(NamedTuple):
    """The lines of a block that are not blank."""

    rows: Int64Array  # their numbers in the whole text, from 0
    tokens: TokenisedLines


class MonolingualText(NamedTuple):
    blocks: Blocks[Lines]  # cached
    sizes: Int32Array  # per line of the whole text, in tokens
    keys: KeyArray  # per line: equal for lines with the same tokens

    def first_occurrences(self, among: BoolArray) -> BoolArray:
        """Return which of some lines are the first among them with their tokens."""
        rows = np.flatnonzero(among)
        _, first_indices = np.unique(self.keys[rows], return_index=True)
        first = np.zeros(len(among), np.bool_)
        first[rows[first_indices]] = True
        return first


def spool_lines(run: Run, lines: Iterable[str], origin: Sequence[InputFile] = ()) -> Spooled:
    """Spool lines as the sources of records. The files that they come from, if any, must not be empty."""

    def tables() -> Iterator[pa.Table]:
        count = 0
        has_text = False
        for batch in batches(iter(lines), BATCH):
            numbers = np.arange(count + 1, count + len(batch) + 1)
            count += len(batch)
            has_text = has_text or any(map(str.strip, batch))
            yield records_table(line=numbers, source=batch, target=[""] * len(batch))
        if origin and not has_text:
            raise InputError(f"{names(origin)} is empty. Check that it is the right file.")

    return spool(run, tables())


def decoding_blocks(run: Run, records: Spooled, more_bytes: int = 0) -> int:
    """Return how many blocks suit a text that will be translated, and laid beside so much other text."""
    busy = min(run.spark.defaultParallelism, records.extent.pairs // LEAST_DECODED)
    return run.settings.partitions or max(block_count(run, records.extent.size + more_bytes), busy)


def per_line(blocks: Blocks[tuple[Int64Array, Array]], size: int, absent: float = np.nan) -> Array:
    """Collect one array for the whole text, from each block's line numbers and their values."""
    parts = blocks.collect()
    _, first_values = parts[0]
    values = np.full((size, *first_values.shape[1:]), absent, first_values.dtype)
    for rows, block_values in parts:
        values[rows] = block_values
    return values


def token_blocks(records: Spooled, count: int, settings: CleaningSettings, lowercase: bool = False) -> Blocks[Lines]:
    """Return a text's tokenised lines in `count` blocks. Texts of equally many lines are cut at the same lines."""

    def lines(table: pa.Table) -> Lines:
        text = tokenised(table, "source", settings)
        has_text = ~blank(text)
        text = text.filter(has_text)
        return Lines(table["line"].to_numpy()[has_text] - 1, tokens_of(pc.utf8_lower(text) if lowercase else text))

    return to_blocks(*records, count).map(lines)


def tokenise(records: Spooled, count: int, settings: CleaningSettings, lowercase: bool = False) -> MonolingualText:
    blocks = token_blocks(records, count, settings, lowercase).cache()

    def sizes_and_keys(lines: Lines) -> tuple[Int64Array, Array]:
        sizes = lengths(lines.tokens.rows).astype(np.uint64)
        return lines.rows, np.column_stack([sizes, line_keys(lines.tokens)])

    columns = per_line(blocks.map(sizes_and_keys), records.extent.pairs, 0)
    return MonolingualText(blocks, sizes=columns[:, 0].astype(np.int32), keys=columns[:, 1].copy())


def chosen_lines(lines: Iterable[str], chosen: BoolArray) -> Iterator[str]:
    return itertools.compress(lines, chosen.data)
