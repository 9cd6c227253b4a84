"""Gathering what the table needs to know of each pair worth keeping: its words, links, orientations and counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays.flat import (
    Array,
    Float64Array,
    Int64Array,
    KeyArray,
    Ragged,
    join,
    narrow,
    offsets,
    owners,
    run_starts,
    slices,
)
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import hash_columns, hash_rows, number, representatives
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT, Bitext
from foldwise.translation.phrases import table as tables
from foldwise.translation.phrases.counting import Pairs
from foldwise.translation.phrases.table import (
    BLOCK_NEXT,
    BLOCK_PREVIOUS,
    ORIENTATIONS,
    WORD_NEXT,
    WORD_PREVIOUS,
    PhraseTable,
)

# A pair's statistics over the whole corpus. Names that come in twos are for the source phrase, then the target phrase.
STATISTICS = np.dtype(
    [
        ("count", np.float32),
        ("one_fold", np.bool_),
        ("wanted", np.bool_),  # if not, it is here in case its source word has no other translation
        ("expected", np.float32, 2),  # given the source, given the target
        ("phrase_count", np.float32, 2),
        ("phrase_types", np.float32, 2),  # how many different pairs the phrase is in
        ("phrase_expected", np.float32, 2),
    ]
)


class Candidates(NamedTuple):
    """One row per pair and way of linking its words, in the order of the pairs' keys."""

    table: PhraseTable  # its scores are the two lexical weights, and its reordering columns are counts
    pair_keys: KeyArray
    link_keys: KeyArray
    statistics: Array


@kernel
def _link_masks(block: Bitext, sentence: Int64Array, spans: NDArray[np.int16], first: Int64Array) -> Ragged:
    """Per target word of some occurrences, in corpus order, a bit for each of its links within the source phrase."""
    masks = np.zeros(first[-1], np.int32)
    for k in range(len(sentence)):
        s0, s1, t0 = spans[k, 0], spans[k, 1], spans[k, 2]
        low, high = block.links.first[sentence[k]], block.links.first[sentence[k] + 1]
        end = high
        while low < high:
            middle = (low + high) // 2
            if block.links.items[middle] >> LINK_SHIFT < s0:
                low = middle + 1
            else:
                high = middle
        while low < end and block.links.items[low] >> LINK_SHIFT < s1:
            link = block.links.items[low]
            masks[first[k] + (link & LINK_MASK) - t0] |= 1 << ((link >> LINK_SHIFT) - s0)
            low += 1
    return Ragged(first, masks)


@kernel
def _products(factors: Float64Array, starts: Int64Array, sizes: Int64Array) -> Float64Array:
    products = np.ones(len(starts))
    for k in range(len(starts)):
        for position in range(starts[k], starts[k] + sizes[k]):
            products[k] *= factors[position]
    return products


@kernel
def _orientation_counts(variant: NDArray[np.int32], orientations: NDArray[np.uint8], size: int) -> NDArray[np.int32]:
    counts = np.zeros((size, ORIENTATIONS), np.int32)
    for k in range(len(variant)):
        for field, column in enumerate((WORD_PREVIOUS, WORD_NEXT, BLOCK_PREVIOUS, BLOCK_NEXT)):
            counts[variant[k], column + (orientations[k] >> 2 * field & 3)] += 1
    return counts


def gather(block: Bitext, pairs: Pairs, factors: list[Float64Array], chosen: Array, statistics: Array) -> Candidates:
    """The block's occurrences of the chosen pairs, whose statistics are given in the same order."""
    rank = np.full(len(pairs.keys), -1, np.int32)
    rank[chosen] = np.arange(len(chosen))
    occurrence = np.flatnonzero(rank[pairs.of_occurrence] >= 0)
    pair, spans = pairs.of_occurrence[occurrence], pairs.found.spans[occurrence]
    sentence = owners(pairs.found.first)[occurrence].astype(np.int64)
    link_keys = hash_rows(_link_masks(block, sentence, spans, offsets(spans[:, 3] - spans[:, 2])))
    variants, variant = number(hash_columns(pair, link_keys))
    orientations = _orientation_counts(variant, pairs.found.orientations[occurrence], len(variants))
    one = representatives(variant, len(variants))
    one = one[np.argsort(pair[one])]
    pair, spans, sentence = pair[one], spans[one], sentence[one]
    sides, weights = [], []
    for side, words in enumerate((block.source, block.target)):
        starts = words.first[sentence] + spans[:, 2 * side]
        sizes = (spans[:, 2 * side + 1] - spans[:, 2 * side]).astype(np.int64)
        sides.append(slices(words.items, starts, sizes))
        weights.append(_products(factors[side], starts, sizes))
    table = PhraseTable(
        pairs.sides[0].keys[pairs.sides[0].of_pair[pair]],
        sides[0],
        sides[1],
        _link_masks(block, sentence, spans, sides[1].first).items.view(np.uint32),
        np.column_stack(weights).astype(np.float32),
        narrow(orientations[variant[one]]),
        np.zeros((len(one), 0), np.float32),
    )
    return Candidates(table, pairs.keys[pair], link_keys[one], statistics[rank[pair]])


def take(candidates: Candidates, rows: Array | slice) -> Candidates:
    rows = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
    return Candidates(tables.take(candidates.table, rows), *(column[rows] for column in candidates[1:]))  # type: ignore[index]


def _joined(pieces: Sequence[Candidates]) -> Candidates:
    columns = (np.concatenate([piece[column] for piece in pieces]) for column in (1, 2, 3))
    return Candidates(join([piece.table for piece in pieces]), *columns)


def _summed(every: Candidates, order: Array, starts: Array, chosen: Array) -> Candidates:
    """The chosen rows, each with the orientations of a run of `order`."""
    totals = np.add.reduceat(every.table.reordering[order], starts, dtype=np.int64)
    own = take(every, order[chosen])
    return own._replace(table=own.table._replace(reordering=narrow(totals)))


def merge(pieces: Sequence[Candidates]) -> Candidates:
    every = _joined(pieces)
    order = np.lexsort((every.link_keys, every.pair_keys))
    variants = np.flatnonzero(run_starts(every.pair_keys[order]) | run_starts(every.link_keys[order]))
    return _summed(every, order, variants, variants)


def one_per_pair(variants: Candidates) -> Candidates:
    """Each with its most frequent links, and the sum of its orientations."""
    frequency = variants.table.reordering[:, WORD_PREVIOUS:WORD_NEXT].sum(axis=1, dtype=np.int64)
    starts, order = np.flatnonzero(run_starts(variants.pair_keys)), np.lexsort((-frequency, variants.pair_keys))
    return _summed(variants, order, starts, starts)


def by_source(pieces: Sequence[Candidates]) -> Candidates:
    """By source key, the commonest first: the wanted pairs, and the best pair of each source word that has none."""
    every = _joined(pieces)
    own, lexical = every.statistics, every.table.scores[:, 1]
    order = np.lexsort((every.pair_keys, -lexical, -own["expected"].sum(axis=1), -own["count"], every.table.keys))
    is_best, survives = run_starts(every.table.keys[order]), own["wanted"][order]
    survives[np.flatnonzero(is_best)[np.bincount(np.cumsum(is_best) - 1, survives) == 0]] = True
    return take(every, order[survives])
