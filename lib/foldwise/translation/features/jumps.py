"""Which source word is translated next, given the one that was translated last (after Goto et al. 2013).

It is a log-linear choice among the positions nearby, by the words and classes around both and between them. So it
learns what pre-ordering would, such as that a Japanese verb comes before its object in English, but leaves the last
word to the search. Features are hashed into one array of weights.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int32Array, Int64Array, Ragged, lengths, offsets, owners
from foldwise.arrays.jit import hot, kernel, step
from foldwise.arrays.npy import halved, map_array, widened
from foldwise.corpus.bitext import Bitext, sample_of
from foldwise.corpus.links import link_positions
from foldwise.corpus.vocabulary import BEGIN, END, UNKNOWN
from foldwise.thresholds import JUMP_TRAINING_WORDS
from foldwise.translation.features.anchors import LINKED, anchors_of
from foldwise.translation.features.function import FeatureFunction, SourceBatch, TrainingSample

LONGEST = 20  # jump that is modelled
TOO_FAR = -12.0  # the log-probability of a longer one
FEATURES = 20  # per jump
DIRECT_FEATURES = 18  # the other two describe the word that it passes over last, and count for all longer jumps too
LEARNING_RATE = 0.04  # AdaGrad's
SMALLEST_GRADIENT = 1e-3  # that is worth an update
MOST_EPOCHS = 2
PAD = 2  # markers on each side of a sentence


class _PaddedSentences(NamedTuple):
    """Sentences between markers, so that every position has neighbours."""

    first: Int64Array
    words: Int32Array
    classes: Int32Array


def _padded(sentences: Ragged, classes: Int32Array) -> _PaddedSentences:
    first = offsets(lengths(sentences) + 2 * PAD)
    words = np.full(first[-1], END, np.int32)
    words[first[:-1, None] + np.arange(PAD)] = BEGIN
    known = np.where(sentences.items < len(classes), sentences.items, UNKNOWN)
    markers_before = (2 * owners(sentences.first) + 1) * PAD
    words[np.arange(len(known)) + markers_before] = known
    return _PaddedSentences(first, words, np.where(words == END, -1, classes[words]).astype(np.int32))


@hot
def _hash_feature(template: int, a: int, b: int, c: int, size: int) -> np.uint64:
    """Return the slot of the weight for a template with three values. `size` is a power of two."""
    # Every operand is cast, since numba makes a float of an operation on a signed and an unsigned integer.
    key = np.uint64(template) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(a) * np.uint64(0xBF58476D1CE4E5B9)
    key += np.uint64(b) * np.uint64(0x94D049BB133111EB) + np.uint64(c) * np.uint64(0xD6E8FEB86659FD93)
    key = (key ^ (key >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return (key >> np.uint64(36)) & np.uint64(size - 1)


@hot
def _fill_slots(text: _PaddedSentences, i: int, direction: int, distance: int, size: int, slots: Array) -> None:
    """Find the weights of the features of a jump from position i to position j, which have words w and classes c."""
    w = text.words
    c = text.classes
    j = i + direction * distance
    # Each template is joined with the jump's length, in fine or in coarse bins. A bin has room for 32 templates.
    length_bin = distance if distance < 5 else 5 + (distance > 6) + (distance > 9) + (distance > 14)
    fine = 32 * (direction * length_bin + 8)
    coarse = 32 * (direction * min(distance, 2) + 2)
    slots[0] = _hash_feature(fine, c[i], 0, 0, size)
    slots[1] = _hash_feature(fine + 1, c[j], 0, 0, size)
    for k in range(3):
        slots[2 + k] = _hash_feature(coarse + 2 + k, w[i + k - 1], 0, 0, size)
        slots[5 + k] = _hash_feature(coarse + 5 + k, w[j + k - 1], 0, 0, size)
    slots[8] = _hash_feature(coarse + 8, c[i], c[j], 0, size)
    slots[9] = _hash_feature(coarse + 9, w[i], w[j], 0, size)
    slots[10] = _hash_feature(coarse + 10, c[i - 1], c[i], c[i + 1], size)
    slots[11] = _hash_feature(coarse + 11, c[j - 1], c[j], c[j + 1], size)
    slots[12] = _hash_feature(coarse + 12, c[i], c[j - 1], c[j], size)
    slots[13] = _hash_feature(coarse + 13, c[i], c[i + 1], c[j], size)
    slots[14] = _hash_feature(coarse + 14, c[i + 1], c[j + 1], 0, size)
    slots[15] = _hash_feature(coarse + 15, c[i], c[j + 1], 0, size)
    slots[16] = _hash_feature(coarse + 16, c[i - 1], c[j], 0, size)
    slots[17] = _hash_feature(fine + 17, 0, 0, 0, size)
    slots[18] = _hash_feature(coarse + 18, w[j - direction], 0, 0, size)
    slots[19] = _hash_feature(coarse + 19, c[j - direction], c[i], 0, size)


@hot
def _distances(direction: int, lowest: int, highest: int) -> tuple[int, int]:
    """Return the shortest and the longest distance in one direction. Staying in place counts as going right."""
    if direction < 0:
        return 1, -lowest
    return max(lowest, 0), highest


@step
def _score_jumps_from(
    text: _PaddedSentences, sentence: int, origin: int, weights: Float32Array, slots: Array, scores: Float32Array
) -> tuple[int, int]:
    """Fill in the features and the log-probability of each jump from a place in the text, at LONGEST + its offset.

    Returns the lowest and the highest offset. The highest may lead to the end of the sentence.
    """
    lowest = max(text.first[sentence] + PAD - origin, -LONGEST)
    highest = min(text.first[sentence + 1] - PAD - origin, LONGEST)
    best = np.float32(-np.inf)
    for direction in (-1, 1):
        passed_over = np.float32(0)  # the score of the words between both ends
        shortest, longest = _distances(direction, lowest, highest)
        for distance in range(shortest, longest + 1):
            jump = LONGEST + direction * distance
            jump_slots = slots[jump]
            _fill_slots(text, origin, direction, distance, len(weights), jump_slots)
            if distance > 1:
                passed_over += weights[jump_slots[DIRECT_FEATURES]] + weights[jump_slots[DIRECT_FEATURES + 1]]
            score = passed_over
            for feature in range(DIRECT_FEATURES):
                score += weights[jump_slots[feature]]
            scores[jump] = score
            best = max(best, score)
    total = 0.0
    for jump in range(LONGEST + lowest, LONGEST + highest + 1):
        total += math.exp(scores[jump] - best)
    log_total = best + math.log(total)
    for jump in range(LONGEST + lowest, LONGEST + highest + 1):
        scores[jump] -= log_total
    return lowest, highest


@hot
def _descend(slots: Array, exact_gradient: float, weights: Float32Array, squared_gradients: Float32Array) -> None:
    gradient = np.float32(exact_gradient)
    if abs(gradient) > SMALLEST_GRADIENT:
        for slot in slots:
            squared_gradients[slot] += gradient * gradient
            weights[slot] -= np.float32(LEARNING_RATE) * gradient / np.sqrt(squared_gradients[slot])


@kernel
def _learn(text: _PaddedSentences, paths: Ragged, order: Int64Array, weights: Float32Array) -> None:
    """Run stochastic gradient descent with AdaGrad (Duchi, Hazan and Singer 2011), sentence by sentence."""
    slots = np.empty((2 * LONGEST + 1, FEATURES), np.uint32)
    scores = np.empty(2 * LONGEST + 1, np.float32)
    squared_gradients = np.full(len(weights), 0.1, np.float32)
    for sentence in order:
        previous = -1
        for position in paths.items[paths.first[sentence] : paths.first[sentence + 1]]:
            true_offset = position - previous
            origin = text.first[sentence] + PAD + previous
            previous = position
            if abs(true_offset) > LONGEST:
                continue
            lowest, highest = _score_jumps_from(text, sentence, origin, weights, slots, scores)
            for direction in (-1, 1):
                gradient_from_here_on = 0.0  # of this jump and all longer ones
                shortest, longest = _distances(direction, lowest, highest)
                for distance in range(longest, shortest - 1, -1):
                    offset = direction * distance
                    jump_gradient = math.exp(scores[LONGEST + offset]) - (offset == true_offset)
                    gradient_from_here_on += jump_gradient
                    jump_slots = slots[LONGEST + offset]
                    _descend(jump_slots[:DIRECT_FEATURES], jump_gradient, weights, squared_gradients)
                    if distance > 1:
                        _descend(jump_slots[DIRECT_FEATURES:], gradient_from_here_on, weights, squared_gradients)


def paths_of(pairs: Bitext) -> Ragged:
    """Return, per pair, the anchors of its linked target words in their order, and then the source's length."""
    links = link_positions(pairs.links, pairs.source, pairs.target)
    anchors = anchors_of(pairs.source.first, pairs.target.first, links)
    is_linked = anchors.kind == LINKED
    first = offsets(is_linked)[pairs.target.first]
    items = np.insert(anchors.position[is_linked], first[1:], lengths(pairs.source))
    return Ragged(first + np.arange(len(first)), items)


