"""Adding the phrase table of some new sentence pairs to that of the old ones, without reading those again.

Counts are added. Each conditional probability becomes the mean of the two tables', weighted by how often each has seen
the phrase that is given. For relative frequencies that is exact, but for the pairs that a table has pruned.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int64Array, join, run_starts
from foldwise.arrays.keys import hash_rows, number, sum_by
from foldwise.arrays.tally import Tally, Totals
from foldwise.translation.phrases import table as tables
from foldwise.translation.phrases.packing import orientation_counts
from foldwise.translation.phrases.scoring import (
    FROM_PAIR_COUNT,
    count_feature,
    is_probability,
    orientation_probabilities,
)
from foldwise.translation.phrases.table import ORIENTATIONS, PAIR_COUNT, SOURCE_COUNT, TARGET_COUNT, PhraseTable

OLD, NEW = range(2)


class BothTables(NamedTuple):
    """The rows of both tables in one range of source keys."""

    rows: PhraseTable
    origin: Array  # per row: OLD or NEW


def side_by_side(old: PhraseTable, new: PhraseTable) -> BothTables:
    return BothTables(join([old, new]), np.repeat(np.array([OLD, NEW], np.int8), [len(old.keys), len(new.keys)]))


def _counts_by_origin(both: BothTables, phrase: Array, column: int) -> tuple[Int64Array, ...]:
    """Return each numbered phrase's count in either table. Its rows there all agree, so their union is that count."""
    counts = both.rows.counts[:, column].astype(np.int64)
    size = int(phrase.max(initial=-1)) + 1
    return tuple(sum_by(phrase, counts * (both.origin == origin), size, union=True) for origin in (OLD, NEW))


def target_tallies(both: BothTables) -> list[Tally]:
    """A target phrase has its rows in many ranges, which must tell each other of its counts."""
    keys, phrase = number(hash_rows(both.rows.target))
    return [Tally(keys, unions=_counts_by_origin(both, phrase, TARGET_COUNT))]


def _phrase_counts(both: BothTables, targets: Totals) -> dict[int, Int64Array]:
    """Return, by column of the counts, how often each row's phrase occurs in the old and the new pairs together."""
    _, source = number(both.rows.keys)
    _, target = number(hash_rows(both.rows.target))
    return {
        SOURCE_COUNT: np.add(*_counts_by_origin(both, source, SOURCE_COUNT))[source],
        TARGET_COUNT: np.add(*targets.unions, dtype=np.int64)[target],
    }


def grown(both: BothTables, totals: list[Totals], features: list[str]) -> PhraseTable:
    """Merge the rows, given the totals of `target_tallies`. Links and lexical weights are the commoner row's."""
    rows = both.rows
    keys, pair = number(tables.pair_keys(rows))
    by_pair = np.lexsort((-rows.counts[:, PAIR_COUNT], pair))
    chosen = by_pair[run_starts(pair[by_pair])]  # one row for each pair
    phrase_counts = _phrase_counts(both, totals[0])

    def summed(values: Array) -> Array:
        return np.bincount(pair, values, len(keys))

    count = summed(rows.counts[:, PAIR_COUNT])
    scores = np.take(rows.scores, chosen, axis=0)
    for column, name in enumerate(features):
        if is_probability(name) and not name.startswith("lex"):
            given = SOURCE_COUNT if name.endswith("(t|s)") else TARGET_COUNT
            share = rows.counts[:, given] / phrase_counts[given]
            scores[:, column] = summed(share * rows.scores[:, column])
        elif name == "one-fold":  # the new pairs count as a fold of their own
            scores[np.bincount(pair, minlength=len(keys)) > 1, column] = 1  # whose logarithm is 0
        elif name in FROM_PAIR_COUNT:
            scores[:, column] = count_feature(name, count)

    orientations = orientation_counts(rows.reordering, rows.counts).T
    merged = tables.take(rows, chosen)._replace(
        scores=scores,
        reordering=orientation_probabilities(
            np.column_stack(list(map(summed, orientations))).astype(np.float32), len(orientations) == ORIENTATIONS
        ),
        counts=np.column_stack([phrase_counts[TARGET_COUNT][chosen], phrase_counts[SOURCE_COUNT][chosen], count]),
    )
    commonest_first = np.lexsort((chosen, -count, merged.keys))
    return tables.take(merged._replace(counts=merged.counts.astype(np.float32)), commonest_first)
