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
OTHER, BEFORE, AFTER = range(3)  # the first rows on each side: any unknown word, and the two edges of a sentence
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
    """A network's vectors for one batch. Target words have numbers of their own, which begin as the rows do."""

    source: Array  # [source word of the batch, hidden unit]
    kinds: Array
    history: Array  # [target word, place, hidden unit]
    output: Array  # [target word, hidden unit]
    bias: Float32Array


_NONE = np.zeros((0, 0), np.int16)
NOTHING_PROJECTED = Projected(_NONE, _NONE, np.zeros((0, 0, 0), np.int16), _NONE, np.zeros(0, np.float32))


def rows_of(rows: Int32Array, words: Int32Array) -> Int32Array:
    return np.where(words < len(rows), rows[np.minimum(words, len(rows) - 1)], OTHER).astype(np.int32)


def windows(sentences: Ragged) -> Int32Array:
    """[word, place]: the rows around each of some sentences' rows."""
    sentence, place = owners(sentences.first), np.arange(len(sentences.items))[:, None] + np.arange(-REACH, REACH + 1)
    inside = sentences.items[place.clip(0, len(sentences.items) - 1)]
    inside[place < sentences.first[sentence, None]] = BEFORE
    inside[place >= sentences.first[sentence + 1, None]] = AFTER
    return inside


@kernel
def _product(inputs: Float32Array, weights: Float32Array) -> Float32Array:
    """Not by BLAS, whose rounding would depend on the rest of the batch. There must be 4k inputs."""
    found = np.zeros((len(inputs), weights.shape[1]), np.float32)
    for row in range(len(inputs)):
        own = found[row]
        for k in range(0, len(weights), 4):
            a, b, c, d = inputs[row, k], inputs[row, k + 1], inputs[row, k + 2], inputs[row, k + 3]
            one, two, three, four = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for unit in range(len(own)):
                own[unit] += a * one[unit] + b * two[unit] + c * three[unit] + d * four[unit]
    return found


def _rounded(values: Array) -> Array:
    return np.rint(values * np.float32(UNIT)).clip(-LARGEST, LARGEST).astype(np.int16)


def project(network: Network, sentences: Ragged, words: Int32Array) -> tuple[Projected, Int32Array]:
    """The vectors for translating some sentences with some target words, and the number of each of those words."""
    _, width, units = network.hidden.shape
    around = windows(Ragged(sentences.first, rows_of(network.rows[0], sentences.items)))
    inputs = network.source[around].astype(np.float32).reshape(len(around), WINDOW * width)
    source = _product(inputs, np.array(network.hidden[:WINDOW]).reshape(-1, units))
    used, numbers = np.unique(np.append([OTHER, BEFORE, AFTER], rows_of(network.rows[1], words)), return_inverse=True)
    history = _product(network.target[used].astype(np.float32), np.hstack(list(network.hidden[WINDOW:])))
    output = network.output[used] * network.units[used, None]
    vectors = source, network.kinds, history.reshape(-1, HISTORY, units), output
    return Projected(*map(_rounded, vectors), network.bias[used]), numbers[3:].astype(np.int32)  # type: ignore[call-arg]


@hot
def word_score(net: Projected, position: int, kind: int, history: tuple[int, int, int], word: int) -> float:
    """The log-probability of a word that is anchored to a position of the batch. The history starts from the latest."""
    source, own, output = net.source[position], net.kinds[kind], net.output[word]
    one, two, three = net.history[history[0], 0], net.history[history[1], 1], net.history[history[2], 2]
    total = np.int32(0)
    for unit in range(len(output)):
        value = np.int16(source[unit] + own[unit] + one[unit] + two[unit] + three[unit])
        total = np.int32(total + np.int32(max(value, np.int16(0))) * np.int32(output[unit]))
    return min(total / UNIT**2 + net.bias[word], 0.0)
