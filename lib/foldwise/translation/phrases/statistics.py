"""Completing each pair's statistics once EM has run, and choosing the pairs that go to the table."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int64Array
from foldwise.arrays.keys import sum_by
from foldwise.arrays.tally import ONE, Tally, Totals, completed, only
from foldwise.em.forests import usable
from foldwise.translation.phrases.candidates import STATISTICS
from foldwise.translation.phrases.counting import Pairs
from foldwise.translation.phrases.extraction import SOURCE_END, SOURCE_START
from foldwise.translation.phrases.settings import LONGEST_PHRASE


class Expected(NamedTuple):
    """A block's nonzero expected counts. Most pairs have none, so this is far smaller than a full column."""

    pairs: Array
    counts: list[Int64Array]  # per direction


def sparse(counts: list[Int64Array]) -> Expected:
    pairs = np.flatnonzero(counts[0] | counts[1]).astype(np.int32)
    return Expected(pairs, [column[pairs] for column in counts])


NOTHING_EXPECTED = sparse([np.zeros(0, np.int64)] * 2)


def _source_lengths(pairs: Pairs) -> Array:
    sizes = np.zeros(len(pairs.keys), np.uint8)
    sizes[pairs.of_occurrence] = pairs.found.spans[:, SOURCE_END] - pairs.found.spans[:, SOURCE_START]
    return sizes


def _columns(pairs: Pairs, counted: list[Totals], expected: Expected) -> list[list[Int64Array]]:
    """The block's share of what is still to be summed: for the pairs, the source phrases and the target phrases."""
    columns = [[sum_by(expected.pairs, counts, len(pairs.keys)) for counts in expected.counts]]
    for side, counts in zip(pairs.sides, expected.counts, strict=True):
        types = sum_by(side.of_pair, counted[0].owned, len(side.keys))
        columns.append([types, sum_by(side.of_pair[expected.pairs], counts, len(side.keys))])
    return columns


def expected_tallies(pairs: Pairs, counted: list[Totals], expected: Expected) -> list[Tally]:
    keys = [pairs.keys, *(side.keys for side in pairs.sides)]
    return [only(counted[i].shared, keys[i], own) for i, own in enumerate(_columns(pairs, counted, expected))]


def choose(
    pairs: Pairs, counted: list[Totals], expected: Expected, summed: list[Totals], least: float
) -> tuple[Array, Array]:
    """Which pairs go on to the table's shards, and their STATISTICS.

    They are those expected at least `least` times. Pairs with a single source word go too, in case it has no other.
    """
    columns = _columns(pairs, counted, expected)
    of_pairs, *of_phrases = (completed(counted[i].shared, own, summed[i]) for i, own in enumerate(columns))
    wanted = np.maximum(*of_pairs) >= least * ONE
    chosen = np.flatnonzero(wanted | (_source_lengths(pairs) == 1))
    statistics = np.zeros(len(chosen), STATISTICS)
    statistics["count"], statistics["wanted"] = counted[0].sums[0][chosen], wanted[chosen]
    statistics["one_fold"] = ~usable(counted[0].unions[0][chosen])
    for i, side in enumerate(pairs.sides):
        phrase = side.of_pair[chosen]
        statistics["expected"][:, i] = of_pairs[i][chosen] / ONE
        statistics["phrase_count"][:, i] = counted[1 + i].sums[0][phrase]
        statistics["phrase_types"][:, i] = of_phrases[i][0][phrase]
        statistics["phrase_expected"][:, i] = of_phrases[i][1][phrase] / ONE
    return chosen, statistics


class Census(NamedTuple):
    """Numbers of distinct pairs."""

    once: int
    twice: int
    usable: int
    by_source_length: Array


def census(pairs: Pairs, counted: list[Totals]) -> Census:
    """The block's share of the census: it counts the pairs that it owns."""
    owned = counted[0].owned
    counts, sizes = counted[0].sums[0][owned], _source_lengths(pairs)[owned]
    by_length = np.bincount(sizes, minlength=LONGEST_PHRASE + 1)[1:]
    return Census(
        int(np.sum(counts == 1)), int(np.sum(counts == 2)), int(usable(counted[0].unions[0][owned]).sum()), by_length
    )
