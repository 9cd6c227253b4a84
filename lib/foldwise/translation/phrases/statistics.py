"""Completing each pair's statistics once EM has run, and choosing the pairs that go to the table."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Int64Array
from foldwise.arrays.keys import sum_by
from foldwise.arrays.tally import ONE, Tally, Totals, completed, only
from foldwise.em.forests import usable
from foldwise.translation.phrases.candidates import STATISTICS
from foldwise.translation.phrases.counting import BlockPairs
from foldwise.translation.phrases.extraction import SOURCE_START, TARGET_START
from foldwise.translation.phrases.good_turing import KINDS, kinds_of
from foldwise.translation.phrases.settings import LONGEST_PHRASE


class Expected(NamedTuple):
    """A block's nonzero expected counts. Most pairs have none, so this is far smaller than a full column."""

    pairs: Array
    counts: list[Int64Array]  # per direction


def sparse(counts: list[Int64Array]) -> Expected:
    pairs = np.flatnonzero(counts[0] | counts[1]).astype(np.int32)
    return Expected(pairs, [column[pairs] for column in counts])


NOTHING_EXPECTED = sparse([np.zeros(0, np.int64)] * 2)


def _lengths(pairs: BlockPairs, start_column: int = SOURCE_START) -> Array:
    sizes = np.zeros(len(pairs.counts), np.uint8)
    sizes[pairs.of_occurrence] = pairs.occurrences.spans[:, start_column + 1] - pairs.occurrences.spans[:, start_column]
    return sizes


def _kinds(pairs: BlockPairs, counted: list[Totals]) -> Array:
    phrase_counts = [counted[1 + i].sums[0][side.of_pair] for i, side in enumerate(pairs.sides)]
    return kinds_of(counted[0].sums[0], [_lengths(pairs), _lengths(pairs, TARGET_START)], phrase_counts)


def _columns(pairs: BlockPairs, counted: list[Totals], expected: Expected) -> list[list[Int64Array]]:
    """Return the block's share of what is still to be summed, for the pairs, source phrases and target phrases."""
    columns = [[sum_by(expected.pairs, counts, len(pairs.counts)) for counts in expected.counts]]
    for side, counts in zip(pairs.sides, expected.counts, strict=True):
        types = sum_by(side.of_pair, counted[0].owned, len(side.keys))
        columns.append([types, sum_by(side.of_pair[expected.pairs], counts, len(side.keys))])
    return columns


def expected_tallies(pairs: BlockPairs, counted: list[Totals], expected: Expected) -> list[Tally]:
    keys = [pairs.keys, *(side.keys for side in pairs.sides)]
    return [only(counted[i].shared, keys[i], share) for i, share in enumerate(_columns(pairs, counted, expected))]


class Pruning(NamedTuple):
    least: float  # a pair that is expected so often is kept
    spared: BoolArray | None = None  # per kind of pair (see `kinds_of`): whether its other pairs are kept too


def kind_census(
    pairs: BlockPairs, counted: list[Totals], expected: Expected, summed: list[Totals], least: float
) -> Array:
    """Count by kind the pairs that the block owns, and those of them that are expected less than `least` times."""
    share = [sum_by(expected.pairs, counts, len(pairs.counts)) for counts in expected.counts]
    unwanted = np.maximum(*completed(counted[0].shared, share, summed[0])) < least * ONE
    kinds = _kinds(pairs, counted)
    owned = counted[0].owned
    return np.stack([np.bincount(kinds[rows], minlength=KINDS) for rows in (owned, owned & unwanted)])


def choose(
    pairs: BlockPairs, counted: list[Totals], expected: Expected, summed: list[Totals], pruning: Pruning
) -> tuple[Array, Array]:
    """Return which pairs go on to the table's shards, and their STATISTICS.

    They are those that pruning leaves. BlockPairs with a single source word go too, in case it has no other.
    """
    columns = _columns(pairs, counted, expected)
    of_pairs, *of_phrases = (completed(counted[i].shared, share, summed[i]) for i, share in enumerate(columns))
    wanted = np.maximum(*of_pairs) >= pruning.least * ONE
    if pruning.spared is not None:
        wanted |= pruning.spared[_kinds(pairs, counted)]
    chosen = np.flatnonzero(wanted | (_lengths(pairs) == 1))
    statistics = np.zeros(len(chosen), STATISTICS)
    statistics["count"] = counted[0].sums[0][chosen]
    statistics["wanted"] = wanted[chosen]
    statistics["one_fold"] = ~usable(counted[0].unions[0][chosen])
    for i, side in enumerate(pairs.sides):
        phrase = side.of_pair[chosen]
        statistics["expected"][:, i] = of_pairs[i][chosen] / ONE
        statistics["phrase_count"][:, i] = counted[1 + i].sums[0][phrase]
        types, phrase_expected = of_phrases[i]
        statistics["phrase_types"][:, i] = types[phrase]
        statistics["phrase_expected"][:, i] = phrase_expected[phrase] / ONE
    return chosen, statistics


class PairCensus(NamedTuple):
    """Numbers of distinct pairs."""

    once: int
    twice: int
    usable: int
    by_source_length: Array


def census(pairs: BlockPairs, counted: list[Totals]) -> PairCensus:
    """Return the block's share of the census: it counts the pairs that it owns."""
    owned = counted[0].owned
    counts = counted[0].sums[0][owned]
    return PairCensus(
        once=int(np.sum(counts == 1)),
        twice=int(np.sum(counts == 2)),
        usable=int(usable(counted[0].unions[0][owned]).sum()),
        by_source_length=np.bincount(_lengths(pairs)[owned], minlength=LONGEST_PHRASE + 1)[1:],
    )
