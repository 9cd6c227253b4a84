"""The units that sentences are scored by, such as n-grams and phrases, and their counts in two texts."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, KeyArray, Ragged
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import KeySet, find_all, number, sum_by
from foldwise.arrays.tally import ONE, Tally, Totals
from foldwise.translation.lm.table import NO_CONTEXT, ORDER_BITS, append

KINDS = int(ORDER_BITS) + 1  # a unit's kind, such as an n-gram's order, is in the low bits of its key


class UnitOccurrences(NamedTuple):
    """Each occurrence of a unit in a block of sentences."""

    first: Int64Array  # per sentence, plus one end marker
    keys: KeyArray
    weights: Array | None = None  # expected counts, if not all are one


class Counted(NamedTuple):
    """The occurrences of a block, and how often their units occur in the whole text and in the other one."""

    first: Int64Array  # per sentence, plus one end marker
    kind: Array  # per occurrence
    unit: Int32Array  # per occurrence
    keys: KeyArray  # per unit
    here: Float64Array  # per unit: its count in this text
    there: Float64Array  # per unit: its count in the other one


class UnitCensus(NamedTuple):
    """The tokens and types of a whole text, per kind of unit."""

    tokens: Float64Array
    types: Float64Array


NO_UNITS = UnitOccurrences(np.zeros(1, np.int64), np.zeros(0, np.uint64))


def kinds(keys: KeyArray) -> Array:
    return (keys & ORDER_BITS).astype(np.uint8)


def of_kind(keys: KeyArray, kind: Array | int) -> KeyArray:
    return keys & ~ORDER_BITS | np.asarray(kind, np.uint64)


@kernel
def _ngrams(first_word: Int64Array, words: KeyArray, order: int) -> tuple[Int64Array, KeyArray]:
    first = np.zeros(len(first_word), np.int64)
    keys = np.empty(order * len(words), np.uint64)
    count = 0
    for sentence in range(len(first_word) - 1):
        end = first_word[sentence + 1]
        for start in range(first_word[sentence], end):
            key = NO_CONTEXT
            for position in range(start, min(start + order, end)):
                key = append(key, words[position])
                keys[count] = key
                count += 1
        first[sentence + 1] = count
    return first, keys[:count]


def ngrams(sentences: Ragged, order: int, word_keys: KeyArray | None = None) -> UnitOccurrences:
    """List the n-grams of every order up to the given one. Ids that differ between blocks need their `word_keys`."""
    words = sentences.items.astype(np.uint64) if word_keys is None else word_keys[sentences.items]
    first, keys = _ngrams(sentences.first, words, order)
    return UnitOccurrences(first, keys)


def _fixed_point_counts(unit: Int32Array, weights: Array | None, size: int) -> Array:
    if weights is None:
        return np.bincount(unit, minlength=size) * ONE
    return sum_by(unit, np.rint(weights * ONE), size)


def tally(here: UnitOccurrences, there: UnitOccurrences) -> tuple[Tally, Int32Array]:
    """Return a block's counts in fixed point, and the place among them of each occurrence in `here`."""
    keys, unit = number(np.concatenate([here.keys, there.keys]))
    unit_here = unit[: len(here.keys)]
    unit_there = unit[len(here.keys) :]
    counts_here = _fixed_point_counts(unit_here, here.weights, len(keys))
    counts_there = _fixed_point_counts(unit_there, there.weights, len(keys))
    return Tally(keys, (counts_here, counts_there)), unit_here.copy()


def with_totals(first: Int64Array, block: Tally, unit: Int32Array, totals: Totals) -> Counted:
    here, there = totals.sums
    return Counted(first, kinds(block.keys)[unit], unit, block.keys, here / ONE, there / ONE)


def census(block: Tally, totals: Totals) -> Int64Array:
    """Count the units that this block owns, as [text, tokens in fixed point or types, kind]."""
    kind = kinds(block.keys)[totals.owned]
    counts = [column[totals.owned] for column in totals.sums]
    return np.array([[sum_by(kind, column, KINDS), sum_by(kind, column > 0, KINDS)] for column in counts])


def look_up(occurrences: UnitOccurrences, there: KeySet) -> Counted:
    """Look units up without counting: those in the set have a `there` of one, and all others are one last unit."""
    unit = find_all(there, occurrences.keys)
    unit[unit < 0] = len(there.keys)
    keys = np.append(there.keys, NO_CONTEXT)
    present = np.append(np.ones(len(there.keys)), 0.0)
    return Counted(occurrences.first, kinds(occurrences.keys), unit, keys, np.zeros_like(present), present)
