"""Selecting the translations to learn from (Haffari 2009, section 4.2.4).

The driver decides how many translations each sentence gives, from one number per sentence. Its block then finds them.
"""

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array, offsets, positions
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import hash_columns, uniform
from foldwise.selftraining.settings import Selection


def merits(selection: Selection, first: Int64Array, scores: Float64Array) -> Float64Array:
    """Per sentence, from the logarithms of its translations' scores: what `quotas` needs to know."""
    if selection == "all" or len(first) == 1:
        return np.diff(first).astype(np.float64)
    return np.logaddexp.reduceat(scores, first[:-1]) if selection == "sample" else scores[first[:-1]]


def quotas(selection: Selection, merit: Float64Array, count: int, threshold: float, seed: int) -> Int64Array:
    """Per line. Lines that were not translated have no merit."""
    rows, found = np.flatnonzero(~np.isnan(merit)), np.zeros(len(merit), np.int64)
    if selection == "sample":
        mass = np.exp(merit[rows] - merit[rows].max())
        found[rows] = np.random.default_rng(seed).multinomial(count, mass / mass.sum())
    elif selection == "top":
        found[rows[np.argsort(-merit[rows], kind="stable")[:count]]] = 1
    else:
        found[rows] = merit[rows] if selection == "all" else merit[rows] > threshold
    return found


@kernel
def _sample(first: Int64Array, scores: Float64Array, first_draw: Int64Array, chances: Float64Array) -> Int64Array:
    drawn = np.empty(len(chances), np.int64)
    for sentence in range(len(first) - 1):
        own = scores[first[sentence] : first[sentence + 1]]
        mass = np.cumsum(np.exp(own - own.max()))
        for draw in range(first_draw[sentence], first_draw[sentence + 1]):
            drawn[draw] = first[sentence] + np.searchsorted(mass, chances[draw] * mass[-1])
    return drawn


def draw(
    selection: Selection, first: Int64Array, scores: Float64Array, rows: Int64Array, quota: Int64Array, seed: int
) -> Int64Array:
    """The translations selected from a block, sentence by sentence: each one's first few, unless they are sampled."""
    turn = positions(offsets(quota))
    if selection != "sample":
        return np.repeat(first[:-1], quota) + turn
    return _sample(first, scores, offsets(quota), uniform(hash_columns(np.repeat(rows, quota), turn, seed=seed)))
