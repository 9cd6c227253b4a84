"""Selecting the translations to learn from (Haffari 2009, section 4.2.4).

The driver decides how many translations each sentence gives, from one number per sentence. Its block then finds them.
"""

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array, offsets, positions
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import hash_columns, uniform
from foldwise.selftraining.settings import Selection


def sentence_scores(selection: Selection, first: Int64Array, scores: Float64Array) -> Float64Array:
    """Reduce the log scores of each sentence's translations to the one number that `quotas` needs.

    That is their count for `all`, the logarithm of their sum for `sample`, and else the score of the first.
    """
    if selection == "all" or len(first) == 1:
        return np.diff(first).astype(np.float64)
    if selection == "sample":
        return np.logaddexp.reduceat(scores, first[:-1])
    return scores[first[:-1]]


def quotas(selection: Selection, line_scores: Float64Array, count: int, threshold: float, seed: int) -> Int64Array:
    """Decide how many translations each line gives. Lines that were not translated have the score NaN."""
    rows = np.flatnonzero(~np.isnan(line_scores))
    scores = line_scores[rows]
    quota = np.zeros(len(line_scores), np.int64)
    if selection == "sample":
        mass = np.exp(scores - scores.max())
        quota[rows] = np.random.default_rng(seed).multinomial(count, mass / mass.sum())
    elif selection == "top":
        best = np.argsort(-scores, kind="stable")[:count]
        quota[rows[best]] = 1
    elif selection == "all":
        quota[rows] = scores
    else:
        quota[rows] = scores > threshold
    return quota


@kernel
def _sample(first: Int64Array, scores: Float64Array, first_draw: Int64Array, uniform_draws: Float64Array) -> Int64Array:
    """Turn each draw into one of its sentence's translations, in proportion to their exponentiated scores."""
    drawn = np.empty(len(uniform_draws), np.int64)
    for sentence in range(len(first) - 1):
        list_scores = scores[first[sentence] : first[sentence + 1]]
        cumulative = np.cumsum(np.exp(list_scores - list_scores.max()))
        for draw in range(first_draw[sentence], first_draw[sentence + 1]):
            drawn[draw] = first[sentence] + np.searchsorted(cumulative, uniform_draws[draw] * cumulative[-1])
    return drawn


def draw(
    selection: Selection, first: Int64Array, scores: Float64Array, rows: Int64Array, quota: Int64Array, seed: int
) -> Int64Array:
    """Select translations from a block, sentence by sentence: each one's first few, unless they are sampled."""
    turn = positions(offsets(quota))
    if selection != "sample":
        return np.repeat(first[:-1], quota) + turn
    uniform_draws = uniform(hash_columns(np.repeat(rows, quota), turn, seed=seed))
    return _sample(first, scores, offsets(quota), uniform_draws)
