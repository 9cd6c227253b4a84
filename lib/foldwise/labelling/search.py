"""The best labels under the conditional model: a beam search over tilings, whose state is the last two labels."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, Int32Array, Int64Array, Ragged
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import NO_KEY, KeySet, extend, find
from foldwise.labelling.backoff import narrowed
from foldwise.labelling.conditional import EDGE, OF_WORDS, Weights

BEAM = 16  # hypotheses for each word
MARGIN = 9.0  # a hypothesis, or a word's label, that scores so much less than the best one is not followed
UNSEEN = 1e-9  # a word's probability without any context, which only has to be above zero
LAST, BEFORE, START, ORIGIN, ROW = range(5)  # a hypothesis's labels, and its last tile's start, hypothesis and pattern


class Scorer(NamedTuple):
    patterns: KeySet  # of words
    first: Int64Array  # per key, its first row, plus one end marker
    labels: Int32Array  # [row, word]
    gains: Float64Array  # per row
    contexts: KeySet  # of transitions
    shares: Float64Array
    weights: Weights


class Beams(NamedTuple):
    size: Int64Array  # per place in a sentence
    scores: Float64Array  # [place, hypothesis]
    facts: Int32Array  # [place, hypothesis, column]


@hot
def _transition(model: Scorer, words: Int32Array, at: int, before: int, last: int, label: int, even: float) -> float:
    """The score of a label and its word, or of the sentence's end, after what went before."""
    near, far = np.int64(words[at - 1] if at > 0 else EDGE), np.int64(words[at - 2] if at > 1 else EDGE)
    key = NO_KEY
    probability = narrowed(model.contexts, model.shares, key, label, even)
    for value in (last, before, near, far):
        key = extend(key, value)  # type: ignore[arg-type]
        probability = narrowed(model.contexts, model.shares, key, label, probability)
    score = model.weights.transition * np.log(probability)
    if label == EDGE:
        return score
    key = extend(OF_WORDS, label)
    alone = probability = narrowed(model.contexts, model.shares, key, words[at], UNSEEN)
    for value in (last, near, before, far):
        key = extend(key, value)  # type: ignore[arg-type]
        probability = narrowed(model.contexts, model.shares, key, words[at], probability)
    return score + model.weights.context * np.log(probability / alone)


@hot
def _offer(beams: Beams, end: int, score: float, facts: tuple[int, int, int, int, int]) -> None:
    """It takes the place of a worse hypothesis with its state, or else a free place, or else that of the worst."""
    size, place = beams.size[end], 0
    for k in range(size):
        if beams.facts[end, k, LAST] == facts[LAST] and beams.facts[end, k, BEFORE] == facts[BEFORE]:
            place = k
            break
        place = k if beams.scores[end, k] < beams.scores[end, place] else place
    else:
        if size < BEAM:
            place, beams.size[end], beams.scores[end, size] = size, size + 1, -np.inf
    if score > beams.scores[end, place]:
        beams.scores[end, place] = score
        for column in range(len(facts)):
            beams.facts[end, place, column] = facts[column]


@kernel
def _fill(model: Scorer, beams: Beams, words: Int32Array, kinds: Int32Array, alone: Float64Array) -> None:
    even = 1 / (alone.shape[1] + 1)
    for start in range(len(words)):
        least, likely = beams.scores[start, : beams.size[start]].max() - MARGIN, alone[kinds[start]].max() - MARGIN
        for k in range(beams.size[start]):
            so_far, last, before = (
                beams.scores[start, k],
                beams.facts[start, k, LAST] + 0,
                beams.facts[start, k, BEFORE] + 0,
            )
            if so_far < least:
                continue
            for label in range(alone.shape[1]):
                if alone[kinds[start], label] >= likely:
                    score = alone[kinds[start], label] + _transition(model, words, start, before, last, label, even)
                    _offer(beams, start + 1, so_far + score, (label, last, start, k, -1))
            key = extend(NO_KEY, words[start])
            for end in range(start + 2, min(start + model.labels.shape[1], len(words)) + 1):
                key = extend(key, words[end - 1])
                known = find(model.patterns, key)
                for row in range(model.first[known], model.first[known + 1] if known >= 0 else 0):
                    score, one, other = so_far + model.gains[row], before, last
                    for at in range(start, end):
                        label = model.labels[row, at - start] + 0
                        score += alone[kinds[at], label] + _transition(model, words, at, one, other, label, even)
                        one, other = other, label
                    _offer(beams, end, score, (other, one, start, k, row))
    for k in range(beams.size[len(words)]):
        last, before = beams.facts[len(words), k, LAST] + 0, beams.facts[len(words), k, BEFORE] + 0
        beams.scores[len(words), k] += _transition(model, words, len(words), before, last, EDGE, even)


@kernel
def best_labels(model: Scorer, sentences: Ragged, kinds: Int32Array, alone: Float64Array) -> Int32Array:
    """Per word. Row `kinds[word]` of `alone` has the score of each label for that word by itself."""
    found, places = np.zeros(len(kinds), np.int32), 1
    for sentence in range(len(sentences.first) - 1):
        places = max(places, sentences.first[sentence + 1] - sentences.first[sentence] + 1)
    beams = Beams(np.zeros(places, np.int64), np.zeros((places, BEAM)), np.empty((places, BEAM, ROW + 1), np.int32))
    beams.facts[0, 0] = EDGE
    for sentence in range(len(sentences.first) - 1):
        first, last = sentences.first[sentence], sentences.first[sentence + 1]
        end = last - first
        beams.size[0], beams.size[1 : end + 1], beams.scores[0, 0] = 1, 0, 0.0
        _fill(model, beams, sentences.items[first:last], kinds[first:last], alone)
        k = np.argmax(beams.scores[end, : beams.size[end]])
        while end:
            label, _, start, k, row = beams.facts[end, k]
            for at in range(start, end):
                found[first + at] = model.labels[row, at - start] if row >= 0 else label
            end = start
    return found
