"""Interpolated modified Kneser-Ney (Chen and Goodman 1998), in the steps of Heafield et al. (2013), for one block.

A block has every suffix and every context of its own n-grams. So once the counts are summed across blocks, it can
interpolate alone. Counts of distinct n-grams are made by the block that owns each n-gram.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Int32Array, Int64Array, KeyArray, Ragged, narrow
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import number, sum_by
from foldwise.corpus.vocabulary import BEGIN, END, UNKNOWN
from foldwise.translation.lm.table import DEAD_END, ENTRY, NO_CONTEXT, ORDER_BITS, append, ngram_keys

FALLBACK = (0.5, 1.0, 1.5)  # the discounts where the data defines none, as with KenLM's --discount_fallback
# The columns of a context's statistics, which are over the n-grams that continue it.
TOTAL, ONCE, TWICE, MORE, PRUNED = range(5)


class Ngrams(NamedTuple):
    """A block's distinct n-grams of all orders, by key."""

    keys: KeyArray
    first_word: Int32Array
    suffix: Int32Array  # the n-gram without its first word; -1 for a unigram
    context: Int32Array  # without its last word; -1 for a unigram
    counts: Array

    @property
    def orders(self) -> Array:
        return (self.keys & ORDER_BITS).astype(np.uint8)


class Adjusted(NamedTuple):
    """What the whole corpus says of a block's n-grams."""

    counts: Array  # distinct words before it; or for the longest n-grams and those that start a sentence, occurrences
    unpruned: BoolArray  # whether it survives pruning
    owned: BoolArray  # whether this block is the one that counts it and writes it
    shared: BoolArray  # whether another block has it too


@kernel
def _occurrence_keys(text: Ragged, order: int) -> KeyArray:
    """At each position of each padded sentence, the n-grams that end there, shortest first."""
    keys = np.empty((len(text.items) + 2 * len(text.first)) * order, np.uint64)
    at = 0
    for sentence in range(len(text.first) - 1):
        start, size = text.first[sentence], text.first[sentence + 1] - text.first[sentence]
        before = at
        for position in range(size + 2):
            word = BEGIN if position == 0 else END if position > size else text.items[start + position - 1]
            here = at
            for n in range(min(order, position + 1)):
                keys[at] = append(keys[before + n - 1] if n else NO_CONTEXT, word)
                at += 1
            before = here
    return keys[:at]


@kernel
def _describe(text: Ragged, order: int, ngram: Int32Array, facts: Int32Array) -> None:
    """Fill in each n-gram's first word, suffix, context and count, visiting them as `_occurrence_keys` does."""
    at = 0
    for sentence in range(len(text.first) - 1):
        start, size = text.first[sentence], text.first[sentence + 1] - text.first[sentence]
        before = at
        for position in range(size + 2):
            here = at
            for n in range(min(order, position + 1)):
                first, row = position - n, ngram[at]
                facts[row, 0] = BEGIN if first == 0 else END if first > size else text.items[start + first - 1]
                facts[row, 1] = ngram[at - 1] if n else -1
                facts[row, 2] = ngram[before + n - 1] if n else -1
                facts[row, 3] += 1
                at += 1
            before = here


def count_ngrams(text: Ragged, order: int) -> Ngrams:
    keys, ngram = number(_occurrence_keys(text, order))
    facts = np.zeros((len(keys), 4), np.int32)
    _describe(text, order, ngram, facts)
    return Ngrams(keys, facts[:, 0].copy(), facts[:, 1].copy(), facts[:, 2].copy(), narrow(facts[:, 3].copy()))


def continuations(ngrams: Ngrams, owned: BoolArray) -> Int64Array:
    """The block's share of the number of distinct words before each n-gram."""
    return sum_by(ngrams.suffix, owned, len(owned) + 1)[:-1]


def adjusted_counts(ngrams: Ngrams, order: int, occurrences: Array, continued: Int64Array) -> Array:
    orders, starts = ngrams.orders, ngrams.first_word == BEGIN
    counts = np.where((orders == order) | starts, occurrences, continued)
    counts[starts & (orders == 1)] = 0  # the start of a sentence is never predicted
    return narrow(counts)


