"""One pass of both alignment directions over a block: expected counts, and each word's best link."""

import itertools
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
CELLS_AT_ONCE = 1 << 23  # a cell is a source and a target position in one sentence pair


class AlignmentParameters(NamedTuple):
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
    """Hash a word pair. This is a bijection, so word pairs never collide, and `keys.unmix` gets the words back."""
    return mix(np.uint64(source) << np.uint64(32) | np.uint64(target))


@kernel
def _cell_keys(source: Ragged, target: Ragged, start: int, end: int) -> KeyArray:
    """Return the keys of all word pairs in a range of sentence pairs, target word by target word."""
    size = 0
    for pair in range(start, end):
        size += (source.first[pair + 1] - source.first[pair]) * (target.first[pair + 1] - target.first[pair])
    keys = np.empty(size, np.uint64)
    filled = 0
    for pair in range(start, end):
        source_words = source.items[source.first[pair] : source.first[pair + 1]]
        for j in range(target.first[pair], target.first[pair + 1]):
            row = keys[filled : filled + len(source_words)]
            for i in range(len(source_words)):
                row[i] = pair_key(source_words[i], target.items[j])
            filled += len(source_words)
    return keys


def cooccurring(source: Ragged, target: Ragged) -> KeyArray:
    """Return the distinct keys of the word pairs that occur in a sentence pair."""
    cells_before = offsets(np.diff(source.first) * np.diff(target.first))
    chunk_starts = np.searchsorted(cells_before, np.arange(0, cells_before[-1], CELLS_AT_ONCE)).tolist()
    bounds = [*chunk_starts, len(cells_before) - 1]
    chunks = [distinct(_cell_keys(source, target, start, end)) for start, end in itertools.pairwise(bounds)]
    return distinct(np.concatenate([np.zeros(0, np.uint64), *chunks]))


@kernel
def best_links(posterior: Float32Array, empty: Float32Array, best: Int32Array) -> None:
    """Fill `best` with the position that each word most probably came from, or -1 for the empty word."""
    for j in range(len(best)):
        best[j] = -1
        highest = empty[j]
        for i in range(posterior.shape[1]):
            if posterior[j, i] > highest:
                best[j] = i
                highest = posterior[j, i]


@kernel
def _posteriors(
    emit: Float32Array,
    words: Int32Array,
    direction: int,
    model: int,
    parameters: AlignmentParameters,
    counts: Expectation,
) -> tuple[Float32Array, float]:
    """Turn `emit` into posteriors, and count the jumps and the empty word.

    Returns the posteriors of the empty word, and the log-likelihood.
    """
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
    source: Ragged, target: Ragged, parameters: AlignmentParameters, model: int, link: bool, counts: Expectation
) -> float:
    """Fill `counts`, and return the log-likelihood. Here i is a source position, and j a target position."""
    agree = counts.translation.shape[1] == 1
    likelihood = 0.0
    for pair in range(len(source.first) - 1):
        source_start = source.first[pair]
        source_end = source.first[pair + 1]
        target_start = target.first[pair]
        target_end = target.first[pair + 1]
        source_length = source_end - source_start
        target_length = target_end - target_start
        cells = find_all(parameters.pairs, _cell_keys(source, target, pair, pair + 1))
        forward = np.empty((target_length, source_length), np.float32)
        backward = np.empty((source_length, target_length), np.float32)
        for j in range(target_length):
            for i in range(source_length):
                cell = cells[j * source_length + i]  # -1 reads the table's last row, which holds FLOOR
                forward[j, i] = parameters.translation[cell, 0]
                backward[i, j] = parameters.translation[cell, 1]
        source_words = source.items[source_start:source_end]
        target_words = target.items[target_start:target_end]
        forward_empty, forward_likelihood = _posteriors(forward, target_words, 0, model, parameters, counts)
        backward_empty, backward_likelihood = _posteriors(backward, source_words, 1, model, parameters, counts)
        likelihood += forward_likelihood + backward_likelihood
        if link:
            best_links(forward, forward_empty, counts.best_source[target_start:target_end])
            best_links(backward, backward_empty, counts.best_target[source_start:source_end])
            continue
        for j in range(target_length):
            for i in range(source_length):
                cell = cells[j * source_length + i]
                if cell < 0:
                    continue
                if agree:  # Liang, Taskar and Klein (2006): both models count the product of their posteriors
                    counts.translation[cell, 0] += np.int64(forward[j, i] * backward[i, j] * np.float32(ONE))
                else:
                    counts.translation[cell, 0] += np.int64(forward[j, i] * np.float32(ONE))
                    counts.translation[cell, 1] += np.int64(backward[i, j] * np.float32(ONE))
    return likelihood


def expect(
    source: Ragged, target: Ragged, parameters: AlignmentParameters, model: int, agree: bool, link: bool
) -> Expectation:
    """Run the E-step on a block. With `link`, find the best links and leave the translation counts at zero."""
    counts = Expectation(
        translation=np.zeros((len(parameters.pairs.keys), 1 if agree else 2), np.int64),
        empty=np.zeros(parameters.empty.shape, np.int64),
        jumps=np.zeros((2, JUMPS), np.int64),
        likelihood=0.0,
        best_source=np.zeros(len(target.items) if link else 0, np.int32),
        best_target=np.zeros(len(source.items) if link else 0, np.int32),
    )
    likelihood = _expect(source, target, parameters, model, link, counts)
    return counts._replace(likelihood=likelihood)


def as_links(best: Int32Array, generated: Ragged, direction: int) -> Ragged:
    """Turn each generated word's best position into a link, with the source position first."""
    linked = np.flatnonzero(best >= 0)
    pair = owners(generated.first)[linked]
    position = (linked - generated.first[pair]).astype(np.int32)
    generates_source = direction == 1
    source_position = position if generates_source else best[linked]
    target_position = best[linked] if generates_source else position
    links_per_pair = np.bincount(pair, minlength=len(generated.first) - 1)
    return Ragged(offsets(links_per_pair), source_position << LINK_SHIFT | target_position)
