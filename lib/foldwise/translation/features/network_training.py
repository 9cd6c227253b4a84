"""Training the network, with a sampled softmax (Jean et al. 2015) that normalises itself (Devlin et al. 2014).

A word's vectors are sums over its factors: itself, its class, its beginning and its ending (Botha and Blunsom 2014). So
a rare word learns from the words that resemble it. The sums are what is stored.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int32Array, Int64Array, Ragged, lengths, owners, positions
from foldwise.arrays.jit import hot, int64, kernel, prefetch
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_positions
from foldwise.translation.features.anchors import ENDING, KINDS, anchors_of
from foldwise.translation.features.network import AFTER, BEFORE, HISTORY, OTHER, WINDOW, Network, windows

WIDTH = 32  # of an embedding
BATCH = 256  # words in a step
NOISE = 128  # noise words that they share
DROPOUT = 0.1  # the share of the inputs that is dropped
NORMALISING = 0.1  # the weight of the squared logarithm of the softmax's sum, which makes scores log-probabilities
HISTORY_DROPOUT_PERIOD = 16  # one example in so many loses all its history, one its older two words, one the oldest
SINGLETON_DROPOUT = 0.3  # the share of batches in which words that were seen once stand in for the unknown ones
LOOK_BACK = 0.3  # how often an unlinked word takes the anchor before it, as it must when it ends a phrase
LARGEST_SCORE = 30  # and the lowest is its negative

AHEAD = 8  # vectors are loaded from memory so many turns before their use
CACHE_LINE = 16  # floats

# An example is a row: the source window, the target history, and then these two columns.
INPUTS = WINDOW + HISTORY
PREDICTED = INPUTS
KIND = INPUTS + 1


class Rates(NamedTuple):
    """Learning rates."""

    dense: float  # Adam's, for the hidden layer
    inputs: float  # AdaGrad's, for the factors of the input words
    outputs: float  # and for those of the predicted words


class Layout(NamedTuple):
    """All that is fixed before training. Source and target inputs share a table, where the target's rows come last."""

    rows: Int32Array  # [side, word]
    input_factors: Int32Array  # [row, factor]: the vectors that add up to it
    output_factors: Int32Array  # likewise, per target row
    input_counts: Int64Array  # per row
    output_counts: Int64Array
    hidden_units: int

    @property
    def source_rows(self) -> int:
        return len(self.input_factors) - len(self.output_factors)

    @property
    def prior(self) -> Float32Array:
        """A fixed part of each word's bias."""
        return np.log((self.output_counts + 0.5) / self.output_counts.sum()).astype(np.float32)


class Vectors(NamedTuple):
    """A table that AdaGrad learns."""

    values: Float32Array
    squares: Float32Array  # per vector: the sum of its squared gradients


class Parameters(NamedTuple):
    inputs: Vectors
    outputs: Vectors  # the last column multiplies a constant, and so is a bias
    dense: Float32Array  # the hidden layer's weights, and then its bias for each kind of anchor
    adam_mean: Float32Array
    adam_square: Float32Array


def _rows_and_factors(counts: Array, word_factors: Array) -> tuple[Int32Array, Int32Array, Int64Array]:
    """Return each word's row, and each row's factors and count. `word_factors` is equal where words share one."""
    special_rows = AFTER + 1
    present = np.flatnonzero(counts)
    rows = np.full(len(word_factors), OTHER, np.int32)
    rows[present] = special_rows + np.arange(len(present))
    columns = [np.arange(special_rows + len(present))]  # the first factor is the word itself
    for values in word_factors[present].T:
        with_special_rows = np.append(np.arange(-special_rows, 0), values)  # those share no factor
        _, numbers = np.unique(with_special_rows, return_inverse=True)
        columns.append(numbers + columns[-1].max() + 1)
    return rows, np.column_stack(columns).astype(np.int32), np.pad(counts[present], (special_rows, 0))


def layout_of(counts: Array, sentences: int, word_factors: Array, hidden_units: int) -> Layout:
    """`counts` is [side, word], and `word_factors` is [side, word, factor]."""
    source_rows, source_factors, source_counts = _rows_and_factors(counts[0], word_factors[0])
    target_rows, target_factors, target_counts = _rows_and_factors(counts[1], word_factors[1])
    input_counts = np.append(source_counts, target_counts)
    target_counts[AFTER] = sentences
    input_factors = np.vstack([source_factors, target_factors + source_factors.max() + 1])
    rows = np.stack([source_rows, target_rows])
    return Layout(rows, input_factors, target_factors, input_counts, target_counts, hidden_units)


def initial_parameters(layout: Layout, seed: int) -> Parameters:
    random = np.random.default_rng(seed)

    def vectors(factors: Int32Array, width: int, deviation: float) -> Vectors:
        values = deviation * random.standard_normal((factors.max() + 1, width), np.float32)
        return Vectors(values, np.full(len(values), 1e-2, np.float32))

    inputs = vectors(layout.input_factors, WIDTH, 0.05)
    outputs = vectors(layout.output_factors, layout.hidden_units + 1, 0.01)
    dense = random.standard_normal((INPUTS * WIDTH + KINDS, layout.hidden_units), np.float32) / np.float32(16)
    return Parameters(inputs, outputs, dense, np.zeros_like(dense), np.zeros_like(dense))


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


