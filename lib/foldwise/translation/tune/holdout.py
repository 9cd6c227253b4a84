"""Choosing training pairs to tune on, for a user who has no dev set."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Ragged, join, lengths, take
from foldwise.arrays.keys import hash_columns, hash_rows
from foldwise.cluster.blocks import Blocks
from foldwise.corpus.bitext import Bitext, take_pairs
from foldwise.thresholds import (
    FEWEST_HELD_OUT,
    HELD_OUT_RATIO_FACTOR,
    HOLD_OUT_ONE_IN,
    LONGEST_HELD_OUT,
    MOST_HELD_OUT,
    SHORTEST_HELD_OUT,
)


class HoldOutSplit(NamedTuple):
    held_out: Bitext
    rest: Blocks[Bitext]  # without any pair whose source was held out
    alone: Blocks[Ragged]  # the further target text, without their translations


def count_for(pairs: int, asked: int | None) -> int:
    """Return how many pairs to hold out of a corpus of this size. It is never more than half."""
    if asked is not None:
        return min(asked, pairs // 2)
    count = min(pairs // HOLD_OUT_ONE_IN, MOST_HELD_OUT)
    return count if count >= FEWEST_HELD_OUT else 0


def _sample_by_source(pairs: Bitext, count: int, seed: int) -> Bitext:
    """Return the earliest pair of each source, for the `count` sources with the lowest hashes."""
    keys = hash_columns(hash_rows(pairs.source), seed=seed)
    order = np.lexsort((pairs.line, keys))
    _, first_of_source = np.unique(keys[order], return_index=True)
    return take_pairs(pairs, order[first_of_source[:count]])


def hold_out(bitext: Blocks[Bitext], alone: Blocks[Ragged], count: int, seed: int) -> HoldOutSplit:
    """Hold out up to `count` pairs with different sources."""
    words_by_block = bitext.map(lambda block: (len(block.source.items), len(block.target.items))).collect()
    source_words, target_words = np.sum(words_by_block, axis=0)
    usual_ratio = target_words / source_words

    def candidates(_: int, block: Bitext) -> list[Bitext]:
        source_lengths = lengths(block.source)
        target_lengths = lengths(block.target)
        suitable = source_lengths >= SHORTEST_HELD_OUT
        suitable &= np.maximum(source_lengths, target_lengths) <= LONGEST_HELD_OUT
        suitable &= np.abs(np.log(target_lengths / source_lengths / usual_ratio)) <= np.log(HELD_OUT_RATIO_FACTOR)
        suitable &= hash_rows(block.source) != hash_rows(block.target)
        return [_sample_by_source(take_pairs(block, np.flatnonzero(suitable)), count, seed)]

    def merge(first: Bitext, second: Bitext) -> Bitext:
        return _sample_by_source(join([first, second]), count, seed)

    held_out = bitext.rows(candidates).treeReduce(merge)
    source_keys = hash_rows(held_out.source)
    target_keys = hash_rows(held_out.target)

    def other_pairs(block: Bitext) -> Bitext:
        return take_pairs(block, np.flatnonzero(~np.isin(hash_rows(block.source), source_keys)))

    def other_lines(text: Ragged) -> Ragged:
        return take(text, np.flatnonzero(~np.isin(hash_rows(text), target_keys)))

    return HoldOutSplit(held_out, bitext.map(other_pairs), alone.map(other_lines))
