"""A block's patterns, which are all its runs of up to d labelled words, and the lattices that they form."""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import (
    Array,
    BoolArray,
    Float64Array,
    Int32Array,
    KeyArray,
    Ragged,
    lengths,
    offsets,
    owners,
    positions,
    slices,
)
from foldwise.arrays.keys import hash_columns, hash_rows, number, sum_by
from foldwise.arrays.tally import Tally
from foldwise.corpus.bitext import Bitext, folds_of
from foldwise.em.forests import Forests, Parameters

BACK_OFF = 1e-5  # each word of a pattern that is not admitted weighs this much less than a word seen once


class Patterns(NamedTuple):
    """Occurrences are in order of their last word, and then of length."""

    start: Array  # per occurrence: its first word in the block
    size: Array
    sentence: Int32Array
    pattern: Int32Array
    keys: KeyArray  # per pattern, sorted


class Weighted(NamedTuple):
    """Distinct patterns, padded with -1."""

    words: Int32Array  # [pattern, word]
    labels: Int32Array
    weight: Float64Array

    @property
    def keys(self) -> KeyArray:
        """Of the words."""
        present = self.words >= 0
        return hash_rows(Ragged(offsets(present.sum(axis=1)), self.words[present]))


class Table(NamedTuple):
    """Patterns as a labeller keeps them, in order of key."""

    keys: KeyArray  # of each pattern's words
    labels: Int32Array  # [pattern, word], padded with -1
    scores: Float64Array


def patterns_of(block: Bitext, longest: int) -> Patterns:
    ending = offsets(np.minimum(positions(block.source.first) + 1, longest))
    last, size = owners(ending), positions(ending) + 1
    start = last + 1 - size
    keys, pattern = number(
        hash_columns(*(hash_rows(slices(side.items, start, size)) for side in (block.source, block.target)))
    )
    return Patterns(start, size, owners(block.source.first)[last], pattern, keys)


def tally(block: Bitext, found: Patterns, folds: int, seed: int) -> Tally:
    """How often each pattern occurs, and its folds."""
    bits, size = 1 << folds_of(block.line, folds, seed)[found.sentence], len(found.keys)
    return Tally(
        found.keys, (np.bincount(found.pattern, minlength=size),), (sum_by(found.pattern, bits, size, union=True),)
    )


def lattices(
    block: Bitext, found: Patterns, admitted: BoolArray, prior: float, words: int
) -> tuple[Forests, Parameters]:
    """Edges are in the order of the occurrences. All patterns share one distribution. `words` is the corpus's size."""
    estimated, first = int(admitted.sum()), block.source.first
    parameter = np.where(admitted[found.pattern], (np.cumsum(admitted) - 1)[found.pattern], estimated + found.size - 1)
    fixed = math.log(BACK_OFF / words) * np.arange(1, found.size.max(initial=0) + 1)
    first_node = offsets(lengths(block.source) + 1)
    first_edge = offsets(np.bincount(found.start + found.size + found.sentence, minlength=first_node[-1]))
    left = (found.start - first[found.sentence]).astype(np.int32)
    log_factor = math.log(prior) + np.concatenate([np.zeros(estimated), fixed])
    parameters = Parameters(found.keys[admitted], np.zeros(estimated, np.int32), np.zeros(1, np.uint64), log_factor)
    return Forests(first_node, first_edge, parameter.astype(np.int32), left, left[:0]), parameters
