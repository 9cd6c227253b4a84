"""Feature decay (Biçici and Yuret 2011): each sentence taken lowers the value of its n-grams for those that follow.

A sentence's gain is the value of its distinct n-grams, per word. Gains only fall, so a stale gain is an upper bound,
and only the sentence on top of the heap need be scored again (Minoux 1978).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import (
    Array,
    BoolArray,
    Float64Array,
    Int32Array,
    Int64Array,
    KeyArray,
    Ragged,
    concatenate,
    lengths,
    take,
)
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import find_all, key_set, number
from foldwise.selection.budget import Budget
from foldwise.selection.units import Counted

NEGLIGIBLE = 1e-100  # smaller values become zero, since arithmetic on the tiniest floats is slow
SENTENCE_OVERHEAD = 4  # what a sentence itself takes of a shortlist's room, counted in features
Rank = tuple[float, int]  # minus the gain, and the line: the least is taken first
LAST: Rank = (np.inf, 0)  # ranks after every sentence


class Offers(NamedTuple):
    """Sentences in line order, each with its distinct features that have any value."""

    rows: Int64Array
    sizes: Int32Array  # in words
    features: Ragged
    keys: KeyArray  # per feature
    values: Float64Array  # per feature, before any sentence is taken


class Taken(NamedTuple):
    """The sentences taken so far, and how many of them have each feature."""

    rows: Int64Array
    gains: Float64Array
    keys: KeyArray  # sorted
    times: Int64Array


NOTHING_TAKEN = Taken(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.uint64), np.zeros(0, np.int64))


@kernel
def _distinct_features(first: Int64Array, units: Int32Array, has_value: BoolArray) -> Ragged:
    """List each sentence's units that have a value, once each."""
    last_seen_in = np.full(len(has_value), -1, np.int32)
    features = np.empty_like(units)
    first_feature = np.zeros_like(first)
    count = 0
    for sentence in range(len(first) - 1):
        for unit in units[first[sentence] : first[sentence + 1]]:
            if has_value[unit] and last_seen_in[unit] != sentence:
                last_seen_in[unit] = sentence
                features[count] = unit
                count += 1
        first_feature[sentence + 1] = count
    return Ragged(first_feature, features[:count])


def _subset(offers: Offers, chosen: Array) -> Offers:
    """Keep the chosen sentences, and only the features that they have."""
    features = take(offers.features, chosen)
    used = np.bincount(features.items, minlength=len(offers.keys)) > 0
    new_number = np.cumsum(used, dtype=np.int32) - 1
    renumbered = Ragged(features.first, new_number[features.items])
    return Offers(offers.rows[chosen], offers.sizes[chosen], renumbered, offers.keys[used], offers.values[used])


def offers_of(counted: Counted, values: Array, rows: Int64Array, sizes: Int32Array, eligible: BoolArray) -> Offers:
    features = _distinct_features(counted.first, counted.unit, values > 0)
    return _subset(Offers(rows, sizes, features, counted.keys, values), np.flatnonzero(eligible))


def _times_taken(keys: KeyArray, taken: Taken) -> Int64Array:
    places = find_all(key_set(taken.keys), keys)
    return np.append(taken.times, 0)[places]  # an absent key has the place -1, and so gets the appended zero


@hot
def _decayed(value: float, decay: float, times: int) -> float:
    decayed = value * decay**times
    return decayed if decayed > NEGLIGIBLE else 0.0


@hot
def _gain(offers: Offers, values: Float64Array, sentence: int) -> float:
    total = 0.0
    for position in range(offers.features.first[sentence], offers.features.first[sentence + 1]):
        # With an unsigned index, numba leaves out its check for a negative one.
        total += values[np.uint32(offers.features.items[position])]
    return total / offers.sizes[sentence]


@kernel
def _gains(offers: Offers, times: Int64Array, decay: float) -> tuple[Float64Array, Float64Array]:
    """Return the present gain of each sentence, and the present value of each feature."""
    values = np.empty(len(times))
    for feature in range(len(times)):
        values[feature] = _decayed(offers.values[feature], decay, times[feature])
    gains = np.empty(len(offers.rows))
    for sentence in range(len(gains)):
        gains[sentence] = _gain(offers, values, sentence)
    return gains, values