def learn_jumps(pairs: Bitext, classes: Int32Array, epochs: int, seed: int) -> Float32Array:
    """Return the weights of the hashed features."""
    random = np.random.default_rng(seed)
    hash_bits = min(int(8 * len(pairs.source.items)).bit_length(), 21)
    weights = np.zeros(1 << hash_bits, np.float32)
    orders = [random.permutation(len(pairs.line)) for _ in range(epochs)]
    _learn(_padded(pairs.source, classes), paths_of(pairs), np.concatenate(orders), weights)
    return weights


@kernel
def _fill_tables(text: _PaddedSentences, weights: Float32Array, tables: Float32Array) -> None:
    slots = np.empty((2 * LONGEST + 1, FEATURES), np.uint32)
    for sentence in range(len(text.first) - 1):
        start = text.first[sentence] + PAD
        base = text.first[sentence] - 2 * PAD * sentence  # its first word in the batch, without the markers
        for position in range(-1, text.first[sentence + 1] - PAD - start):
            _score_jumps_from(text, sentence, start + position, weights, slots, tables[2 * base + position + 1])


def jump_tables(weights: Float32Array, sentences: Ragged, classes: Int32Array) -> Float32Array:
    """Score all jumps within a batch of sentences, for `jump_score`. No sentence may be empty."""
    # A sentence needs a row for each word and one for its start. Two rows a word are always enough.
    tables = np.full((2 * len(sentences.items), 2 * LONGEST + 1), TOO_FAR, np.float32)
    _fill_tables(_padded(sentences, classes), weights, tables)
    return tables


