"""Merging the links of the two directions (Koehn, Och and Marcu 2003)."""

from typing import get_args

import numpy as np

from foldwise.arrays.flat import BoolArray, Int32Array, Ragged, offsets, owners, run_starts
from foldwise.arrays.jit import kernel
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT
from foldwise.translation.align.settings import Symmetrisation

METHODS = get_args(Symmetrisation)
INTERSECTION, UNION, GROW_DIAG, GROW_DIAG_FINAL, GROW_DIAG_FINAL_AND = range(len(METHODS))
FORWARD, BACKWARD, BOTH = 1, 2, 3


@kernel
def _choose(candidates: Ragged, directions: Int32Array, method: int, longest: int) -> BoolArray:
    """The result depends on the order of visits. Ours is by source and then target position, as in fast_align."""
    chosen = np.zeros(len(directions), np.bool_)
    grid = np.zeros((longest + 2, longest + 2), np.bool_)  # with a margin, so that every cell has eight neighbours
    source_linked, target_linked = np.zeros(longest + 2, np.bool_), np.zeros(longest + 2, np.bool_)
    for pair in range(len(candidates.first) - 1):
        start, end = candidates.first[pair], candidates.first[pair + 1]
        step = 0  # 0 takes the intersection, 1 grows until nothing changes, 2 and 3 add from each direction
        while step <= (0 if method <= UNION else 1 if method == GROW_DIAG else 3):
            grew = False
            for k in range(start, end):
                i, j = (candidates.items[k] >> LINK_SHIFT) + 1, (candidates.items[k] & LINK_MASK) + 1
                free = (not source_linked[i]) + (not target_linked[j])
                if step == 0:
                    wanted = method == UNION or directions[k] == BOTH
                elif step == 1:
                    wanted = free > 0 and grid[i - 1 : i + 2, j - 1 : j + 2].any()
                else:
                    wanted = (directions[k] & (step - 1)) > 0 and free >= (2 if method == GROW_DIAG_FINAL_AND else 1)
                if wanted:
                    chosen[k] = grid[i, j] = source_linked[i] = target_linked[j] = grew = True
            step += not (step == 1 and grew)
        for k in range(start, end):
            i, j = (candidates.items[k] >> LINK_SHIFT) + 1, (candidates.items[k] & LINK_MASK) + 1
            grid[i, j] = source_linked[i] = target_linked[j] = False
    return chosen


def symmetrise(forward: Ragged, backward: Ragged, method: Symmetrisation) -> Ragged:
    """Both directions give their links source first, in any order."""
    tagged = [
        (owners(links.first).astype(np.int64) << 32 | links.items) << 2 | direction
        for links, direction in ((forward, FORWARD), (backward, BACKWARD))
    ]
    ordered = np.sort(np.concatenate(tagged))
    starts = np.flatnonzero(run_starts(ordered >> 2))
    directions = np.bitwise_or.reduceat(ordered & BOTH, starts).astype(np.int32)
    pair, items = ordered[starts] >> 34, (ordered[starts] >> 2).astype(np.int32)
    pairs = len(forward.first) - 1
    longest = int(max((items >> LINK_SHIFT).max(initial=0), (items & LINK_MASK).max(initial=0))) + 1
    candidates = Ragged(offsets(np.bincount(pair, minlength=pairs)), items)
    chosen = _choose(candidates, directions, METHODS.index(method), longest)
    return Ragged(offsets(np.bincount(pair[chosen], minlength=pairs)), items[chosen])
