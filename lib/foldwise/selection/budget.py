"""Taking the best-scored lines within a budget."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array
from foldwise.arrays.jit import kernel

UNLIMITED = 2**55


class Budget(NamedTuple):
    lines: int
    words: int

    @classmethod
    def of(cls, lines: int | None, words: int | None) -> "Budget":
        return cls(*(UNLIMITED if limit is None else min(limit, UNLIMITED) for limit in (lines, words)))


@kernel
def _fitting(sizes: Int32Array, budget: Budget) -> BoolArray:
    taken, (lines, words) = np.zeros(len(sizes), np.bool_), budget
    for i in range(len(sizes)):
        if lines and sizes[i] <= words:
            taken[i], lines, words = True, lines - 1, words - sizes[i]
    return taken


def best_within(scores: Array, sizes: Int32Array, eligible: BoolArray, budget: Budget) -> Int64Array:
    """Line numbers from 0, best first. The earlier line wins a tie, and one that no longer fits is passed over."""
    rows = np.flatnonzero(eligible)
    ranked = rows[np.argsort(-scores[rows], kind="stable")]
    return ranked[_fitting(sizes[ranked], budget)]


def as_mask(rows: Int64Array, size: int) -> BoolArray:
    mask = np.zeros(size, np.bool_)
    mask[rows] = True
    return mask