def shortlist(offers: Offers, taken: Taken, decay: float, remaining: Budget, room: int) -> tuple[Offers, Rank]:
    """Return a block's best sentences, with about `room` features at most, and the rank of the best one left out."""
    gains, _ = _gains(offers, _times_taken(offers.keys, taken), decay)
    waiting = np.flatnonzero(~np.isin(offers.rows, taken.rows) & (offers.sizes <= remaining.words))
    ranked = waiting[np.argsort(-gains[waiting], kind="stable")]
    room_needed = np.cumsum(lengths(offers.features)[ranked] + SENTENCE_OVERHEAD)
    count = int(np.searchsorted(room_needed, room)) + 1
    bound = LAST
    if count < len(ranked):
        best_left_out = ranked[count]
        bound = (-float(gains[best_left_out]), int(offers.rows[best_left_out]))
    return _subset(offers, np.sort(ranked[:count])), bound


def merge(parts: Sequence[Offers]) -> Offers:
    """Join the offers of several blocks under one numbering of their features."""
    keys, places = number(np.concatenate([part.keys for part in parts]))
    values = np.zeros(len(keys))
    values[places] = np.concatenate([part.values for part in parts])
    part_ends = np.cumsum([len(part.keys) for part in parts])
    features = [
        Ragged(part.features.first, new_number[part.features.items])
        for part, new_number in zip(parts, np.split(places, part_ends[:-1]), strict=True)
    ]
    rows = np.concatenate([part.rows for part in parts])
    sizes = np.concatenate([part.sizes for part in parts])
    return Offers(rows, sizes, concatenate(features), keys, values)


@hot
def _replace_top(gains: Float64Array, heap: Int64Array, size: int, gain: float, sentence: int) -> None:
    """Put a sentence in the place of the heap's top, and sift it down."""
    node = 0
    while 2 * node + 1 < size:
        left = 2 * node + 1
        right = min(2 * node + 2, size - 1)
        right_is_better = gains[right] > gains[left] or (gains[right] == gains[left] and heap[right] < heap[left])
        child = left + right_is_better  # an addition, since a branch here could not be predicted
        if gain > gains[child] or (gain == gains[child] and sentence < heap[child]):
            break
        gains[node] = gains[child]
        heap[node] = heap[child]
        node = child
    gains[node] = gain
    heap[node] = sentence


@kernel
def _greedy(
    offers: Offers,
    times: Int64Array,
    values: Array,
    heap: Array,
    gains: Array,
    decay: float,
    remaining: Budget,
    bound: Rank,
) -> tuple[Array, Array]:
    """Return the lines taken and their gains, and update the `times` and `values` of their features.

    `heap` and `gains` start in order of rank, which makes them a heap.
    """
    taken_rows = np.empty(len(heap), np.int64)
    taken_gains = np.empty(len(heap))
    count = 0
    size = len(heap)
    words_left = remaining.words
    while size and count < remaining.lines and (-gains[0], offers.rows[heap[0]]) < bound:
        sentence = heap[0]
        if offers.sizes[sentence] <= words_left:
            gain = _gain(offers, values, sentence)
            if gain < gains[0]:  # the gain on the heap was stale
                _replace_top(gains, heap, size, gain, sentence)
                continue
            taken_rows[count] = offers.rows[sentence]
            taken_gains[count] = gain
            count += 1
            words_left -= offers.sizes[sentence]
            for feature in offers.features.items[offers.features.first[sentence] : offers.features.first[sentence + 1]]:
                times[feature] += 1
                values[feature] = _decayed(offers.values[feature], decay, times[feature])
        size -= 1
        _replace_top(gains, heap, size, gains[size], heap[size])
    return taken_rows[:count], taken_gains[:count]


def take_more(offers: Offers, taken: Taken, decay: float, remaining: Budget, bound: Rank) -> Taken:
    """Take sentences for as long as they rank before `bound`, the best rank of those that are not on offer."""
    times_before = _times_taken(offers.keys, taken)
    times = times_before.copy()
    gains, values = _gains(offers, times_before, decay)
    heap = np.argsort(-gains, kind="stable")
    new_rows, new_gains = _greedy(offers, times, values, heap, gains[heap], decay, remaining, bound)
    changed = times > times_before
    added = (times - times_before)[changed]
    keys, places = number(np.concatenate([taken.keys, offers.keys[changed]]))
    counts = np.bincount(places, np.concatenate([taken.times, added]), len(keys))
    return Taken(np.append(taken.rows, new_rows), np.append(taken.gains, new_gains), keys, counts.astype(np.int64))
