"""The conditional model, against its formulas and the enumeration of all labels and tilings."""

import itertools
import math
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from foldwise.labelling import conditional, stages
from tests.labelling.oracle import random_corpus, runs, segmentations

EDGE = ("", "")
WEIGHTS = conditional.Weights(prior=0.7, transition=0.9, context=0.6, words=0.3, labels=0.8, join=0.2)


def witten_bell(events, contexts, label, probability, strength):
    for context in contexts:
        if seen := Counter(own for where, own in events if where == context):
            probability = (seen[label] + strength * len(seen) * probability) / (seen.total() + strength * len(seen))
    return probability


def transitions(sentence):
    padded = [EDGE, EDGE, *sentence, EDGE]
    for before, last, (_, label) in zip(padded, padded[1:], padded[2:]):
        yield [(last[1], before[1], last[0], before[0])[:size] for size in range(5)], label


def emissions(sentence):
    padded = [EDGE, EDGE, *sentence]
    for before, last, (word, label) in zip(padded, padded[1:], padded[2:]):
        yield [(label, last[1], last[0], before[1], before[0])[:size] for size in range(1, 6)], word


def test_the_search_finds_the_best_labels(learn):
    sentences = random_corpus(4, 40, 5)
    learn(sentences, estimator="exhaustive", max_pattern_length=3)
    labeller = stages.conditional_labeller(learn.corpus, learn.tables, WEIGHTS)
    counts, pairs = Counter(p for own in sentences for p in runs(own, 3)), [pair for own in sentences for pair in own]
    events = [(where, label) for own in sentences for contexts, label in transitions(own) for where in contexts]

    emitted = [(where, word) for own in sentences for contexts, word in emissions(own) for where in contexts]

    def in_context(contexts, word):
        strength = conditional.TRANSITION_STRENGTH
        narrow, wide = (witten_bell(emitted, own, word, 0, strength) for own in (contexts, contexts[:1]))
        return math.log(narrow / wide)

    def both_ways(pattern):
        """Corollaries 6 and 7."""
        same = [sum(n for p, n in counts.items() if [*zip(*p)][side] == [*zip(*pattern)][side]) for side in (1, 0)]
        return np.log(counts[pattern] / np.array(same)) @ [WEIGHTS.words, WEIGHTS.labels]

    def alone(word, label):
        prior = sum(own == label for _, own in pairs) / len(pairs)
        given = witten_bell(pairs, [word.lower(), word], label, prior, conditional.WORD_STRENGTH)
        return math.log(given) - WEIGHTS.prior * math.log(prior)

    gains = {p: both_ways(p) - sum(both_ways((own,)) for own in p) + WEIGHTS.join * (len(p) - 1) for p in counts}

    def score(labelled):
        steps = (witten_bell(events, *own, 1 / 3, conditional.TRANSITION_STRENGTH) for own in transitions(labelled))
        tiling = max(sum(gains.get(p, -math.inf) for p in own) for own in segmentations(labelled))
        words = sum(alone(*pair) for pair in labelled) + WEIGHTS.context * sum(
            in_context(*own) for own in emissions(labelled)
        )
        return tiling + words + WEIGHTS.transition * sum(map(math.log, steps))

    for words in ([word for word, _ in own] for own in random_corpus(5, 12, 5)):
        found = labeller.label(pa.array(words), np.array([0, len(words)])).to_pylist()
        best = max(score(tuple(zip(words, own))) for own in itertools.product("XY", repeat=len(words)))
        assert score(tuple(zip(words, found))) == pytest.approx(best)
