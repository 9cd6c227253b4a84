"""How well all other pairs explain each word of a pair: cross-validation in which each pair is a fold of its own.

A word is explained if the other side has a word that usually goes with it. The pair's own counts are taken away first.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import (
    Array,
    BoolArray,
    Int32Array,
    Int64Array,
    KeyArray,
    Ragged,
    filtered,
    lengths,
    offsets,
    owners,
    positions,
    row_sums,
)
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import extend, number, sum_by
from foldwise.arrays.tally import Tally, Totals
from foldwise.noise.stems import Side, Stems

COMMONEST_SHARE = 0.25  # a stem that is in more of the sentences says nothing about any of them
MOST_STEMS = 40  # of a sentence, which bounds the work for a long one
FULL_SUPPORT = 1000  # support is in fixed point, so that its sums do not depend on the partitioning
SUPPORT_BINS = FULL_SUPPORT * np.array([0.03, 0.1, 0.2, 0.35, 0.55])
USUAL_SUPPORT_BINS = FULL_SUPPORT * np.array([0.1, 0.2, 0.35, 0.55])
RARE = 3  # a stem that fewer other sentences have has no usual support
# The kinds of word: each bin of support for each bin of usual support and for rare words, and then these three.
_BINNED = (len(SUPPORT_BINS) + 1) * (len(USUAL_SUPPORT_BINS) + 2)
UNSEEN, ON_BOTH_SIDES, LONE_NUMBER = range(_BINNED, _BINNED + 3)
KINDS = _BINNED + 3
# A copy is untranslated if so many of its words, and this share, are no names and belong to one language.
FEWEST_UNTRANSLATED = 3
UNTRANSLATED_SHARE = 0.25
ONE_LANGUAGE_RATIO = 5  # a word belongs to a language if it is this many times as frequent on that side


class Rows(NamedTuple):
    """A block's pairs, and after them any decoys."""

    stems: Stems
    counts: BoolArray  # whether a row is evidence. Repeats, copies, foreign text and decoys are not.
    is_counted: BoolArray  # whether it, or one that it repeats, is


class Cooccurrences(NamedTuple):
    is_used: tuple[BoolArray, ...]  # for each side's items
    cells: Int32Array  # for each row, each used source stem and each used target stem: its place in the tally
    tally: Tally


def count_stems(rows: Rows) -> list[Tally]:
    """Count the sentences of each side that have a stem."""
    keys = rows.stems.keys
    sums = (sum_by(side.stems.items, rows.counts[owners(side.stems.first)], len(keys)) for side in rows.stems.sides)
    return [Tally(keys, tuple(sums))]


def untranslated(rows: Rows, frequencies: list[Totals]) -> BoolArray:
    """Tell which pairs are copies of words that the rest of the corpus translates."""
    side = rows.stems.sides[0]
    in_source, in_target = (column.astype(np.int64)[side.stems.items] for column in frequencies[0].sums)
    more = np.maximum(in_source, in_target)
    has_language = side.is_plain & (more >= RARE) & (more > ONE_LANGUAGE_RATIO * np.minimum(in_source, in_target))
    needed = np.maximum(FEWEST_UNTRANSLATED, UNTRANSLATED_SHARE * lengths(side.stems))
    return rows.stems.is_copy & (row_sums(side.stems.first, has_language) >= needed)


@kernel
def _cell_keys(source: Ragged, target: Ragged, keys: KeyArray, size: int) -> KeyArray:
    cells = np.empty(size, np.uint64)
    cell = 0
    for row in range(len(source.first) - 1):
        for i in range(source.first[row], source.first[row + 1]):
            for j in range(target.first[row], target.first[row + 1]):
                cells[cell] = extend(keys[source.items[i]], keys[target.items[j]])
                cell += 1
    return cells


def _used(rows: Rows, is_used: tuple[BoolArray, ...]) -> list[Ragged]:
    return [filtered(side.stems, mask) for side, mask in zip(rows.stems.sides, is_used, strict=True)]


def count_cooccurrences(rows: Rows, frequencies: list[Totals], total: int) -> Cooccurrences:
    masks = []
    for side, frequency in zip(rows.stems.sides, frequencies[0].sums, strict=True):
        is_telling = ((frequency > 1) & (frequency <= COMMONEST_SHARE * total))[side.stems.items]
        is_telling[is_telling] = positions(offsets(is_telling)[side.stems.first]) < MOST_STEMS
        masks.append(is_telling)
    source, target = _used(rows, tuple(masks))
    sizes = lengths(source) * lengths(target)
    keys, cells = number(_cell_keys(source, target, rows.stems.keys, int(sizes.sum())))
    counts = np.bincount(cells[np.repeat(rows.counts, sizes)], minlength=len(keys))
    return Cooccurrences(tuple(masks), cells, Tally(keys, (counts,)))


