"""A back-off n-gram model as one flat hash table, and how it is queried.

An n-gram's key is a polynomial in its words' hashes, with its order in the low four bits. A word can be added at the
end or taken from the front, so a single key is all the state that a search needs. The slots are in key order, each at
or after its home (ordered linear probing): a miss ends at the first larger key, and a table of any size can be written
from sorted shards in one pass.

A table is either exact, with slots of ENTRY, or packed into 8 to 10 bytes a slot. A packed slot has, from its lowest
bit: the score and the back-off weight in a byte each, the first word, and the last bits of the key's place.
"""

from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.bits import load
from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, KeyArray, Ragged
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import bucket, mix
from foldwise.corpus.vocabulary import BEGIN, END, UNKNOWN
from foldwise.errors import InputError

# Scores are natural logarithms. An n-gram that begins no longer one, and has no back-off weight, has DEAD_END there,
# unless it ends an n-gram that is not a dead end: backing off never meets one.
ENTRY = np.dtype([("key", "<u8"), ("score", "<f4"), ("backoff", "<f4"), ("first_word", "<i4")])
DEAD_END = np.float32(np.inf)
VACANT = np.uint64(2**64 - 1)
NO_CONTEXT = np.uint64(0)
ORDER_BITS = np.uint64(15)
LOAD, PACKED_LOAD = 0.75, 0.7
MOST_HOMES = 2**32 - 1  # as `bucket` needs
# A place is a key's home with some further bits. A slot keeps those, and the home's last few: enough to tell how far
# from its own home it is. A lookup of an absent n-gram finds another's slot once in 2**FEWEST_BITS times, or less.
HOME_BITS, FEWEST_BITS = 9, 25
LOWEST, LAST_CODE = -26.0, 255  # byte b stands for LOWEST * (b / LAST_CODE)**2, and a last code for DEAD_END
NOT_PACKED = np.frombuffer(b"", np.uint8)
_BASE = 0x9E3779B97F4A7C15
BASE = np.uint64(_BASE)
POWERS = np.array([pow(_BASE, n, 2**64) for n in range(16)], np.uint64)


class NgramTable(NamedTuple):
    slots: Array  # of ENTRY, read-only; the last is vacant
    homes: int  # how many of the slots are some key's home
    order: int
    packed: Array = NOT_PACKED  # bytes, read-only. If there are any, `slots` is empty.
    word_bits: int = 0  # of a packed slot's first word
    size: int = 0  # its `slot_bytes`
    place_shift: int = 0  # 64 less its `place_bits`


@hot
def word_hash(word: int) -> np.uint64:
    return mix(np.uint64(word) + BASE) & ~ORDER_BITS


@hot
def append(key: np.uint64, word: int) -> np.uint64:
    return ((key & ~ORDER_BITS) * BASE + word_hash(word)) | ((key & ORDER_BITS) + np.uint64(1))


@hot
def drop_first(key: np.uint64, word: int) -> np.uint64:
    shorter = (key & ORDER_BITS) - np.uint64(1)
    return ((key & ~ORDER_BITS) - word_hash(word) * POWERS[shorter]) | shorter


@hot
def probe(table: NgramTable, key: np.uint64) -> np.uint64:
    """The slot that holds the key, if any does. It is unsigned, which spares numba's test for negative indices."""
    slot = np.uint64(bucket(key, table.homes))
    while table.slots[slot].key < key:
        slot += np.uint64(1)
    return slot


