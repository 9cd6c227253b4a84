"""The ways to choose what people should translate next (Haffari 2009, chapter 5).

A strategy takes a `Question`, and returns a score for each line of the pool: the highest are picked. To add one, write
such a function, and give its name to `STRATEGIES` and to `settings.StrategyName`.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, owners
from foldwise.arrays.keys import hash_columns, uniform
from foldwise.cluster.blocks import Blocks
from foldwise.metrics.bleu import sentence_bleu
from foldwise.selection import phrases, sampling, utility
from foldwise.selection.budget import Budget
from foldwise.selection.settings import COMBINED, PickSettings, StrategyName
from foldwise.selection.stages import count_units, take_with_decay
from foldwise.selection.units import Census, Counted, Units, kinds, ngrams
from foldwise.selftraining.lists import Lists, as_lists, decode_all
from foldwise.selftraining.pools import Pool, Sentences
from foldwise.translation.model.data import training_pairs
from foldwise.translation.model.folder import System
from foldwise.translation.segments.stages import ship

THESIS_WEIGHTS = (0.15, 0.2, 0.3, 0.35)
DECAY_WEIGHTS = (1.0, 0.5, 0.25)
DISCOUNT = 0.9  # an n-gram of the pool is expected this much less often in as much new text
SAMPLE_WEIGHT = 4  # a sample of the text to translate counts so many times as much as the whole pool
BY_NGRAMS = ("decay", "geom-ngram", "arith-ngram")  # the strategies that heed such a sample


@dataclass(frozen=True)
class Question:
    pool: Pool  # the lines still untranslated, repeats included
    eligible: BoolArray  # those of them that may be picked
    budget: Budget
    settings: PickSettings
    round: int  # from 1
    seed: int
    reverse_model: Callable[[], System]  # trains one
    sample: int = 0  # so many last lines of the pool are a sample of the text that is to be translated


Strategy = Callable[[Question], Float64Array]


def _ngrams(question: Question, order: int) -> tuple[Blocks[Counted], Sequence[Census]]:
    """The pool's n-grams, counted there and in the training pairs."""
    pool, size = question.pool, len(question.eligible) - question.sample
    offered, sampled = (own.sum() for own in np.split(pool.text.sizes * pool.wanted, [size]))
    weight = SAMPLE_WEIGHT * offered / max(sampled, 1)

    def weighted(own: Sentences) -> Units:
        found = ngrams(own.words, order)
        return found._replace(weights=np.where(own.rows < size, 1, weight)[owners(found.first)]) if sampled else found

    trained = training_pairs(pool.run, pool.system, pool.sentences.count)
    return count_units(pool.sentences.map(weighted), trained.map(lambda own: ngrams(own.source, order)))


def random(question: Question) -> Float64Array:
    lines = np.arange(len(question.eligible))
    return uniform(hash_columns(lines, np.full(len(lines), question.round), seed=question.seed))


def length(question: Question) -> Float64Array:
    return question.pool.text.sizes.astype(np.float64)


def similarity(question: Question) -> Float64Array:
    """The least like the training pairs come first."""
    weights = question.settings.ngram_weights or THESIS_WEIGHTS
    counted, _ = _ngrams(question, len(weights))
    return -question.pool.per_line(counted.map(lambda own: utility.coverage(own, weights)))


def confidence(question: Question) -> Float64Array:
    """The least confident translations come first."""
    return -question.pool.per_line(question.pool.lists().map(Lists.per_word))


def ngram_utility(question: Question, geometric: bool) -> Float64Array:
    weights, epsilon = question.settings.ngram_weights or THESIS_WEIGHTS, question.settings.smoothing
    counted, texts = _ngrams(question, len(weights))
    return question.pool.per_line(
        counted.map(lambda own: utility.ngram_utility(own, texts, weights, epsilon, geometric))
    )