@kernel
def _best_support(
    sides: tuple[Ragged, Ragged],
    others: tuple[Int64Array, Int64Array],
    together: Int32Array,
    is_counted: BoolArray,
    total: int,
) -> tuple[Array, Array]:
    """For each item: the share of its other sentences, beyond chance, whose translation has its best partner here."""
    source, target = sides
    source_support = np.zeros(len(source.items))
    target_support = np.zeros(len(target.items))
    cell = 0
    for row in range(len(source.first) - 1):
        for i in range(source.first[row], source.first[row + 1]):
            for j in range(target.first[row], target.first[row + 1]):
                seen = min(together[cell] - is_counted[row], others[0][i], others[1][j])
                cell += 1
                if seen > 0:
                    by_chance = others[0][i] * others[1][j] / total
                    surplus = seen - by_chance - 2 * np.sqrt(by_chance)
                    source_support[i] = max(source_support[i], surplus / (others[0][i] + 1))
                    target_support[j] = max(target_support[j], surplus / (others[1][j] + 1))
    return source_support, target_support


class Support(NamedTuple):
    is_used: tuple[BoolArray, ...]
    values: tuple[Int64Array, ...]  # for each side's items


def support_of(
    rows: Rows, frequencies: list[Totals], pairings: Cooccurrences, totals: list[Totals], total: int
) -> Support:
    source, target = _used(rows, pairings.is_used)
    in_source, in_target = (column.astype(np.int64) - 1 for column in frequencies[0].sums)
    others = (in_source[source.items], in_target[target.items])
    together = totals[0].sums[0].astype(np.int32)[pairings.cells]
    values = []
    best = _best_support((source, target), others, together, rows.is_counted, total)
    for is_used, shares in zip(pairings.is_used, best, strict=True):
        values.append(np.zeros(len(is_used), np.int64))
        values[-1][is_used] = FULL_SUPPORT * shares
    return Support(pairings.is_used, tuple(values))


def sum_support(rows: Rows, support: Support) -> list[Tally]:
    keys = rows.stems.keys
    sums = (
        sum_by(side.stems.items, values * rows.counts[owners(side.stems.first)], len(keys))
        for side, values in zip(rows.stems.sides, support.values, strict=True)
    )
    return [Tally(keys, tuple(sums))]


def _is_on_both_sides(side: Side, other: Side) -> BoolArray:
    own, others = (owners(one.stems.first).astype(np.int64) << 32 | one.stems.items for one in (side, other))
    return np.isin(own, others, assume_unique=True)


def word_kinds(rows: Rows, frequencies: list[Totals], support: Support, support_sums: list[Totals]) -> Array:
    """Return, for each row and side, how many of its words are of each kind.

    A word that is usually explained, and is not here, tells against the pair. One that seldom is tells nothing.
    """
    histograms = []
    for index, side in enumerate(rows.stems.sides):
        items = side.stems.items
        row_of_item = owners(side.stems.first)
        values = support.values[index]
        others = frequencies[0].sums[index].astype(np.int64)[items] - 1
        is_counted = rows.is_counted[row_of_item]
        usual = (support_sums[0].sums[index][items] - values * is_counted) / np.maximum(others + ~is_counted, 1)
        usual_bin = np.where(others < RARE, 0, 1 + np.searchsorted(USUAL_SUPPORT_BINS, usual))
        kinds = usual_bin * (len(SUPPORT_BINS) + 1) + np.searchsorted(SUPPORT_BINS, values)
        kinds[others < 1] = UNSEEN
        is_relevant = support.is_used[index] | (others < 1)
        is_shared = _is_on_both_sides(side, rows.stems.sides[1 - index])
        kinds[side.is_number & ~is_shared & (values < SUPPORT_BINS[2])] = LONE_NUMBER
        kinds[is_shared & (values < SUPPORT_BINS[3])] = ON_BOTH_SIDES
        cells = (row_of_item.astype(np.int64) * KINDS + kinds)[is_relevant]
        counts = np.bincount(cells, minlength=len(rows.counts) * KINDS).reshape(-1, KINDS)
        histograms.append(np.minimum(counts, 255).astype(np.uint8))
    return np.stack(histograms, axis=1)
