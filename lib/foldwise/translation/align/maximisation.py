"""From a block's expected counts to tallies, and from their totals to the block's next parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int32Array, KeyArray, Ragged
from foldwise.arrays.keys import hash_columns, key_set, sum_by, unmix
from foldwise.arrays.tally import ONE, Tally, Totals
from foldwise.translation.align.expectation import FLOOR, Expectation, Parameters, cooccurring
from foldwise.translation.align.models import JUMPS, MAX_JUMP

RAREST = 2e-3  # a word pair is dropped for good once it is less probable than this in both directions


class Counts(NamedTuple):
    tallies: list[Tally]  # word pairs; words; jumps, and after them the total of the empty word
    words: Int32Array  # those of the second tally
    likelihood: float


def _word_pairs(keys: KeyArray) -> tuple[Array, Array]:
    halves = unmix(keys).view(np.int32).reshape(-1, 2)
    return halves[:, int(np.little_endian)], halves[:, int(not np.little_endian)]


def _keyed(numbers: Array) -> tuple[KeyArray, Array]:
    """Keys for some distinct numbers, and the numbers, both in the order of the keys."""
    keys = hash_columns(numbers)
    order = np.argsort(keys)
    return keys[order], numbers[order]


def jump_weights(counts: Array) -> Array:
    """Before any jump is counted, short forward jumps are preferred. Later this only smooths."""
    jumps = counts + 0.7 ** np.abs(np.arange(JUMPS) - MAX_JUMP - 1)
    jumps[:, [0, -1]] /= MAX_JUMP  # each stands for many distances
    return np.maximum(jumps / jumps.sum(axis=1, keepdims=True), 1e-5).astype(np.float32)


def _parameters(keys: KeyArray, translation: Array, empty: Array, jump_counts: Array) -> Parameters:
    rows = np.full((len(keys) + 1, 2), FLOOR, np.float32)
    np.maximum(translation, FLOOR, out=rows[:-1], casting="same_kind")
    return Parameters(key_set(keys), rows, np.maximum(empty, FLOOR).astype(np.float32), jump_weights(jump_counts / ONE))


def uniform(source: Ragged, target: Ragged, words: int) -> Parameters:
    return _parameters(
        cooccurring(source, target), np.array(1 / words), np.full((2, words), 1 / words), np.zeros((2, JUMPS))
    )


def tally(source: Ragged, target: Ragged, parameters: Parameters, counts: Expectation) -> Counts:
    size = counts.empty.shape[1]
    keys = parameters.pairs.keys
    sources, targets = _word_pairs(keys)
    word_keys, words = _keyed(np.flatnonzero(np.bincount(np.concatenate([source.items, target.items]))))
    given = [sum_by(sources, counts.translation[:, 0], size), sum_by(targets, counts.translation[:, -1], size)]
    jump_keys, jumps = _keyed(np.arange(JUMPS + 1))
    whole = np.column_stack([counts.jumps, counts.empty.sum(axis=1)])
    tallies = [
        Tally(keys, tuple(np.ascontiguousarray(column) for column in counts.translation.T)),
        Tally(word_keys, tuple(column[words] for column in (*given, *counts.empty))),
        Tally(jump_keys, tuple(whole[:, jumps])),
    ]
    return Counts(tallies, words.astype(np.int32), counts.likelihood)


def maximise(keys: KeyArray, words: Int32Array, totals: Sequence[Totals | Tally], size: int) -> Parameters:
    per_word, whole = np.zeros((4, size)), np.zeros((2, JUMPS + 1))
    per_word[:, words] = totals[1].sums
    whole[:, _keyed(np.arange(JUMPS + 1))[1]] = totals[2].sums
    inverse = (1 / np.maximum(per_word[:2], 1)).astype(np.float32)
    sources, targets = _word_pairs(keys)
    forward = totals[0].sums[0].astype(np.float32) * inverse[0][sources]
    backward = totals[0].sums[-1].astype(np.float32) * inverse[1][targets]
    probable = np.flatnonzero(np.maximum(forward, backward) >= RAREST)
    empty = per_word[2:] / np.maximum(whole[:, -1:], 1)
    return _parameters(keys[probable], np.column_stack([forward[probable], backward[probable]]), empty, whole[:, :-1])
