"""The translations of the dev set that all rounds of tuning have found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float32Array, Float64Array, Int64Array, KeyArray, offsets, owners, ranges
from foldwise.arrays.jit import hot, kernel
from foldwise.metrics.bleu import bleu


class Pool(NamedTuple):
    first: Int64Array  # per sentence, plus one end marker
    features: Float32Array
    statistics: Float32Array  # BLEU's come first
    keys: KeyArray  # of each translation's words and features


def joined(pools: Sequence[Pool]) -> Pool:
    """The pools of different sentences, one after the other."""
    sizes = np.concatenate([np.diff(pool.first) for pool in pools])
    _, *columns = zip(*pools, strict=True)
    return Pool(offsets(sizes), *map(np.concatenate, columns))


def part_of(pool: Pool, sentences: Int64Array) -> Pool:
    sizes = np.diff(pool.first)[sentences]
    rows = ranges(pool.first[sentences], sizes)
    return Pool(offsets(sizes), pool.features[rows], pool.statistics[rows], pool.keys[rows])


def merged(old: Pool, new: Pool) -> Pool:
    """Two pools of the same sentences, without repeats."""
    both = joined([old, new])
    sentence = owners(both.first) % (len(old.first) - 1)
    _, unique = np.unique(both.keys + sentence.astype(np.uint64), return_index=True)
    rows = unique[np.lexsort((unique, sentence[unique]))]
    return Pool(offsets(np.bincount(sentence[rows])), both.features[rows], both.statistics[rows], both.keys[rows])


@hot
def dot(features: Float32Array, row: int, weights: Float64Array) -> float:
    even = odd = 0.0
    for k in range(1, len(weights), 2):
        even += features[row, k - 1] * weights[k - 1]
        odd += features[row, k] * weights[k]
    return even + odd + (features[row, len(weights) - 1] * weights[-1] if len(weights) % 2 else 0.0)


@kernel
def preferred_totals(pool: Pool, weights: Float64Array) -> Float64Array:
    """The sum of the statistics of the translations that these weights prefer."""
    totals = np.zeros(pool.statistics.shape[1])
    for sentence in range(len(pool.first) - 1):
        best, top = pool.first[sentence], -np.inf
        for h in range(pool.first[sentence], pool.first[sentence + 1]):
            score = dot(pool.features, h, weights)
            if score > top:
                best, top = h, score
        for k in range(len(totals)):
            totals[k] += pool.statistics[best, k]
    return totals


def pool_bleu(pool: Pool, weights: Float64Array) -> float:
    return bleu(preferred_totals(pool, weights))
