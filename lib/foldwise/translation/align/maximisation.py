"""From a block's expected counts to tallies, and from their totals to the block's next parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int32Array, KeyArray, Ragged
from foldwise.arrays.keys import hash_columns, key_set, sum_by, unmix
from foldwise.arrays.tally import ONE, Tally, Totals
from foldwise.translation.align.expectation import FLOOR, AlignmentParameters, Expectation, cooccurring
from foldwise.translation.align.models import JUMPS, MAX_JUMP

RAREST = 2e-3  # a word pair is dropped for good once it is less probable than this in both directions
JUMP_PRIOR_DECAY = 0.7  # a jump's pseudo-count falls by this factor for each word that it is from a step forward
JUMP_FLOOR = 1e-5  # the least probability of a jump


class AlignmentCounts(NamedTuple):
    tallies: list[Tally]  # word pairs; words; jumps, and after them the total of the empty word
    words: Int32Array  # those of the second tally
    likelihood: float


def _word_pairs(keys: KeyArray) -> tuple[Array, Array]:
    """Return the source words and the target words that `pair_key` made these keys of."""
    halves = unmix(keys).view(np.int32).reshape(-1, 2)
    high_half = 1 if np.little_endian else 0
    return halves[:, high_half], halves[:, 1 - high_half]


def _keyed(numbers: Array) -> tuple[KeyArray, Array]:
    """Return keys for some distinct numbers, and the numbers, both in the order of the keys."""
    keys = hash_columns(numbers)
    order = np.argsort(keys)
    return keys[order], numbers[order]


def jump_weights(counts: Array) -> Array:
    """Estimate each direction's jump probabilities.

    Before any jump is counted, the prior makes short forward jumps likeliest. Later it only smooths.
    """
    jumps = counts + JUMP_PRIOR_DECAY ** np.abs(np.arange(JUMPS) - MAX_JUMP - 1)
    jumps[:, [0, -1]] /= MAX_JUMP  # each stands for many distances
    return np.maximum(jumps / jumps.sum(axis=1, keepdims=True), JUMP_FLOOR).astype(np.float32)


def _parameters(keys: KeyArray, translation: Array, empty: Array, jump_counts: Array) -> AlignmentParameters:
    rows = np.full((len(keys) + 1, 2), FLOOR, np.float32)  # the last row is for word pairs that are not in the table
    np.maximum(translation, FLOOR, out=rows[:-1], casting="same_kind")
    return AlignmentParameters(
        pairs=key_set(keys),
        translation=rows,
        empty=np.maximum(empty, FLOOR).astype(np.float32),
        jumps=jump_weights(jump_counts / ONE),
    )


def uniform(source: Ragged, target: Ragged, vocabulary_size: int) -> AlignmentParameters:
    """Return the parameters that EM starts from."""
    probability = 1 / vocabulary_size
    empty = np.full((2, vocabulary_size), probability)
    return _parameters(cooccurring(source, target), np.array(probability), empty, np.zeros((2, JUMPS)))


def tally(source: Ragged, target: Ragged, parameters: AlignmentParameters, counts: Expectation) -> AlignmentCounts:
    """Put a block's expected counts under keys, by which they can be summed with those of other blocks."""
    vocabulary_size = counts.empty.shape[1]
    pair_keys = parameters.pairs.keys
    by_pair = Tally(pair_keys, tuple(np.ascontiguousarray(column) for column in counts.translation.T))

    sources, targets = _word_pairs(pair_keys)
    source_totals = sum_by(sources, counts.translation[:, 0], vocabulary_size)
    target_totals = sum_by(targets, counts.translation[:, -1], vocabulary_size)
    occurrences = np.bincount(np.concatenate([source.items, target.items]))
    word_keys, words = _keyed(np.flatnonzero(occurrences))
    by_word = Tally(word_keys, tuple(column[words] for column in (source_totals, target_totals, *counts.empty)))

    jump_keys, jump_order = _keyed(np.arange(JUMPS + 1))
    jumps_and_empty = np.column_stack([counts.jumps, counts.empty.sum(axis=1)])
    by_jump = Tally(jump_keys, tuple(jumps_and_empty[:, jump_order]))
    return AlignmentCounts([by_pair, by_word, by_jump], words.astype(np.int32), counts.likelihood)


def maximise(counts: AlignmentCounts, totals: Sequence[Totals | Tally], vocabulary_size: int) -> AlignmentParameters:
    """Run the M-step for a block. `totals` has the whole corpus's sums for the keys of the block's `counts`."""
    by_pair, by_word, by_jump = totals
    per_word = np.zeros((4, vocabulary_size))
    per_word[:, counts.words] = by_word.sums
    word_totals = per_word[:2]  # [direction, given word]
    empty_counts = per_word[2:]  # [direction, generated word]

    _, jump_order = _keyed(np.arange(JUMPS + 1))
    jumps_and_empty = np.zeros((2, JUMPS + 1))
    jumps_and_empty[:, jump_order] = by_jump.sums
    jump_counts = jumps_and_empty[:, :-1]
    empty = empty_counts / np.maximum(jumps_and_empty[:, -1:], 1)

    pair_keys = counts.tallies[0].keys
    sources, targets = _word_pairs(pair_keys)
    inverse_totals = (1 / np.maximum(word_totals, 1)).astype(np.float32)
    forward = by_pair.sums[0].astype(np.float32) * inverse_totals[0][sources]
    backward = by_pair.sums[-1].astype(np.float32) * inverse_totals[1][targets]
    kept = np.flatnonzero(np.maximum(forward, backward) >= RAREST)
    return _parameters(pair_keys[kept], np.column_stack([forward[kept], backward[kept]]), empty, jump_counts)
