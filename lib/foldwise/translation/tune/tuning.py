"""Tuning a model's weights: translate the dev set, pool the translations, optimise, and again.

Every round starts from the best weights so far, so a bad step costs one round and no more. A dev set is small, so this
runs on the driver's cores.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array
from foldwise.metrics.bleu import bleu
from foldwise.progress import log
from foldwise.translation.confidence.fitting import JudgedTranslation, fit_confidence
from foldwise.translation.confidence.standing import COMPARED_TRANSLATIONS
from foldwise.translation.features import fidelity
from foldwise.translation.model.layout import (
    EXAMPLE_FEATURE,
    MEMORY_FEATURE,
    WORD_PENALTY,
    WeightLayout,
    language_model_name,
)
from foldwise.translation.model.model import Model, Weights
from foldwise.translation.phrases.scoring import is_probability
from foldwise.translation.segments.engine import SentenceResult
from foldwise.translation.segments.sentence import sentences_in
from foldwise.translation.tune.dev import LETTER_RATIOS, LETTERS, length_ratio, letter_ratio, tuning_objective
from foldwise.translation.tune.expected import Regularisation, maximise_expected
from foldwise.translation.tune.lists import DevSet
from foldwise.translation.tune.mert import mert
from foldwise.translation.tune.mira import mira
from foldwise.translation.tune.pool import NbestPool, concatenated, merged, part_of, preferred_totals
from foldwise.translation.tune.settings import TuneSettings

LEAST_LEXICAL = 0.03  # lexical weights are what keeps long pairs with stray words out of the search
PROXIMAL_STRENGTH = 5.0  # see `Regularisation`. It doubles after each round that does harm.
# The next three are in points of the tuning objective.
SETTLED = 0.15  # tuning has converged when two rounds in a row gain less than this over the best before them,
LITTLE_HARM = 5 * SETTLED  # and the last is within this of the best
STILL_MOVING = 3 * SETTLED  # a user is told if tuning ends with a larger change
MOST_PROBES = 6  # word penalties that are tried on a few sentences, to correct the length of the output
LENGTH_TOLERANCE = 0.02  # the share by which their length may be off
WRONG_LENGTH = 0.07  # a user is told if the output's length is off by this share


class Tuned(NamedTuple):
    weights: Weights
    moses_weights: Weights  # the best for the pooled translations without the features that Moses cannot run
    history: list[float]  # dev BLEU on the model's whole words, before each round and after the last
    bleu: float  # that of these weights
    length_ratio: float  # in words
    letter_ratio: float
    warnings: list[str]
    distortion_limit: int
    confidence: dict[str, float]  # its coefficients under these weights; none if there was too little to fit them on


class _TuningRound(NamedTuple):
    weights: Float64Array
    totals: Float64Array  # the statistics of the dev set's finished translations
    search_totals: Float64Array  # those of the search's best, before repairs and checks
    results: list[list[SentenceResult]]  # the finished translations, per batch of the dev set and sentence
    distortion_limit: int

    @property
    def objective(self) -> float:
        return tuning_objective(self.totals)

    @property
    def bleu(self) -> float:
        return round(100 * bleu(self.totals), 2)


def _run_round(
    name: str, model: Model, weights: Float64Array, dev: DevSet, count: int
) -> tuple[_TuningRound, NbestPool]:
    """Translate the dev set with these weights, and log its scores."""
    nbest, totals, results = dev.translate(
        model, weights, max(count, COMPARED_TRANSLATIONS)
    )  # the confidence needs so many
    search_totals = nbest.statistics[nbest.first[:-1]].sum(axis=0, dtype=np.float64)
    result = _TuningRound(weights, totals, search_totals, results, model.search.distortion_limit)
    lengths = f"length ratio {length_ratio(totals):.2f} in words and {letter_ratio(totals):.2f} in letters"
    log.info(f"  {name}: dev BLEU {result.bleu:.2f}, {lengths}")
    return result, nbest


def _try_wider_limit(
    model: Model, limit: int, result: _TuningRound, nbest: NbestPool, dev: DevSet, count: int
) -> tuple[Model, _TuningRound, NbestPool]:
    """Repeat a round with a wider distortion limit, and return what belongs to the better of the two.

    A verb that must travel far can then be kept in its place. But a weak model only finds more ways to go wrong.
    """
    wider = dataclasses.replace(model, search=dataclasses.replace(model.search, distortion_limit=limit))
    wider_result, wider_nbest = _run_round(f"with a distortion limit of {limit}", wider, result.weights, dev, count)
    if wider_result.objective > result.objective:
        return wider, wider_result, wider_nbest
    return model, result, nbest


def _as_if_finished(pool: NbestPool, result: _TuningRound) -> NbestPool:
    """Add one more sentence, whose only translation has what finishing adds to the statistics.

    Writing out every entry of the lists would take longer than the search. But repairs and final punctuation change
    the length, and an optimiser must aim at that of the text that users get.
    """
    added = (result.totals - result.search_totals).astype(np.float32)
    no_features = np.zeros((1, pool.features.shape[1]), np.float32)
    return concatenated([pool, NbestPool(np.array([0, 1]), no_features, added[None], np.zeros(1, np.uint64))])


def _kept_firm(weights: Float64Array, layout: WeightLayout) -> Float64Array:
    """Raise the price of a firm gap with the reward for following fuzzy matches, which it must outweigh."""
    if fidelity.FEATURE.weight_name not in layout.names:
        return weights
    weights = weights.copy()
    firm = layout[fidelity.FEATURE.weight_name].stop - 1
    weights[firm] = max(weights[firm], fidelity.FIRM_PER_MEMORY * layout.weight(weights, MEMORY_FEATURE))
    return weights


def _with_right_length(model: Model, weights: Float64Array, dev: DevSet, pool: NbestPool) -> Float64Array:
    """Set the word penalty by decoding a few sentences.

    A sentence's pooled translations differ little in length. So weights that are right for them can lead the search to
    output that is far too long or too short, and an optimiser cannot see it.
    """
    if not len(dev.probe_rows):
        return weights
    ratio = letter_ratio(preferred_totals(pool, weights))
    pooled_length = preferred_totals(part_of(pool, dev.probe_rows), weights)[LETTERS]
    wanted_length = max(pooled_length * np.clip(ratio, *LETTER_RATIOS) / max(ratio, 1e-9), 1)

    # Take ever larger steps until the right penalty lies between two that were tried, and then bisect.
    layout = WeightLayout(model)
    penalty = layout.index(WORD_PENALTY)
    step = 0.1 * np.linalg.norm(weights * layout.tunable())
    too_low = -np.inf  # a penalty that gave too long an output
    too_high = np.inf  # one that gave too short an output
    tried = []
    errors = []
    for _ in range(MOST_PROBES):
        error = dev.probe(model, weights)[LETTERS] / wanted_length - 1
        tried.append(weights)
        errors.append(abs(error))
        if abs(error) <= LENGTH_TOLERANCE:
            break
        if error > 0:
            too_low = weights[penalty]
        else:
            too_high = weights[penalty]
        weights = weights.copy()
        step = 2 * step
        if np.isfinite(too_high - too_low):
            weights[penalty] = (too_low + too_high) / 2
        else:
            weights[penalty] += np.sign(error) * step
    return tried[errors.index(min(errors))]


def _table_lower_bound(feature_name: str) -> float:
    if feature_name.startswith("lex"):
        return LEAST_LEXICAL
    return 0 if is_probability(feature_name) else -np.inf


def _lower_bounds(model: Model) -> Float64Array:
    """Return the lowest value of each weight.

    No log-probability gets a negative weight. The pool has no absurd translation to show what that leads to.
    """
    layout = WeightLayout(model)
    bounds = np.full(layout.size, -np.inf)
    for number in range(len(model.language_models)):
        bounds[layout[language_model_name(number)]] = 0
    for feature in model.features:
        bounds[layout[feature.function.weight_name]] = feature.function.lowest_weight
    bounds[layout[MEMORY_FEATURE]] = 0
    bounds[layout[EXAMPLE_FEATURE]] = 0
    bounds[layout.tables] = [_table_lower_bound(name) for table in model.tables for name in table.features]
    return bounds


def _has_converged(rounds: list[_TuningRound]) -> bool:
    """Return whether the last two rounds gained next to nothing, and the last did little harm."""
    if len(rounds) <= 3:
        return False
    objectives = [result.objective for result in rounds]
    gained_little = max(objectives[-2:]) < max(objectives[:-2]) + SETTLED
    return gained_little and objectives[-1] > max(objectives) - LITTLE_HARM


def _warnings(rounds: list[_TuningRound], best: _TuningRound, converged: bool) -> list[str]:
    warnings = []
    last_change = rounds[-1].objective - max(result.objective for result in rounds[:-1])
    if best is rounds[0] and best.bleu < 100:
        warnings.append("tuning found no better weights than those it began with. Check that the dev pairs are sound.")
    elif not converged and abs(last_change) > STILL_MOVING:
        warnings.append(
            f"tuning had not converged after round {len(rounds) - 1}, and kept the best weights that it had tried. "
            "More --tune-iterations, or a larger dev set, may give better ones."
        )
    ratio = letter_ratio(best.totals)
    if abs(ratio - 1) > WRONG_LENGTH:
        warnings.append(
            f"the dev set's translations are {ratio:.2f} times as long as its references. Check the references."
        )
    return warnings


def _weights_for_moses(model: Model, best: Float64Array, dev: DevSet, pool: NbestPool) -> Float64Array:
    """Optimise once more on the pool, without the features that Moses cannot run."""
    layout = WeightLayout(model)
    in_moses = np.ones(layout.size)
    in_moses[layout[MEMORY_FEATURE]] = 0
    in_moses[layout[EXAMPLE_FEATURE]] = 0
    for feature in model.features:
        in_moses[layout[feature.function.weight_name]] = 0
    for number, language_model in enumerate(model.language_models):
        in_moses[layout[language_model_name(number)]] = language_model.stream == "words"
    start = best * in_moses
    if np.array_equal(start, best):
        return best
    regularisation = Regularisation(start, PROXIMAL_STRENGTH, _lower_bounds(model))
    weights = maximise_expected(pool, start, layout.tunable() * in_moses, regularisation)
    return _with_right_length(model, weights, dev, pool)


def _judged_translations(dev: DevSet, result: _TuningRound) -> Iterator[JudgedTranslation]:
    """Yield the dev texts that are one searched sentence. One that the memory has says nothing about new text."""
    for batch, results in zip(dev.batches, result.results, strict=True):
        remaining = iter(results)
        for text, (source, reference) in zip(batch.prepared.texts, batch.pairs, strict=True):
            sentences = list(itertools.islice(remaining, len(sentences_in(text.parts))))
            if len(sentences) != 1:
                continue
            (sentence,) = sentences
            if sentence.signals and all(example.match.source != source for example in sentence.fuzzy_matches):
                yield JudgedTranslation(sentence.signals, sentence.text, reference)


def tune(
    model: Model, pairs: Sequence[tuple[str, str]], settings: TuneSettings, seed: int, wider_limit: int | None = None
) -> Tuned:
    """Return the weights that translated the pairs best, which may be the ones that the model came with.

    A `wider_limit` on distortion is tried once, after the first round, and kept if it does better.
    """
    dev = DevSet(model, pairs)
    model = dev.engine.model
    layout = WeightLayout(model)
    random = np.random.default_rng(seed)
    weights = layout.vector(model.weights)
    tunable = layout.tunable()
    best, pool = _run_round("round 0", model, weights, dev, settings.tune_nbest)
    rounds = [best]
    if abs(letter_ratio(best.totals) - 1) > WRONG_LENGTH:
        # No pooled translation has the right length, so an optimiser would bend every weight to get nearer to it.
        weights = _with_right_length(model, weights, dev, _as_if_finished(pool, best))
        latest, nbest = _run_round("with the length corrected", model, weights, dev, settings.tune_nbest)
        pool = merged(pool, nbest)
        best = max(best, latest, key=lambda result: result.objective)
    regularisation = Regularisation(best.weights, PROXIMAL_STRENGTH, _lower_bounds(model))
    converged = False
    for number in range(1, settings.tune_iterations + 1):
        finished = _as_if_finished(pool, best)
        if settings.tuner == "expected":
            weights = maximise_expected(finished, best.weights, layout.units(), regularisation)
        elif settings.tuner == "mira":
            weights = mira(finished, best.weights, tunable, random)
        else:
            weights = mert(finished, best.weights, tunable, random)
        weights = _with_right_length(model, _kept_firm(weights, layout), dev, finished)
        count = 1 if number == settings.tune_iterations else settings.tune_nbest
        latest, nbest = _run_round(f"round {number}", model, weights, dev, count)
        if number == 1 and wider_limit:
            model, latest, nbest = _try_wider_limit(model, wider_limit, latest, nbest, dev, count)
        rounds.append(latest)
        pool = merged(pool, nbest)
        gain = latest.objective - best.objective
        if gain > 0:
            best = latest
        elif gain < -SETTLED:
            regularisation = regularisation._replace(proximal_strength=2 * regularisation.proximal_strength)
        converged = _has_converged(rounds)
        if converged:
            break
    warnings = _warnings(rounds, best, converged)
    for warning in warnings:
        log.warning(warning)
    return Tuned(
        weights=layout.named(best.weights),
        moses_weights=layout.named(_weights_for_moses(model, best.weights, dev, pool)),
        history=[result.bleu for result in rounds],
        bleu=best.bleu,
        length_ratio=round(length_ratio(best.totals), 3),
        letter_ratio=round(letter_ratio(best.totals), 3),
        warnings=warnings,
        distortion_limit=best.distortion_limit,
        confidence=fit_confidence(list(_judged_translations(dev, best))),
    )
