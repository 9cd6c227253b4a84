"""A phrase table as flat arrays: one row per pair, in the order of the source phrases' keys."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays import flat
from foldwise.arrays.flat import Array, Float32Array, Int64Array, KeyArray, Ragged, ranges
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import hash_columns, hash_rows

# Orientations. The word-based model has the first three; the hierarchical one tells the two kinds of jump apart.
MONOTONE = 0
SWAP = 1
DISCONTINUOUS = 2
JUMP_LEFT = 2
JUMP_RIGHT = 3
# The reordering columns: where each model's orientations to the previous and to the next phrase start.
WORD_PREVIOUS = 0
WORD_NEXT = 3
BLOCK_PREVIOUS = 6
BLOCK_NEXT = 10
ORIENTATIONS = 14  # the number of columns
ORIENTATION_GROUPS = (WORD_PREVIOUS, WORD_NEXT, BLOCK_PREVIOUS, BLOCK_NEXT)
# The columns of a table's counts.
TARGET_COUNT = 0
SOURCE_COUNT = 1
PAIR_COUNT = 2


class PhraseTable(NamedTuple):
    keys: KeyArray  # `keys.hash_rows` of the source phrases
    source: Ragged
    target: Ragged
    links: NDArray[np.uint32]  # per target word: a bit for each position of the source phrase that it is linked to
    scores: Float32Array  # [pair, feature], as in Moses: the feature is the logarithm
    reordering: Float32Array  # [pair, orientation]: probabilities, in 0, BLOCK_PREVIOUS or ORIENTATIONS columns
    counts: Float32Array  # [pair, 3]: of the target phrase, of the source phrase and of the pair; 0 if not known


def take(table: PhraseTable, rows: Array | slice) -> PhraseTable:
    if isinstance(rows, slice):
        rows = np.arange(rows.start, rows.stop)
    starts = table.target.first[rows]
    sizes = table.target.first[rows + 1] - starts
    words = ranges(starts, sizes)
    target = Ragged(flat.offsets(sizes), table.target.items[words])
    # `np.take` copies whole rows, and is several times as fast as indexing.
    scores, reordering, counts = (np.take(matrix, rows, axis=0) for matrix in table[-3:])
    source = flat.take(table.source, rows)
    return PhraseTable(table.keys[rows], source, target, table.links[words], scores, reordering, counts)


def in_key_order(table: PhraseTable) -> PhraseTable:
    return take(table, np.argsort(table.keys, kind="stable"))


def rows_of(table: PhraseTable, keys: KeyArray) -> Int64Array:
    """Return the rows of the source phrases with these keys."""
    starts = np.searchsorted(table.keys, keys, "left")
    return ranges(starts, np.searchsorted(table.keys, keys, "right") - starts)


def pair_keys(table: PhraseTable) -> KeyArray:
    return hash_columns(table.keys, hash_rows(table.target))


@kernel
def _link_positions(links: Array, first_target: Int64Array, first_source: Int64Array, size: int) -> Int64Array:
    positions = np.empty((2, size), np.int64)
    link = 0
    for pair in range(len(first_target) - 1):
        for word in range(first_target[pair], first_target[pair + 1]):
            for bit in range(min(first_source[pair + 1] - first_source[pair], 32)):
                if (links[word] >> bit) & 1:
                    positions[0, link] = first_source[pair] + bit
                    positions[1, link] = word
                    link += 1
    return positions[:, :link]


def link_positions(pairs: PhraseTable) -> tuple[Array, Array]:
    """Return each link's two positions in the flat arrays of the table's words."""
    size = int(np.bitwise_count(pairs.links).sum())
    source, target = _link_positions(pairs.links, pairs.target.first, pairs.source.first, size)
    return source, target
