"""A block of the corpus, as every training kernel sees it."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int64Array, Ragged, owners, take
from foldwise.arrays.keys import hash_columns, uniform

LINK_SHIFT = 16  # a link is `source position << LINK_SHIFT | target position`
LINK_MASK = (1 << LINK_SHIFT) - 1


class Bitext(NamedTuple):
    line: Int64Array  # per pair: its number in the whole input, from 1
    source: Ragged  # word ids
    target: Ragged
    links: Ragged  # sorted; all rows are empty until the block is aligned


def take_pairs(block: Bitext, rows: Array) -> Bitext:
    return Bitext(block.line[rows], take(block.source, rows), take(block.target, rows), take(block.links, rows))


def sample_of(block: Bitext, share: float, seed: int) -> Bitext:
    """Return a share of the pairs. They are drawn by their line numbers, so partitioning cannot change the sample."""
    return take_pairs(block, np.flatnonzero(uniform(hash_columns(block.line, seed=seed)) < share))


def no_links(pairs: int) -> Ragged:
    return Ragged(np.zeros(pairs + 1, np.int64), np.zeros(0, np.int32))


def unlinked(line: Int64Array, source: Ragged, target: Ragged) -> Bitext:
    return Bitext(line, source, target, no_links(len(line)))


def reverse(block: Bitext) -> Bitext:
    """Return the same pairs, from target to source."""
    source_positions = block.links.items >> LINK_SHIFT
    target_positions = block.links.items & LINK_MASK
    links = target_positions << LINK_SHIFT | source_positions
    order = np.lexsort((links, owners(block.links.first)))
    return Bitext(block.line, block.target, block.source, Ragged(block.links.first, links[order]))


def folds_of(lines: Int64Array, folds: int, seed: int) -> Int64Array:
    """Return each line's fold, a seeded hash of its number: partitioning cannot change it, and duplicates part."""
    return (hash_columns(lines, seed=seed) % np.uint64(folds)).astype(np.int64)
