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
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_positions
from foldwise.corpus.vocabulary import BEGIN, END, UNKNOWN
from foldwise.translation.features.anchors import LINKED, anchors_of
from foldwise.translation.features.function import FeatureFunction, SourceBatch, TrainingSample
from foldwise.translation.thresholds import FEATURE_TRAINING_WORDS

LONGEST = 20  # jump that is modelled
TOO_FAR = -12.0  # the log-probability of a longer one
FEATURES = 20  # per jump; the last two describe the word that it passes over last, and count for all longer jumps too
RATE = 0.04
MOST_EPOCHS = 2
PAD = 2  # markers on each side of a sentence


class _Text(NamedTuple):
    """Sentences between markers, so that every position has neighbours."""

    first: Int64Array
    words: Int32Array
    classes: Int32Array


def _padded(sentences: Ragged, classes: Int32Array) -> _Text:
    first = offsets(lengths(sentences) + 2 * PAD)
    words = np.full(first[-1], END, np.int32)
    words[first[:-1, None] + np.arange(PAD)] = BEGIN
    known = np.where(sentences.items < len(classes), sentences.items, UNKNOWN)
    words[np.arange(len(known)) + (2 * owners(sentences.first) + 1) * PAD] = known
    return _Text(first, words, np.where(words == END, -1, classes[words]).astype(np.int32))


