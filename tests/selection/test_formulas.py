import math
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sacrebleu.metrics import BLEU

from foldwise.arrays import tally
from foldwise.arrays.flat import ragged
from foldwise.arrays.keys import hash_rows
from foldwise.metrics.bleu import sentence_bleu
from foldwise.selection import multilingual, phrases, sampling, units, utility
from foldwise.selection.budget import Budget, best_within
from foldwise.selection.climbing import climb, ranking_weights
from tests.selection import oracle

SENTENCE = st.lists(st.integers(3, 6), min_size=1, max_size=7)
TEXT = st.lists(SENTENCE, min_size=1, max_size=6)
WEIGHTS = (0.15, 0.2, 0.3, 0.35)


def counted(here, there=units.NO_UNITS):
    own, unit = units.tally(here, there)
    (totals,) = tally.reduce([own])
    texts = [units.UnitCensus(tokens / tally.ONE, types) for tokens, types in units.census(own, totals)]
    return units.with_totals(here.first, own, unit, totals), texts


@given(TEXT, TEXT)
def test_coverage_and_ngram_utility(pool, trained):
    own, texts = counted(units.ngrams(ragged(pool), 4), units.ngrams(ragged(trained), 4))
    assert utility.coverage(own, WEIGHTS) == pytest.approx([oracle.coverage(s, trained, WEIGHTS) for s in pool])
    for geometric in (True, False):
        expected = [oracle.ngram_utility(s, pool, trained, WEIGHTS, geometric) for s in pool]
        assert utility.ngram_utility(own, texts, WEIGHTS, 0.5, geometric) == pytest.approx(expected, abs=1e-9)


def spans_of(offers, table):
    flat = [(phrase, bool(kind)) for own in offers for kind, some in enumerate(own) for phrase in some]
    return phrases.Spans(
        np.array([len(regular + fragments) for regular, fragments in offers]),
        ragged(phrase for phrase, _ in flat),
        np.array([unknown for _, unknown in flat]),
        np.array([table.get(phrase, 0.0) for phrase, _ in flat], float),
    )


def inputs(offers, table, longest):
    own = phrases.phrases_of(spans_of(offers, table), longest)
    counts, (census, _) = counted(own.units)
    return own, counts, phrases.Estimates(census, sum(table.values()), len(table), 0.5)


def test_go_to_school():
    go, to, school = 3, 4, 5
    own = phrases.phrases_of(spans_of([([], [(go, to, school)])], {}), longest=2).units
    expected = {(go,): 2 / 3, (to,): 1 / 3, (school,): 2 / 3, (go, to): 1 / 3, (to, school): 1 / 3}
    keys = units.of_kind(hash_rows(ragged(expected)), phrases.UNKNOWN)
    assert phrases.segmentations(3, 2)[3] == 3
    assert dict(zip(own.keys, own.weights)) == pytest.approx(dict(zip(keys, expected.values())))


@pytest.mark.parametrize("seed", range(12))
def test_phrase_utilities(seed):
    rng = random.Random(seed)
    table = {tuple(rng.choices(range(3, 8), k=rng.randint(1, 3))): rng.randint(1, 9) for _ in range(12)}
    offers = [
        (
            rng.choices(list(table), k=rng.randint(0, 4)),
            [tuple(rng.choices(range(20, 23), k=rng.randint(1, 6))) for _ in range(rng.randint(0, 2))],
        )
        for _ in range(7)
    ]
    offers = [own for own in offers if any(own)]

    for flag in (True, False):
        found = phrases.phrase_utility(*inputs(offers, table, 0), flag)
        assert found == pytest.approx(oracle.phrase_utility(offers, table, flag))
        found = phrases.latent_utility(*inputs(offers, table, 4), phrases.Latent(False, flag, 4, 0.4))
        assert found == pytest.approx(oracle.latent_utility(offers, table, flag))
    one, two = (phrases.latent_utility(*inputs(offers, table, 4), phrases.Latent(m, False, 4, 0.4)) for m in (0, 1))
    assert one == pytest.approx(two)  # section 5.6.3


@pytest.mark.parametrize("geometric", [True, False])
def test_an_unknown_word_is_worth_more_than_any_known_one(geometric):
    table = {(3,): 50, (4,): 1} | {(100 + i,): 2 for i in range(500)}
    offers = [([(3,)], []), ([(4,)], []), ([], [(20,)])]
    common, rare, unknown = phrases.phrase_utility(*inputs(offers, table, 0), geometric)
    assert common < rare < unknown


