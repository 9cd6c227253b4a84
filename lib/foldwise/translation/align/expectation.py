"""One pass of both alignment directions over a block: expected counts, and each word's best link."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float32Array, Int32Array, Int64Array, KeyArray, Ragged, offsets, owners
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import KeySet, distinct, find_all, mix
from foldwise.arrays.tally import ONE
from foldwise.corpus.bitext import LINK_SHIFT
from foldwise.translation.align.models import JUMPS, hmm_posteriors, independent_posteriors

IBM1, IBM2, HMM = range(3)
FLOOR = np.float32(1e-7)  # the probability of a word pair that is not in the table
CELLS_AT_ONCE = 1 << 23


class Parameters(NamedTuple):
    """A block's slice of both models. Direction 0 generates the target, and direction 1 the source."""

    pairs: KeySet
    translation: Float32Array  # [pair, direction]
    empty: Float32Array  # [direction, word]: the word's probability given the empty word
    jumps: Float32Array  # [direction, jump]


class Expectation(NamedTuple):
    """Counts in fixed point, laid out as the parameters are."""

    translation: Int64Array  # has one column if the directions are made to agree, since their counts are then the same
    empty: Int64Array
    jumps: Int64Array
    likelihood: float  # the sum of both directions'
    best_source: Int32Array  # per target word of the block: a position in its sentence, or -1
    best_target: Int32Array  # per source word


@hot
def pair_key(source: int, target: int) -> np.uint64:
    """A bijection, so word pairs never collide, and `keys.unmix` gets the words back."""
    return mix(np.uint64(source) << np.uint64(32) | np.uint64(target))


@kernel
def _cell_keys(source: Ragged, target: Ragged, start: int, end: int) -> KeyArray:
    """The keys of all word pairs in some sentence pairs, target word by target word."""
    size = 0
    for s in range(start, end):
        size += (source.first[s + 1] - source.first[s]) * (target.first[s + 1] - target.first[s])
    keys = np.empty(size, np.uint64)
    at = 0
    for s in range(start, end):
        words = source.items[source.first[s] : source.first[s + 1]]
        for j in range(target.first[s], target.first[s + 1]):
            line = keys[at : at + len(words)]
            for i in range(len(words)):
                line[i] = pair_key(words[i], target.items[j])
            at += len(words)
    return keys


def cooccurring(source: Ragged, target: Ragged) -> KeyArray:
    cells = offsets(np.diff(source.first) * np.diff(target.first))
    ends = [*np.searchsorted(cells, np.arange(0, cells[-1], CELLS_AT_ONCE)).tolist(), len(cells) - 1]
    parts = [distinct(_cell_keys(source, target, ends[i], ends[i + 1])) for i in range(len(ends) - 1)]
    return distinct(np.concatenate([np.zeros(0, np.uint64), *parts]))


@kernel
def best_links(posterior: Float32Array, empty: Float32Array, best: Int32Array) -> None:
    for j in range(len(best)):
        best[j], top = -1, empty[j]
        for i in range(posterior.shape[1]):
            if posterior[j, i] > top:
                best[j], top = i, posterior[j, i]


@kernel
def _posteriors(
    emit: Float32Array, words: Int32Array, direction: int, model: int, parameters: Parameters, counts: Expectation
) -> tuple[Float32Array, float]:
    """Turn `emit` into posteriors, and count the jumps and the empty word. Returns the latter's and the likelihood."""
    empty = np.empty(len(words), np.float32)
    for j in range(len(words)):
        empty[j] = parameters.empty[direction, words[j]]
    if model == HMM:
        jumps = np.zeros(JUMPS)
        likelihood = hmm_posteriors(emit, empty, parameters.jumps[direction], jumps)
        for jump in range(JUMPS):
            counts.jumps[direction, jump] += np.int64(jumps[jump] * ONE)
    else:
        likelihood = independent_posteriors(emit, empty, model == IBM2)
    for j in range(len(words)):
        counts.empty[direction, words[j]] += np.int64(empty[j] * ONE)
    return empty, likelihood


@kernel
def _expect(
    source: Ragged, target: Ragged, parameters: Parameters, model: int, link: bool, counts: Expectation
) -> float:
    agree = counts.translation.shape[1] == 1
    likelihood = 0.0
    for s in range(len(source.first) - 1):
        f0, f1, e0, e1 = source.first[s], source.first[s + 1], target.first[s], target.first[s + 1]
        n, m = f1 - f0, e1 - e0
        cells = find_all(parameters.pairs, _cell_keys(source, target, s, s + 1))
        forward, backward = np.empty((m, n), np.float32), np.empty((n, m), np.float32)
        for j in range(m):
            for i in range(n):
                cell = cells[j * n + i]  # -1 reads the table's last row, which holds FLOOR
                forward[j, i], backward[i, j] = parameters.translation[cell, 0], parameters.translation[cell, 1]
        no_source, one = _posteriors(forward, target.items[e0:e1], 0, model, parameters, counts)
        no_target, other = _posteriors(backward, source.items[f0:f1], 1, model, parameters, counts)
        likelihood += one + other
        if link:
            best_links(forward, no_source, counts.best_source[e0:e1])
            best_links(backward, no_target, counts.best_target[f0:f1])
            continue
        for j in range(m):
            for i in range(n):
                cell = cells[j * n + i]
                if cell < 0:
                    continue
                if agree:  # Liang, Taskar and Klein (2006): both models count the product of their posteriors
                    counts.translation[cell, 0] += np.int64(forward[j, i] * backward[i, j] * np.float32(ONE))
                else:
                    counts.translation[cell, 0] += np.int64(forward[j, i] * np.float32(ONE))
                    counts.translation[cell, 1] += np.int64(backward[i, j] * np.float32(ONE))
    return likelihood


def expect(source: Ragged, target: Ragged, parameters: Parameters, model: int, agree: bool, link: bool) -> Expectation:
    """With `link`, find the best links and leave the translation counts at zero."""
    counts = Expectation(
        np.zeros((len(parameters.pairs.keys), 1 if agree else 2), np.int64),
        np.zeros(parameters.empty.shape, np.int64),
        np.zeros((2, JUMPS), np.int64),
        0.0,
        np.zeros(len(target.items) * link, np.int32),
        np.zeros(len(source.items) * link, np.int32),
    )
    likelihood = _expect(source, target, parameters, model, link, counts)
    return counts._replace(likelihood=likelihood)


def as_links(best: Int32Array, generated: Ragged, direction: int) -> Ragged:
    linked = np.flatnonzero(best >= 0)
    pair = owners(generated.first)[linked]
    own = (linked - generated.first[pair]).astype(np.int32)
    items = own << LINK_SHIFT | best[linked] if direction else best[linked] << LINK_SHIFT | own
    return Ragged(offsets(np.bincount(pair, minlength=len(generated.first) - 1)), items)
