"""The confidence of whole texts, and the fitting of its coefficients."""

import dataclasses
import json
import math

import numpy as np
import pytest
from sacrebleu.metrics import CHRF

from foldwise import Translator
from foldwise.translation.confidence.estimate import BUILT_IN, coefficients_from
from foldwise.translation.confidence.fitting import JudgedTranslation, fit_confidence, regression
from foldwise.translation.confidence.signals import Signals
from foldwise.translation.confidence.standing import COMPARED_TRANSLATIONS
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.meaning.checks import Gap
from foldwise.translation.model.folder import open_model
from foldwise.translation.segments import engine as engine_module
from foldwise.translation.segments.engine import Engine, decode
from foldwise.translation.segments.searching import best_candidates, search_best
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import tune
from tests.samples import natural_pairs, sentence_pairs

STORED = natural_pairs()[0][0]
PLAIN = "The dog sees a cat and the boat follows a horse."
STRANGE = "Quokka bridge the wombat leaves leaves."
TEXTS = [STORED, "", "%s", PLAIN, STRANGE, f"{STORED} {PLAIN}", "dog", "the dog sees a cat, " * 45]


@pytest.fixture(scope="module")
def model(natural_model):
    return open_model(natural_model)


def confidences(model, texts):
    return [segment.confidence for segment in Engine(model).translate(texts)]


def test_the_memory_and_corrections_are_surest_and_strange_text_least_sure(model):
    assert not model.confidence  # it was not tuned
    stored, plain, strange = confidences(model, [STORED, PLAIN, STRANGE])
    assert 1 == stored > plain > strange > 0
    translator = Translator(model)
    translator.learn(STRANGE, "Le quokka quitte le pont.")
    assert translator.segments([STRANGE])[0].confidence == 1


def test_an_untranslated_text_has_no_confidence(model, monkeypatch):
    monkeypatch.setattr(engine_module, "is_sound", lambda *_: False)
    (segment,) = Engine(model).translate([f"{STORED} {PLAIN}"])
    assert (segment.origin, segment.confidence) == ("untranslated", 0)


def test_the_batch_changes_nothing(model):
    with_score = dataclasses.replace(model, confidence=BUILT_IN.named() | {"score": 0.2, "margin": 0.4})
    alone = [confidences(with_score, [text])[0] for text in TEXTS]
    assert confidences(with_score, TEXTS) == alone
    assert all(0 < confidence <= 1 for confidence in alone)


@pytest.mark.parametrize("lacking", [{"aligner": None}, {"memory": None}, {"language_models": []}])
def test_a_model_with_fewer_parts_has_a_confidence(model, lacking):
    assert 0 < confidences(dataclasses.replace(model, **lacking), [PLAIN])[0] < 1


@pytest.mark.parametrize("named", [{}, {"bias": 1.0}, BUILT_IN.named() | {"score": math.nan}])
def test_coefficients_that_do_not_suit_give_way_to_the_built_in_ones(named):
    assert coefficients_from(named) == BUILT_IN


def test_a_firm_gap_halves_the_confidence_of_a_sentence_and_of_a_long_text(model, monkeypatch):
    texts = [PLAIN, f"{STORED} " * 10 + PLAIN]
    without = confidences(model, texts)

    def with_a_gap(search_input, candidates, model):
        gaps = [Gap(is_omission=True, position=1, word=0, surprise=0.0, is_firm=True)]
        return [[candidate._replace(gaps=gaps) for candidate in of_sentence] for of_sentence in candidates]

    monkeypatch.setattr(engine_module, "with_gaps", with_a_gap)
    engine = Engine(model)
    segments = engine.translate(texts)
    assert [2 * segment.confidence for segment in segments] == pytest.approx(without)
    assert [segment.doubts for segment in segments] == [('no trace of "dog"',)] * 2
    (result,) = engine.choose(engine.prepare([PLAIN], "line"), Decoder(engine.model))
    assert result.omitted == (1,)


def test_the_standing_is_that_of_the_listed_translations_however_many_were_decoded(model):
    def runs(candidate):
        letters = "".join(candidate.words)
        return [letters[start : start + 4] for start in range(len(letters) - 3)]

    def overlap(first, second):
        return 2 * sum(min(first.count(run), second.count(run)) for run in set(first)) / (len(first) + len(second))

    engine = Engine(model)
    decoder = Decoder(engine.model)
    prepared = engine.prepare([PLAIN, STRANGE], "line")
    search_input = prepared.search_input
    best = search_best(search_input, decoder)
    assert best == best_candidates(search_input, decoder.decode(search_input.word_ids, 50, search_input.guidance))
    for candidate, listed, unknown in zip(best, decode(prepared, decoder, COMPARED_TRANSLATIONS), (1, 2), strict=True):
        odds = [math.exp(entry.score - candidate.score) for entry in listed]
        agreement = np.average([overlap(runs(candidate), runs(entry)) for entry in listed], weights=odds)
        assert candidate.standing == pytest.approx((min(candidate.score - listed[-1].score, 10), agreement, unknown))


def test_the_regression_recovers_the_slopes_but_lets_no_warning_raise_the_confidence():
    signals = np.random.default_rng(0).normal(size=(50_000, len(Signals._fields)))
    column = Signals(*signals.T)
    column.match_rate[:] = 0
    scores = 1 / (1 + np.exp(-(0.5 + column.score - 0.7 * column.omitted + 0.05 * column.unknown)))
    fitted = regression(signals, scores).named()
    expected = {"bias": 0.5, "score": 1, "omitted": -0.7, "match_rate": BUILT_IN.slopes.match_rate}
    assert fitted == pytest.approx(dict.fromkeys(fitted, 0) | expected, abs=0.02)


def test_the_fitted_confidence_is_the_chrf_that_sacrebleu_gives():
    reference = "the black dog sees a green boat"
    texts = ["the black cat", "the black dog sees a boat"]
    signals = [Signals(*[0.0] * len(Signals._fields))._replace(score=score) for score in (0.0, 1.0)]
    examples = [JudgedTranslation(*example, reference) for example in zip(signals, texts, strict=True)]
    assert fit_confidence(examples * 10) == {}
    fitted = coefficients_from(fit_confidence(examples * 1000))
    wanted = [CHRF().sentence_score(text, [reference]).score / 100 for text in texts]
    assert list(map(fitted.expected_chrf, signals)) == pytest.approx(wanted, abs=0.02)


def test_tuning_learns_what_predicts_a_poor_translation(toy_model):
    model = open_model(toy_model)
    good = sentence_pairs(80, seed=7)
    poor = [(f"zèbre {source}", "something else entirely") for source, _ in sentence_pairs(40, seed=8)]
    tuned = tune(model, good + poor, TuneSettings(tune_iterations=1), seed=1)
    fitted = dataclasses.replace(model, weights=tuned.weights, confidence=tuned.confidence)
    new = "ce cheval lourd quitte ce jardin lourd ."
    sure, unsure = confidences(fitted, [new, f"zèbre {new}"])
    assert sure > 0.8 > 0.4 > unsure


def test_a_model_opens_with_the_coefficients_of_its_manifest(toy_model, tmp_path):
    for path in toy_model.iterdir():
        if path.name != "manifest.json":
            (tmp_path / path.name).symlink_to(path)
    manifest = json.loads((toy_model / "manifest.json").read_text())
    manifest["confidence"] = dict.fromkeys(BUILT_IN.named(), 0.0)
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    assert confidences(open_model(tmp_path), ["le zèbre voit"]) == pytest.approx([0.5], abs=0.01)
