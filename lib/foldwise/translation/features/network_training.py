"""Training the network, with a sampled softmax (Jean et al. 2015) that normalises itself (Devlin et al. 2014).

A word's vectors are sums over its factors: itself, its class, its beginning and its ending (Botha and Blunsom 2014). So
a rare word learns from the words that resemble it. The sums are what is stored.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int32Array, Ragged, lengths, owners, positions
from foldwise.arrays.jit import kernel
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_positions
from foldwise.translation.features.anchors import ENDING, KINDS, anchors_of
from foldwise.translation.features.network import AFTER, BEFORE, HISTORY, OTHER, WINDOW, Network, windows

WIDTH = 32  # of an embedding
BATCH, NOISE = 256, 128  # words in a step, and the noise words that they share
DENSE_RATE, INPUT_RATE, OUTPUT_RATE = 0.002, 0.07, 0.04  # Adam's for the hidden layer, and AdaGrad's for the factors
DROPOUT = 0.1
NORMALISING = 0.1  # the weight of the squared logarithm of the softmax's sum, which makes scores log-probabilities
FORGETFUL = 16  # one example in so many loses all its history, one its older two words, and one the oldest
LOOK_BACK = 0.3  # how often an unlinked word takes the anchor before it, as it must when it ends a phrase
PREDICTED, KIND = WINDOW + HISTORY, WINDOW + HISTORY + 1  # the columns of an example, after the inputs


class Factors(NamedTuple):
    """A table of vectors that is being learnt."""

    of_row: Int32Array  # [row, factor]: the vectors that add up to it
    vectors: Float32Array
    squares: Float32Array  # per vector: AdaGrad's sum
    places: Int32Array  # per vector: -1, except within `_summed`


@kernel
def _look_up(table: Factors, rows: Int32Array) -> Float32Array:
    found = np.zeros((len(rows), table.vectors.shape[1]), np.float32)
    for i in range(len(rows)):
        own = found[i]
        for factor in table.of_row[rows[i]]:
            vector = table.vectors[factor]
            for k in range(len(own)):
                own[k] += vector[k]
    return found


@kernel
def _summed(keys: Int32Array, values: Float32Array, each: int, places: Int32Array) -> tuple[Int32Array, Float32Array]:
    """The distinct keys, and the sum of each one's values. Every `each` keys in a row share one row of `values`."""
    distinct, sums, count = np.empty(len(keys), np.int32), np.empty((len(keys), values.shape[1]), np.float32), 0
    for i in range(len(keys)):
        own = values[i // each]
        if places[keys[i]] < 0:
            places[keys[i]], distinct[count], total = count, keys[i], sums[count]
            count += 1
            for k in range(len(own)):
                total[k] = own[k]
        else:
            total = sums[places[keys[i]]]
            for k in range(len(own)):
                total[k] += own[k]
    for key in distinct[:count]:
        places[key] = -1
    return distinct[:count], sums[:count]


@kernel
def _descend(table: Factors, factors: Int32Array, gradients: Float32Array, squares: Float32Array, rate: float) -> None:
    for i, factor in enumerate(factors):
        table.squares[factor] += squares[i]
        own, vector, step = gradients[i], table.vectors[factor], np.float32(rate) / np.sqrt(table.squares[factor])
        for k in range(len(own)):
            vector[k] -= step * own[k]


def _update(table: Factors, rows: Int32Array, gradients: Float32Array, rate: float) -> None:
    """One step per factor, however often the batch has it. A step per occurrence would overshoot for common ones."""
    rows, sums = _summed(rows, gradients, 1, table.places)
    factors, sums = _summed(table.of_row[rows].ravel(), sums, table.of_row.shape[1], table.places)
    _descend(table, factors, sums, np.einsum("ij,ij->i", sums, sums) / sums.shape[1], rate)


def _numbered(words: Int32Array, likeness: Array) -> tuple[Int32Array, Int32Array]:
    """Each word's row, and each row's factors. `likeness` is [word, respect], equal for words alike in that respect."""
    present = np.flatnonzero(np.bincount(words))
    rows = np.full(len(likeness), OTHER, np.int32)
    rows[present] = AFTER + 1 + np.arange(len(present))
    columns = [np.arange(AFTER + 1 + len(present))]
    for values in likeness[present].T:
        own = np.unique(np.append(np.arange(-AFTER - 1, 0), values), return_inverse=True)[1]
        columns.append(own + columns[-1].max() + 1)
    return rows, np.column_stack(columns).astype(np.int32)


def examples_of(pairs: Bitext, rows: Array, random: np.random.Generator) -> Int32Array:
    """A row for each target word and for each sentence's end: its window, its history, itself and its kind."""
    source, ends = pairs.source, pairs.target.first[1:]
    links, look_back = link_positions(pairs.links, source, pairs.target), random.random(ends[-1]) < LOOK_BACK
    anchors = anchors_of(source.first, pairs.target.first, links, look_back)
    words = np.insert(rows[1][pairs.target.items], ends, AFTER)
    first = pairs.target.first + np.arange(len(pairs.target.first))
    anchor = np.insert(anchors.position, ends, lengths(source) - 1) + source.first[owners(first)]
    history = [np.where(positions(first) > k, np.roll(words, k + 1), BEFORE) for k in range(HISTORY)]
    around = windows(Ragged(source.first, rows[0][source.items]))[anchor]
    return np.column_stack([around, *history, words, np.insert(anchors.kind, ends, ENDING)]).astype(np.int32)


class Learner:
    """Source and target inputs share one table, in which the target's rows follow the source's."""

    def __init__(
        self, source: Int32Array, target: Int32Array, counts: Array, units: int, random: np.random.Generator
    ) -> None:
        def table(of_row: Int32Array, width: int, spread: float) -> Factors:
            vectors = spread * random.standard_normal((of_row.max() + 1, width), np.float32)
            return Factors(
                of_row, vectors, np.full(len(vectors), 1e-2, np.float32), np.full(len(vectors), -1, np.int32)
            )

        self.random, self.sources, self.steps = random, len(source), 0
        self.inputs = table(np.vstack([source, target + source.max() + 1]), WIDTH, 0.05)
        self.outputs = table(target, units + 1, 0.01)
        self.dense = random.standard_normal((PREDICTED * WIDTH + KINDS, units), np.float32) / np.float32(16)
        self.mean, self.square = np.zeros_like(self.dense), np.zeros_like(self.dense)
        self.prior = np.log((counts + 0.5) / counts.sum()).astype(np.float32)  # a fixed part of each word's bias
        noise = (counts + 0.5) ** 0.75 / np.sum((counts + 0.5) ** 0.75)
        self.noise, self.offset = np.cumsum(noise), (self.prior - np.log(NOISE * noise)).astype(np.float32)
        self.masks = (random.random((8 * BATCH, PREDICTED * WIDTH)) >= DROPOUT) / np.float32(1 - DROPOUT)
        self.masks = self.masks.astype(np.float32)

    def step(self, examples: Int32Array, pace: float) -> None:
        """One step of gradient descent, at some share of the full learning rates."""
        size, start = len(examples), self.random.integers(len(self.masks) - BATCH)
        rows = (examples[:, :PREDICTED] + np.int32(self.sources) * (np.arange(PREDICTED) >= WINDOW)).ravel()
        mask = self.masks[start : start + size]
        inputs = _look_up(self.inputs, rows).reshape(size, -1)
        inputs *= mask
        kinds = np.eye(KINDS, dtype=np.float32)[examples[:, KIND]]
        hidden = np.ones((size, self.dense.shape[1] + 1), np.float32)  # the last unit multiplies the bias
        np.maximum(inputs @ self.dense[:-KINDS] + self.dense[-KINDS:][examples[:, KIND]], 0, out=hidden[:, :-1])

        drawn = np.searchsorted(self.noise, (np.arange(NOISE) + self.random.random()) / NOISE * self.noise[-1])
        words = np.append(examples[:, PREDICTED], drawn).astype(np.int32)
        outputs = _look_up(self.outputs, words)
        true = np.exp(np.minimum(np.einsum("ij,ij->i", hidden, outputs[:size]) + self.prior[words[:size]], 30))[:, None]
        false = np.exp(np.clip(hidden @ outputs[size:].T + self.offset[drawn], -30, 30))
        false *= words[:size, None] != words[size:]
        total = true + false.sum(axis=1, keepdims=True)  # an estimate of the sum over all words
        scale = (1 + 2 * NORMALISING * np.log(total)) / total
        true, false = true * scale - 1, false * scale  # the gradients by the scores

        back = (true * outputs[:size] + false @ outputs[size:])[:, :-1] * (hidden[:, :-1] > 0)
        _update(self.outputs, words, np.vstack([true * hidden, false.T @ hidden]), OUTPUT_RATE * pace)
        _update(self.inputs, rows, (back @ self.dense[:-KINDS].T * mask).reshape(-1, WIDTH), INPUT_RATE * pace)
        self.steps += 1
        rate = DENSE_RATE * pace * (1 - 0.99**self.steps) ** 0.5
        _adam(self.dense, np.vstack([inputs.T @ back, kinds.T @ back]), self.mean, self.square, rate)

    def network(self, rows: Int32Array) -> Network:
        inputs, outputs = (
            _look_up(own, np.arange(len(own.of_row), dtype=np.int32)) for own in (self.inputs, self.outputs)
        )
        outputs[:, -1] += self.prior
        outputs[OTHER, :-1], outputs[OTHER, -1] = 0, self.prior.min()
        source, target = np.split(inputs.astype(np.float16), [self.sources])
        hidden = self.dense[:-KINDS].reshape(PREDICTED, WIDTH, -1)
        units = np.maximum(np.abs(outputs[:, :-1]).max(axis=1), np.float32(1e-6)) / np.float32(127)
        output = np.rint(outputs[:, :-1] / units[:, None]).astype(np.int8)
        return Network(rows, source, target, output, units, outputs[:, -1].copy(), hidden, self.dense[-KINDS:])


@kernel
def _adam(weights: Float32Array, gradient: Float32Array, mean: Float32Array, square: Float32Array, rate: float) -> None:
    """Kingma and Ba (2015). The tiny terms keep a dead unit's averages from shrinking to floats that are slow."""
    step, tiny = np.float32(rate), np.float32(1e-12)
    for i in range(len(weights)):
        own, now, first, second = weights[i], gradient[i], mean[i], square[i]
        for k in range(len(own)):
            first[k] += np.float32(0.1) * (now[k] - first[k]) + tiny
            second[k] += np.float32(0.01) * (now[k] * now[k] - second[k]) + tiny
            own[k] -= step * first[k] / np.sqrt(second[k])


def learn_network(pairs: Bitext, likeness: Array, units: int, passes: int, seed: int) -> Network:
    """`likeness` is [side, word, respect], and `units` the size of the hidden layer."""
    random = np.random.default_rng(seed)
    rows, factors = zip(*map(_numbered, (pairs.source.items, pairs.target.items), likeness), strict=True)
    examples = examples_of(pairs, np.stack(rows), random)
    counts = np.bincount(examples[:, PREDICTED], minlength=len(factors[1]))
    learner, steps = Learner(factors[0], factors[1], counts, units, random), passes * -(-len(examples) // BATCH)
    once = [np.bincount(rows[side][own.items]) == 1 for side, own in enumerate((pairs.source, pairs.target))]
    for _ in range(passes):
        order = random.permutation(len(examples))
        for start in range(0, len(examples), BATCH):
            batch = examples[order[start : start + BATCH]]
            if random.random() < 0.3:  # words that were seen once stand in for the unknown ones
                for side, inputs in enumerate((batch[:, :WINDOW], batch[:, WINDOW:PREDICTED])):
                    inputs[once[side][inputs]] = OTHER
            for hidden in range(HISTORY):  # the search also asks about phrases before it knows what precedes them
                batch[hidden::FORGETFUL, WINDOW + hidden : PREDICTED] = OTHER
            learner.step(batch, min(1, 2 * (1 - learner.steps / steps)))
    return learner.network(np.stack(rows))
