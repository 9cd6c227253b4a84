"""Tuning a model's weights: decode the dev set, pool the translations, optimise, and again.

Every round starts from the best weights so far, so a bad step costs one round and no more. A dev set is small, so this
runs on the driver's cores.
"""

import itertools
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, lengths
from foldwise.arrays.keys import hash_columns, hash_rows
from foldwise.arrays.threads import in_threads, usable_cores
from foldwise.metrics.bleu import TOTALS, bleu
from foldwise.progress import log
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.model.layout import MEMORY_FEATURE, WORD_PENALTY, Layout, language_model_name
from foldwise.translation.model.model import Model, Weights
from foldwise.translation.phrases.scoring import is_probability
from foldwise.translation.tune.dev import LONGEST, SHORTEST, DevSet, length_ratio, merit, statistics_of
from foldwise.translation.tune.expected import Springs, raise_expected
from foldwise.translation.tune.mert import mert
from foldwise.translation.tune.mira import mira
from foldwise.translation.tune.pool import Pool, joined, merged, part_of, preferred_totals
from foldwise.translation.tune.settings import TuneSettings

BATCH = 125  # sentences
LEAST_LEXICAL = 0.03  # lexical weights are what keeps long pairs with stray words out of the search
CAUTION = 5.0  # see `Springs`. It doubles after each round that does harm.
SETTLED = 0.15  # tuning has converged when two rounds in a row come within so many points of the best before them
PROBE = 80  # sentences that are decoded to check the length of the output
PROBES = 6
LENGTH_TOLERANCE = 0.02
WRONG_LENGTH = 0.07  # a user is told if the output's length is off by this share


class Tuned(NamedTuple):
    weights: Weights
    moses_weights: Weights  # the best for the pooled translations without the features that Moses cannot run
    history: list[float]  # dev BLEU on the model's own whole words, before each round and after the last
    bleu: float  # that of these weights
    length_ratio: float
    warnings: list[str]


class _Round(NamedTuple):
    weights: Float64Array
    totals: Float64Array  # the statistics of the dev set's best translations

    @classmethod
    def of(cls, number: int, weights: Float64Array, found: Pool) -> "_Round":
        own = cls(weights, _best_totals(found))
        log.info(f"  round {number}: dev BLEU {own.bleu:.2f}, length ratio {length_ratio(own.totals):.2f}")
        return own

    @property
    def merit(self) -> float:
        return merit(self.totals)

    @property
    def bleu(self) -> float:
        return round(100 * bleu(self.totals), 2)