@hot
def _slot(template: int, a: int, b: int, c: int, size: int) -> np.uint64:
    key = np.uint64(template) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(a) * np.uint64(0xBF58476D1CE4E5B9)
    key += np.uint64(b) * np.uint64(0x94D049BB133111EB) + np.uint64(c) * np.uint64(0xD6E8FEB86659FD93)
    return ((key ^ key >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(36)) & np.uint64(size - 1)


@step
def _choices(
    text: _Text, sentence: int, i: int, weights: Float32Array, slots: Array, scores: Float32Array
) -> tuple[int, int]:
    """Fill in the features and the log-probability of each jump from a place in the text, at LONGEST + its distance.

    Returns the shortest and the longest distance. The longest may lead to the end of the sentence.
    """
    w, c, size = text.words, text.classes, len(weights)
    low = max(text.first[sentence] + PAD - i, -LONGEST)
    high = min(text.first[sentence + 1] - PAD - i, LONGEST)
    best = np.float32(-np.inf)
    for sign in (-1, 1):
        passed = np.float32(0)
        for far in range(1 if sign < 0 else max(low, 0), (-low if sign < 0 else high) + 1):
            j, own = i + sign * far, slots[LONGEST + sign * far]
            way = 32 * (sign * min(far, 2) + 2)
            span = 32 * (sign * (far if far < 5 else 5 + (far > 6) + (far > 9) + (far > 14)) + 8)
            own[0], own[1] = _slot(span, c[i], 0, 0, size), _slot(span + 1, c[j], 0, 0, size)
            for k in range(3):
                own[2 + k] = _slot(way + 2 + k, w[i + k - 1], 0, 0, size)
                own[5 + k] = _slot(way + 5 + k, w[j + k - 1], 0, 0, size)
            own[8], own[9] = _slot(way + 8, c[i], c[j], 0, size), _slot(way + 9, w[i], w[j], 0, size)
            own[10] = _slot(way + 10, c[i - 1], c[i], c[i + 1], size)
            own[11] = _slot(way + 11, c[j - 1], c[j], c[j + 1], size)
            own[12], own[13] = _slot(way + 12, c[i], c[j - 1], c[j], size), _slot(way + 13, c[i], c[i + 1], c[j], size)
            own[14], own[15] = _slot(way + 14, c[i + 1], c[j + 1], 0, size), _slot(way + 15, c[i], c[j + 1], 0, size)
            own[16], own[17] = _slot(way + 16, c[i - 1], c[j], 0, size), _slot(span + 17, 0, 0, 0, size)
            own[18], own[19] = _slot(way + 18, w[j - sign], 0, 0, size), _slot(way + 19, c[j - sign], c[i], 0, size)
            if far > 1:
                passed += weights[own[18]] + weights[own[19]]
            score = passed
            for k in range(FEATURES - 2):
                score += weights[own[k]]
            scores[LONGEST + sign * far], best = score, max(best, score)
    total = 0.0
    for at in range(LONGEST + low, LONGEST + high + 1):
        total += math.exp(scores[at] - best)
    for at in range(LONGEST + low, LONGEST + high + 1):
        scores[at] -= best + math.log(total)
    return low, high


@kernel
def _learn(text: _Text, paths: Ragged, order: Int64Array, weights: Float32Array) -> None:
    """Stochastic gradient descent with AdaGrad (Duchi, Hazan and Singer 2011), sentence by sentence."""
    slots, scores = np.empty((2 * LONGEST + 1, FEATURES), np.uint32), np.empty(2 * LONGEST + 1, np.float32)
    squares = np.full(len(weights), 0.1, np.float32)
    for sentence in order:
        last = -1
        for position in paths.items[paths.first[sentence] : paths.first[sentence + 1]]:
            taken, place, last = position - last, text.first[sentence] + PAD + last, position
            if abs(taken) > LONGEST:
                continue
            low, high = _choices(text, sentence, place, weights, slots, scores)
            for sign in (-1, 1):
                beyond = 0.0  # the gradient of this jump and all longer ones
                for far in range(-low if sign < 0 else high, (1 if sign < 0 else max(low, 0)) - 1, -1):
                    gradient = math.exp(scores[LONGEST + sign * far]) - (sign * far == taken)
                    beyond += gradient
                    for k in range(FEATURES if far > 1 else FEATURES - 2):
                        own, slot = gradient if k < FEATURES - 2 else beyond, slots[LONGEST + sign * far, k]
                        if abs(own) > 1e-3:
                            squares[slot] += own * own
                            weights[slot] -= RATE * own / math.sqrt(squares[slot])


def paths_of(pairs: Bitext) -> Ragged:
    """Per pair, the anchors of its linked target words in their order, and then the source's length."""
    links = link_positions(pairs.links, pairs.source, pairs.target)
    anchors = anchors_of(pairs.source.first, pairs.target.first, links)
    first = offsets(anchors.kind == LINKED)[pairs.target.first]
    items = np.insert(anchors.position[anchors.kind == LINKED], first[1:], lengths(pairs.source))
    return Ragged(first + np.arange(len(first)), items)


def learn_jumps(pairs: Bitext, classes: Int32Array, passes: int, seed: int) -> Float32Array:
    random, size = np.random.default_rng(seed), 1 << min(int(8 * len(pairs.source.items)).bit_length(), 21)
    weights, order = np.zeros(size, np.float32), [random.permutation(len(pairs.line)) for _ in range(passes)]
    _learn(_padded(pairs.source, classes), paths_of(pairs), np.concatenate(order), weights)
    return weights


@kernel
def _tables(text: _Text, weights: Float32Array, found: Float32Array) -> None:
    slots = np.empty((2 * LONGEST + 1, FEATURES), np.uint32)
    for sentence in range(len(text.first) - 1):
        start, base = text.first[sentence] + PAD, text.first[sentence] - 2 * PAD * sentence
        for position in range(-1, text.first[sentence + 1] - PAD - start):
            _choices(text, sentence, start + position, weights, slots, found[2 * base + position + 1])


def jump_tables(weights: Float32Array, sentences: Ragged, classes: Int32Array) -> Float32Array:
    """All jumps within a batch of sentences, for `jump_score`. No sentence may be empty."""
    found = np.full((2 * len(sentences.items), 2 * LONGEST + 1), TOO_FAR, np.float32)
    _tables(_padded(sentences, classes), weights, found)
    return found


@hot
def jump_score(tables: Float32Array, base: int, last: int, position: int) -> float:
    """In the sentence that starts at word `base` of the batch. It is entered from -1, and left at its length."""
    distance = position - last
    return tables[2 * base + last + 1, LONGEST + distance] if abs(distance) <= LONGEST else TOO_FAR


def _learn_from(sample: TrainingSample) -> Array:
    epochs = min(max(FEATURE_TRAINING_WORDS // sample.corpus_size, 1), MOST_EPOCHS)
    return halved(learn_jumps(sample.pairs, sample.classes[0], epochs, sample.seed))


def _load(folder: Path) -> Float32Array:
    return widened(map_array(folder / "jumps.npy"))


def _prepare(weights: Float32Array, batch: SourceBatch) -> Float32Array:
    return jump_tables(weights, batch.sentences, batch.classes[0])


FEATURE = FeatureFunction(
    name="jumps",
    weight_name="Jumps0",
    extra="jumps",
    description="the model of jumps",
    initial_weight=0.12,
    learn=_learn_from,
    load=_load,
    prepare=_prepare,
    is_stateful=True,
    word_reward=0.14,
)
