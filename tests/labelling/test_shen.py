"""Shen (2011): his example, his ensemble by enumeration, and his Theorem 2."""

import itertools
import math
import random
from collections import Counter

import numpy as np
import pytest

from foldwise.arrays.flat import join, ragged
from foldwise.arrays.keys import hash_rows, key_set
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import folds_of
from foldwise.em.settings import EmSettings
from foldwise.em.stages import estimate
from foldwise.labelling import counting, stages
from foldwise.labelling.conll import chunks
from foldwise.labelling.labeller import viterbi
from foldwise.labelling.settings import PatternSettings
from foldwise.settings import RunSettings
from tests.samples import as_blocks, input_file

EXAMPLE = (("SOPHIE", "sophia"), ("LEFT", "went"), ("FOR", "to"), ("PHILLY", "philadelphia"))


def random_corpus(seed, count, longest):
    rng = random.Random(seed)
    return [tuple((rng.choice("abc"), rng.choice("XY")) for _ in range(rng.randint(1, longest))) for _ in range(count)]


def runs(sentence, longest):
    return [sentence[i : i + n] for n in range(1, longest + 1) for i in range(len(sentence) - n + 1)]


def segmentations(sentence):
    return [[sentence[:n], *rest] for n in range(1, len(sentence) + 1) for rest in segmentations(sentence[n:])] or [[]]


@pytest.fixture
def learn(spark, tmp_path):
    """The probability of each of some patterns, or by default of all."""
    with Run(RunSettings(partitions=2), spark) as run:

        def learnt(sentences, wanted=None, **settings):
            text = "".join("".join(f"{word} {label}\n" for word, label in own) + "\n" for own in sentences)
            corpus = learnt.corpus = stages.read_labelled(
                run, chunks([input_file(tmp_path, "t", text)], None), (1, 2), 1, "t"
            )
            learnt.tables = stages.weigh(corpus, PatternSettings(**settings), EmSettings(iterations=2, tolerance=0), 1)[
                0
            ]
            table, patterns = (
                join(learnt.tables.collect()),
                wanted or {p for own in sentences for p in runs(own, settings["max_pattern_length"])},
            )
            found = {(key, *row[row >= 0].tolist()): math.exp(score) for key, row, score in zip(*table)}
            assert wanted or len(table.keys) == len(patterns)
            keys = hash_rows(ragged(corpus.terminals.number(word for word, _ in own) for own in patterns))
            return {
                own: found[key, *(corpus.labels.index(label) for _, label in own)] for own, key in zip(patterns, keys)
            }

        yield learnt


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


@pytest.mark.parametrize("sentences", [[EXAMPLE], random_corpus(1, 4, 5)])
def test_the_ensemble_is_the_sum_over_all_segmentations(learn, sentences):
    expected, q = Counter(), 3 / 4
    for cut in itertools.product(*map(segmentations, sentences)):
        tokens = [token for own in cut for token in own]
        prior = (1 - q) ** (len(tokens) - len(sentences)) * q ** (sum(map(len, sentences)) - len(tokens))
        for token in tokens:
            expected[token] += prior / len(tokens)
    found = learn(sentences, estimator="ensemble", max_pattern_length=3)
    assert found == pytest.approx({own: weight for own, weight in expected.items() if len(own) <= 3})


def test_the_ratio_of_theorem_2_approaches_q_to_the_length(learn):
    wanted, errors = [EXAMPLE[:n] for n in (1, 2, 3)], []
    for size in (10, 1000, 50_000):
        text = [((("x", "y"),) * size + EXAMPLE) * 2]
        ensemble, exhaustive = (
            learn(text, wanted, estimator=name, max_pattern_length=3) for name in ("ensemble", "exhaustive")
        )
        errors.append(max(abs(ensemble[own] / exhaustive[own] / 0.75 ** len(own) - 1) for own in wanted))
    assert errors[0] > errors[1] > errors[2] < 1e-4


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

    table, corpus = stages.decoding_table(learn.tables), learn.corpus
    for words in ([word for word, _ in own] for own in random_corpus(3, 20, 6)):
        labels = viterbi(key_set(table.keys), table.labels, table.scores, ragged([corpus.terminals.number(words)]))
        optimum = max(best(zip(words, own)) for own in itertools.product("XY", repeat=len(words)))
        assert best(zip(words, (corpus.labels[i] for i in labels))) == pytest.approx(optimum)
