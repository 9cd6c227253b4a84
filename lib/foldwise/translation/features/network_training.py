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
BATCH = 256  # words in a step
NOISE = 128  # noise words that they share
DENSE_RATE = 0.002  # Adam's learning rate, for the hidden layer
INPUT_RATE = 0.07  # AdaGrad's, for the factors of the input words
OUTPUT_RATE = 0.04  # and for those of the predicted words
DROPOUT = 0.1  # the share of the inputs that is dropped
NORMALISING = 0.1  # the weight of the squared logarithm of the softmax's sum, which makes scores log-probabilities
HISTORY_DROPOUT_PERIOD = 16  # one example in so many loses all its history, one its older two words, one the oldest
SINGLETON_DROPOUT = 0.3  # the share of batches in which words that were seen once stand in for the unknown ones
LOOK_BACK = 0.3  # how often an unlinked word takes the anchor before it, as it must when it ends a phrase

# An example is a row: the source window, the target history, and then these two columns.
INPUTS = WINDOW + HISTORY
PREDICTED = INPUTS
KIND = INPUTS + 1


class Factors(NamedTuple):
    """A table of vectors that is being learnt."""

    of_row: Int32Array  # [row, factor]: the vectors that add up to it
    vectors: Float32Array
    squares: Float32Array  # per vector: AdaGrad's sum of squared gradients
    places: Int32Array  # per vector: -1, except within `_sum_by_key`


def _random_factors(of_row: Int32Array, width: int, deviation: float, random: np.random.Generator) -> Factors:
    vectors = deviation * random.standard_normal((of_row.max() + 1, width), np.float32)
    squares = np.full(len(vectors), 1e-2, np.float32)
    places = np.full(len(vectors), -1, np.int32)
    return Factors(of_row, vectors, squares, places)


@kernel
def _look_up(table: Factors, rows: Int32Array) -> Float32Array:
    """Return the sum of each row's factors."""
    embeddings = np.zeros((len(rows), table.vectors.shape[1]), np.float32)
    for i in range(len(rows)):
        embedding = embeddings[i]
        for factor in table.of_row[rows[i]]:
            vector = table.vectors[factor]
            for k in range(len(embedding)):
                embedding[k] += vector[k]
    return embeddings


def _all_embeddings(table: Factors) -> Float32Array:
    return _look_up(table, np.arange(len(table.of_row), dtype=np.int32))


