"""Merging the links of the two directions (Koehn, Och and Marcu 2003)."""

from typing import get_args

import numpy as np

from foldwise.arrays.flat import BoolArray, Int32Array, Int64Array, Ragged, offsets, owners, run_starts
from foldwise.arrays.jit import kernel
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT
from foldwise.translation.align.settings import Symmetrisation

METHODS = get_args(Symmetrisation)
INTERSECTION, UNION, GROW_DIAG, GROW_DIAG_FINAL, GROW_DIAG_FINAL_AND = range(len(METHODS))
# The directions that propose a link, as bits.
FORWARD = 1
BACKWARD = 2
BOTH = FORWARD | BACKWARD
# The phases of choosing links: take the intersection (or the union), add neighbours until nothing changes, and then add
# links of unlinked words from each direction.
START, GROW, FINAL_FORWARD, FINAL_BACKWARD = range(4)


@kernel
def _choose(candidates: Ragged, directions: Int32Array, method: int, longest: int) -> BoolArray:
    """Return which of the candidate links are kept.

    The result depends on the order of visits. Ours is by source and then target position, as in fast_align.
    """
    if method <= UNION:
        last_phase = START
    elif method == GROW_DIAG:
        last_phase = GROW
    else:
        last_phase = FINAL_BACKWARD
    unlinked_for_final = 2 if method == GROW_DIAG_FINAL_AND else 1
    chosen = np.zeros(len(directions), np.bool_)
    grid = np.zeros((longest + 2, longest + 2), np.bool_)  # with a margin, so that every cell has eight neighbours
    source_linked = np.zeros(longest + 2, np.bool_)
    target_linked = np.zeros(longest + 2, np.bool_)
    for pair in range(len(candidates.first) - 1):
        start = candidates.first[pair]
        end = candidates.first[pair + 1]
        phase = START
        while phase <= last_phase:
            grew = False
            for link in range(start, end):
                i = (candidates.items[link] >> LINK_SHIFT) + 1
                j = (candidates.items[link] & LINK_MASK) + 1
                unlinked_words = (not source_linked[i]) + (not target_linked[j])
                if phase == START:
                    wanted = method == UNION or directions[link] == BOTH
                elif phase == GROW:
                    wanted = unlinked_words > 0 and grid[i - 1 : i + 2, j - 1 : j + 2].any()
                else:
                    direction = FORWARD if phase == FINAL_FORWARD else BACKWARD
                    wanted = (directions[link] & direction) > 0 and unlinked_words >= unlinked_for_final
                if wanted:
                    chosen[link] = True
                    grid[i, j] = True
                    source_linked[i] = True
                    target_linked[j] = True
                    grew = True
            if not (phase == GROW and grew):
                phase += 1
        for link in range(start, end):  # clear the grid for the next pair
            i = (candidates.items[link] >> LINK_SHIFT) + 1
            j = (candidates.items[link] & LINK_MASK) + 1
            grid[i, j] = False
            source_linked[i] = False
            target_linked[j] = False
    return chosen


def _tagged(links: Ragged, direction: int) -> Int64Array:
    """Pack each link for sorting: its sentence pair's number, 32 bits of the link, and 2 bits of the direction."""
    return (owners(links.first).astype(np.int64) << 32 | links.items) << 2 | direction


def symmetrise(forward: Ragged, backward: Ragged, method: Symmetrisation) -> Ragged:
    """Merge the two directions' links. Both give their links source first, in any order."""
    tagged = np.sort(np.concatenate([_tagged(forward, FORWARD), _tagged(backward, BACKWARD)]))
    starts = np.flatnonzero(run_starts(tagged >> 2))
    directions = np.bitwise_or.reduceat(tagged & BOTH, starts).astype(np.int32)
    untagged = tagged[starts] >> 2
    pair = untagged >> 32
    links = untagged.astype(np.int32)
    pair_count = len(forward.first) - 1
    last_source = (links >> LINK_SHIFT).max(initial=0)
    last_target = (links & LINK_MASK).max(initial=0)
    longest = int(max(last_source, last_target)) + 1
    candidates = Ragged(offsets(np.bincount(pair, minlength=pair_count)), links)
    chosen = _choose(candidates, directions, METHODS.index(method), longest)
    return Ragged(offsets(np.bincount(pair[chosen], minlength=pair_count)), links[chosen])
