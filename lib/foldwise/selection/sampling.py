"""Hierarchical adaptive sampling (Haffari 2009, Algorithm 8).

The thesis keeps its tree from round to round. Here it is grown anew, by as many splits as there have been rounds and
with the present model's scores, so that nothing need be stored between two batches.
"""

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array

Halves = tuple[Int64Array, Int64Array]


def last_split(novelty: Float64Array, uncertainty: Float64Array, splits: int, share: float) -> Halves:
    """Grow the tree, and return the halves of its last split.

    Each split parts the leaf of the highest mean uncertainty into its most novel `share` and the rest.
    """
    root = np.argsort(-novelty, kind="stable")
    leaves = [root]
    halves = (root, root[:0])
    for _ in range(splits):
        divisible = [index for index, leaf in enumerate(leaves) if len(leaf) > 1]
        if not divisible:
            break
        most_uncertain = max(divisible, key=lambda index: uncertainty[leaves[index]].mean())
        leaf = leaves.pop(most_uncertain)
        cut = min(max(round(share * len(leaf)), 1), len(leaf) - 1)
        halves = (leaf[:cut], leaf[cut:])
        leaves += halves
    return halves


def priorities(halves: Halves, uniform_draws: Float64Array, share: float) -> Float64Array:
    """Return scores such that, of any number of the best lines, `share` come from the first half.

    The draws shuffle each half. Lines in neither half come last.
    """
    turns = (len(uniform_draws) + 1) / min(share, 1 - share) + uniform_draws
    for half, half_share in zip(halves, (share, 1 - share), strict=True):
        shuffled = half[np.argsort(uniform_draws[half], kind="stable")]
        turns[shuffled] = (np.arange(len(half)) + 0.5) / half_share
    return -turns
