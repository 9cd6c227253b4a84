"""Shen (2011): his example, his ensemble by enumeration, and his Theorems 2 and 3."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from foldwise.arrays.flat import join, ragged
from foldwise.arrays.keys import key_set
from foldwise.corpus.bitext import folds_of
from foldwise.em.settings import EmSettings
from foldwise.em.stages import estimate
from foldwise.labelling import counting, stages
from foldwise.labelling.joint import viterbi
from tests.labelling.oracle import random_corpus, runs, segmentations
from tests.samples import as_blocks

EXAMPLE = (("SOPHIE", "sophia"), ("LEFT", "went"), ("FOR", "to"), ("PHILLY", "philadelphia"))


def test_the_example_gives_a_seventh_and_under_its_segmentation_a_third(learn, spark):
    assert list(learn([EXAMPLE], estimator="exhaustive", max_pattern_length=2).values()) == pytest.approx([1 / 7] * 7)
    block = join(learn.corpus.blocks.collect())
    found, admitted = counting.patterns_of(block, 2), np.zeros(7, np.bool_)
    admitted[
        [p for p, span in zip(found.pattern, zip(found.start, found.size)) if span in [(0, 1), (1, 2), (3, 1)]]
    ] = True
    forests, parameters = counting.lattices(block, found, admitted, prior=1, words=4)
    weights = estimate(
        as_blocks(spark, [forests]), as_blocks(spark, [parameters]), EmSettings(iterations=1), 1
    ).log_weights
    assert np.exp(weights.collect()[0][:3]) == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize("sentences", [[EXAMPLE], random_corpus(1, 4, 4)])
def test_the_ensemble_is_the_sum_over_all_segmentations(learn, sentences):
    """Equation 5, with a Bernoulli variable between any two words of the ring."""
    ring, expected, q = [(word, i) for i, own in enumerate(sentences) for word in own], Counter(), 3 / 4
    for flags in itertools.product((False, True), repeat=len(ring)):
        cuts = [at for at, is_cut in enumerate(flags) if is_cut]
        for start, end in itertools.pairwise([*cuts, *(len(ring) + own for own in cuts[:1])]):
            token, homes = zip(*ring[start:end])
            if end <= len(ring) and len(token) <= 3 and len(set(homes)) == 1:
                expected[token] += (1 - q) ** len(cuts) * q ** (len(ring) - len(cuts)) / len(cuts)
    assert learn(sentences, estimator="ensemble", max_pattern_length=3) == pytest.approx(dict(expected))


def test_the_ratio_of_theorem_2_approaches_q_to_the_length_also_at_the_ends_of_sentences(learn):
    """Theorem 3 follows: each tiling of a sentence has the same ratio, so both models label it alike."""
    wanted, errors = runs(EXAMPLE, 3), []
    for size in (2, 100, 5000):
        text = [*[(("x", "y"),) * 5] * size, EXAMPLE]
        ensemble, exhaustive = (
            learn(text, wanted, estimator=name, max_pattern_length=3) for name in ("ensemble", "exhaustive")
        )
        errors.append(max(abs(ensemble[own] / exhaustive[own] / 0.75 ** len(own) - 1) for own in wanted))
    assert errors[0] > errors[1] > errors[2] < 1e-3


def test_cross_validated_em_and_the_decoder_against_enumeration(learn):
    sentences = random_corpus(2, 40, 5)
    folds, counts = folds_of(np.arange(1, 41), 3, 1), Counter(p for own in sentences for p in runs(own, 3))
    usable = [p for p in counts if len({fold for own, fold in zip(sentences, folds) if p in runs(own, 3)}) > 1]
    fixed, uses = {p: (counting.BACK_OFF / sum(map(len, sentences))) ** len(p) for p in counts}, Counter(usable)
    for _ in range(3):
        weights, uses = fixed | {p: uses[p] / sum(uses[own] for own in usable) for p in usable}, Counter()
        for every in map(segmentations, sentences):
            shares = np.array([math.prod(2 * weights.get(p, 0) for p in own) for own in every])
            for own, share in zip(every, shares / shares.sum()):
                uses.update({p: share * own.count(p) for p in own})
    smoothed = {p: uses[p] + 0.1 * count for p, count in counts.items()}
    found = learn(sentences, max_pattern_length=3, folds=3, segmentation_prior=2, smoothing=0.1)
    assert found == pytest.approx({p: own / sum(smoothed.values()) for p, own in smoothed.items()}, rel=1e-5)

    def best(labelled):
        return max(math.prod(found.get(p, 0) for p in own) for own in segmentations(tuple(labelled)))

    table, corpus = stages.joint_labeller(learn.corpus, learn.tables).table, learn.corpus
    for words in ([word for word, _ in own] for own in random_corpus(3, 20, 6)):
        labels = viterbi(key_set(table.keys), table.labels, table.scores, ragged([corpus.terminals.number(words)]))
        optimum = max(best(zip(words, own)) for own in itertools.product("XY", repeat=len(words)))
        assert best(zip(words, (corpus.labels[i] for i in labels))) == pytest.approx(optimum)
