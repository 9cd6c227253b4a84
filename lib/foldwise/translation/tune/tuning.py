"""Tuning a model's weights: translate the dev set, pool the translations, optimise, and again.

Every round starts from the best weights so far, so a bad step costs one round and no more. Decoding is spread over
`workers.py`, and the optimiser runs on the driver.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array
from foldwise.metrics.bleu import bleu
from foldwise.progress import log
from foldwise.translation.confidence.fitting import fit_confidence
from foldwise.translation.confidence.standing import COMPARED_TRANSLATIONS
from foldwise.translation.model.layout import (
    WORD_PENALTY,
    WeightLayout,
)
from foldwise.translation.model.model import Model, SearchRules, Weights
from foldwise.translation.tune.dev import (
    LETTER_RATIOS,
    LETTERS,
    REFERENCE_LETTERS,
    length_ratio,
    letter_ratio,
    tuning_objective,
)
from foldwise.translation.tune.devset import DevSet
from foldwise.translation.tune.expected import Regularisation, maximise_expected
from foldwise.translation.tune.lists import Finished
from foldwise.translation.tune.mert import mert
from foldwise.translation.tune.mira import mira
from foldwise.translation.tune.pool import NbestPool, concatenated, merged, part_of, preferred_totals
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.space import WeightSpace, kept_firm, weight_space
from foldwise.translation.tune.workers import Threads, Workers

PROXIMAL_STRENGTH = 5.0  # see `Regularisation`. It doubles after each round that does harm.
# The next five are in points of the tuning objective.
SETTLED = 0.15  # a change of less than this is next to nothing: see `_has_converged`
LITTLE_HARM = 5 * SETTLED
WORTH_A_ROUND = SETTLED  # tuning has also converged when the optimiser's new weights promise less than this
STILL_MOVING = 3 * SETTLED  # a user is told if tuning ends with a larger change
NO_LOSS = 0.05  # what a narrower beam may lose. The weights were tuned with one, which favours it already.
MOST_PROBES = 6  # word penalties that are tried on a few sentences, to correct the length of the output
FIRST_PROBE_STEP = 0.2  # the first change of that penalty, as a share of the length of the vector of weights
LONGEST_STRIDE = 3.0  # a later change is at most so many times the one before
LENGTH_TOLERANCE = 0.02  # the share by which their length may be off
WRONG_LENGTH = 0.07  # a user is told if the output's length is off by this share
PLAINLY_WRONG_LENGTH = 0.1  # a share that the few sentences of a probe can be trusted to show
# Tuning uses the pop limit that makes this product with the dev set's source characters, but no less than the next.
TUNING_WORK = 4_000_000
LEAST_TUNING_POP_LIMIT = 30
WIDENING = 2.5  # the factors by which other pop limits are tried at the end
NARROWING = 0.5


class Tuned(NamedTuple):
    weights: Weights
    moses_weights: Weights  # the best for the pooled translations without the features that Moses cannot run
    history: list[float]  # dev BLEU on the model's whole words, before each round and after the last
    bleu: float  # that of these weights
    length_ratio: float  # in words
    letter_ratio: float
    warnings: list[str]
    search: SearchRules
    confidence: dict[str, float]  # its coefficients under these weights; none if there was too little to fit them on
    translations: dict[str, str]  # of the dev set under these weights, by source


class _TuningRound(NamedTuple):
    weights: Float64Array
    search: SearchRules
    finished: Finished
    search_totals: Float64Array  # the statistics of the search's best, before repairs and checks

    @property
    def totals(self) -> Float64Array:
        return self.finished.totals

    @property
    def objective(self) -> float:
        return tuning_objective(self.totals)

    @property
    def omitted(self) -> float:
        return sum(translation.signals.omitted for translation in self.finished.judged)

    @property
    def bleu(self) -> float:
        return round(100 * bleu(self.totals), 2)


def _run_round(
    name: str, search: SearchRules, weights: Float64Array, dev: DevSet, count: int
) -> tuple[_TuningRound, NbestPool]:
    """Translate the dev set with these weights, and log its scores."""
    nbest, finished = dev.translate(search, weights, max(count, COMPARED_TRANSLATIONS))  # the confidence needs so many
    search_totals = nbest.statistics[nbest.first[:-1]].sum(axis=0, dtype=np.float64)
    result = _TuningRound(weights, search, finished, search_totals)
    totals = finished.totals
    lengths = f"length ratio {length_ratio(totals):.2f} in words and {letter_ratio(totals):.2f} in letters"
    log.info(f"  {name}: dev BLEU {result.bleu:.2f}, {lengths}")
    return result, nbest


def _try_wider_limit(
    limit: int, result: _TuningRound, nbest: NbestPool, dev: DevSet, count: int
) -> tuple[_TuningRound, NbestPool]:
    """Repeat a round with a wider distortion limit, and return the better of the two.

    A verb that must travel far can then be kept in its place. But a weak model only finds more ways to go wrong.
    """
    search = dataclasses.replace(result.search, distortion_limit=limit)
    wider, wider_nbest = _run_round(f"with a distortion limit of {limit}", search, result.weights, dev, count)
    allowed_loss = SETTLED if wider.omitted < result.omitted else 0  # the objective hardly minds a lost verb
    return (wider, wider_nbest) if wider.objective > result.objective - allowed_loss else (result, nbest)


def _narrowest_search(best: _TuningRound, most: int, dev: DevSet) -> _TuningRound:
    """Widen the beam for as long as that gains, up to the `most` pop limit. If it never does, try a narrower one."""

    def with_pop_limit(limit: float) -> _TuningRound:
        search = dataclasses.replace(best.search, pop_limit=min(math.ceil(limit), most))
        return _run_round(f"with a pop limit of {search.pop_limit}", search, best.weights, dev, 1)[0]

    chosen = wider = best
    while chosen.search.pop_limit < most:
        wider = with_pop_limit(WIDENING * chosen.search.pop_limit)
        gain = wider.objective - chosen.objective
        if gain > SETTLED:  # less may be chance, and the wider beam would slow every translation
            chosen = wider
        if gain <= 2 * SETTLED:  # the next step would gain half as much, at best
            break
    if chosen is not best:
        return chosen
    narrower = with_pop_limit(NARROWING * best.search.pop_limit)
    return narrower if narrower.objective > max(wider.objective, best.objective) - NO_LOSS else best


def _as_if_finished(pool: NbestPool, result: _TuningRound) -> NbestPool:
    """Add one more sentence, whose only translation has what finishing adds to the statistics.

    Writing out every entry of the lists would take longer than the search. But repairs and final punctuation change
    the length, and an optimiser must aim at that of the text that users get.
    """
    added = (result.totals - result.search_totals).astype(np.float32)
    no_features = np.zeros((1, pool.features.shape[1]), np.float32)
    return concatenated([pool, NbestPool(np.array([0, 1]), no_features, added[None], np.zeros(1, np.uint64))])


def _next_penalty(penalties: list[float], errors: list[float], first_step: float) -> float:
    """Return the word penalty to try next. An error above 0 is too long an output, which a higher penalty shortens."""
    too_low = [(penalty, error) for penalty, error in zip(penalties, errors, strict=True) if error > 0]
    too_high = [(penalty, error) for penalty, error in zip(penalties, errors, strict=True) if error < 0]
    if too_low and too_high:
        (low, excess), (high, shortfall) = too_low[-1], too_high[-1]
        return low + (high - low) * float(np.clip(excess / (excess - shortfall), 0.2, 0.8))
    if len(errors) == 1:
        return penalties[0] + math.copysign(first_step, errors[0])
    gained = abs(errors[-2]) - abs(errors[-1])
    factor = min(abs(errors[-1]) / gained, LONGEST_STRIDE) if gained > 0 else LONGEST_STRIDE
    return penalties[-1] + factor * (penalties[-1] - penalties[-2])


def _with_length(
    layout: WeightLayout, search: SearchRules, weights: Float64Array, dev: DevSet, wanted_letters: float
) -> Float64Array:
    """Set the word penalty so that the dev set's probe is translated into about so many letters."""
    # The length is nearly a straight line in the penalty, so the secant method soon finds the right one.
    penalty = layout.index(WORD_PENALTY)
    first_step = FIRST_PROBE_STEP * float(np.linalg.norm(weights * layout.tunable()))
    tried: list[Float64Array] = []
    errors: list[float] = []
    for _ in range(MOST_PROBES):
        tried.append(weights)
        errors.append(dev.probe(search, weights)[LETTERS] / max(wanted_letters, 1) - 1)
        if abs(errors[-1]) <= LENGTH_TOLERANCE:
            break
        weights = weights.copy()
        weights[penalty] = _next_penalty([probed[penalty] for probed in tried], errors, first_step)
    return tried[int(np.abs(errors).argmin())]