def _decode(model: Model, weights: Float64Array, dev: DevSet, count: int) -> Pool:
    decoder = Decoder(model, weights)

    def decode(rows: range) -> Pool:
        part = dev.part(np.array(rows))
        decoded = decoder.decode(part.sources, count)
        first, features = decoded.derivations.first, decoder.features(decoded)
        keys = hash_columns(hash_rows(decoded.words), np.rint(1000 * np.abs(features).sum(axis=1)))
        return Pool(first, features.astype(np.float32), statistics_of(decoded.words, first, part), keys)

    size, cores = len(dev.sources.first) - 1, usable_cores()
    ends = np.linspace(0, size, min(size, cores * -(-size // (BATCH * cores))) + 1).astype(int)
    return joined(list(in_threads(decode, itertools.starmap(range, itertools.pairwise(ends)))))


def _best_totals(found: Pool) -> Float64Array:
    return found.statistics[found.first[:-1]].sum(axis=0, dtype=np.float64)


def _with_right_length(model: Model, weights: Float64Array, dev: DevSet, pool: Pool) -> Float64Array:
    """Set the word penalty by decoding a few sentences.

    A sentence's pooled translations differ little in length. So weights that are right for them can lead the search to
    output that is far too long or too short, and an optimiser cannot see it.
    """
    by_length = np.argsort(lengths(dev.sources), kind="stable")
    rows = np.unique(by_length[np.linspace(0, len(by_length) - 1, PROBE).astype(int)])
    ratio = length_ratio(preferred_totals(pool, weights))
    wanted = preferred_totals(part_of(pool, rows), weights)[TOTALS] * np.clip(ratio, SHORTEST, LONGEST) / ratio
    step, tried = 0.1 * np.linalg.norm(weights * Layout(model).tunable()), []
    penalty = Layout(model).index(WORD_PENALTY)
    low, high = -np.inf, np.inf  # penalties that gave too long and too short an output
    for _ in range(PROBES):
        error = _best_totals(_decode(model, weights, dev.part(rows), 1))[TOTALS] / wanted - 1
        tried.append((abs(error), weights))
        if abs(error) <= LENGTH_TOLERANCE:
            break
        low, high = (weights[penalty], high) if error > 0 else (low, weights[penalty])
        weights, step = weights.copy(), 2 * step
        weights[penalty] = (low + high) / 2 if np.isfinite(high - low) else weights[penalty] + np.sign(error) * step
    return min(tried, key=lambda own: own[0])[1]


def _lowest(model: Model) -> Float64Array:
    """No log-probability gets a negative weight. The pool has no absurd translation to show what that leads to."""
    layout = Layout(model)
    lowest = np.full(layout.size, -np.inf)
    for number in range(len(model.language_models)):
        lowest[layout[language_model_name(number)]] = 0
    for feature in model.features:
        lowest[layout[feature.function.weight_name]] = feature.function.lowest_weight
    names = [name for table in model.tables for name in table.features]
    lowest[layout.tables] = [
        LEAST_LEXICAL if name.startswith("lex") else 0 if is_probability(name) else -np.inf for name in names
    ]
    return lowest


def _has_settled(rounds: list[_Round]) -> bool:
    """Whether the last two rounds gained next to nothing, and the last did little harm."""
    merits = [own.merit for own in rounds]
    return len(rounds) > 3 and max(merits[-2:]) < max(merits[:-2]) + SETTLED and merits[-1] > max(merits) - 5 * SETTLED


def _warnings(rounds: list[_Round], best: _Round, converged: bool) -> list[str]:
    ratio, found = length_ratio(best.totals), []
    if best is rounds[0] and best.bleu < 100:
        found.append("tuning found no better weights than those it began with. Check that the dev pairs are sound.")
    elif not converged and abs(rounds[-1].merit - max(own.merit for own in rounds[:-1])) > 3 * SETTLED:
        found.append(
            f"tuning had not converged after round {len(rounds) - 1}, and kept the best weights that it had tried. "
            "More --tune-iterations, or a larger dev set, may give better ones."
        )
    if abs(ratio - 1) > WRONG_LENGTH:
        found.append(
            f"the dev set's translations are {ratio:.2f} times as long as its references. Check the references."
        )
    return found


def _for_moses(model: Model, best: Float64Array, dev: DevSet, pool: Pool) -> Float64Array:
    layout = Layout(model)
    plain = np.ones(layout.size)
    plain[layout[MEMORY_FEATURE]] = 0
    for feature in model.features:
        plain[layout[feature.function.weight_name]] = 0
    for number, lm in enumerate(model.language_models):
        plain[layout[language_model_name(number)]] = lm.stream == "words"
    if np.array_equal(best * plain, best):
        return best
    weights = raise_expected(
        pool, best * plain, layout.tunable() * plain, Springs(best * plain, CAUTION, _lowest(model))
    )
    return _with_right_length(model, weights, dev, pool)


def tune(model: Model, dev: DevSet, settings: TuneSettings, seed: int) -> Tuned:
    """The weights that decoded the dev set best, which may be the ones that the model came with."""
    layout, random = Layout(model), np.random.default_rng(seed)
    weights, tunable = layout.vector(model.weights), layout.tunable()
    springs = Springs(weights, CAUTION, _lowest(model))
    pool = found = _decode(model, weights, dev, settings.tune_nbest)
    rounds, converged = [best := _Round.of(0, weights, found)], False
    while not converged and len(rounds) <= settings.tune_iterations:
        if settings.tuner == "expected":
            weights = raise_expected(pool, best.weights, tunable, springs)
        else:
            weights = {"mira": mira, "mert": mert}[settings.tuner](pool, best.weights, tunable, random)
        weights = _with_right_length(model, weights, dev, pool)
        found = _decode(model, weights, dev, settings.tune_nbest if len(rounds) < settings.tune_iterations else 1)
        rounds.append(now := _Round.of(len(rounds), weights, found))
        gain, pool = now.merit - best.merit, merged(pool, found)
        if gain < -SETTLED:
            springs = springs._replace(caution=2 * springs.caution)
        best, converged = now if gain > 0 else best, _has_settled(rounds)
    warnings, ratio = _warnings(rounds, best, converged), round(length_ratio(best.totals), 3)
    for warning in warnings:
        log.warning(warning)
    for_moses = layout.named(_for_moses(model, best.weights, dev, pool))
    return Tuned(layout.named(best.weights), for_moses, [own.bleu for own in rounds], best.bleu, ratio, warnings)