@kernel
def _continuing(group: Int32Array, counts: Int64Array, adjusted: Adjusted, size: int) -> Int64Array:
    statistics = np.zeros((size, 5), np.int64)
    for i in range(len(group)):
        if adjusted.owned[i] and counts[i] > 0:
            statistics[group[i], TOTAL] += counts[i]
            if adjusted.unpruned[i]:
                statistics[group[i], min(counts[i], MORE)] += 1
            else:
                statistics[group[i], PRUNED] += counts[i]
    return statistics


def context_statistics(ngrams: Ngrams, adjusted: Adjusted) -> Int64Array:
    """The block's share, per n-gram as a context, and in a last row for the empty context."""
    counts = adjusted.counts.astype(np.int64)
    return _continuing(ngrams.context, counts, adjusted._replace(counts=counts), len(counts) + 1)


def census(ngrams: Ngrams, adjusted: Adjusted, order: int) -> Int64Array:
    """Per order from 0, of the owned n-grams: how many have the count 0, 1, 2, 3, 4 or more, and how many are kept."""
    orders = ngrams.orders.astype(np.int32)
    counts = sum_by(orders * 6 + np.minimum(adjusted.counts, 5).astype(np.int32), adjusted.owned, 6 * (order + 1))
    return np.column_stack([counts.reshape(-1, 6), sum_by(orders, adjusted.owned & adjusted.unpruned, order + 1)])


def discounts(count_of_counts: Array) -> tuple[float, ...] | None:
    """For counts of 1, 2 and more (Chen and Goodman 1998, equation 26), or None if the data defines none."""
    n = count_of_counts.astype(np.float64)
    if not n[1:4].all():
        return None
    y = n[1] / (n[1] + 2 * n[2])
    found = tuple(float(k - (k + 1) * y * n[k + 1] / n[k]) for k in (1, 2, 3))
    return found if all(0 < discount <= k for k, discount in enumerate(found, 1)) else None


@kernel
def _interpolate(
    ngrams: Ngrams, counts: Int64Array, contexts: Int64Array, discount: Float64Array, uniform: float
) -> Array:
    """Per n-gram, and in a last row for the empty one: its probability, its back-off weight, and its total."""
    size = len(counts)
    rows = np.empty((size + 1, 3))
    orders = np.zeros(size + 1, np.uint8)
    for i in range(size + 1):
        orders[i] = ngrams.keys[i] & ORDER_BITS if i < size else 0
        freed = 0.0 + contexts[i, PRUNED]
        for k in range(ONCE, MORE + 1):
            freed += discount[orders[i] + 1, k] * contexts[i, k]
        rows[i, 1], rows[i, 2] = freed / max(contexts[i, TOTAL], 1), contexts[i, TOTAL]
    rows[size, 0] = uniform
    for n in range(1, len(discount) - 1):
        for i in range(size):
            if orders[i] == n:
                context = ngrams.context[i]
                own = (counts[i] - discount[n, min(counts[i], 3)]) / rows[context, 2]
                rows[i, 0] = own + rows[context, 1] * rows[ngrams.suffix[i], 0]
    return rows


def entries(
    ngrams: Ngrams, adjusted: Adjusted, contexts: Int64Array, discount: Float64Array, words: int, first: bool
) -> Array:
    """The table entries of the block's own n-grams, in key order. The `first` block adds the unknown word's.

    `discount` is indexed by order and count. `words` counts the unknown word, and not the start of a sentence.
    """
    compact = ngrams._replace(counts=np.zeros(0, np.uint8))  # one type for numba, whatever `narrow` chose
    rows = _interpolate(compact, adjusted.counts.astype(np.int64), contexts, discount, 1 / words)
    chosen = np.flatnonzero(adjusted.owned & adjusted.unpruned)
    table = np.empty(len(chosen), ENTRY)
    table["key"], table["first_word"] = ngrams.keys[chosen], ngrams.first_word[chosen]
    table["score"] = np.where(adjusted.counts[chosen] > 0, np.log(rows[:, 0][chosen]), 0)
    continued = (contexts[:, TOTAL] > contexts[:, PRUNED])[chosen]
    table["backoff"] = np.where(continued, np.log(np.where(continued, rows[:, 1][chosen], 1)), DEAD_END)
    if first:
        key = ngram_keys(np.array([[UNKNOWN]], np.int32))[0]
        unknown = np.array((key, np.log(rows[-1, 1] / words), DEAD_END, UNKNOWN), ENTRY)
        table = np.insert(table, np.searchsorted(ngrams.keys[chosen], key), unknown)
    return table