def test_model_2_by_hand():
    """The pool has one regular phrase and one unknown word, and training had that phrase and another four times each."""
    found = phrases.latent_utility(
        *inputs([([(3,)], [(20,)])], {(3,): 4, (4,): 4}, 4), phrases.Latent(True, True, 4, 0.4)
    )
    regular, unknown = (1 / 2) / (8.5 / 9 * 1 / 2), (1 / 2) / (0.5 / 9)
    assert found == pytest.approx([0.4 * math.log(regular) + 0.6 * math.log(unknown)])


def test_weights_from_ranks_order_new_rows_as_the_hidden_ones_do():
    rows, hidden = np.random.default_rng(0).normal(size=(40, 4)), np.array([2, -1, 0, 0.5])
    found = ranking_weights(rows, np.exp(rows @ hidden))
    assert found / np.linalg.norm(found) == pytest.approx(hidden / np.linalg.norm(hidden), abs=0.05)
    assert not ranking_weights(rows, np.zeros(40)).any()


def test_a_budget_passes_over_what_no_longer_fits():
    scores, sizes = np.array([1.0, 5, 5, 4, 9, 0]), np.array([2, 4, 3, 6, 1, 1], np.int32)
    eligible = np.array([True, True, True, True, False, True])
    assert best_within(scores, sizes, eligible, Budget.of(None, 9)).tolist() == [1, 2, 0]
    assert best_within(scores, sizes, eligible, Budget.of(1, None)).tolist() == [1]


def test_hierarchical_sampling_splits_the_most_doubted_leaf_and_samples_both_halves():
    novelty, doubt = -np.arange(400.0), np.where(np.arange(400) >= 100, 1.0, 0.0)
    assert [half.tolist() for half in sampling.last_split(novelty, doubt, 1, 0.25)] == [
        [*range(100)],
        [*range(100, 400)],
    ]
    halves = sampling.last_split(novelty, doubt, 2, 0.25)
    assert [half.tolist() for half in halves] == [[*range(100, 175)], [*range(175, 400)]]
    ranked = np.argsort(-sampling.priorities(halves, np.random.default_rng(0).uniform(size=400), 0.35))
    assert Counter(np.digitize(ranked[:100], [100, 175]).tolist()) == {1: 35, 2: 65}
    assert set(ranked[300:]) == set(range(100))


def test_climbing_finds_a_peak_within_its_evaluations():
    calls = []

    def height(point):
        calls.append(point)
        return -np.abs(point - [2.25, -0.5]).sum()

    assert climb(height, np.zeros(2), 200).tolist() == [2.25, -0.5]
    calls.clear()
    assert height(climb(height, np.zeros(2), 3)) == -0.75 and len(calls) == 4


def smoothed_bleu(hypothesis, reference):
    scorer = BLEU(tokenize="none", smooth_method="add-k", effective_order=True)
    return scorer.sentence_score(" ".join(map(str, hypothesis)), [" ".join(map(str, reference))]).score / 100


@given(st.lists(st.tuples(SENTENCE, SENTENCE, SENTENCE), min_size=1, max_size=4))
def test_disagreement_by_sacrebleu(entries):
    languages, alphas = [ragged(own) for own in zip(*entries)], [0.5, 0.3, 0.2]
    assert sentence_bleu(*languages[:2]) == pytest.approx([smoothed_bleu(*own[:2]) for own in entries])
    center = [sum(a * (1 - smoothed_bleu(e, own[1])) for a, e in zip(alphas, own)) for own in entries]
    assert multilingual.from_center(languages, languages[1], alphas) == pytest.approx(center, abs=1e-9)
    pairs = [sum(a * (1 - smoothed_bleu(e, other)) for a, e in zip(alphas, own) for other in own) for own in entries]
    assert multilingual.pairwise(languages, alphas) == pytest.approx(pairs, abs=1e-9)


def test_combined_rank():
    scores = [np.array([9.0, math.nan, 5, 1]), np.array([0.1, math.nan, 0.3, 0.3])]
    found = multilingual.combined_rank(scores, np.array([True, False, True, True]), [0.25, 0.75])
    assert found[[0, 2, 3]].tolist() == [-(0.25 * 1 + 0.75 * 3), -(0.25 * 2 + 0.75 * 1.5), -(0.25 * 3 + 0.75 * 1.5)]
