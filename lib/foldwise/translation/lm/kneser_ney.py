"""Interpolated modified Kneser-Ney (Chen and Goodman 1998), in the steps of Heafield et al. (2013), for one block.

A block has every suffix and every context of its own n-grams. So once the counts are summed across blocks, it can
interpolate alone. Counts of distinct n-grams are made by the block that owns each n-gram.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Int32Array, Int64Array, KeyArray, Ragged, narrow
from foldwise.arrays.jit import hot, int64, kernel
from foldwise.arrays.keys import number, sum_by
from foldwise.corpus.vocabulary import BEGIN, END, UNKNOWN
from foldwise.translation.lm.table import DEAD_END, ENTRY, NO_CONTEXT, ORDER_BITS, append, ngram_keys

FALLBACK = (0.5, 1.0, 1.5)  # the discounts where the data defines none, as with KenLM's --discount_fallback
# The columns of a context's statistics, which are over the n-grams that continue it.
TOTAL = 0  # the sum of their counts
ONCE = 1  # how many are kept and have the count 1
TWICE = 2  # the count 2
MORE = 3  # a higher count
PRUNED = 4  # the sum of the counts of those that are pruned
# The columns that `_describe` fills in.
FIRST_WORD = 0
SUFFIX = 1
CONTEXT = 2
COUNT = 3
# The columns that `_interpolate` returns.
PROBABILITY = 0
BACKOFF = 1
DENOMINATOR = 2  # the n-gram's TOTAL as a context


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


@hot
def _padded_word(text: Ragged, start: int, size: int, position: int) -> int:
    """Return a word of a sentence that has BEGIN at position 0, and END after its `size` words."""
    if position == 0:
        return BEGIN
    if position > size:
        return END
    return int64(text.items[start + position - 1])


@kernel
def _occurrence_keys(text: Ragged, order: int) -> KeyArray:
    """List, at each position of each padded sentence, the keys of the n-grams that end there, shortest first."""
    keys = np.empty((len(text.items) + 2 * len(text.first)) * order, np.uint64)
    occurrence = 0
    for sentence in range(len(text.first) - 1):
        start = text.first[sentence]
        size = text.first[sentence + 1] - start
        previous_unigram = occurrence
        for position in range(size + 2):
            word = _padded_word(text, start, size, position)
            unigram = occurrence
            for context_length in range(min(order, position + 1)):
                context = keys[previous_unigram + context_length - 1] if context_length else NO_CONTEXT
                keys[occurrence] = append(context, word)
                occurrence += 1
            previous_unigram = unigram
    return keys[:occurrence]


@kernel
def _describe(text: Ragged, order: int, ngram: Int32Array, facts: Int32Array) -> None:
    """Fill in each n-gram's first word, suffix, context and count, visiting them as `_occurrence_keys` does."""
    occurrence = 0
    for sentence in range(len(text.first) - 1):
        start = text.first[sentence]
        size = text.first[sentence + 1] - start
        previous_unigram = occurrence
        for position in range(size + 2):
            unigram = occurrence
            for context_length in range(min(order, position + 1)):
                row = ngram[occurrence]
                facts[row, FIRST_WORD] = _padded_word(text, start, size, position - context_length)
                facts[row, SUFFIX] = ngram[occurrence - 1] if context_length else -1
                facts[row, CONTEXT] = ngram[previous_unigram + context_length - 1] if context_length else -1
                facts[row, COUNT] += 1
                occurrence += 1
            previous_unigram = unigram


def count_ngrams(text: Ragged, order: int) -> Ngrams:
    keys, ngram = number(_occurrence_keys(text, order))
    facts = np.zeros((len(keys), 4), np.int32)
    _describe(text, order, ngram, facts)
    return Ngrams(
        keys=keys,
        first_word=facts[:, FIRST_WORD].copy(),
        suffix=facts[:, SUFFIX].copy(),
        context=facts[:, CONTEXT].copy(),
        counts=narrow(facts[:, COUNT].copy()),
    )


def continuations(ngrams: Ngrams, owned: BoolArray) -> Int64Array:
    """Return the block's share of the number of distinct words before each n-gram."""
    return sum_by(ngrams.suffix, owned, len(owned) + 1)[:-1]


def adjusted_counts(ngrams: Ngrams, order: int, occurrences: Array, continued: Int64Array) -> Array:
    orders = ngrams.orders
    starts = ngrams.first_word == BEGIN
    counts = np.where((orders == order) | starts, occurrences, continued)
    counts[starts & (orders == 1)] = 0  # the start of a sentence is never predicted
    return narrow(counts)


