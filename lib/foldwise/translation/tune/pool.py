"""The translations of the dev set that all rounds of tuning have found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float32Array, Float64Array, Int64Array, KeyArray, offsets, owners, ranges
from foldwise.arrays.jit import hot, kernel
from foldwise.metrics.bleu import bleu


class NbestPool(NamedTuple):
    """The n-best lists of some sentences, with a row for each hypothesis."""

    first: Int64Array  # per sentence, plus one end marker
    features: Float32Array  # [hypothesis, feature]
    statistics: Float32Array  # [hypothesis, statistic]; BLEU's come first
    keys: KeyArray  # of each hypothesis's words and features


def concatenated(pools: Sequence[NbestPool]) -> NbestPool:
    """Put the pools of different sentences one after the other."""
    sizes = np.concatenate([np.diff(pool.first) for pool in pools])
    return NbestPool(
        first=offsets(sizes),
        features=np.concatenate([pool.features for pool in pools]),
        statistics=np.concatenate([pool.statistics for pool in pools]),
        keys=np.concatenate([pool.keys for pool in pools]),
    )


def part_of(pool: NbestPool, sentences: Int64Array) -> NbestPool:
    sizes = np.diff(pool.first)[sentences]
    rows = ranges(pool.first[sentences], sizes)
    return NbestPool(offsets(sizes), pool.features[rows], pool.statistics[rows], pool.keys[rows])


def merged(old: NbestPool, new: NbestPool) -> NbestPool:
    """Merge two pools of the same sentences, without repeats."""
    both = concatenated([old, new])
    sentence = owners(both.first) % (len(old.first) - 1)
    _, unique = np.unique(both.keys + sentence.astype(np.uint64), return_index=True)
    rows = unique[np.lexsort((unique, sentence[unique]))]
    return NbestPool(offsets(np.bincount(sentence[rows])), both.features[rows], both.statistics[rows], both.keys[rows])


@hot
def dot(features: Float32Array, row: int, weights: Float64Array) -> float:
    """Return the dot product of a row and the weights. Two running sums are faster than one."""
    even = odd = 0.0
    for column in range(1, len(weights), 2):
        even += features[row, column - 1] * weights[column - 1]
        odd += features[row, column] * weights[column]
    unpaired = features[row, len(weights) - 1] * weights[-1] if len(weights) % 2 else 0.0
    return even + odd + unpaired


@kernel
def preferred_totals(pool: NbestPool, weights: Float64Array) -> Float64Array:
    """Sum the statistics of each sentence's best hypothesis under these weights."""
    totals = np.zeros(pool.statistics.shape[1])
    for sentence in range(len(pool.first) - 1):
        best = pool.first[sentence]
        best_score = -np.inf
        for hypothesis in range(pool.first[sentence], pool.first[sentence + 1]):
            score = dot(pool.features, hypothesis, weights)
            if score > best_score:
                best = hypothesis
                best_score = score
        for statistic in range(len(totals)):
            totals[statistic] += pool.statistics[best, statistic]
    return totals


def pool_bleu(pool: NbestPool, weights: Float64Array) -> float:
    return bleu(preferred_totals(pool, weights))
