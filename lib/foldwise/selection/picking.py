"""One batch of sentences to translate, for one source language or for several."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array, Int32Array, Int64Array, Ragged, take
from foldwise.cluster.caches import released_after
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext, take_pairs
from foldwise.errors import InputError
from foldwise.progress import log, quietly
from foldwise.selection import multilingual
from foldwise.selection.budget import UNLIMITED, Budget, best_within
from foldwise.selection.climbing import climb, ranking_weights
from foldwise.selection.settings import COMBINED, PickSettings, StrategyName
from foldwise.selection.strategies import BY_NGRAMS, STRATEGIES, Question, features
from foldwise.selftraining.adapting import reversed_system, with_pairs, without_additional_tables
from foldwise.selftraining.languages import Language, consensus_weights, dev_pools, score
from foldwise.selftraining.lists import Lists
from foldwise.selftraining.pools import Sentences, TextPool
from foldwise.selftraining.stages import NewPairs, encode_targets, in_common_words, paired, with_consensus
from foldwise.storage import paths

CLIMBING_SHARE = 0.4  # of its half of the dev set, a trial of the combination picks so much


def check_sample(strategies: Sequence[StrategyName], settings: PickSettings) -> None:
    if settings.protocol.startswith("disagree") or not set(strategies) <= {*BY_NGRAMS, "random"}:
        raise InputError(f"--against weighs n-grams. Leave it out, or choose one of {', '.join(BY_NGRAMS)}.")


def check_picking(settings: PickSettings, languages: int) -> None:
    if settings.count is None and settings.words is None:
        raise InputError("nothing says how large a batch is. Give --count, --words or both.")
    weights = settings.language_weights
    if weights and (len(weights) != languages or not any(weights)):
        raise InputError(f"--language-weights needs {languages}, one for each source language, and not all zero.")
    if languages == 1 and settings.protocol.startswith("disagree"):
        raise InputError(f"--protocol {settings.protocol} compares several source languages, but there is only one.")


def _question(pool: TextPool, eligible: BoolArray, budget: Budget, settings: PickSettings, number: int) -> Question:
    reverse = functools.partial(reversed_system, pool.run, pool.system)
    return Question(pool, eligible, budget, settings, number, pool.run.settings.seed, reverse)


def _without_self_training(pool: TextPool) -> TextPool:
    """Return the pool as the model sees it without the tables of its own translations."""
    system = without_additional_tables(pool.run, pool.system)
    if system is pool.system:
        return pool
    return TextPool(pool.run, system, pool.text, pool.wanted, pool.pop_limit)


def _trial_budget(sizes: Int32Array, settings: PickSettings) -> Budget:
    """Return a share of some sentences, counted in words if the real batch is, and else in lines."""
    if settings.words is None:
        return Budget(max(int(CLIMBING_SHARE * len(sizes)), 1), UNLIMITED)
    return Budget(UNLIMITED, max(int(CLIMBING_SHARE * sizes.sum()), 1))


def climbed_combination(run: Run, language: Language, settings: PickSettings) -> list[float]:
    """Find the weights whose picks from one half of the dev set train the best table for the other half."""
    if len(language.dev) < 4:
        raise InputError(
            "the strategy `combined` climbs its weights on a dev set, and there is none.\n"
            "Give --dev-source and --dev-target, or the weights as --combination."
        )
    language = language._replace(system=without_additional_tables(run, language.system))
    offered = language.dev[::2]
    held_out = language.dev[1::2]
    (pool,) = dev_pools(run, [language._replace(dev=offered)], settings.pop_limit)
    targets, words = encode_targets(pool, [target for _, target in offered], pool.words)
    sizes = pool.text.sizes
    rows = np.flatnonzero(pool.wanted)
    budget = _trial_budget(sizes[rows], settings)
    line_features = features(_question(pool, pool.wanted, budget, settings, 1))

    def picked(weights: Float64Array) -> Int64Array:
        return best_within(line_features @ weights, sizes, pool.wanted, budget)

    def bleu(weights: Float64Array) -> float:
        chosen = picked(weights)

        def chosen_pairs(sentences: Sentences) -> Bitext:
            pairs = paired(sentences, take(targets, np.searchsorted(rows, sentences.rows)))
            return take_pairs(pairs, np.flatnonzero(np.isin(sentences.rows, chosen)))

        with released_after(), quietly():
            trial = with_pairs(run, language.system, NewPairs(pool.sentences.map(chosen_pairs), words, words), "full")
        scores, _ = score(trial, held_out, ["bleu"], settings.pop_limit)
        result: float = scores["bleu"]["score"]
        if trial is not language.system:
            paths.remove(trial.folder)
        log.info(f"  --combination {' '.join(f'{weight:g}' for weight in weights)}: dev BLEU {result:.2f}")
        return result

    rng = np.random.default_rng(run.settings.seed)
    if settings.combination_by == "climbing":
        start = rng.uniform(size=len(COMBINED)).round(2)
        return climb(bleu, start, settings.climb_steps).tolist()
    trials = rng.uniform(-1, 1, (settings.climb_steps, len(COMBINED))).round(2)
    mean_features = [line_features[batch].sum(axis=0) / max(len(batch), 1) for batch in map(picked, trials)]
    bleus = [bleu(weights) for weights in trials]
    return ranking_weights(np.array(mean_features), np.array(bleus)).round(3).tolist()


def _disagreement(
    languages: Sequence[Language], pools: Sequence[TextPool], weights: Sequence[float], settings: PickSettings
) -> Float64Array:
    """Score each line by how far the languages' translations are from each other, or from their consensus."""

    def from_each_other(by_language: list[Lists]) -> Float64Array:
        return multilingual.pairwise([lists.best() for lists in by_language], weights)

    def from_consensus(block: tuple[list[Lists], Ragged]) -> Float64Array:
        by_language, consensus = block
        return multilingual.from_center([lists.best() for lists in by_language], consensus, weights)

    if settings.protocol == "disagree-pairwise":
        translated, _ = in_common_words(pools, 1)
        return pools[0].per_line(translated.map(from_each_other))
    agreed, _ = with_consensus(pools, consensus_weights(pools[0].run, languages, settings.pop_limit))
    return pools[0].per_line(agreed.map(from_consensus))