def _with_right_length(
    layout: WeightLayout, search: SearchRules, weights: Float64Array, dev: DevSet, pool: NbestPool
) -> Float64Array:
    """Set the word penalty by decoding a few sentences.

    A sentence's pooled translations differ little in length. So weights that are right for them can lead the search to
    output that is far too long or too short, and an optimiser cannot see it.
    """
    if not len(dev.probe_rows):
        return weights
    ratio = letter_ratio(preferred_totals(pool, weights))
    pooled_length = preferred_totals(part_of(pool, dev.probe_rows), weights)[LETTERS]
    return _with_length(layout, search, weights, dev, pooled_length * np.clip(ratio, *LETTER_RATIOS) / max(ratio, 1e-9))


def _with_plausible_length(space: WeightSpace, search: SearchRules, dev: DevSet) -> Float64Array:
    """Correct the starting weights if a few sentences show that a whole round with them would be wasted."""
    if not len(dev.probe_rows):
        return space.start
    totals = dev.probe(search, space.start)
    if abs(letter_ratio(totals) - 1) <= PLAINLY_WRONG_LENGTH:
        return space.start
    return _with_length(space.layout, search, space.start, dev, totals[REFERENCE_LETTERS])


def _promised_gain(pool: NbestPool, weights: Float64Array, best: _TuningRound) -> float:
    """Return what some weights gain among the pooled translations. Decoding with them seldom gains as much."""
    return tuning_objective(preferred_totals(pool, weights)) - tuning_objective(preferred_totals(pool, best.weights))


