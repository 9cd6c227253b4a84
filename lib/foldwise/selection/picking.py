"""One batch of sentences to translate, for one source language or for several."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array, Int64Array, take
from foldwise.cluster.caches import released_after
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext, take_pairs
from foldwise.errors import InputError
from foldwise.files import paths
from foldwise.progress import log, quietly
from foldwise.selection import multilingual
from foldwise.selection.budget import UNLIMITED, Budget, best_within
from foldwise.selection.climbing import climb, ranking_weights
from foldwise.selection.settings import COMBINED, PickSettings, StrategyName
from foldwise.selection.strategies import BY_NGRAMS, STRATEGIES, Question, features
from foldwise.selftraining.adapting import reversed_system, with_pairs, without_additional_tables
from foldwise.selftraining.languages import Language, consensus_weights, dev_pools, score
from foldwise.selftraining.pools import Pool, Sentences
from foldwise.selftraining.stages import NewPairs, encode_targets, in_common_words, paired, with_consensus

CLIMBING_SHARE = 0.4  # of its half of the dev set, a trial of the combination picks so much


def check_sample(strategies: Sequence[StrategyName], settings: PickSettings) -> None:
    if settings.protocol.startswith("disagree") or not set(strategies) <= {*BY_NGRAMS, "random"}:
        raise InputError(f"--against weighs n-grams. Leave it out, or choose one of {', '.join(BY_NGRAMS)}.")


def check_picking(settings: PickSettings, languages: int) -> None:
    if settings.count is None and settings.words is None:
        raise InputError("nothing says how large a batch is. Give --count, --words or both.")
    if settings.language_weights and (
        len(settings.language_weights) != languages or not any(settings.language_weights)
    ):
        raise InputError(f"--language-weights needs {languages}, one for each source language, and not all zero.")
    if languages == 1 and settings.protocol.startswith("disagree"):
        raise InputError(f"--protocol {settings.protocol} compares several source languages, but there is only one.")


def _question(pool: Pool, eligible: BoolArray, budget: Budget, settings: PickSettings, number: int) -> Question:
    reverse = functools.partial(reversed_system, pool.run, pool.system)
    return Question(pool, eligible, budget, settings, number, pool.run.settings.seed, reverse)


def _as_taught(pool: Pool) -> Pool:
    system = without_additional_tables(pool.run, pool.system)
    return pool if system is pool.system else Pool(pool.run, system, pool.text, pool.wanted, pool.pop_limit)


def climbed_combination(run: Run, language: Language, settings: PickSettings) -> list[float]:
    """The weights whose picks from one half of the dev set train the best table for the other half."""
    if len(language.dev) < 4:
        raise InputError(
            "the strategy `combined` climbs its weights on a dev set, and there is none.\n"
            "Give --dev-source and --dev-target, or the weights as --combination."
        )
    language = language._replace(system=without_additional_tables(run, language.system))
    offered, held_out = language.dev[::2], language.dev[1::2]
    (pool,) = dev_pools(run, [language._replace(dev=offered)], settings.pop_limit)
    targets, words = encode_targets(pool, [target for _, target in offered], pool.words)
    sizes, rows = pool.text.sizes, np.flatnonzero(pool.wanted)
    lines, tokens = (max(int(CLIMBING_SHARE * own), 1) for own in (len(rows), sizes[rows].sum()))
    budget = Budget(lines, UNLIMITED) if settings.words is None else Budget(UNLIMITED, tokens)
    found = features(_question(pool, pool.wanted, budget, settings, 1))

    def picked(weights: Float64Array) -> Int64Array:
        return best_within(found @ weights, sizes, pool.wanted, budget)

    def bleu(weights: Float64Array) -> float:
        chosen = picked(weights)

        def pairs(own: Sentences) -> Bitext:
            whole = paired(own, take(targets, np.searchsorted(rows, own.rows)))
            return take_pairs(whole, np.flatnonzero(np.isin(own.rows, chosen)))

        with released_after(), quietly():
            trial = with_pairs(run, language.system, NewPairs(pool.sentences.map(pairs), words, words), "full")
        result: float = score(trial, held_out, ["bleu"], settings.pop_limit)[0]["bleu"]["score"]
        if trial is not language.system:
            paths.remove(trial.folder)
        log.info(f"  --combination {' '.join(f'{weight:g}' for weight in weights)}: dev BLEU {result:.2f}")
        return result

    rng = np.random.default_rng(run.settings.seed)
    if settings.combination_by == "climbing":
        return climb(bleu, rng.uniform(size=len(COMBINED)).round(2), settings.climb_steps).tolist()
    trials = rng.uniform(-1, 1, (settings.climb_steps, len(COMBINED))).round(2)
    batches = [found[chosen].sum(axis=0) / max(len(chosen), 1) for chosen in map(picked, trials)]
    return ranking_weights(np.array(batches), np.array(list(map(bleu, trials)))).round(3).tolist()


def _disagreement(
    languages: Sequence[Language], pools: Sequence[Pool], weights: Sequence[float], settings: PickSettings
) -> Float64Array:
    if settings.protocol == "disagree-pairwise":
        lists, _ = in_common_words(pools, 1)
        return pools[0].per_line(lists.map(lambda own: multilingual.pairwise([one.best() for one in own], weights)))
    agreed, _ = with_consensus(pools, consensus_weights(pools[0].run, languages, settings.pop_limit))
    found = agreed.map(lambda own: multilingual.from_center([one.best() for one in own[0]], own[1], weights))
    return pools[0].per_line(found)


def pick(
    languages: Sequence[Language],
    pools: Sequence[Pool],
    strategy: StrategyName,
    settings: PickSettings,
    number: int,
    sample: int = 0,
) -> Int64Array:
    """The lines of the batch with this number, best first. Words are counted in the first language.

    So many last lines as `sample` says are not on offer: they show what is to be translated.
    """
    pools = list(map(_as_taught, pools))
    text, budget = pools[0].text, Budget.of(settings.count, settings.words)
    offered = pools[0].wanted & (np.arange(len(text.sizes)) < len(text.sizes) - sample)
    eligible, weights = text.first_occurrences(offered), settings.language_weights or [1.0] * len(pools)

    def scores(pool: Pool, within: Budget) -> Float64Array:
        return STRATEGIES[strategy](replace(_question(pool, eligible, within, settings, number), sample=sample))

    if not eligible.any():
        return np.zeros(0, np.int64)
    if len(pools) == 1 or settings.protocol == "alternate":
        found = scores(pools[(number - 1) % len(pools)], budget)
    elif settings.protocol == "combined-rank":  # a batch-aware strategy must rank more than one batch, to find overlap
        wider = Budget.of(budget.lines * 2 * len(pools), budget.words * 2 * len(pools))
        found = multilingual.combined_rank([scores(pool, wider) for pool in pools], eligible, weights)
    else:
        found = _disagreement(languages, pools, weights, settings)
    return best_within(found, text.sizes, eligible, budget)
