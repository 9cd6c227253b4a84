"""A neural joint model (Devlin et al. 2014), as the decoder uses it.

It predicts a target word from the three before it and the nine source words around its anchor, through one hidden
layer. It is trained to give log-probabilities without being normalised. The hidden layer's input is a sum of one vector
for the source position and one for each earlier word, so those are computed once per batch. They are rounded to 16-bit
integers, whose sums are fast, and the same on every processor.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int32Array, Ragged, owners
from foldwise.arrays.jit import hot, kernel

HISTORY = 3  # target words before the one that is predicted
REACH = 4  # source words on each side of the anchor
WINDOW = 2 * REACH + 1
# The first rows on each side.
OTHER = 0  # any unknown word
BEFORE = 1  # the edge before a sentence
AFTER = 2  # the edge after it

UNIT = 256  # the integer that stands for one
LARGEST = 6000  # of one vector's integers, so that five can be added


class Network(NamedTuple):
    rows: Int32Array  # [side, word]: its row in the arrays of that side
    source: Array  # [row, embedding], in half precision as is the next
    target: Array
    output: Array  # [target row, hidden unit], in signed bytes
    units: Float32Array  # [target row]: what 1 stands for in those bytes
    bias: Float32Array  # [target row]
    hidden: Float32Array  # [place, embedding, hidden unit]: the window's places, then the history's from the latest
    kinds: Float32Array  # [kind of anchor, hidden unit]: the hidden layer's bias


class Projected(NamedTuple):
    """A network's vectors for one batch. Target words are numbered anew, and keep only the first three rows."""

    source: Array  # [source word of the batch, hidden unit]
    kinds: Array  # [kind of anchor, hidden unit]
    history: Array  # [target word, place, hidden unit]
    output: Array  # [target word, hidden unit]
    bias: Float32Array


_NONE = np.zeros((0, 0), np.int16)
NOTHING_PROJECTED = Projected(_NONE, _NONE, np.zeros((0, 0, 0), np.int16), _NONE, np.zeros(0, np.float32))


def rows_of(rows: Int32Array, words: Int32Array) -> Int32Array:
    """Return the row of each word, which is OTHER for an id beyond the vocabulary."""
    clipped = np.minimum(words, len(rows) - 1)
    return np.where(words < len(rows), rows[clipped], OTHER).astype(np.int32)


def windows(sentences: Ragged) -> Int32Array:
    """Return the rows around each word, as [word, place], for sentences that are given as rows."""
    sentence = owners(sentences.first)
    positions = np.arange(len(sentences.items))[:, None] + np.arange(-REACH, REACH + 1)
    rows = sentences.items[positions.clip(0, len(sentences.items) - 1)]
    rows[positions < sentences.first[sentence, None]] = BEFORE
    rows[positions >= sentences.first[sentence + 1, None]] = AFTER
    return rows


@kernel
def _product(inputs: Float32Array, weights: Float32Array) -> Float32Array:
    """Multiply two matrices, but not by BLAS, whose rounding would depend on the rest of the batch.

    Four inputs are taken at a time, so their number must be a multiple of four.
    """
    product = np.zeros((len(inputs), weights.shape[1]), np.float32)
    for row in range(len(inputs)):
        sums = product[row]
        for k in range(0, len(weights), 4):
            x0 = inputs[row, k]
            x1 = inputs[row, k + 1]
            x2 = inputs[row, k + 2]
            x3 = inputs[row, k + 3]
            w0 = weights[k]
            w1 = weights[k + 1]
            w2 = weights[k + 2]
            w3 = weights[k + 3]
            for unit in range(len(sums)):
                sums[unit] += x0 * w0[unit] + x1 * w1[unit] + x2 * w2[unit] + x3 * w3[unit]
    return product


@kernel
def _round_into(values: Float32Array, integers: Array) -> None:
    largest = np.float32(LARGEST)
    for i in range(len(values)):
        integers[i] = np.int32(np.rint(min(max(values[i] * np.float32(UNIT), -largest), largest)))


def _rounded(values: Float32Array) -> Array:
    integers = np.empty(values.shape, np.int16)
    _round_into(np.require(values, requirements=["C", "W"]).ravel(), integers.ravel())
    return integers


def project(network: Network, sentences: Ragged, words: Int32Array) -> tuple[Projected, Int32Array]:
    """Compute the vectors for translating some sentences with some target words. Also returns each word's number."""
    _, width, units = network.hidden.shape
    around = windows(Ragged(sentences.first, rows_of(network.rows[0], sentences.items)))
    inputs = network.source[around].astype(np.float32).reshape(len(around), WINDOW * width)
    source = _product(inputs, np.array(network.hidden[:WINDOW]).reshape(-1, units))
    special_rows = [OTHER, BEFORE, AFTER]
    target_rows = np.append(special_rows, rows_of(network.rows[1], words))
    is_used = np.bincount(target_rows) > 0
    used_rows = np.flatnonzero(is_used)
    numbers = (np.cumsum(is_used) - 1)[target_rows]
    history = _product(network.target[used_rows].astype(np.float32), np.hstack(list(network.hidden[WINDOW:])))
    output = network.output[used_rows] * network.units[used_rows, None]
    projected = Projected(
        source=_rounded(source),
        kinds=_rounded(network.kinds),
        history=_rounded(history.reshape(-1, HISTORY, units)),
        output=_rounded(output),
        bias=network.bias[used_rows],
    )
    return projected, numbers[len(special_rows) :].astype(np.int32)


@hot
def word_score(network: Projected, position: int, kind: int, history: tuple[int, int, int], word: int) -> float:
    """Return the log-probability of a word anchored to a position of the batch. The history starts from the latest."""
    source = network.source[position]
    hidden_bias = network.kinds[kind]
    latest = network.history[history[0], 0]
    middle = network.history[history[1], 1]
    oldest = network.history[history[2], 2]
    output = network.output[word]
    total = np.int32(0)
    for unit in range(len(output)):
        # numba widens every sum to 64 bits. The casts narrow them again, so that more fit in a vector instruction.
        activation = np.int16(source[unit] + hidden_bias[unit] + latest[unit] + middle[unit] + oldest[unit])
        total = np.int32(total + np.int32(max(activation, np.int16(0))) * np.int32(output[unit]))
    return min(total / UNIT**2 + network.bias[word], 0.0)