def _by_phrases(
    question: Question, longest: int, score: Callable[[phrases.Offered, Counted, phrases.Estimates], Array]
) -> Float64Array:
    pool, settings = question.pool, question.settings
    offered = pool.decode(settings.nbest, phrases.spans_of).map(lambda own: phrases.offered(own, longest))
    counted, (census, _) = count_units(offered.map(lambda own: own.units))
    given = phrases.Estimates(census, *phrases.table_census(pool.system.model.tables[0]), settings.smoothing)
    return pool.per_line(offered.map(lambda own, counts: score(own, counts, given), counted))


def phrase_utility(question: Question, geometric: bool) -> Float64Array:
    return _by_phrases(question, 0, functools.partial(phrases.phrase_utility, geometric=geometric))


def latent_utility(question: Question, separate: bool, log_of_expected: bool) -> Float64Array:
    settings = question.settings
    how = phrases.Latent(separate, log_of_expected, settings.unknown_phrase_length, settings.regular_weight)
    return _by_phrases(question, how.longest, functools.partial(phrases.latent_utility, how=how))


def reverse(question: Question) -> Float64Array:
    """The sentences that lose most when translated and translated back come first."""
    pool = question.pool
    back, pop_limit = ship(pool.run, question.reverse_model().folder), pool.pop_limit

    def loss(own: Sentences, lists: Lists) -> Float64Array:
        return 1 - sentence_bleu(decode_all(back.decoder(pop_limit), lists.best(), 1, as_lists).best(), own.words)

    return pool.per_line(pool.sentences.map(loss, pool.lists()))


def hierarchical_sampling(question: Question) -> Float64Array:
    settings, rows = question.settings, np.flatnonzero(question.eligible)
    novelty, doubt, chance = (strategy(question)[rows] for strategy in (similarity, confidence, random))
    halves = sampling.last_split(novelty, doubt, question.round, settings.split_share)
    scores = np.full(len(question.eligible), np.nan)
    scores[rows] = sampling.priorities(halves, chance, settings.sample_share)
    return scores


def features(question: Question) -> Float64Array:
    """[line, strategy of COMBINED], each with mean 0 and deviation 1, so that weights carry over to another pool."""
    found = np.column_stack([STRATEGIES[name](question) for name in COMBINED])
    among = found[question.eligible]
    return (found - among.mean(axis=0)) / np.maximum(among.std(axis=0), 1e-9)


def combined(question: Question) -> Float64Array:
    """Equation 5.5."""
    return features(question) @ np.array(question.settings.combination)


def decay(question: Question) -> Float64Array:
    """An n-gram is worth its expected frequency, less for each time that the training pairs or the batch have it."""
    pool, rate = question.pool, question.settings.decay
    weights = question.settings.ngram_weights or DECAY_WEIGHTS

    def value(own: Counted) -> Array:
        return utility.by_kind(weights)[kinds(own.keys)] * np.maximum(own.here - DISCOUNT, 0) * rate**own.there

    counted, rows = _ngrams(question, len(weights))[0], pool.sentences.map(lambda own: own.rows)
    taken = take_with_decay(counted, rows, value, pool.text.sizes, question.eligible, rate, question.budget)
    scores = np.zeros(len(question.eligible))
    scores[taken.rows] = np.arange(len(taken.rows), 0, -1)
    return scores


STRATEGIES: dict[StrategyName, Strategy] = {
    "decay": decay,
    "random": random,
    "length": length,
    "similarity": similarity,
    "confidence": confidence,
    "geom-ngram": functools.partial(ngram_utility, geometric=True),
    "arith-ngram": functools.partial(ngram_utility, geometric=False),
    "geom-phrase": functools.partial(phrase_utility, geometric=True),
    "arith-phrase": functools.partial(phrase_utility, geometric=False),
    "reverse": reverse,
    "has": hierarchical_sampling,
    "combined": combined,
    "model1-elpr": functools.partial(latent_utility, separate=False, log_of_expected=False),
    "model1-lepr": functools.partial(latent_utility, separate=False, log_of_expected=True),
    "model2-elpr": functools.partial(latent_utility, separate=True, log_of_expected=False),
    "model2-lepr": functools.partial(latent_utility, separate=True, log_of_expected=True),
}
