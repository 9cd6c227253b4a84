"""From the statistics of the candidate pairs to the rows and features of the table."""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int64Array
from foldwise.arrays.jit import kernel
from foldwise.translation.phrases.links import unlinked_source_score, unlinked_target_score
from foldwise.translation.phrases.settings import Estimator
from foldwise.translation.phrases.table import (
    BLOCK_NEXT,
    BLOCK_PREVIOUS,
    ORIENTATIONS,
    WORD_NEXT,
    WORD_PREVIOUS,
    PhraseTable,
)

CLASSIC = ["p(s|t)", "lex(s|t)", "p(t|s)", "lex(t|s)"]  # in Moses's order
PURE = ["em(s|t)", "lex(s|t)", "em(t|s)", "lex(t|s)"]
FEATURES: dict[Estimator, list[str]] = {
    "heuristic": CLASSIC,
    "cvem-pure": PURE,
    "em": PURE,
    "cvem": [*CLASSIC, "cvem(s|t)", "cvem(t|s)", "one-fold"],
}
COUNT_FEATURES = ["kn(s|t)", "kn(t|s)", "rarity", "count1", "count2", "unlinked-s", "unlinked-t"]
FROM_PAIR_COUNT = ("rarity", "count1", "count2")  # those that `count_feature` gives
ORIENTATION_PRIOR = 0.5  # added to each orientation's count, as in Moses
HEURISTIC_PRIOR = 0.5  # how many expected occurrences the relative frequency is worth
PURE_PRIOR = 1e-3  # the same for the pure estimators: just enough to keep a probability above zero


def is_probability(feature: str) -> bool:
    """Tell a probability from a count or a flag. An imported table's unnamed scores are taken for probabilities."""
    return feature.endswith(("(s|t)", "(t|s)")) or feature.startswith("score")


class Recipe(NamedTuple):
    features: list[str]
    hierarchical: bool
    once: int  # how many of the extracted pairs occur once
    twice: int
    extracted: int


def _kneser_ney(statistics: Array, given: int, recipe: Recipe) -> Array:
    """Smooth a phrase probability as Foster, Kuhn and Johnson (2006) do, with one discount, n1 / (n1 + 2 n2)."""
    discount = recipe.once / max(recipe.once + 2 * recipe.twice, 1)
    discount = min(max(discount, 0.1), 0.95)
    types = statistics["phrase_types"].astype(np.float64)
    freed = discount * types[:, given] * types[:, 1 - given] / max(recipe.extracted, 1)
    return (statistics["count"] - discount + freed) / statistics["phrase_count"][:, given]


def count_feature(name: str, count: Array) -> Array:
    """Return a score that follows from the pairs' counts alone: `rarity`, or a flag such as `count1`."""
    value = 1 / count if name == "rarity" else count == int(name.removeprefix("count"))
    return math.e ** value.astype(np.float64)


def _feature(name: str, table: PhraseTable, statistics: Array, recipe: Recipe) -> Array:
    count = statistics["count"].astype(np.float64)
    kind, _, direction = name.partition("(")
    given = int(direction == "s|t)")  # the side that is given: 0 for the source, 1 for the target
    frequency = count / statistics["phrase_count"][:, given]
    if kind == "p":
        return frequency
    if kind == "lex":
        return table.scores[:, 1 - given]
    if kind in ("em", "cvem"):
        prior = PURE_PRIOR if kind == "em" else HEURISTIC_PRIOR
        smoothed_count = statistics["expected"][:, given] + prior * frequency
        return smoothed_count / (statistics["phrase_expected"][:, given] + prior)
    if kind == "kn":
        return _kneser_ney(statistics, given, recipe)
    if kind == "unlinked-t":
        return unlinked_target_score(table.target, table.links)
    if kind == "unlinked-s":
        return unlinked_source_score(table.source, table.target, table.links)
    if kind == "one-fold":
        return math.e ** statistics["one_fold"].astype(np.float64)
    return count_feature(name, count)


@kernel
def _normalised(counts: Float32Array, edges: Int64Array) -> Float32Array:
    probabilities = np.empty((len(counts), edges[-1]), np.float32)
    prior = np.float32(ORIENTATION_PRIOR)
    for row in range(len(counts)):
        for group in range(len(edges) - 1):
            total = np.float32(0)
            for column in range(edges[group], edges[group + 1]):
                total += counts[row, column] + prior
            for column in range(edges[group], edges[group + 1]):
                probabilities[row, column] = (counts[row, column] + prior) / total
    return probabilities


def orientation_probabilities(counts: Array, hierarchical: bool) -> Float32Array:
    """Smooth the orientation counts, and normalise them within each group of columns."""
    edges = [WORD_PREVIOUS, WORD_NEXT, BLOCK_PREVIOUS]
    if hierarchical:
        edges += [BLOCK_NEXT, ORIENTATIONS]
    return _normalised(np.require(counts, np.float32, ["C", "W"]), np.array(edges))


def score(table: PhraseTable, statistics: Array, recipe: Recipe) -> PhraseTable:
    """Turn a table of candidates into the finished table."""
    scores = np.column_stack([_feature(name, table, statistics, recipe) for name in recipe.features])
    return table._replace(
        scores=scores.astype(np.float32),
        reordering=orientation_probabilities(table.reordering, recipe.hierarchical),
        counts=np.column_stack([statistics["phrase_count"][:, ::-1], statistics["count"]]),
    )
