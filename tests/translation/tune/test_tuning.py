import dataclasses
import types

import numpy as np
import pytest
from sacrebleu.metrics import BLEU, CHRF

from foldwise import Translator
from foldwise.arrays.flat import lengths, ragged, row
from foldwise.cluster.run import Run
from foldwise.metrics.bleu import STATISTICS, bleu
from foldwise.metrics.chrf import chrf
from foldwise.settings import RunSettings
from foldwise.text.subwords import whole_words
from foldwise.translation.model.folder import open_model, open_system
from foldwise.translation.model.layout import WeightLayout
from foldwise.translation.model.model import SearchRules
from foldwise.translation.phrases.table import take
from foldwise.translation.tune import tuning
from foldwise.translation.tune.dev import References, statistics_of, tuning_objective
from foldwise.translation.tune.devset import DevSet
from foldwise.translation.tune.expected import expected_objective
from foldwise.translation.tune.pool import NbestPool
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import tune
from foldwise.translation.tune.workers import Executors, Threads
from tests.samples import sentence_pairs

WORDS = ["ka", "kali", "é", ",", "7", "\tli", "\ta"]
DEV = sentence_pairs(60, seed=7)


def random_lists(seed, sentences, each):
    random = np.random.default_rng(seed)
    translations, references = (
        ragged(random.integers(len(WORDS), size=random.integers(6, 14)).tolist() for _ in range(count))
        for count in (sentences * each, sentences)
    )
    return translations, np.arange(sentences + 1) * each, References(references, WORDS)


@pytest.mark.parametrize("seed", range(3))
def test_pieces_are_scored_as_sacrebleu_scores_the_whole_words(seed):
    translations, first, dev = random_lists(seed, 300, 1)
    totals = statistics_of(translations, first, dev).sum(axis=0)
    one, other = (
        [" ".join(whole_words(WORDS[i] for i in row(side, n))) for n in range(300)]
        for side in (translations, dev.sentences)
    )
    assert 100 * bleu(totals) == pytest.approx(BLEU(tokenize="none").corpus_score(one, [other]).score, abs=1e-3)
    assert 100 * chrf(totals[STATISTICS:]) == pytest.approx(CHRF().corpus_score(one, [other]).score, abs=1e-3)


