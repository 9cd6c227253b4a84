"""The units that sentences are scored by, such as n-grams and phrases, and their counts in two texts."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, KeyArray, Ragged
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import KeySet, find_all, number, sum_by
from foldwise.arrays.tally import ONE, Tally, Totals
from foldwise.translation.lm.table import NO_CONTEXT, ORDER_BITS, append

KINDS = int(ORDER_BITS) + 1  # a unit's kind, such as an n-gram's order, is in the low bits of its key


class Units(NamedTuple):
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
    here: Float64Array  # per unit
    there: Float64Array  # per unit


class Census(NamedTuple):
    """Of a whole text, per kind of unit."""

    tokens: Float64Array
    types: Float64Array


NO_UNITS = Units(np.zeros(1, np.int64), np.zeros(0, np.uint64))


def kinds(keys: KeyArray) -> Array:
    return (keys & ORDER_BITS).astype(np.uint8)


def of_kind(keys: KeyArray, kind: Array | int) -> KeyArray:
    return keys & ~ORDER_BITS | np.asarray(kind, np.uint64)


@kernel
def _ngrams(first_word: Int64Array, words: KeyArray, order: int) -> tuple[Int64Array, KeyArray]:
    first, keys, at = np.zeros(len(first_word), np.int64), np.empty(order * len(words), np.uint64), 0
    for sentence in range(len(first_word) - 1):
        end = first_word[sentence + 1]
        for start in range(first_word[sentence], end):
            key = NO_CONTEXT
            for position in range(start, min(start + order, end)):
                key = keys[at] = append(key, words[position])
                at += 1
        first[sentence + 1] = at
    return first, keys[:at]


def ngrams(sentences: Ragged, order: int, word_keys: KeyArray | None = None) -> Units:
    """Of every order up to the given one. Word ids that differ between blocks need their `word_keys`."""
    words = sentences.items.astype(np.uint64) if word_keys is None else word_keys[sentences.items]
    return Units(*_ngrams(sentences.first, words, order))


def tally(here: Units, there: Units) -> tuple[Tally, Int32Array]:
    """A block's counts in fixed point, and the place among them of each occurrence in `here`."""
    keys, unit = number(np.concatenate([here.keys, there.keys]))
    places = unit[: len(here.keys)], unit[len(here.keys) :]
    counts = [
        np.bincount(own, minlength=len(keys)) * ONE
        if units.weights is None
        else sum_by(own, np.rint(units.weights * ONE), len(keys))
        for units, own in zip((here, there), places, strict=True)
    ]
    return Tally(keys, tuple(counts)), places[0].copy()


def with_totals(first: Int64Array, own: Tally, unit: Int32Array, totals: Totals) -> Counted:
    return Counted(first, kinds(own.keys)[unit], unit, own.keys, *(column / ONE for column in totals.sums))


def census(own: Tally, totals: Totals) -> Int64Array:
    """[text, tokens in fixed point or types, kind], for the units that this block owns."""
    kind = kinds(own.keys)[totals.owned]
    counts = [column[totals.owned] for column in totals.sums]
    return np.array([[sum_by(kind, column, KINDS), sum_by(kind, column > 0, KINDS)] for column in counts])


def look_up(units: Units, there: KeySet) -> Counted:
    """Without counting: `there` is one for the units in the set, and all others are one last unit, with zero."""
    unit, present = find_all(there, units.keys), np.append(np.ones(len(there.keys)), 0.0)
    unit[unit < 0] = len(there.keys)
    return Counted(units.first, kinds(units.keys), unit, np.append(there.keys, NO_CONTEXT), 0 * present, present)
