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
from foldwise.selection.units import Counted, UnitCensus, UnitOccurrences, kinds, ngrams
from foldwise.selftraining.lists import Lists, as_lists, decode_all
from foldwise.selftraining.pools import Sentences, TextPool
from foldwise.translation.model.data import training_pairs
from foldwise.translation.model.folder import System
from foldwise.translation.segments.stages import ship

THESIS_WEIGHTS = (0.15, 0.2, 0.3, 0.35)  # per n-gram order, from 1
DECAY_WEIGHTS = (1.0, 0.5, 0.25)  # the same, for `decay`
DISCOUNT = 0.9  # an n-gram of the pool is expected this much less often in as much new text
SAMPLE_WEIGHT = 4  # a sample of the text to translate counts so many times as much as the whole pool
BY_NGRAMS = ("decay", "geom-ngram", "arith-ngram")  # the strategies that heed such a sample


@dataclass(frozen=True)
class Question:
    pool: TextPool  # the lines still untranslated, repeats included
    eligible: BoolArray  # those of them that may be picked
    budget: Budget
    settings: PickSettings
    round: int  # from 1
    seed: int
    reverse_model: Callable[[], System]  # trains one
    sample: int = 0  # so many last lines of the pool are a sample of the text that is to be translated


Strategy = Callable[[Question], Float64Array]


def _count_ngrams(question: Question, order: int) -> tuple[Blocks[Counted], Sequence[UnitCensus]]:
    """Count the pool's n-grams, both there and in the training pairs."""
    pool = question.pool
    sample_start = len(question.eligible) - question.sample
    wanted_sizes = pool.text.sizes * pool.wanted
    offered_words = wanted_sizes[:sample_start].sum()
    sample_words = wanted_sizes[sample_start:].sum()
    sample_weight = SAMPLE_WEIGHT * offered_words / max(sample_words, 1)

    def weighted_ngrams(sentences: Sentences) -> UnitOccurrences:
        occurrences = ngrams(sentences.words, order)
        if not sample_words:
            return occurrences
        sentence_weights = np.where(sentences.rows < sample_start, 1, sample_weight)
        return occurrences._replace(weights=sentence_weights[owners(occurrences.first)])

    trained = training_pairs(pool.run, pool.system, pool.sentences.count)
    return count_units(pool.sentences.map(weighted_ngrams), trained.map(lambda pairs: ngrams(pairs.source, order)))


def random(question: Question) -> Float64Array:
    lines = np.arange(len(question.eligible))
    return uniform(hash_columns(lines, np.full(len(lines), question.round), seed=question.seed))


def length(question: Question) -> Float64Array:
    return question.pool.text.sizes.astype(np.float64)


def similarity(question: Question) -> Float64Array:
    """Prefer the sentences that are least similar to the training pairs."""
    weights = question.settings.ngram_weights or THESIS_WEIGHTS
    counted, _ = _count_ngrams(question, len(weights))
    return -question.pool.per_line(counted.map(lambda block: utility.coverage(block, weights)))


def confidence(question: Question) -> Float64Array:
    """Prefer the sentences whose translations the model is least confident of."""
    return -question.pool.per_line(question.pool.lists().map(Lists.per_word))


def ngram_utility(question: Question, geometric: bool) -> Float64Array:
    weights = question.settings.ngram_weights or THESIS_WEIGHTS
    epsilon = question.settings.smoothing
    counted, censuses = _count_ngrams(question, len(weights))
    scores = counted.map(lambda block: utility.ngram_utility(block, censuses, weights, epsilon, geometric))
    return question.pool.per_line(scores)


def _by_phrases(
    question: Question, longest: int, score: Callable[[phrases.BlockPhrases, Counted, phrases.Estimates], Array]
) -> Float64Array:
    """Score the pool by the phrases of its n-best lists."""
    pool = question.pool
    settings = question.settings
    pool_phrases = pool.decode(settings.nbest, phrases.spans_of).map(lambda spans: phrases.phrases_of(spans, longest))
    counted, (pool_census, _) = count_units(pool_phrases.map(lambda block: block.units))
    trained_tokens, trained_types = phrases.table_census(pool.system.model.tables[0])
    estimates = phrases.Estimates(pool_census, trained_tokens, trained_types, settings.smoothing)
    return pool.per_line(pool_phrases.map(lambda block, counts: score(block, counts, estimates), counted))


def phrase_utility(question: Question, geometric: bool) -> Float64Array:
    return _by_phrases(question, 0, functools.partial(phrases.phrase_utility, geometric=geometric))


def latent_utility(question: Question, separate: bool, log_of_expected: bool) -> Float64Array:
    settings = question.settings
    model = phrases.Latent(separate, log_of_expected, settings.unknown_phrase_length, settings.regular_weight)
    return _by_phrases(question, model.longest, functools.partial(phrases.latent_utility, model=model))


def reverse(question: Question) -> Float64Array:
    """Prefer the sentences that lose most when they are translated and translated back."""
    pool = question.pool
    reverse_model = ship(pool.run, question.reverse_model().folder)
    pop_limit = pool.pop_limit

    def loss(sentences: Sentences, lists: Lists) -> Float64Array:
        back_translations = decode_all(reverse_model.decoder(pop_limit), lists.best(), 1, as_lists).best()
        return 1 - sentence_bleu(back_translations, sentences.words)

    return pool.per_line(pool.sentences.map(loss, pool.lists()))


def hierarchical_sampling(question: Question) -> Float64Array:
    settings = question.settings
    rows = np.flatnonzero(question.eligible)
    novelty = similarity(question)[rows]
    uncertainty = confidence(question)[rows]
    uniform_draws = random(question)[rows]
    halves = sampling.last_split(novelty, uncertainty, question.round, settings.split_share)
    scores = np.full(len(question.eligible), np.nan)
    scores[rows] = sampling.priorities(halves, uniform_draws, settings.sample_share)
    return scores


def features(question: Question) -> Float64Array:
    """Return scores as [line, strategy of COMBINED].

    Each column has mean 0 and deviation 1, so that weights carry over to another pool.
    """
    scores = np.column_stack([STRATEGIES[name](question) for name in COMBINED])
    eligible_scores = scores[question.eligible]
    return (scores - eligible_scores.mean(axis=0)) / np.maximum(eligible_scores.std(axis=0), 1e-9)


def combined(question: Question) -> Float64Array:
    """Add up the weighted scores of several strategies (equation 5.5)."""
    return features(question) @ np.array(question.settings.combination)


def decay(question: Question) -> Float64Array:
    """An n-gram is worth its expected frequency, less for each time that the training pairs or the batch have it."""
    pool = question.pool
    rate = question.settings.decay
    weights = question.settings.ngram_weights or DECAY_WEIGHTS

    def value(block: Counted) -> Array:
        order_weight = utility.by_kind(weights)[kinds(block.keys)]
        expected_frequency = np.maximum(block.here - DISCOUNT, 0)
        return order_weight * expected_frequency * rate**block.there

    counted, _ = _count_ngrams(question, len(weights))
    rows = pool.sentences.map(lambda sentences: sentences.rows)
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