def pick(
    languages: Sequence[Language],
    pools: Sequence[TextPool],
    strategy: StrategyName,
    settings: PickSettings,
    number: int,
    sample: int = 0,
) -> Int64Array:
    """Return the lines of the batch with this number, best first. Words are counted in the first language.

    The last `sample` lines are not on offer: they show what is to be translated.
    """
    pools = [_without_self_training(pool) for pool in pools]
    text = pools[0].text
    budget = Budget.of(settings.count, settings.words)
    before_sample = np.arange(len(text.sizes)) < len(text.sizes) - sample
    eligible = text.first_occurrences(pools[0].wanted & before_sample)
    weights = settings.language_weights or [1.0] * len(pools)

    def scores_in(pool: TextPool, within: Budget) -> Float64Array:
        question = _question(pool, eligible, within, settings, number)
        return STRATEGIES[strategy](replace(question, sample=sample))

    if not eligible.any():
        return np.zeros(0, np.int64)
    if len(pools) == 1 or settings.protocol == "alternate":
        scores = scores_in(pools[(number - 1) % len(pools)], budget)
    elif settings.protocol == "combined-rank":  # a batch-aware strategy must rank more than one batch, to find overlap
        wider = Budget.of(budget.lines * 2 * len(pools), budget.words * 2 * len(pools))
        scores = multilingual.combined_rank([scores_in(pool, wider) for pool in pools], eligible, weights)
    else:
        scores = _disagreement(languages, pools, weights, settings)
    return best_within(scores, text.sizes, eligible, budget)
