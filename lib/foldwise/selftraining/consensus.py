"""One translation from the n-best lists of several source languages (Haffari 2009, equation 6.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array, Ragged, join, lengths, offsets, owners, positions, take
from foldwise.arrays.keys import hash_rows
from foldwise.metrics.bleu import bleu_statistics
from foldwise.selftraining.lists import Lists, word_model_scores
from foldwise.translation.model.model import Model
from foldwise.translation.tune.mert import mert
from foldwise.translation.tune.pool import NbestPool

NBEST = 10  # translations per sentence and language
UNTUNED_WEIGHTS = (1.0, 1.0, -0.1)  # of the features before the languages' flags


class ConsensusCandidates(NamedTuple):
    sizes: Int64Array  # per sentence
    words: Ragged  # per candidate
    features: Float64Array  # language model per word, model score per word, rank, and a flag for each language


def untuned(languages: int) -> Float64Array:
    return np.concatenate([UNTUNED_WEIGHTS, np.zeros(languages)])


def candidates(by_language: Sequence[Lists], model: Model) -> ConsensusCandidates:
    """Gather each sentence's translations from all languages.

    The lists are of the same sentences, and in the word ids of the model, whose language model judges them.
    """
    joined = join(by_language)
    language = np.repeat(np.arange(len(by_language)), [len(lists.scores) for lists in by_language])
    language_flags = np.eye(len(by_language))[language]
    fluency = word_model_scores(model, joined.words) / np.maximum(lengths(joined.words), 1)
    features = np.column_stack([fluency, joined.per_word(), positions(joined.first), language_flags])
    sentence = np.concatenate([owners(lists.first) for lists in by_language])
    order = np.argsort(sentence, kind="stable")
    sizes = np.sum([lists.sizes for lists in by_language], axis=0)
    return ConsensusCandidates(sizes, take(joined.words, order), features[order])


def consensus(translations: ConsensusCandidates, weights: Float64Array) -> Ragged:
    """Return each sentence's best candidate under the log-linear model."""
    first = offsets(translations.sizes)
    scores = (translations.features * weights).sum(axis=1)
    ranked = np.lexsort((-scores, owners(first)))
    return take(translations.words, ranked[first[:-1]])


def tuned(translations: ConsensusCandidates, references: Ragged, seed: int) -> Float64Array:
    """Find the weights of the best BLEU, by minimum error rate training."""
    first = offsets(translations.sizes)
    start = untuned(translations.features.shape[1] - len(UNTUNED_WEIGHTS))
    statistics = bleu_statistics(translations.words, first, references)
    pool = NbestPool(first, translations.features.astype(np.float32), statistics, hash_rows(translations.words))
    return mert(pool, start, np.ones(len(start)), np.random.default_rng(seed))