@hot
def _prefetch_vector(vectors: Float32Array, number: int) -> None:
    for k in range(0, vectors.shape[1], CACHE_LINE):
        prefetch(vectors[number], k)


@kernel
def _look_up(vectors: Float32Array, factors: Int32Array, rows: Int32Array) -> Float32Array:
    """Return the sum of each row's factors."""
    embeddings = np.empty((len(rows), vectors.shape[1]), np.float32)
    for i in range(len(rows)):
        if i + AHEAD < len(rows):
            for factor in range(factors.shape[1]):
                _prefetch_vector(vectors, int64(factors[rows[i + AHEAD], factor]))
        embedding = embeddings[i]
        itself = vectors[factors[rows[i], 0]]
        for k in range(len(embedding)):
            embedding[k] = itself[k]
        for factor in range(1, factors.shape[1]):
            vector = vectors[factors[rows[i], factor]]
            for k in range(len(embedding)):
                embedding[k] += vector[k]
    return embeddings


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
def _adagrad(table: Vectors, factors: Int32Array, gradients: Float32Array, squares: Float32Array, rate: float) -> None:
    for i, factor in enumerate(factors):
        if i + AHEAD < len(factors):
            _prefetch_vector(table.values, int64(factors[i + AHEAD]))
        table.squares[factor] += squares[i]
        gradient = gradients[i]
        vector = table.values[factor]
        step = np.float32(rate) / np.sqrt(table.squares[factor])
        for k in range(len(gradient)):
            vector[k] -= step * gradient[k]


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


@kernel
def _rectified(sums: Float32Array, biases: Float32Array, kinds: Int32Array) -> Float32Array:
    """Return the hidden units, and one more that is always 1."""
    hidden = np.empty((len(sums), sums.shape[1] + 1), np.float32)
    for i in range(len(sums)):
        units = hidden[i]
        its_sums = sums[i]
        bias = biases[kinds[i]]
        for k in range(len(bias)):
            units[k] = max(its_sums[k] + bias[k], np.float32(0))
        units[-1] = 1
    return hidden


@kernel
def _back_through_rectifier(
    hidden: Float32Array, by_hidden: Float32Array, kinds: Int32Array, by_biases: Float32Array
) -> Float32Array:
    """Return the gradient by the sums of `_rectified`, and fill in that by its biases."""
    by_sums = np.empty((len(hidden), by_biases.shape[1]), np.float32)
    by_biases[:] = 0
    for i in range(len(hidden)):
        units = hidden[i]
        incoming = by_hidden[i]
        outgoing = by_sums[i]
        by_bias = by_biases[kinds[i]]
        for k in range(len(outgoing)):
            outgoing[k] = incoming[k] * np.float32(units[k] > 0)
        for k in range(len(outgoing)):
            by_bias[k] += outgoing[k]
    return by_sums


@kernel
def _bound_scores(scores: Float32Array, biases: Float32Array, words: Int32Array) -> None:
    """Add the noise words' biases, within a range that is safe for exp. `words` has the true words, and then those."""
    noise_words = words[len(scores) :]
    largest = np.float32(LARGEST_SCORE)
    for i in range(len(scores)):
        row = scores[i]
        true_word = words[i]
        for k in range(len(row)):
            bounded = min(max(row[k] + biases[k], -largest), largest)
            row[k] = -largest if noise_words[k] == true_word else bounded  # a word is no noise for itself