@hot
def jump_score(tables: Float32Array, base: int, previous: int, position: int) -> float:
    """Look up a jump in the sentence that starts at word `base`. It is entered from -1, and left at its length."""
    offset = position - previous
    return tables[2 * base + previous + 1, LONGEST + offset] if abs(offset) <= LONGEST else TOO_FAR


def _learn_from(sample: TrainingSample) -> Array:
    epochs = min(max(JUMP_TRAINING_WORDS // sample.corpus_size, 1), MOST_EPOCHS)
    pairs = sample_of(sample.pairs, JUMP_TRAINING_WORDS / sample.corpus_size, sample.seed + 2)
    return halved(learn_jumps(pairs, sample.classes[0], epochs, sample.seed))


def _load(folder: Path) -> Float32Array:
    return widened(map_array(folder / "jumps.npy"))


def _prepare(weights: Float32Array, batch: SourceBatch) -> Float32Array:
    return jump_tables(weights, batch.sentences, batch.classes[0])


FEATURE = FeatureFunction(
    name="jumps",
    weight_name="Jumps0",
    extra="jumps",
    description="the model of jumps",
    initial_weight=0.22,
    learn=_learn_from,
    load=_load,
    prepare=_prepare,
    is_stateful=True,
    word_reward=0.17,
)
