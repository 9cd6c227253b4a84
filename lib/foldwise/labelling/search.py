"""The best labels under the conditional model: a beam search over tilings, whose state is the last two labels."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, Int32Array, Int64Array, Ragged
from foldwise.arrays.jit import hot, int64, kernel
from foldwise.arrays.keys import NO_KEY, KeySet, extend, find
from foldwise.labelling.backoff import narrowed
from foldwise.labelling.conditional import EDGE, OF_WORDS, Weights

BEAM = 16  # hypotheses for each word
MARGIN = 9.0  # a hypothesis, or a word's label, that scores so much less than the best one is not followed
UNSEEN = 1e-9  # a word's probability without any context, which only has to be above zero

# The columns of a hypothesis. Those that agree in the first two are recombined.
LAST = 0  # its last label
BEFORE = 1  # the label before that
START = 2  # the first word of its last tile
ORIGIN = 3  # the hypothesis that this tile extends, in the beam at START
ROW = 4  # the tile's pattern, or -1 for a single word


class ConditionalScorer(NamedTuple):
    patterns: KeySet  # of words
    first: Int64Array  # per key, its first row, plus one end marker
    labels: Int32Array  # [row, word]
    gains: Float64Array  # per row
    contexts: KeySet  # of transitions
    shares: Float64Array
    weights: Weights


class Beams(NamedTuple):
    size: Int64Array  # per position in a sentence
    scores: Float64Array  # [position, hypothesis]
    hypotheses: Int32Array  # [position, hypothesis, column]


@hot
def _transition(
    model: ConditionalScorer, words: Int32Array, position: int, before: int, last: int, label: int, uniform: float
) -> float:
    """Return the score of a label and its word, or of the sentence's end, after the labels `before` and `last`."""
    # numba can loop over a tuple only if its members have one type.
    last_word = int64(words[position - 1] if position > 0 else EDGE)
    word_before = int64(words[position - 2] if position > 1 else EDGE)
    key = NO_KEY
    probability = narrowed(model.contexts, model.shares, key, label, uniform)
    for value in (last, before, last_word, word_before):
        key = extend(key, value)
        probability = narrowed(model.contexts, model.shares, key, label, probability)
    score = model.weights.transition * np.log(probability)
    if label == EDGE:
        return score
    key = extend(OF_WORDS, label)
    given_label = narrowed(model.contexts, model.shares, key, words[position], UNSEEN)
    probability = given_label
    for value in (last, last_word, before, word_before):
        key = extend(key, value)
        probability = narrowed(model.contexts, model.shares, key, words[position], probability)
    return score + model.weights.context * np.log(probability / given_label)


@hot
def _add_hypothesis(beams: Beams, end: int, score: float, hypothesis: tuple[int, int, int, int, int]) -> None:
    """Recombine a hypothesis with one that has its state, or else give it a free slot, or else that of a worse one."""
    size = beams.size[end]
    slot = 0
    for held in range(size):
        if beams.hypotheses[end, held, LAST] == hypothesis[LAST]:
            if beams.hypotheses[end, held, BEFORE] == hypothesis[BEFORE]:
                slot = held
                break
        if beams.scores[end, held] < beams.scores[end, slot]:
            slot = held
    else:
        if size < BEAM:
            slot = size
            beams.size[end] = size + 1
            beams.scores[end, slot] = -np.inf
    if score > beams.scores[end, slot]:
        beams.scores[end, slot] = score
        for column in range(len(hypothesis)):
            beams.hypotheses[end, slot, column] = hypothesis[column]


@kernel
def _fill(
    model: ConditionalScorer, beams: Beams, words: Int32Array, types: Int32Array, word_scores: Float64Array
) -> None:
    """Fill a sentence's beams from left to right."""
    labels = word_scores.shape[1]
    uniform = 1 / (labels + 1)
    length = len(words)
    for start in range(length):
        hypothesis_threshold = beams.scores[start, : beams.size[start]].max() - MARGIN
        label_threshold = word_scores[types[start]].max() - MARGIN
        for origin in range(beams.size[start]):
            so_far = beams.scores[start, origin]
            if so_far < hypothesis_threshold:
                continue
            last = int64(beams.hypotheses[start, origin, LAST])
            before = int64(beams.hypotheses[start, origin, BEFORE])

            # Extend it by one word.
            for label in range(labels):
                word_score = word_scores[types[start], label]
                if word_score >= label_threshold:
                    score = word_score + _transition(model, words, start, before, last, label, uniform)
                    _add_hypothesis(beams, start + 1, so_far + score, (label, last, start, origin, -1))

            # Extend it by each longer pattern.
            key = extend(NO_KEY, words[start])
            for end in range(start + 2, min(start + model.labels.shape[1], length) + 1):
                key = extend(key, words[end - 1])
                known = find(model.patterns, key)
                if known < 0:
                    continue
                for row in range(model.first[known], model.first[known + 1]):
                    score = so_far + model.gains[row]
                    new_before = before
                    new_last = last
                    for position in range(start, end):
                        label = int64(model.labels[row, position - start])
                        transition = _transition(model, words, position, new_before, new_last, label, uniform)
                        score += word_scores[types[position], label] + transition
                        new_before = new_last
                        new_last = label
                    _add_hypothesis(beams, end, score, (new_last, new_before, start, origin, row))
    for slot in range(beams.size[length]):
        last = int64(beams.hypotheses[length, slot, LAST])
        before = int64(beams.hypotheses[length, slot, BEFORE])
        beams.scores[length, slot] += _transition(model, words, length, before, last, EDGE, uniform)


@kernel
def best_labels(
    model: ConditionalScorer, sentences: Ragged, types: Int32Array, word_scores: Float64Array
) -> Int32Array:
    """Return each word's label. Row `types[word]` of `word_scores` scores each label for that word by itself."""
    predicted = np.zeros(len(types), np.int32)
    positions = 1
    for sentence in range(len(sentences.first) - 1):
        positions = max(positions, sentences.first[sentence + 1] - sentences.first[sentence] + 1)
    beams = Beams(
        np.zeros(positions, np.int64),
        np.zeros((positions, BEAM)),
        np.empty((positions, BEAM, ROW + 1), np.int32),
    )
    beams.hypotheses[0, 0] = EDGE
    for sentence in range(len(sentences.first) - 1):
        first = sentences.first[sentence]
        last = sentences.first[sentence + 1]
        end = last - first
        beams.size[0] = 1
        beams.size[1 : end + 1] = 0
        beams.scores[0, 0] = 0.0
        _fill(model, beams, sentences.items[first:last], types[first:last], word_scores)
        slot = np.argmax(beams.scores[end, : beams.size[end]])
        while end:
            label, _, start, slot, row = beams.hypotheses[end, slot]
            for position in range(start, end):
                predicted[first + position] = model.labels[row, position - start] if row >= 0 else label
            end = start
    return predicted
