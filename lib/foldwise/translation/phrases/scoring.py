"""From the statistics of the candidate pairs to the rows and features of the table."""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, lengths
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
ORIENTATION_PRIOR = 0.5  # added to each orientation's count, as in Moses
HEURISTIC_PRIOR = 0.5  # how many expected occurrences the relative frequency is worth
PURE_PRIOR = 1e-3  # the same for the pure estimators: just enough to keep a probability above zero


def is_probability(feature: str) -> bool:
    """The others are counts and flags. The unnamed scores of an imported table are taken for probabilities."""
    return feature.endswith(("(s|t)", "(t|s)")) or feature.startswith("score")


class Recipe(NamedTuple):
    features: list[str]
    hierarchical: bool
    once: int  # how many of the extracted pairs occur once
    twice: int
    extracted: int


def _kneser_ney(statistics: Array, given: int, recipe: Recipe) -> Array:
    """Foster, Kuhn and Johnson (2006), with one discount, n1 / (n1 + 2 n2)."""
    discount = min(max(recipe.once / max(recipe.once + 2 * recipe.twice, 1), 0.1), 0.95)
    types = statistics["phrase_types"].astype(np.float64)
    freed = discount * types[:, given] * types[:, 1 - given] / max(recipe.extracted, 1)
    return (statistics["count"] - discount + freed) / statistics["phrase_count"][:, given]


def _feature(name: str, table: PhraseTable, statistics: Array, recipe: Recipe) -> Array:
    count = statistics["count"].astype(np.float64)
    kind, _, direction = name.partition("(")
    given = int(direction == "s|t)")
    frequency = count / statistics["phrase_count"][:, given]
    if kind == "p":
        return frequency
    if kind == "lex":
        return table.scores[:, 1 - given]
    if kind in ("em", "cvem"):
        prior = PURE_PRIOR if kind == "em" else HEURISTIC_PRIOR
        return (statistics["expected"][:, given] + prior * frequency) / (
            statistics["phrase_expected"][:, given] + prior
        )
    if kind == "kn":
        return _kneser_ney(statistics, given, recipe)
    if kind == "unlinked-t":
        return np.exp(np.add.reduceat((table.links == 0).astype(float), table.target.first[:-1]))
    if kind == "unlinked-s":
        return np.exp(
            lengths(table.source) - np.bitwise_count(np.bitwise_or.reduceat(table.links, table.target.first[:-1]))
        )
    values = {"one-fold": statistics["one_fold"], "rarity": 1 / count, "count1": count == 1, "count2": count == 2}
    return math.e ** values[kind].astype(np.float64)


def orientation_probabilities(counts: Array, hierarchical: bool) -> Array:
    edges = [WORD_PREVIOUS, WORD_NEXT, BLOCK_PREVIOUS, *([BLOCK_NEXT, ORIENTATIONS] if hierarchical else [])]
    groups = [counts[:, edges[i] : edges[i + 1]] + np.float32(ORIENTATION_PRIOR) for i in range(len(edges) - 1)]
    return np.hstack([group / group.sum(axis=1, keepdims=True) for group in groups])


def score(table: PhraseTable, statistics: Array, recipe: Recipe) -> PhraseTable:
    return table._replace(
        scores=np.column_stack([_feature(name, table, statistics, recipe) for name in recipe.features]).astype(
            np.float32
        ),
        reordering=orientation_probabilities(table.reordering.astype(np.float32), recipe.hierarchical),
        counts=np.column_stack([statistics["phrase_count"][:, ::-1], statistics["count"]]),
    )
