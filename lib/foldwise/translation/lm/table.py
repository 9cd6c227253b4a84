"""A back-off n-gram model as one flat hash table, and how it is queried.

An n-gram's key is a polynomial in its words' hashes, with its order in the low four bits. A word can be added at the
end or taken from the front, so a single key is all the state that a search needs. The slots are in key order, each at
or after its home (ordered linear probing): a miss ends at the first larger key, and a table of any size can be written
from sorted shards in one pass.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, KeyArray, Ragged
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import bucket, mix
from foldwise.corpus.vocabulary import BEGIN, END, UNKNOWN

# Scores are natural logarithms. An n-gram that begins no longer one, and has no back-off weight, has DEAD_END there,
# unless it ends an n-gram that is not a dead end: backing off never meets one.
ENTRY = np.dtype([("key", "<u8"), ("score", "<f4"), ("backoff", "<f4"), ("first_word", "<i4")])
DEAD_END = np.float32(np.inf)
VACANT = np.uint64(2**64 - 1)
NO_CONTEXT = np.uint64(0)
ORDER_BITS = np.uint64(15)
LOAD = 0.75
_BASE = 0x9E3779B97F4A7C15
BASE = np.uint64(_BASE)
POWERS = np.array([pow(_BASE, n, 2**64) for n in range(16)], np.uint64)


class NgramTable(NamedTuple):
    slots: Array  # of ENTRY, read-only; the last is vacant
    homes: int  # how many of the slots are some key's home
    order: int


@hot
def _word_hash(word: int) -> np.uint64:
    return mix(np.uint64(word) + BASE) & ~ORDER_BITS


@hot
def append(key: np.uint64, word: int) -> np.uint64:
    return ((key & ~ORDER_BITS) * BASE + _word_hash(word)) | ((key & ORDER_BITS) + np.uint64(1))


@hot
def drop_first(key: np.uint64, word: int) -> np.uint64:
    shorter = (key & ORDER_BITS) - np.uint64(1)
    return ((key & ~ORDER_BITS) - _word_hash(word) * POWERS[shorter]) | shorter


@hot
def probe(table: NgramTable, key: np.uint64) -> np.uint64:
    """The slot that holds the key, if any does. It is unsigned, which spares numba's test for negative indices."""
    slot = np.uint64(bucket(key, table.homes))
    while table.slots[slot].key < key:
        slot += np.uint64(1)
    return slot


@hot
def advance(table: NgramTable, context: np.uint64, word: int) -> tuple[np.float32, np.uint64]:
    """The score of a word after a context, and the shortest context that predicts what follows as well as any."""
    score = np.float32(0)
    while True:
        key = append(context, word)
        entry = table.slots[probe(table, key)]
        if entry.key == key:
            break
        if context == NO_CONTEXT:
            word = UNKNOWN  # every table has it
        else:
            known = table.slots[probe(table, context)]
            score += known.backoff
            context = drop_first(context, known.first_word)
    score += entry.score
    while entry.backoff == DEAD_END:
        key = drop_first(key, entry.first_word)
        if key == NO_CONTEXT:
            break
        entry = table.slots[probe(table, key)]
    return score, key


@hot
def sentence_start(table: NgramTable) -> np.uint64:
    key = append(NO_CONTEXT, BEGIN)
    entry = table.slots[probe(table, key)]
    return key if entry.key == key and entry.backoff != DEAD_END else NO_CONTEXT


@kernel
def word_scores(table: NgramTable, sentences: Ragged) -> Float64Array:
    """The score of each word, and after each sentence's that of its end."""
    scores = np.empty(len(sentences.items) + len(sentences.first) - 1)
    for sentence in range(len(sentences.first) - 1):
        context = sentence_start(table)
        end = sentences.first[sentence + 1]
        for position in range(sentences.first[sentence], end + 1):
            scores[position + sentence], context = advance(
                table, context, sentences.items[position] if position < end else END
            )
    return scores


@kernel
def ngram_keys(words: Int32Array) -> KeyArray:
    """The key of each row of a matrix of words."""
    keys = np.zeros(len(words), np.uint64)
    for row in range(len(words)):
        for word in words[row]:
            keys[row] = append(keys[row], word)
    return keys


@kernel
def spell(table: NgramTable, keys: KeyArray, order: int) -> Int32Array:
    """The words of some n-grams of one order. The table holds every suffix of its n-grams."""
    words = np.empty((len(keys), order), np.int32)
    for row in range(len(keys)):
        key = keys[row]
        for position in range(order):
            words[row, position] = table.slots[probe(table, key)].first_word
            key = drop_first(key, words[row, position])
    return words


def homes_for(ngrams: int) -> int:
    return int(ngrams / LOAD) + 1


@kernel
def _places(keys: KeyArray, homes: int, start: int) -> Int64Array:
    places = np.empty(len(keys), np.int64)
    free = start
    for i in range(len(keys)):
        free = max(free, bucket(keys[i], homes)) + 1
        places[i] = free - 1 - start
    return places


def _vacant(size: int) -> Array:
    slots = np.zeros(size, ENTRY)
    slots["key"] = VACANT
    return slots


def take_entries(entries: Array, rows: Array) -> Array:
    """As `entries[rows]`, which NumPy copies field by field, and many times slower."""
    return np.take(entries.view(np.int32).reshape(-1, 5), rows, axis=0).view(ENTRY).ravel()


def lay_out(shards: Iterable[Array], homes: int) -> Iterator[Array]:
    """The slots, piece by piece, from shards of entries in key order."""
    start = 0
    for entries in shards:
        if len(entries):
            places = _places(entries["key"].copy(), homes, start)
            rows = np.full(places[-1] + 1, len(entries))
            rows[places] = np.arange(len(entries))
            start += len(rows)
            yield take_entries(np.concatenate([entries.view(np.uint8), _vacant(1).view(np.uint8)]), rows)
    yield _vacant(max(homes - start, 0) + 1)


def in_key_order(entries: Array) -> Array:
    return take_entries(entries, np.argsort(entries["key"], kind="stable"))


def build(entries: Array, order: int) -> NgramTable:
    """A table in memory, from distinct entries in any order."""
    homes = homes_for(len(entries))
    slots = np.concatenate(list(lay_out([in_key_order(entries)], homes)))
    slots.flags.writeable = False
    return NgramTable(slots, homes, order)