@kernel
def _sum_by_key(
    keys: Int32Array, values: Float32Array, keys_per_value: int, places: Int32Array
) -> tuple[Int32Array, Float32Array]:
    """Return the distinct keys, and the sum of each one's values. Neighbouring keys may share one row of `values`."""
    distinct = np.empty(len(keys), np.int32)
    sums = np.empty((len(keys), values.shape[1]), np.float32)
    count = 0
    for i in range(len(keys)):
        value = values[i // keys_per_value]
        if places[keys[i]] < 0:
            places[keys[i]] = count
            distinct[count] = keys[i]
            total = sums[count]
            count += 1
            for k in range(len(value)):
                total[k] = value[k]
        else:
            total = sums[places[keys[i]]]
            for k in range(len(value)):
                total[k] += value[k]
    for key in distinct[:count]:
        places[key] = -1
    return distinct[:count], sums[:count]


@kernel
def _adagrad(table: Factors, factors: Int32Array, gradients: Float32Array, squares: Float32Array, rate: float) -> None:
    for i, factor in enumerate(factors):
        table.squares[factor] += squares[i]
        gradient = gradients[i]
        vector = table.vectors[factor]
        step = np.float32(rate) / np.sqrt(table.squares[factor])
        for k in range(len(gradient)):
            vector[k] -= step * gradient[k]


def _update(table: Factors, rows: Int32Array, gradients: Float32Array, rate: float) -> None:
    """Take one step per factor, however often the batch has it. One per occurrence would overshoot for common ones."""
    rows, by_row = _sum_by_key(rows, gradients, 1, table.places)
    factors, by_factor = _sum_by_key(table.of_row[rows].ravel(), by_row, table.of_row.shape[1], table.places)
    mean_squares = np.einsum("ij,ij->i", by_factor, by_factor) / by_factor.shape[1]
    _adagrad(table, factors, by_factor, mean_squares, rate)


def _rows_and_factors(words: Int32Array, word_factors: Array) -> tuple[Int32Array, Int32Array]:
    """Return each word's row, and each row's factors. `word_factors` is [word, factor], equal where words share one."""
    special_rows = AFTER + 1
    present = np.flatnonzero(np.bincount(words))
    rows = np.full(len(word_factors), OTHER, np.int32)
    rows[present] = special_rows + np.arange(len(present))
    columns = [np.arange(special_rows + len(present))]  # the first factor is the word itself
    for values in word_factors[present].T:
        with_special_rows = np.append(np.arange(-special_rows, 0), values)  # those share no factor
        _, numbers = np.unique(with_special_rows, return_inverse=True)
        columns.append(numbers + columns[-1].max() + 1)
    return rows, np.column_stack(columns).astype(np.int32)


def examples_of(pairs: Bitext, rows: Array, random: np.random.Generator) -> Int32Array:
    """Make a row for each target word and for each sentence's end: its window, its history, itself and its kind."""
    source = pairs.source
    ends = pairs.target.first[1:]
    links = link_positions(pairs.links, source, pairs.target)
    look_back = random.random(ends[-1]) < LOOK_BACK
    anchors = anchors_of(source.first, pairs.target.first, links, look_back)
    words = np.insert(rows[1][pairs.target.items], ends, AFTER)
    kinds = np.insert(anchors.kind, ends, ENDING)
    first = pairs.target.first + np.arange(len(pairs.target.first))
    anchor = np.insert(anchors.position, ends, lengths(source) - 1) + source.first[owners(first)]
    history = [np.where(positions(first) > k, np.roll(words, k + 1), BEFORE) for k in range(HISTORY)]
    around = windows(Ragged(source.first, rows[0][source.items]))[anchor]
    return np.column_stack([around, *history, words, kinds]).astype(np.int32)


class Learner:
    """A network in training. Source and target inputs share a table, in which the target's rows follow the source's."""

    def __init__(
        self,
        source_factors: Int32Array,
        target_factors: Int32Array,
        counts: Array,
        hidden_units: int,
        random: np.random.Generator,
    ) -> None:
        self.random = random
        self.source_rows = len(source_factors)
        self.steps = 0
        input_factors = np.vstack([source_factors, target_factors + source_factors.max() + 1])
        self.inputs = _random_factors(input_factors, WIDTH, 0.05, random)
        self.outputs = _random_factors(target_factors, hidden_units + 1, 0.01, random)
        # The hidden layer's weights, and then its bias for each kind of anchor.
        self.dense = random.standard_normal((INPUTS * WIDTH + KINDS, hidden_units), np.float32) / np.float32(16)
        self.adam_mean = np.zeros_like(self.dense)
        self.adam_square = np.zeros_like(self.dense)
        self.prior = np.log((counts + 0.5) / counts.sum()).astype(np.float32)  # a fixed part of each word's bias
        noise = (counts + 0.5) ** 0.75 / np.sum((counts + 0.5) ** 0.75)
        self.cumulative_noise = np.cumsum(noise)
        self.noise_bias = (self.prior - np.log(NOISE * noise)).astype(np.float32)  # corrected for how often it is drawn
        is_kept = random.random((8 * BATCH, INPUTS * WIDTH)) >= DROPOUT
        self.dropout_masks = (is_kept / np.float32(1 - DROPOUT)).astype(np.float32)  # each step takes a slice

    def _draw_noise_words(self) -> Array:
        """Draw from the noise distribution at evenly spaced quantiles."""
        quantiles = (np.arange(NOISE) + self.random.random()) / NOISE
        return np.searchsorted(self.cumulative_noise, quantiles * self.cumulative_noise[-1])

    def _train_output_layer(self, hidden: Array, true_words: Int32Array, rate_share: float) -> Array:
        """Update the output vectors, and return the gradient by the hidden units."""
        size = len(true_words)
        noise_words = self._draw_noise_words()
        words = np.append(true_words, noise_words).astype(np.int32)
        outputs = _look_up(self.outputs, words)
        true_outputs = outputs[:size]
        noise_outputs = outputs[size:]
        true_scores = np.einsum("ij,ij->i", hidden, true_outputs) + self.prior[true_words]
        true_mass = np.exp(np.minimum(true_scores, 30))[:, None]
        noise_mass = np.exp(np.clip(hidden @ noise_outputs.T + self.noise_bias[noise_words], -30, 30))
        noise_mass *= true_words[:, None] != noise_words  # a word is no noise for itself
        total = true_mass + noise_mass.sum(axis=1, keepdims=True)  # an estimate of the sum over all words

        scale = (1 + 2 * NORMALISING * np.log(total)) / total
        true_gradient = true_mass * scale - 1  # by the scores, as is the next
        noise_gradient = noise_mass * scale
        hidden_gradient = true_gradient * true_outputs + noise_gradient @ noise_outputs
        output_gradient = np.vstack([true_gradient * hidden, noise_gradient.T @ hidden])
        _update(self.outputs, words, output_gradient, OUTPUT_RATE * rate_share)
        return hidden_gradient

    def step(self, examples: Int32Array, rate_share: float) -> None:
        """Take one step of gradient descent, at some share of the full learning rates."""
        size = len(examples)
        first_mask = self.random.integers(len(self.dropout_masks) - BATCH)
        mask = self.dropout_masks[first_mask : first_mask + size]
        is_target_input = np.arange(INPUTS) >= WINDOW
        rows = (examples[:, :INPUTS] + np.int32(self.source_rows) * is_target_input).ravel()
        inputs = _look_up(self.inputs, rows).reshape(size, -1)
        inputs *= mask
        weights = self.dense[:-KINDS]
        biases = self.dense[-KINDS:]
        hidden = np.ones((size, self.dense.shape[1] + 1), np.float32)  # the last unit multiplies the output's bias
        np.maximum(inputs @ weights + biases[examples[:, KIND]], 0, out=hidden[:, :-1])

        hidden_gradient = self._train_output_layer(hidden, examples[:, PREDICTED], rate_share)
        gradient = hidden_gradient[:, :-1] * (hidden[:, :-1] > 0)  # back through the rectifier
        input_gradient = (gradient @ weights.T * mask).reshape(-1, WIDTH)
        _update(self.inputs, rows, input_gradient, INPUT_RATE * rate_share)
        self.steps += 1
        rate = DENSE_RATE * rate_share * (1 - 0.99**self.steps) ** 0.5
        kinds = np.eye(KINDS, dtype=np.float32)[examples[:, KIND]]
        dense_gradient = np.vstack([inputs.T @ gradient, kinds.T @ gradient])
        _adam(self.dense, dense_gradient, self.adam_mean, self.adam_square, rate)

    def network(self, rows: Int32Array) -> Network:
        """Sum the factors, and round the result for storing."""
        source, target = np.split(_all_embeddings(self.inputs).astype(np.float16), [self.source_rows])
        outputs = _all_embeddings(self.outputs)
        vectors = outputs[:, :-1]
        bias = outputs[:, -1] + self.prior
        vectors[OTHER] = 0
        bias[OTHER] = self.prior.min()
        units = np.maximum(np.abs(vectors).max(axis=1), np.float32(1e-6)) / np.float32(127)
        return Network(
            rows=rows,
            source=source,
            target=target,
            output=np.rint(vectors / units[:, None]).astype(np.int8),
            units=units,
            bias=bias,
            hidden=self.dense[:-KINDS].reshape(INPUTS, WIDTH, -1),
            kinds=self.dense[-KINDS:],
        )


@kernel
def _adam(
    weights: Float32Array, gradients: Float32Array, means: Float32Array, squares: Float32Array, rate: float
) -> None:
    """Take a step of Adam (Kingma and Ba 2015)."""
    step = np.float32(rate)
    tiny = np.float32(1e-12)  # keeps a dead unit's averages from shrinking to subnormal floats, which are slow
    for i in range(len(weights)):
        weight = weights[i]
        gradient = gradients[i]
        mean = means[i]
        square = squares[i]
        for k in range(len(weight)):
            mean[k] += np.float32(0.1) * (gradient[k] - mean[k]) + tiny
            square[k] += np.float32(0.01) * (gradient[k] * gradient[k] - square[k]) + tiny
            weight[k] -= step * mean[k] / np.sqrt(square[k])


def _hide_singletons(inputs: Int32Array, is_singleton: Array) -> None:
    inputs[is_singleton[inputs]] = OTHER


def _hide_some_histories(batch: Int32Array) -> None:
    """Prepare the network for future costs: the search also asks about phrases before it knows what precedes them."""
    for words_kept in range(HISTORY):
        batch[words_kept::HISTORY_DROPOUT_PERIOD, WINDOW + words_kept : INPUTS] = OTHER


def learn_network(pairs: Bitext, word_factors: Array, hidden_units: int, epochs: int, seed: int) -> Network:
    """Train a network. `word_factors` is [side, word, factor], and equal for words that share that factor."""
    random = np.random.default_rng(seed)
    source_rows, source_factors = _rows_and_factors(pairs.source.items, word_factors[0])
    target_rows, target_factors = _rows_and_factors(pairs.target.items, word_factors[1])
    rows = np.stack([source_rows, target_rows])
    examples = examples_of(pairs, rows, random)
    counts = np.bincount(examples[:, PREDICTED], minlength=len(target_factors))
    learner = Learner(source_factors, target_factors, counts, hidden_units, random)
    is_source_singleton = np.bincount(source_rows[pairs.source.items]) == 1
    is_target_singleton = np.bincount(target_rows[pairs.target.items]) == 1
    batch_starts = range(0, len(examples), BATCH)
    total_steps = epochs * len(batch_starts)
    for _ in range(epochs):
        order = random.permutation(len(examples))
        for start in batch_starts:
            batch = examples[order[start : start + BATCH]]
            if random.random() < SINGLETON_DROPOUT:
                _hide_singletons(batch[:, :WINDOW], is_source_singleton)
                _hide_singletons(batch[:, WINDOW:INPUTS], is_target_singleton)
            _hide_some_histories(batch)
            rate_share = min(1, 2 * (1 - learner.steps / total_steps))  # it falls to 0 through the second half
            learner.step(batch, rate_share)
    return learner.network(rows)
