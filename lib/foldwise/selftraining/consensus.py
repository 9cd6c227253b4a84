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
from foldwise.translation.tune.pool import Pool

NBEST = 10


class Candidates(NamedTuple):
    sizes: Int64Array  # per sentence
    words: Ragged  # per candidate
    features: Float64Array  # language model per word, model score per word, rank, and a flag for each language


def untuned(languages: int) -> Float64Array:
    return np.array([1.0, 1.0, -0.1, *[0.0] * languages])


def candidates(lists: Sequence[Lists], model: Model) -> Candidates:
    """The lists are of the same sentences, and in the word ids of the model, whose language model judges them."""
    both = join(lists)
    language = np.repeat(np.arange(len(lists)), [len(own.scores) for own in lists])
    fluency = word_model_scores(model, both.words) / np.maximum(lengths(both.words), 1)
    features = np.column_stack([fluency, both.per_word(), positions(both.first), np.eye(len(lists))[language]])
    order = np.argsort(np.concatenate([owners(own.first) for own in lists]), kind="stable")
    return Candidates(np.sum([own.sizes for own in lists], axis=0), take(both.words, order), features[order])


def consensus(found: Candidates, weights: Float64Array) -> Ragged:
    first = offsets(found.sizes)
    ranked = np.lexsort((-(found.features * weights).sum(axis=1), owners(first)))
    return take(found.words, ranked[first[:-1]])


def tuned(found: Candidates, references: Ragged, seed: int) -> Float64Array:
    """The weights of the best BLEU, by minimum error rate training."""
    first, start = offsets(found.sizes), untuned(found.features.shape[1] - 3)
    statistics = bleu_statistics(found.words, first, references)
    pool = Pool(first, found.features.astype(np.float32), statistics, hash_rows(found.words))
    return mert(pool, start, np.ones(len(start)), np.random.default_rng(seed))