def test_the_expected_merit_and_its_gradient_equal_those_by_enumeration():
    translations, first, dev = random_lists(0, 40, 6)
    features = np.random.default_rng(0).normal(size=(240, 3)).astype(np.float32)
    pool = NbestPool(first, features, statistics_of(translations, first, dev), np.arange(240, dtype=np.uint64))

    def enumerated(weights):
        chances = np.exp(features @ weights).reshape(40, 6)
        return tuning_objective((chances / chances.sum(axis=1, keepdims=True)).ravel() @ pool.statistics)

    weights = np.array([0.5, -0.7, 0.2])
    value, gradient = expected_objective(pool, weights)
    slopes = [(enumerated(weights + step) - enumerated(weights - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    assert (value, *gradient) == pytest.approx((enumerated(weights), *slopes), rel=1e-3)


@pytest.fixture(scope="module")
def spoilt(toy_model):
    model = open_model(toy_model)
    return dataclasses.replace(
        model, weights=model.weights | {"Distortion0": [-2.0]}, memory=None
    )  # which would hide it


@pytest.mark.parametrize("tuner", ["expected", "mira", "mert"])
def test_tuning_repairs_bad_weights_and_keeps_the_best_seen(spoilt, tuner):
    tuned = tune(spoilt, DEV, TuneSettings(tuner=tuner), seed=1)
    lines = Translator(dataclasses.replace(spoilt, weights=tuned.weights)).translate([source for source, _ in DEV])
    reached = BLEU(tokenize="none", force=True).corpus_score(lines, [[target for _, target in DEV]]).score
    assert tuned.history[0] < 50 < 90 < reached == pytest.approx(tuned.bleu, abs=0.01)
    assert not tuned.warnings


def test_tuning_says_when_it_was_stopped_too_early(spoilt):
    (warning,) = tune(spoilt, DEV, TuneSettings(tune_iterations=1), seed=1).warnings
    assert "had not converged after round 1" in warning


def test_tuning_says_when_the_length_is_wrong(toy_model):
    model, doubled = open_model(toy_model), [(source, f"{target} {target}") for source, target in DEV]
    tuned = tune(model, doubled, TuneSettings(tune_iterations=2), seed=1)
    assert tuned.length_ratio < 0.7 and f"{tuned.letter_ratio:.2f} times as long" in tuned.warnings[-1]


def test_misaligned_pairs_do_not_lengthen_the_output(toy_model):
    model = open_model(toy_model)
    misaligned = [(DEV[0][0], " ".join(target for _, target in DEV[:20]))] * 5
    settings = TuneSettings(tune_iterations=1)
    assert tune(model, DEV + misaligned, settings, seed=1) == tune(model, DEV, settings, seed=1)


def test_executors_tune_as_threads_do_however_the_dev_set_is_cut(toy_model, spark):
    system = open_system(toy_model)
    manifest = system.manifest.changed(weights=system.model.weights | {"Distortion0": [-2.0]})
    settings = TuneSettings(tune_iterations=2)
    threads = Threads(dataclasses.replace(system.model, weights=manifest.weights))
    threads.cores = 3
    with Run(RunSettings(), spark) as run:
        assert tune(Executors(run, toy_model, manifest), DEV, settings, seed=1) == tune(threads, DEV, settings, seed=1)


@pytest.mark.parametrize(("pop_limit", "chosen"), [(200, 100), (2, 2)], ids=["more than enough", "too few"])
def test_the_beam_is_narrowed_only_if_that_loses_nothing(toy_model, pop_limit, chosen):
    model = open_model(toy_model)
    single_words = take(model.tables[0].shard(), np.flatnonzero(lengths(model.tables[0].shard().source) == 1))
    tables = [model.tables[0]._replace(pairs=single_words)]  # so that adjectives need a jump
    model = dataclasses.replace(model, tables=tables, memory=None, search=SearchRules(6, 20, pop_limit))
    tuned = tune(model, DEV, TuneSettings(tune_iterations=1), 1, chooses_beam=True)
    assert tuned.search.pop_limit == chosen


def test_the_optimiser_starts_from_about_the_right_length(toy_model, monkeypatch):
    model = open_model(toy_model)
    model = dataclasses.replace(model, weights=model.weights | {"WordPenalty0": [-30.0]}, memory=None)
    starts = []
    monkeypatch.setattr(tuning, "maximise_expected", lambda pool, start, *_: starts.append(start) or start)

    def length_error(weights):
        lines = Translator(dataclasses.replace(model, weights=weights)).translate([source for source, _ in DEV])
        return abs(len(" ".join(lines)) / len(" ".join(target for _, target in DEV)) - 1)

    tune(model, DEV, TuneSettings(tune_iterations=1), seed=1)
    assert length_error(WeightLayout(model).named(starts[0])) < 0.05 < 0.07 < length_error(model.weights)


def test_the_lists_of_a_text_join_its_searched_and_its_remembered_sentences(natural_model):
    """With markup, and with a number that has a stand-in. The best of each list is what a user gets."""
    pairs = [
        ('Open the "dog"', "Ouvrir le « chien »"),
        ("A slow <b>boat</b> sees a bridge. Zoe sees 4711.", "Un <b>bateau</b> lent voit un pont. Zoe voit 4711."),
        (
            'The heavy book follows a quiet train!\nOpen the "dog"',
            "Le livre lourd suit un train calme !\nOuvrir le « chien »",
        ),
    ]
    model = open_model(natural_model)
    dev = DevSet(Threads(model), pairs)
    weights = WeightLayout(model).vector(model.weights)
    nbest, (_, totals, _) = dev.translate(model.search, weights, 10)
    assert Translator(model).translate([source for source, _ in pairs]) == [target for _, target in pairs]
    assert np.diff(nbest.first).tolist() == [1, 10, 10]
    assert bleu(totals) == bleu(nbest.statistics[nbest.first[:-1]].sum(axis=0)) == pytest.approx(1)
    scores = nbest.features[nbest.first[1] : nbest.first[2]] @ weights
    assert scores[0] == pytest.approx(Translator(model).segments([pairs[1][0]])[0].score, abs=1e-3)
    assert (np.diff(scores) <= 1e-4).all()


def test_short_words_do_not_make_up_for_missing_letters():
    """Eight times "kali" and twice "ka" are as many words as the reference has, but 90% of its letters."""
    (totals,) = statistics_of(ragged([[1] * 8 + [0] * 2]), np.array([0, 1]), References(ragged([[1] * 10]), WORDS))
    penalty = 100 * (bleu(totals) + chrf(totals[STATISTICS:])) - tuning_objective(totals)
    assert penalty == pytest.approx(1000 * (0.985 - 0.9) ** 2, rel=1e-4)


@pytest.mark.parametrize(("limit", "wider_limit", "kept"), [(0, 6, 6), (6, 10, 6)])
def test_a_wider_distortion_limit_is_kept_only_if_it_does_better(toy_model, limit, wider_limit, kept):
    model = open_model(toy_model)
    single_words = take(model.tables[0].shard(), np.flatnonzero(lengths(model.tables[0].shard().source) == 1))
    tables = [model.tables[0]._replace(pairs=single_words)]  # so that adjectives need a jump
    model = dataclasses.replace(model, tables=tables, memory=None, search=SearchRules(limit, 20, 50))
    assert tune(model, DEV, TuneSettings(tune_iterations=1), 1, wider_limit).search.distortion_limit == kept


def test_no_round_is_spent_on_a_plainly_wrong_length(toy_model):
    model = open_model(toy_model)
    model = dataclasses.replace(model, weights=model.weights | {"WordPenalty0": [-300.0]}, memory=None)
    settings = TuneSettings(tune_iterations=1)
    as_it_came, corrected = (tune(model, DEV, settings, 1, chooses_beam=saves).history[0] for saves in (False, True))
    assert as_it_came + 10 < corrected


@pytest.mark.parametrize(
    ("objectives", "has_converged"),
    [
        ([50, 50.1], False),
        ([50, 52, 52.1], True),
        ([50, 52, 51.9], True),
        ([50, 52, 52.3], False),
        ([50, 52, 51.6], False),
        ([50, 52, 51.6, 51.7], True),
        ([50, 52, 51.6, 50], False),
    ],
)
def test_tuning_ends_after_one_idle_round_or_two_without_gain(objectives, has_converged):
    assert tuning._has_converged([types.SimpleNamespace(objective=value) for value in objectives]) == has_converged
