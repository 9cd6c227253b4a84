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
from foldwise.em.forests import EmParameters, Forests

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
        """Return the key of each pattern's words."""
        present = self.words >= 0
        return hash_rows(Ragged(offsets(present.sum(axis=1)), self.words[present]))


class PatternTable(NamedTuple):
    """Patterns as a labeller keeps them, in order of key."""

    keys: KeyArray  # of each pattern's words
    labels: Int32Array  # [pattern, word], padded with -1
    scores: Float64Array


def patterns_of(block: Bitext, longest: int) -> Patterns:
    """Find every run of up to `longest` labelled words within a sentence."""
    first_by_last_word = offsets(np.minimum(positions(block.source.first) + 1, longest))
    last = owners(first_by_last_word)
    size = positions(first_by_last_word) + 1
    start = last + 1 - size
    word_keys = hash_rows(slices(block.source.items, start, size))
    label_keys = hash_rows(slices(block.target.items, start, size))
    keys, pattern = number(hash_columns(word_keys, label_keys))
    return Patterns(start, size, owners(block.source.first)[last], pattern, keys)


def tally(block: Bitext, patterns: Patterns, folds: int, seed: int) -> Tally:
    """Count how often each pattern occurs, and in which folds."""
    fold_bits = 1 << folds_of(block.line, folds, seed)[patterns.sentence]
    counts = np.bincount(patterns.pattern, minlength=len(patterns.keys))
    fold_masks = sum_by(patterns.pattern, fold_bits, len(patterns.keys), union=True)
    return Tally(patterns.keys, (counts,), (fold_masks,))


def lattices(
    block: Bitext, patterns: Patterns, admitted: BoolArray, prior: float, words: int
) -> tuple[Forests, EmParameters]:
    """Return each sentence's segmentations as a lattice, whose edges are in the order of the occurrences.

    All patterns share one distribution. `words` is the corpus's size.
    """
    # An admitted pattern has an estimated weight. Any other has the fixed one of its length.
    estimated = int(admitted.sum())
    among_admitted = np.cumsum(admitted) - 1
    parameter = np.where(admitted[patterns.pattern], among_admitted[patterns.pattern], estimated + patterns.size - 1)
    fixed = math.log(BACK_OFF / words) * np.arange(1, patterns.size.max(initial=0) + 1)
    parameters = EmParameters(
        keys=patterns.keys[admitted],
        group=np.zeros(estimated, np.int32),
        group_keys=np.zeros(1, np.uint64),
        log_factor=math.log(prior) + np.concatenate([np.zeros(estimated), fixed]),
    )
    first_node = offsets(lengths(block.source) + 1)
    end_node = patterns.start + patterns.size + patterns.sentence
    first_edge = offsets(np.bincount(end_node, minlength=first_node[-1]))
    left = (patterns.start - block.source.first[patterns.sentence]).astype(np.int32)
    return Forests(first_node, first_edge, parameter.astype(np.int32), left, left[:0]), parameters
