"""A block of the corpus, as every training kernel sees it."""

from typing import NamedTuple

import numpy as np

from foldwise.runtime.arrays import Int64Array, Ragged
from foldwise.runtime.keys import hash_columns

LINK_SHIFT = 16  # a link is `source position << LINK_SHIFT | target position`
LINK_MASK = (1 << LINK_SHIFT) - 1


class Bitext(NamedTuple):
    line: Int64Array  # per pair: its number in the whole input, from 1
    source: Ragged  # word ids
    target: Ragged
    links: Ragged  # sorted; all rows are empty until the block is aligned


def folds_of(lines: Int64Array, folds: int, seed: int) -> Int64Array:
    """A fold is a seeded hash of the line number: partitioning cannot change it, and duplicates fall apart."""
    return (hash_columns(lines, seed=seed) % np.uint64(folds)).astype(np.int64)