@kernel
def _continuing(group: Int32Array, counts: Int64Array, adjusted: Adjusted, size: int) -> Int64Array:
    statistics = np.zeros((size, 5), np.int64)
    for ngram in range(len(group)):
        if adjusted.owned[ngram] and counts[ngram] > 0:
            statistics[group[ngram], TOTAL] += counts[ngram]
            if adjusted.unpruned[ngram]:
                statistics[group[ngram], min(counts[ngram], MORE)] += 1
            else:
                statistics[group[ngram], PRUNED] += counts[ngram]
    return statistics


def context_statistics(ngrams: Ngrams, adjusted: Adjusted) -> Int64Array:
    """Return the block's share of each n-gram's statistics as a context, and in a last row the empty context's."""
    counts = adjusted.counts.astype(np.int64)
    return _continuing(ngrams.context, counts, adjusted._replace(counts=counts), len(counts) + 1)


def census(ngrams: Ngrams, adjusted: Adjusted, order: int) -> Int64Array:
    """Count the owned n-grams of each order from 0: those with the count 0, 1, 2, 3, 4, or more, and those kept."""
    orders = ngrams.orders.astype(np.int32)
    cells = orders * 6 + np.minimum(adjusted.counts, 5).astype(np.int32)
    count_of_counts = sum_by(cells, adjusted.owned, 6 * (order + 1)).reshape(-1, 6)
    kept = sum_by(orders, adjusted.owned & adjusted.unpruned, order + 1)
    return np.column_stack([count_of_counts, kept])


def discounts(count_of_counts: Array) -> tuple[float, ...] | None:
    """Return the discounts for counts of 1, 2 and more (Chen and Goodman 1998, equation 26), or None if undefined."""
    n = count_of_counts.astype(np.float64)
    if not n[1:4].all():
        return None
    y = n[1] / (n[1] + 2 * n[2])
    estimates = tuple(float(k - (k + 1) * y * n[k + 1] / n[k]) for k in (1, 2, 3))
    return estimates if all(0 < discount <= k for k, discount in enumerate(estimates, 1)) else None


@kernel
def _interpolate(
    ngrams: Ngrams, counts: Int64Array, contexts: Int64Array, discount: Float64Array, uniform: float
) -> Array:
    """Return the PROBABILITY, BACKOFF and DENOMINATOR of each n-gram, and in a last row those of the empty one."""
    size = len(counts)
    rows = np.empty((size + 1, 3))
    orders = np.zeros(size + 1, np.uint8)
    for ngram in range(size + 1):
        orders[ngram] = (ngrams.keys[ngram] & ORDER_BITS) if ngram < size else 0
        freed = float(contexts[ngram, PRUNED])
        for count in range(ONCE, MORE + 1):
            freed += discount[orders[ngram] + 1, count] * contexts[ngram, count]
        rows[ngram, BACKOFF] = freed / max(contexts[ngram, TOTAL], 1)
        rows[ngram, DENOMINATOR] = contexts[ngram, TOTAL]
    rows[size, PROBABILITY] = uniform
    for order in range(1, len(discount) - 1):
        for ngram in range(size):
            if orders[ngram] == order:
                context = ngrams.context[ngram]  # for a unigram -1, which is the last row
                discounted = (counts[ngram] - discount[order, min(counts[ngram], MORE)]) / rows[context, DENOMINATOR]
                lower_order = rows[ngrams.suffix[ngram], PROBABILITY]
                rows[ngram, PROBABILITY] = discounted + rows[context, BACKOFF] * lower_order
    return rows


def entries(
    ngrams: Ngrams, adjusted: Adjusted, contexts: Int64Array, discount: Float64Array, words: int, first: bool
) -> Array:
    """Make the table entries of the n-grams that the block owns, in key order. The `first` adds the unknown word's.

    `discount` is indexed by order and count. `words` counts the unknown word, and not the start of a sentence.
    """
    compact = ngrams._replace(counts=np.zeros(0, np.uint8))  # one type for numba, whatever `narrow` chose
    rows = _interpolate(compact, adjusted.counts.astype(np.int64), contexts, discount, 1 / words)
    chosen = np.flatnonzero(adjusted.owned & adjusted.unpruned)
    table = np.empty(len(chosen), ENTRY)
    table["key"] = ngrams.keys[chosen]
    table["first_word"] = ngrams.first_word[chosen]
    table["score"] = np.where(adjusted.counts[chosen] > 0, np.log(rows[:, PROBABILITY][chosen]), 0)
    continued = (contexts[:, TOTAL] > contexts[:, PRUNED])[chosen]
    backoff = np.where(continued, rows[:, BACKOFF][chosen], 1)
    table["backoff"] = np.where(continued, np.log(backoff), DEAD_END)
    if first:
        key = ngram_keys(np.array([[UNKNOWN]], np.int32))[0]
        unknown = np.array((key, np.log(rows[-1, BACKOFF] / words), DEAD_END, UNKNOWN), ENTRY)
        table = np.insert(table, np.searchsorted(ngrams.keys[chosen], key), unknown)
    return table