def _has_converged(rounds: list[_TuningRound]) -> bool:
    """Return whether the last round changed next to nothing, or two gained that and the last did little harm."""
    if len(rounds) <= 2:
        return False
    objectives = [result.objective for result in rounds]
    if abs(objectives[-1] - max(objectives[:-1])) < SETTLED:
        return True
    gained_little = len(rounds) > 3 and max(objectives[-2:]) < max(objectives[:-2]) + SETTLED
    return gained_little and objectives[-1] > max(objectives) - LITTLE_HARM


def _warnings(rounds: list[_TuningRound], best: _TuningRound, start: Float64Array, converged: bool) -> list[str]:
    warnings = []
    last_change = rounds[-1].objective - max(result.objective for result in rounds[:-1])
    if best.weights is start and best.bleu < 100:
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


def _weights_for_moses(space: WeightSpace, best: _TuningRound, dev: DevSet, pool: NbestPool) -> Float64Array:
    """Optimise once more on the pool, without the features that Moses cannot run."""
    start = best.weights * space.in_moses
    if np.array_equal(start, best.weights):
        return start
    regularisation = Regularisation(start, PROXIMAL_STRENGTH, space.lower_bounds)
    weights = maximise_expected(pool, start, space.layout.tunable() * space.in_moses, regularisation)
    return _with_right_length(space.layout, best.search, weights, dev, pool)


def tune(
    model: Model | Workers,
    pairs: Sequence[tuple[str, str]],
    settings: TuneSettings,
    seed: int,
    wider_limit: int | None = None,
    chooses_beam: bool = False,
) -> Tuned:
    """Return the weights that translated the pairs best, which may be the ones that the model came with.

    A `wider_limit` on distortion is tried once, after the first round, and kept if it does better. If tuning
    `chooses_beam`, it saves time: a plainly wrong length is corrected before the first round, the rounds may use a
    lower pop limit, and it ends with the least that loses nothing.
    """
    dev = DevSet(Threads(model) if isinstance(model, Model) else model, pairs)
    space = dev.ask(weight_space)
    layout = space.layout
    search = space.search
    start = space.start
    if chooses_beam:
        affordable = max(TUNING_WORK // sum(len(source) for source, _ in dev.pairs), LEAST_TUNING_POP_LIMIT)
        search = dataclasses.replace(search, pop_limit=min(search.pop_limit, affordable))
        start = _with_plausible_length(space, search, dev)
    random = np.random.default_rng(seed)
    best, pool = _run_round("round 0", search, start, dev, settings.tune_nbest)
    rounds = [best]
    if abs(letter_ratio(best.totals) - 1) > WRONG_LENGTH:
        # No pooled translation has the right length, so an optimiser would bend every weight to get nearer to it.
        weights = _with_right_length(layout, search, best.weights, dev, _as_if_finished(pool, best))
        latest, nbest = _run_round("with the length corrected", search, weights, dev, settings.tune_nbest)
        pool = merged(pool, nbest)
        best = max(best, latest, key=lambda result: result.objective)
    regularisation = Regularisation(best.weights, PROXIMAL_STRENGTH, space.lower_bounds)
    converged = False
    for number in range(1, settings.tune_iterations + 1):
        finished = _as_if_finished(pool, best)
        if settings.tuner == "expected":
            weights = maximise_expected(finished, best.weights, layout.units(), regularisation)
        elif settings.tuner == "mira":
            weights = mira(finished, best.weights, layout.tunable(), random)
        else:
            weights = mert(finished, best.weights, layout.tunable(), random)
        weights = kept_firm(weights, layout)
        if number > 2 and _promised_gain(finished, weights, best) < WORTH_A_ROUND:
            converged = True
            break
        weights = _with_right_length(layout, search, weights, dev, finished)
        count = 1 if number == settings.tune_iterations else settings.tune_nbest
        latest, nbest = _run_round(f"round {number}", search, weights, dev, count)
        if number == 1 and wider_limit:
            latest, nbest = _try_wider_limit(wider_limit, latest, nbest, dev, count)
            search = latest.search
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
    warnings = _warnings(rounds, best, space.start, converged)
    for warning in warnings:
        log.warning(warning)
    moses_weights = _weights_for_moses(space, best, dev, pool)
    if chooses_beam:
        best = _narrowest_search(best, space.search.pop_limit, dev)
    sources = [source for source, _ in dev.pairs]
    return Tuned(
        weights=layout.named(best.weights),
        moses_weights=layout.named(moses_weights),
        history=[result.bleu for result in rounds],
        bleu=best.bleu,
        length_ratio=round(length_ratio(best.totals), 3),
        letter_ratio=round(letter_ratio(best.totals), 3),
        warnings=warnings,
        search=best.search,
        confidence=fit_confidence(best.finished.judged),
        translations={} if dev.search_all else dict(zip(sources, best.finished.texts, strict=True)),
    )
