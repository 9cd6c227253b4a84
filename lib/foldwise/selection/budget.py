"""Taking the best-scored lines within a budget."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array
from foldwise.arrays.jit import kernel

UNLIMITED = 2**55  # more than any text has, and small enough to be multiplied within 64 bits


def _capped(limit: int | None) -> int:
    return UNLIMITED if limit is None else min(limit, UNLIMITED)


class Budget(NamedTuple):
    lines: int
    words: int

    @classmethod
    def of(cls, lines: int | None, words: int | None) -> "Budget":
        return cls(_capped(lines), _capped(words))


@kernel
def _fitting(sizes: Int32Array, budget: Budget) -> BoolArray:
    """Mark, in order, each line that fits into what the earlier ones have left of the budget."""
    taken = np.zeros(len(sizes), np.bool_)
    lines_left, words_left = budget
    for line in range(len(sizes)):
        if lines_left and sizes[line] <= words_left:
            taken[line] = True
            lines_left -= 1
            words_left -= sizes[line]
    return taken


def best_within(scores: Array, sizes: Int32Array, eligible: BoolArray, budget: Budget) -> Int64Array:
    """Return line numbers from 0, best first. The earlier line wins a tie. One that no longer fits is passed over."""
    rows = np.flatnonzero(eligible)
    ranked = rows[np.argsort(-scores[rows], kind="stable")]
    return ranked[_fitting(sizes[ranked], budget)]


def as_mask(rows: Int64Array, size: int) -> BoolArray:
    mask = np.zeros(size, np.bool_)
    mask[rows] = True
    return mask
