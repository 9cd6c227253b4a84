"""Which pairs to keep although EM found no use for them.

EM judges a pair by the sentences that it came from. In a small corpus that says little: most pairs occur once, and new
text needs others than the old did. So pairs are also judged by kind. A kind is a count, two lengths, and how often each
phrase occurs with other translations. Take one occurrence away from a pair that has two, and it is a pair of count one
that held-out text needed. So the pairs of count c + 1 show how often those of count c will be needed (Good 1953).
"""

import numpy as np

from foldwise.arrays.flat import Array, BoolArray

COUNTS, LENGTHS, OTHERS = 5, 7, 5  # larger values share the last place
SHAPE = (COUNTS, LENGTHS, LENGTHS, OTHERS, OTHERS)
KINDS = int(np.prod(SHAPE))
LEAST_NEED = 0.01  # occurrences that a pair is expected to have in as much new text as the corpus has
LARGE_TABLE = 950_000  # pairs. None is spared beyond this: a corpus that fills it is large enough for EM to judge.


def kinds_of(count: Array, sizes: list[Array], phrase_counts: list[Array]) -> Array:
    """Per pair. The lists are for the source phrase and then the target phrase."""
    others = [np.searchsorted(4 ** np.arange(OTHERS - 1), own - count, "right") for own in phrase_counts]
    places = [own.astype(np.int16) - 1 for own in (np.minimum(count, COUNTS), *sizes)]
    return np.ravel_multi_index((*places, *others), SHAPE, mode="clip").astype(np.int16)


def spared_kinds(every: Array, unwanted: Array) -> BoolArray:
    """From each kind's number of pairs, and of those that EM would prune."""
    sizes, need = every.reshape(SHAPE), np.full(SHAPE, float(COUNTS))
    for count in range(1, COUNTS - 1):
        need[count - 1] = (count + 1) * sizes[count] / (sizes[count - 1] + 1)
    need[:, :, :, -1] = 0  # a source phrase that common has more than enough translations
    order = np.argsort(-need.ravel(), kind="stable")
    spared = np.zeros(KINDS, np.bool_)
    spared[order] = every.sum() - unwanted.sum() + np.cumsum(unwanted[order]) <= LARGE_TABLE
    return spared & (need.ravel() >= LEAST_NEED)
