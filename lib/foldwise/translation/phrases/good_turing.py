"""Which pairs to keep although EM found no use for them.

EM judges a pair by the sentences that it came from. In a small corpus that says little: most pairs occur once, and new
text needs others than the old did. So pairs are also judged by kind. A kind is a count, two lengths, and how often each
phrase occurs with other translations. Take one occurrence away from a pair that has two, and it is a pair of count one
that held-out text needed. So the pairs of count c + 1 show how often those of count c will be needed (Good 1953).
"""

import numpy as np

from foldwise.arrays.flat import Array, BoolArray
from foldwise.thresholds import LARGE_TABLE, LEAST_NEED

# The number of bins for each property of a pair. Larger values share the last bin.
COUNT_BINS = 5  # its count
LENGTH_BINS = 7  # the length of one of its phrases
ELSEWHERE_BINS = 5  # how often that phrase occurs with other translations: 0, 1 to 3, 4 to 15, 16 to 63, or more
SHAPE = (COUNT_BINS, LENGTH_BINS, LENGTH_BINS, ELSEWHERE_BINS, ELSEWHERE_BINS)
KINDS = int(np.prod(SHAPE))


def kinds_of(count: Array, sizes: list[Array], phrase_counts: list[Array]) -> Array:
    """Return the kind of each pair. The lists are for the source phrase and then the target phrase."""
    count_bin = np.minimum(count, COUNT_BINS).astype(np.int16) - 1
    length_bins = [size.astype(np.int16) - 1 for size in sizes]
    bin_starts = 4 ** np.arange(ELSEWHERE_BINS - 1)
    elsewhere = [phrase_count - count for phrase_count in phrase_counts]
    elsewhere_bins = [sum((others >= start).view(np.int8) for start in bin_starts.tolist()) for others in elsewhere]
    return np.ravel_multi_index((count_bin, *length_bins, *elsewhere_bins), SHAPE, mode="clip").astype(np.int16)


def _good_turing_counts(pairs_by_kind: Array) -> Array:
    """Return, for each kind, how often one of its pairs is expected in as much new text as the corpus has."""
    pairs = pairs_by_kind.reshape(SHAPE)
    need = np.full(SHAPE, float(COUNT_BINS))  # the highest counts have no exact bin above them, and rank first
    for count in range(1, COUNT_BINS - 1):
        need[count - 1] = (count + 1) * pairs[count] / (pairs[count - 1] + 1)
    need[:, :, :, -1] = 0  # a source phrase that common has more than enough translations
    return need.ravel()


def kinds_to_keep(pairs_by_kind: Array, pruned_by_kind: Array, room: int = LARGE_TABLE) -> BoolArray:
    """Return which kinds are kept whole, given each kind's number of pairs, and of those that EM would prune.

    They are added until the table has `room` pairs.
    """
    need = _good_turing_counts(pairs_by_kind)
    most_needed_first = np.argsort(-need, kind="stable")
    kept_by_em = pairs_by_kind.sum() - pruned_by_kind.sum()
    fits = np.zeros(KINDS, np.bool_)
    fits[most_needed_first] = kept_by_em + np.cumsum(pruned_by_kind[most_needed_first]) <= room
    return fits & (need >= LEAST_NEED)
