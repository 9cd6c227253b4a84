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
Rank = tuple[float, int]  # minus the gain, and the line: the least is taken first
LAST: Rank = (np.inf, 0)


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
def _distinct(first: Int64Array, unit: Int32Array, valued: BoolArray) -> Ragged:
    last, items, ends, at = np.full(len(valued), -1, np.int32), np.empty_like(unit), np.zeros_like(first), 0
    for sentence in range(len(first) - 1):
        for own in unit[first[sentence] : first[sentence + 1]]:
            if valued[own] and last[own] != sentence:
                last[own], items[at] = sentence, own
                at += 1
        ends[sentence + 1] = at
    return Ragged(ends, items[:at])


def only(offers: Offers, chosen: Array) -> Offers:
    """Some of the sentences, and no feature that they lack."""
    features = take(offers.features, chosen)
    used = np.bincount(features.items, minlength=len(offers.keys)) > 0
    renumbered = Ragged(features.first, (np.cumsum(used, dtype=np.int32) - 1)[features.items])
    return Offers(offers.rows[chosen], offers.sizes[chosen], renumbered, offers.keys[used], offers.values[used])


def offers_of(counted: Counted, values: Array, rows: Int64Array, sizes: Int32Array, eligible: BoolArray) -> Offers:
    features = _distinct(counted.first, counted.unit, values > 0)
    return only(Offers(rows, sizes, features, counted.keys, values), np.flatnonzero(eligible))


def _times(keys: KeyArray, taken: Taken) -> Int64Array:
    return np.append(taken.times, 0)[find_all(key_set(taken.keys), keys)]


@hot
def _decayed(value: float, decay: float, times: int) -> float:
    now = value * decay**times
    return now if now > NEGLIGIBLE else 0.0


@hot
def _gain(offers: Offers, values: Float64Array, sentence: int) -> float:
    total = 0.0
    for at in range(offers.features.first[sentence], offers.features.first[sentence + 1]):
        total += values[np.uint32(offers.features.items[at])]
    return total / offers.sizes[sentence]


@kernel
def _gains(offers: Offers, times: Int64Array, decay: float) -> tuple[Float64Array, Float64Array]:
    """Per sentence, and the present value of each feature."""
    values, gains = np.empty(len(times)), np.empty(len(offers.rows))
    for feature in range(len(times)):
        values[feature] = _decayed(offers.values[feature], decay, times[feature])
    for sentence in range(len(gains)):
        gains[sentence] = _gain(offers, values, sentence)
    return gains, values


def shortlist(offers: Offers, taken: Taken, decay: float, left: Budget, room: int) -> tuple[Offers, Rank]:
    """A block's best sentences, with about `room` features at most, and the rank of the best one left out."""
    gains, _ = _gains(offers, _times(offers.keys, taken), decay)
    waiting = np.flatnonzero(~np.isin(offers.rows, taken.rows) & (offers.sizes <= left.words))
    ranked = waiting[np.argsort(-gains[waiting], kind="stable")]
    count = int(np.searchsorted(np.cumsum(lengths(offers.features)[ranked] + 4), room)) + 1
    rest = (-float(gains[ranked[count]]), int(offers.rows[ranked[count]])) if count < len(ranked) else LAST
    return only(offers, np.sort(ranked[:count])), rest


def merge(parts: Sequence[Offers]) -> Offers:
    keys, places = number(np.concatenate([part.keys for part in parts]))
    values = np.zeros(len(keys))
    values[places] = np.concatenate([part.values for part in parts])
    maps = np.split(places, np.cumsum([len(part.keys) for part in parts])[:-1])
    features = [Ragged(p.features.first, own[p.features.items]) for p, own in zip(parts, maps, strict=True)]
    rows, sizes = (np.concatenate(column) for column in zip(*(part[:2] for part in parts), strict=True))
    return Offers(rows, sizes, concatenate(features), keys, values)


@hot
def _sink(gains: Float64Array, heap: Int64Array, size: int, gain: float, sentence: int) -> None:
    """Put a sentence in the place of the heap's top."""
    at = 0
    while 2 * at + 1 < size:
        child, other = 2 * at + 1, min(2 * at + 2, size - 1)
        child += gains[other] > gains[child] or (gains[other] == gains[child] and heap[other] < heap[child])
        if gain > gains[child] or (gain == gains[child] and sentence < heap[child]):
            break
        gains[at], heap[at], at = gains[child], heap[child], child
    gains[at], heap[at] = gain, sentence


@kernel
def _greedy(
    offers: Offers, times: Int64Array, values: Array, heap: Array, gains: Array, decay: float, left: Budget, rest: Rank
) -> tuple[Array, Array]:
    """`heap` and `gains` start in order of rank, which makes them a heap."""
    chosen, found, count = np.empty(len(heap), np.int64), np.empty(len(heap)), 0
    size, words = len(heap), left.words
    while size and count < left.lines and (-gains[0], offers.rows[heap[0]]) < rest:
        sentence = heap[0]
        if offers.sizes[sentence] <= words:
            gain = _gain(offers, values, sentence)
            if gain < gains[0]:
                _sink(gains, heap, size, gain, sentence)
                continue
            chosen[count], found[count] = offers.rows[sentence], gain
            count, words = count + 1, words - offers.sizes[sentence]
            for feature in offers.features.items[offers.features.first[sentence] : offers.features.first[sentence + 1]]:
                times[feature] += 1
                values[feature] = _decayed(offers.values[feature], decay, times[feature])
        size -= 1
        _sink(gains, heap, size, gains[size], heap[size])
    return chosen[:count], found[:count]


def take_more(offers: Offers, taken: Taken, decay: float, left: Budget, rest: Rank) -> Taken:
    """Take sentences for as long as they rank before `rest`, which bounds all those that are not on offer."""
    before = _times(offers.keys, taken)
    times, (gains, values) = before.copy(), _gains(offers, before, decay)
    heap = np.argsort(-gains, kind="stable")
    rows, found = _greedy(offers, times, values, heap, gains[heap], decay, left, rest)
    changed = times > before
    keys, places = number(np.concatenate([taken.keys, offers.keys[changed]]))
    counts = np.bincount(places, np.concatenate([taken.times, (times - before)[changed]]), len(keys))
    return Taken(np.append(taken.rows, rows), np.append(taken.gains, found), keys, counts.astype(np.int64))