class Learner:
    """Takes steps of gradient descent, which change its parameters."""

    def __init__(self, layout: Layout, parameters: Parameters, random: np.random.Generator) -> None:
        self._layout = layout
        self._parameters = parameters
        self._random = random
        self._prior = layout.prior
        noise = (layout.output_counts + 0.5) ** 0.75
        noise /= noise.sum()
        self._cumulative_noise = np.cumsum(noise)
        self._noise_bias = (self._prior - np.log(NOISE * noise)).astype(np.float32)  # corrected for its frequency
        is_kept = random.random((8 * BATCH, INPUTS * WIDTH), np.float32) >= DROPOUT
        self._dropout_masks = is_kept / np.float32(1 - DROPOUT)  # each step takes a slice
        self._first_rows = np.where(np.arange(INPUTS) < WINDOW, 0, layout.source_rows).astype(np.int32)  # per input
        self._places = np.full(len(parameters.inputs.values), -1, np.int32)  # for `_sum_by_key`

    def _update(self, table: Vectors, factors: Int32Array, rows: Int32Array, gradients: Array, rate: float) -> None:
        """Take one step per factor, however often the batch has it. One per occurrence would overshoot."""
        rows, by_row = _sum_by_key(rows, gradients, 1, self._places)
        used, by_factor = _sum_by_key(np.take(factors, rows, axis=0).ravel(), by_row, factors.shape[1], self._places)
        _adagrad(table, used, by_factor, np.vecdot(by_factor, by_factor) / by_factor.shape[1], rate)

    def _input_rows(self, examples: Int32Array) -> Int32Array:
        """Some words are hidden, since the search meets unknown ones, and scores phrases before it knows their past."""
        rows = examples[:, :INPUTS] + self._first_rows
        if self._random.random() < SINGLETON_DROPOUT:
            rows = np.where(self._layout.input_counts[rows] == 1, self._first_rows + OTHER, rows)
        for words_kept in range(HISTORY):
            rows[words_kept::HISTORY_DROPOUT_PERIOD, WINDOW + words_kept :] = self._layout.source_rows + OTHER
        return rows.ravel()

    def _draw_noise_words(self) -> Array:
        """Draw from the noise distribution at evenly spaced quantiles."""
        quantiles = (np.arange(NOISE) + self._random.random()) / NOISE
        return np.searchsorted(self._cumulative_noise, quantiles * self._cumulative_noise[-1])

    def _train_output_layer(self, hidden: Array, true_words: Int32Array, rate: float) -> Array:
        """Update the output vectors, and return the gradient by the hidden units."""
        size = len(true_words)
        table = self._parameters.outputs
        noise_words = self._draw_noise_words()
        words = np.append(true_words, noise_words).astype(np.int32)
        outputs = _look_up(table.values, self._layout.output_factors, words)
        true_outputs = outputs[:size]
        noise_outputs = outputs[size:]
        true_mass = np.exp(np.minimum(np.vecdot(hidden, true_outputs) + self._prior[true_words], LARGEST_SCORE))
        noise_mass = hidden @ noise_outputs.T
        _bound_scores(noise_mass, self._noise_bias[noise_words], words)
        np.exp(noise_mass, out=noise_mass)
        total = true_mass + noise_mass.sum(axis=1)  # an estimate of the sum over all words

        scale = (1 + 2 * NORMALISING * np.log(total)) / total
        true_gradient = (true_mass * scale - 1)[:, None]  # by the scores, as is the next
        noise_gradient = np.multiply(noise_mass, scale[:, None], out=noise_mass)
        hidden_gradient = noise_gradient @ noise_outputs
        hidden_gradient += np.multiply(true_outputs, true_gradient, out=true_outputs)
        output_gradient = outputs  # which are no longer needed
        np.multiply(true_gradient, hidden, out=output_gradient[:size])
        np.matmul(noise_gradient.T, hidden, out=output_gradient[size:])
        self._update(table, self._layout.output_factors, words, output_gradient, rate)
        return hidden_gradient

    def step(self, examples: Int32Array, number: int, rates: Rates) -> None:
        """Take the step with this number, from 1."""
        size = len(examples)
        table, _, dense, adam_mean, adam_square = self._parameters
        first_mask = self._random.integers(len(self._dropout_masks) - BATCH)
        mask = self._dropout_masks[first_mask : first_mask + size]
        rows = self._input_rows(examples)
        inputs = _look_up(table.values, self._layout.input_factors, rows).reshape(size, -1)
        inputs *= mask
        weights = dense[:-KINDS]
        kinds = examples[:, KIND].copy()
        hidden = _rectified(inputs @ weights, dense[-KINDS:], kinds)

        hidden_gradient = self._train_output_layer(hidden, examples[:, PREDICTED], rates.outputs)
        dense_gradient = np.empty_like(dense)
        gradient = _back_through_rectifier(hidden, hidden_gradient, kinds, dense_gradient[-KINDS:])
        np.matmul(inputs.T, gradient, out=dense_gradient[:-KINDS])
        input_gradient = gradient @ weights.T
        input_gradient *= mask
        by_input = input_gradient.reshape(-1, WIDTH)
        self._update(table, self._layout.input_factors, rows, by_input, rates.inputs)
        _adam(dense, dense_gradient, adam_mean, adam_square, rates.dense * (1 - 0.99**number) ** 0.5)


def network_of(layout: Layout, parameters: Parameters) -> Network:
    """Sum the factors, and round the result for storing."""

    def embeddings(table: Vectors, factors: Int32Array) -> Float32Array:
        return _look_up(table.values, factors, np.arange(len(factors), dtype=np.int32))

    inputs = embeddings(parameters.inputs, layout.input_factors).astype(np.float16)
    outputs = embeddings(parameters.outputs, layout.output_factors)
    vectors = outputs[:, :-1]
    bias = outputs[:, -1] + layout.prior
    vectors[OTHER] = 0
    bias[OTHER] = layout.prior.min()
    units = np.maximum(np.abs(vectors).max(axis=1), np.float32(1e-6)) / np.float32(127)
    return Network(
        rows=layout.rows,
        source=inputs[: layout.source_rows],
        target=inputs[layout.source_rows :],
        output=np.rint(vectors / units[:, None]).astype(np.int8),
        units=units,
        bias=bias,
        hidden=parameters.dense[:-KINDS].reshape(INPUTS, WIDTH, -1),
        kinds=parameters.dense[-KINDS:],
    )
