"""Hierarchical adaptive sampling (Haffari 2009, Algorithm 8).

The thesis keeps its tree from round to round. Here it is grown anew, by as many splits as there have been rounds and
with the present model's scores, so that nothing need be stored between two batches.
"""

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array

Halves = tuple[Int64Array, Int64Array]


def last_split(novelty: Float64Array, doubt: Float64Array, splits: int, share: float) -> Halves:
    """Each split parts the leaf of the highest mean doubt into its most novel `share` and the rest."""
    leaves = [np.argsort(-novelty, kind="stable")]
    halves = leaves[0], leaves[0][:0]
    for _ in range(splits):
        divisible = [i for i, leaf in enumerate(leaves) if len(leaf) > 1]
        if not divisible:
            break
        leaf = leaves.pop(max(divisible, key=lambda i: doubt[leaves[i]].mean()))
        cut = min(max(round(share * len(leaf)), 1), len(leaf) - 1)
        halves = leaf[:cut], leaf[cut:]
        leaves += halves
    return halves


def priorities(halves: Halves, chance: Float64Array, share: float) -> Float64Array:
    """Scores of which any number of the best hold `share` from the first half. Lines in neither half come last."""
    turns = (len(chance) + 1) / min(share, 1 - share) + chance
    for half, own in zip(halves, (share, 1 - share), strict=True):
        turns[half[np.argsort(chance[half], kind="stable")]] = (np.arange(len(half)) + 0.5) / own
    return -turns
