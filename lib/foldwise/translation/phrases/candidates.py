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
    join,
    narrow,
    owners,
    run_starts,
    slices,
)
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import hash_columns, hash_rows, number, representatives
from foldwise.corpus.bitext import Bitext
from foldwise.translation.phrases import table as tables
from foldwise.translation.phrases.counting import BlockPairs
from foldwise.translation.phrases.links import link_masks
from foldwise.translation.phrases.table import (
    ORIENTATION_GROUPS,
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


class CandidatePairs(NamedTuple):
    """One row per pair and way of linking its words, in the order of the pairs' keys."""

    table: PhraseTable  # its scores are the two lexical weights, and its reordering columns are counts
    pair_keys: KeyArray
    link_keys: KeyArray
    statistics: Array


@kernel
def _products(factors: Float64Array, starts: Int64Array, sizes: Int64Array) -> Float64Array:
    products = np.ones(len(starts))
    for span in range(len(starts)):
        for position in range(starts[span], starts[span] + sizes[span]):
            products[span] *= factors[position]
    return products


@kernel
def _orientation_counts(variant: NDArray[np.int32], orientations: NDArray[np.uint8], size: int) -> NDArray[np.int32]:
    counts = np.zeros((size, ORIENTATIONS), np.int32)
    for occurrence in range(len(variant)):
        for group, first_column in enumerate(ORIENTATION_GROUPS):
            orientation = (orientations[occurrence] >> (2 * group)) & 3
            counts[variant[occurrence], first_column + orientation] += 1
    return counts


def gather(
    block: Bitext, pairs: BlockPairs, factors: list[Float64Array], chosen: Array, statistics: Array
) -> CandidatePairs:
    """Gather the block's occurrences of the chosen pairs, whose statistics are given in the same order."""
    rank = np.full(len(pairs.keys), -1, np.int32)
    rank[chosen] = np.arange(len(chosen))
    occurrence = np.flatnonzero(rank[pairs.of_occurrence] >= 0)
    pair = pairs.of_occurrence[occurrence]
    spans = pairs.occurrences.spans[occurrence]
    sentence = owners(pairs.occurrences.first)[occurrence].astype(np.int64)

    # A variant is a pair with one way of linking its words. One of its occurrences stands for it from here on.
    link_keys = hash_rows(link_masks(block, sentence, spans))
    variant_keys, variant = number(hash_columns(pair, link_keys))
    orientations = _orientation_counts(variant, pairs.occurrences.orientations[occurrence], len(variant_keys))
    representative = representatives(variant, len(variant_keys))
    representative = representative[np.argsort(pair[representative])]
    pair = pair[representative]
    spans = spans[representative]
    sentence = sentence[representative]

    phrases = []
    lexical_weights = []
    for side, words in enumerate((block.source, block.target)):
        starts = words.first[sentence] + spans[:, 2 * side]
        sizes = (spans[:, 2 * side + 1] - spans[:, 2 * side]).astype(np.int64)
        phrases.append(slices(words.items, starts, sizes))
        lexical_weights.append(_products(factors[side], starts, sizes))
    sources = pairs.sides[0]
    table = PhraseTable(
        keys=sources.keys[sources.of_pair[pair]],
        source=phrases[0],
        target=phrases[1],
        links=link_masks(block, sentence, spans).items.view(np.uint32),
        scores=np.column_stack(lexical_weights).astype(np.float32),
        reordering=narrow(orientations[variant[representative]]),
        counts=np.zeros((len(representative), 0), np.float32),
    )
    return CandidatePairs(table, pairs.keys[pair], link_keys[representative], statistics[rank[pair]])


def take(candidates: CandidatePairs, rows: Array | slice) -> CandidatePairs:
    return CandidatePairs(
        tables.take(candidates.table, rows),
        candidates.pair_keys[rows],
        candidates.link_keys[rows],
        candidates.statistics[rows],
    )


def _joined(parts: Sequence[CandidatePairs]) -> CandidatePairs:
    return CandidatePairs(
        join([part.table for part in parts]),
        np.concatenate([part.pair_keys for part in parts]),
        np.concatenate([part.link_keys for part in parts]),
        np.concatenate([part.statistics for part in parts]),
    )


def _first_of_runs(candidates: CandidatePairs, order: Array, starts: Array) -> CandidatePairs:
    """Return the first row of each run of `order`, with the orientation counts of the whole run."""
    totals = np.add.reduceat(candidates.table.reordering[order], starts, dtype=np.int64)
    firsts = take(candidates, order[starts])
    return firsts._replace(table=firsts.table._replace(reordering=narrow(totals)))


def merge(parts: Sequence[CandidatePairs]) -> CandidatePairs:
    """Make one row of all the rows that have the same pair and the same links."""
    candidates = _joined(parts)
    order = np.lexsort((candidates.link_keys, candidates.pair_keys))
    starts_variant = run_starts(candidates.pair_keys[order]) | run_starts(candidates.link_keys[order])
    return _first_of_runs(candidates, order, np.flatnonzero(starts_variant))


def one_per_pair(variants: CandidatePairs) -> CandidatePairs:
    """Return each pair once, with its most frequent links and the sum of its orientation counts."""
    frequency = variants.table.reordering[:, WORD_PREVIOUS:WORD_NEXT].sum(axis=1, dtype=np.int64)
    order = np.lexsort((-frequency, variants.pair_keys))
    return _first_of_runs(variants, order, np.flatnonzero(run_starts(variants.pair_keys)))


def by_source(parts: Sequence[CandidatePairs]) -> CandidatePairs:
    """Keep the wanted pairs, and the best pair of each source word that has none.

    They come in the order of their source keys, and each source's commonest pair is first.
    """
    candidates = _joined(parts)
    statistics = candidates.statistics
    lexical_weight = candidates.table.scores[:, 1]
    expected = statistics["expected"].sum(axis=1)
    order = np.lexsort((candidates.pair_keys, -lexical_weight, -expected, -statistics["count"], candidates.table.keys))
    is_best = run_starts(candidates.table.keys[order])
    survives = statistics["wanted"][order]
    wanted_per_source = np.bincount(np.cumsum(is_best) - 1, survives)
    survives[np.flatnonzero(is_best)[wanted_per_source == 0]] = True
    return take(candidates, order[survives])
