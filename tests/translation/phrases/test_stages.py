import itertools
import random
from collections import Counter

import numpy as np
import pytest

from foldwise.arrays.flat import join, row
from foldwise.corpus.bitext import folds_of
from foldwise.em.settings import EmSettings
from foldwise.translation.phrases import stages
from foldwise.translation.phrases.scoring import FEATURES, HEURISTIC_PRIOR
from foldwise.translation.phrases.settings import PhraseSettings
from foldwise.translation.phrases.stages import expect, extract, tabulate
from tests.samples import as_blocks, bitext, random_examples
from tests.translation.phrases import oracle

FOLDS, SEED = 3, 1


def learn(spark, examples, em, features=None, **settings):
    """Each pair's scores by name, and the likelihoods."""
    settings, half = PhraseSettings(**settings), len(examples) // 2
    blocks = as_blocks(spark, [bitext(examples[:half]), bitext(examples[half:], half + 1)])
    extraction = extract(blocks, settings.max_phrase_length, FOLDS, SEED)
    expected, likelihoods = expect(extraction, settings, em, SEED)
    features = features or FEATURES[settings.estimator]
    table = join(tabulate(extraction, expected, settings, features, False).collect())
    pairs = [
        tuple(tuple(row(side, n).tolist()) for side in (table.source, table.target)) for n in range(len(table.keys))
    ]
    return {pair: dict(zip(features, scores)) for pair, scores in zip(pairs, table.scores.tolist())}, likelihoods


def word_for_word(seed, count):
    """Sentences that never repeat, in which each word has a usual and a rarer translation."""
    rng, examples = random.Random(seed), []
    for _ in range(count):
        source = [rng.randrange(3, 15) for _ in range(5)]
        examples.append((source, [word + rng.choice([20, 20, 40]) for word in source], {(i, i) for i in range(5)}))
    return examples


def test_cv_em_on_spark_equals_enumerating_every_segmentation(spark):
    examples = random_examples(5, 40, longest=4, words=3)
    table, likelihoods = learn(
        spark, examples, EmSettings(iterations=3, tolerance=0), max_phrase_length=3, min_expected_count=0.1
    )
    folds = folds_of(np.arange(1, 41), FOLDS, SEED).tolist()
    counts, curves = zip(*(oracle.cross_validated_em(examples, folds, 3, side, 4.0, 3) for side in (0, 1)))
    assert likelihoods == pytest.approx(np.sum(curves, axis=0), rel=1e-6)
    seen = Counter(pair for example in examples for _, pair in oracle.occurrences(example, 3))
    wanted = {pair for pair in seen if max(counts[0][pair], counts[1][pair]) >= 0.1}
    assert wanted <= set(table) < set(seen)
    assert all(len(source) == 1 and source not in {pair[0] for pair in wanted} for source, _ in set(table) - wanted)
    for side, name in enumerate(["(s|t)", "(t|s)"]):
        frequency = oracle.normalised(seen, side)
        for pair, scores in table.items():
            total = sum(count for other, count in counts[side].items() if other[1 - side] == pair[1 - side])
            smoothed = (counts[side][pair] + HEURISTIC_PRIOR * frequency[pair]) / (total + HEURISTIC_PRIOR)
            assert (scores["p" + name], scores["cvem" + name]) == pytest.approx((frequency[pair], smoothed), rel=1e-4)


@pytest.mark.parametrize("estimator", ["cvem", "em"])
def test_the_likelihood_never_falls(spark, estimator):
    _, likelihoods = learn(
        spark, random_examples(2, 200, longest=7), EmSettings(iterations=8, tolerance=0), estimator=estimator
    )
    assert len(likelihoods) == 8 and likelihoods[-1] > likelihoods[0]
    assert all(after >= before - 1e-6 for before, after in itertools.pairwise(likelihoods))


def test_em_stops_once_it_converges_and_restarts_keep_the_best_run(spark):
    examples = random_examples(3, 60)
    _, once = learn(spark, examples, EmSettings(iterations=50, tolerance=1e-4))
    assert 2 < len(once) < 50
    assert once[-1] - once[-2] <= 1e-4 * abs(once[-2]) < once[-2] - once[-3]
    _, best = learn(spark, examples, EmSettings(iterations=50, tolerance=1e-4, restarts=2))
    assert best[-1] >= once[-1]


def test_plain_em_memorises_and_cv_em_generalises(spark):
    examples, held_out = word_for_word(0, 150), word_for_word(1, 40)
    tilings = [oracle.segmentations(example, 32, 1) for example in held_out]
    whole, likelihood = {}, {}
    for estimator in ("em", "cvem-pure"):
        table, _ = learn(
            spark, examples, EmSettings(iterations=12, tolerance=0),
            estimator=estimator, max_phrase_length=32, segmentation_prior=1.0, min_expected_count=0.0,
        )  # fmt: skip
        probability = {pair: scores["em(t|s)"] for pair, scores in table.items()}
        likelihood[estimator] = oracle.e_step(tilings, 1, probability, 1.0)[1]
        whole[estimator] = np.mean([probability[tuple(s), tuple(t)] for s, t, _ in examples])
        if estimator == "em":  # each training pair has become certain, far beyond what its words warrant
            assert whole[estimator] > 0.99
    assert likelihood["em"] < likelihood["cvem-pure"] - 10


def test_a_large_table_is_cut_into_more_shards_than_there_are_blocks(spark, monkeypatch):
    extraction, settings = (
        extract(as_blocks(spark, [bitext(random_examples(7, 80))]), 7, FOLDS, SEED),
        PhraseSettings(estimator="heuristic"),
    )
    expected, _ = expect(extraction, settings, EmSettings(), SEED)
    (whole,) = tabulate(extraction, expected, settings, FEATURES["heuristic"], False).collect()
    monkeypatch.setattr(stages, "ROWS_PER_SHARD", len(whole.keys) // 4)
    shards = list(tabulate(extraction, expected, settings, FEATURES["heuristic"], False).stream())
    assert len(shards) == 5
    np.testing.assert_equal(join(shards), whole)


def test_no_source_word_loses_its_last_translation(spark):
    examples = random_examples(4, 50, words=30)
    table, _ = learn(spark, examples, EmSettings(iterations=1), min_expected_count=1e6)
    words = {pair[0] for example in examples for _, pair in oracle.occurrences(example, 7) if len(pair[0]) == 1}
    assert sorted(source for source, _ in table) == sorted(words)


def test_kneser_ney_smoothing_follows_its_formula(spark):
    examples = random_examples(6, 50, words=3)
    table, _ = learn(spark, examples, EmSettings(), ["kn(t|s)"], estimator="heuristic")
    seen = Counter(pair for example in examples for _, pair in oracle.occurrences(example, 7))
    n = Counter(seen.values())
    discount, types = n[1] / (n[1] + 2 * n[2]), [Counter(pair[side] for pair in seen) for side in (0, 1)]
    for (source, target), count in seen.items():
        total = sum(other for pair, other in seen.items() if pair[0] == source)
        expected = (count - discount + discount * types[0][source] * types[1][target] / len(seen)) / total
        assert table[source, target]["kn(t|s)"] == pytest.approx(expected, rel=1e-5)