@hot
def slot_bytes(word_bits: int) -> int:
    return max((16 + word_bits + HOME_BITS + FEWEST_BITS + 7) // 8, 8)


@hot
def place_bits(word_bits: int) -> int:
    """Those that a packed slot keeps."""
    return min(8 * slot_bytes(word_bits) - 16 - word_bits, HOME_BITS + 32)


@hot
def place_of(key: np.uint64, homes: int) -> np.uint64:
    """The key's home, and below it 32 bits more. Larger keys never get earlier places."""
    return (key >> np.uint64(32)) * np.uint64(homes) + (
        (key & np.uint64(2**32 - 1)) * np.uint64(homes) >> np.uint64(32)
    )


@hot
def _value(code: int) -> np.float32:
    return np.float32(code * code) * np.float32(LOWEST / LAST_CODE**2)


@hot
def packed_fields(table: NgramTable, at: int) -> tuple[np.float32, np.float32, int]:
    """The score, back-off weight and first word of the slot at a byte."""
    low: Any = np.int64(load(table.packed, at))
    backoff = DEAD_END if low >> 8 & 255 == LAST_CODE else _value(low >> 8 & 255)
    return _value(low & 255), backoff, low >> 16 & ((1 << table.word_bits) - 1)


@hot
def look_up(table: NgramTable, key: np.uint64) -> tuple[bool, np.float32, np.float32, int]:
    """Whether the table has an n-gram, and if so its score, back-off weight and first word."""
    if not len(table.packed):
        entry = table.slots[probe(table, key)]
        return entry.key == key, entry.score, entry.backoff, entry.first_word + 0
    size, place = table.size, place_of(key, table.homes)
    mask = ~np.uint64(0) << np.uint64(table.place_shift)
    at, wanted = np.int64(place >> np.uint64(32)) * size, place << np.uint64(32 - HOME_BITS) & mask
    while np.int64((load(table.packed, at + size - 8) & mask) - wanted) < 0:
        at += size
    score, backoff, first_word = packed_fields(table, at)  # type: ignore[arg-type]
    return load(table.packed, at + size - 8) & mask == wanted, score, backoff, first_word


@hot
def _shorter(key: np.uint64, first_word: int) -> np.uint64:
    """Even after a mistaken lookup, backing off ends at the empty context."""
    return drop_first(key, first_word) if key & ORDER_BITS > 1 else NO_CONTEXT


@hot
def advance(table: NgramTable, context: np.uint64, word: int) -> tuple[np.float32, np.uint64]:
    """The score of a word after a context, and the shortest context that predicts what follows as well as any."""
    score = np.float32(0)
    while True:
        key = append(context, word)
        found, own, backoff, first_word = look_up(table, key)
        if found:
            break
        if context == NO_CONTEXT:
            word = UNKNOWN  # every table has it
        else:
            found, _, backoff, first_word = look_up(table, context)
            score += backoff if backoff != DEAD_END else np.float32(0)
            context = _shorter(context, first_word) if found else NO_CONTEXT
    while backoff == DEAD_END:
        key = _shorter(key, first_word)
        if key == NO_CONTEXT:
            break
        _, _, backoff, first_word = look_up(table, key)
    return score + own, key


@hot
def sentence_start(table: NgramTable) -> np.uint64:
    key = append(NO_CONTEXT, BEGIN)
    found, _, backoff, _ = look_up(table, key)
    return key if found and backoff != DEAD_END else NO_CONTEXT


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


def homes_for(ngrams: int, load: float = LOAD) -> int:
    if ngrams / load >= MOST_HOMES:
        raise InputError(
            f"a language model of {ngrams:,} n-grams is beyond the limit of {int(MOST_HOMES * load):,}.\n"
            "Lower --order, or give less text."
        )
    return int(ngrams / load) + 1


@kernel
def slots_for(keys: KeyArray, homes: int, start: int) -> Int64Array:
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


def lay_out(entries: Array, homes: int, start: int = 0, is_last: bool = True) -> Array:
    """The slots from `start` on, for a shard of entries in key order."""
    places = slots_for(entries["key"].copy(), homes, start)
    size = int(places.max(initial=-1)) + 1
    rows = np.full(max(size, homes - start) + 1 if is_last else size, len(entries))
    rows[places] = np.arange(len(entries))
    return take_entries(np.concatenate([entries.view(np.uint8), _vacant(1).view(np.uint8)]), rows)


def in_key_order(entries: Array) -> Array:
    return take_entries(entries, np.argsort(entries["key"], kind="stable"))


def build(entries: Array, order: int) -> NgramTable:
    """A table in memory, from distinct entries in any order."""
    homes = homes_for(len(entries))
    slots = lay_out(in_key_order(entries), homes)
    slots.flags.writeable = False
    return NgramTable(slots, homes, order)
