"""A back-off n-gram model as one flat hash table, and how it is queried.

An n-gram's key is a polynomial in its words' hashes, with its order in the low four bits. A word can be added at the
end or taken from the front, so a single key is all the state that a search needs. The slots are in key order, each at
or after its home (ordered linear probing): a miss ends at the first larger key, and a table of any size can be written
from sorted shards in one pass.

A table is either exact, with slots of ENTRY, or packed into 8 to 10 bytes a slot. A packed slot has, from its lowest
bit: the score and the back-off weight in a byte each, the first word, and the last bits of the key's place.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.bits import load
from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, KeyArray, Ragged
from foldwise.arrays.jit import hot, int64, kernel, prefetch
from foldwise.arrays.keys import bucket, mix
from foldwise.corpus.vocabulary import BEGIN, END, UNKNOWN
from foldwise.errors import InputError

# Scores are natural logarithms. An n-gram that begins no longer one, and has no back-off weight, has DEAD_END there,
# unless it ends an n-gram that is not a dead end: backing off never meets one.
ENTRY = np.dtype([("key", "<u8"), ("score", "<f4"), ("backoff", "<f4"), ("first_word", "<i4")])
DEAD_END = np.float32(np.inf)
# Constants that meet keys are np.uint64: numba makes a float of arithmetic that mixes signed and unsigned integers.
VACANT = np.uint64(2**64 - 1)  # the key of an empty slot
NO_CONTEXT = np.uint64(0)  # the key of the empty n-gram
ORDER_BITS = np.uint64(15)  # the mask of a key's order
LOAD = 0.75  # n-grams per home in an exact table
PACKED_LOAD = 0.7  # and in a packed one
MOST_HOMES = 2**32 - 1  # as `bucket` needs
# A place is a key's home with some further bits. A slot keeps those, and the home's last few: enough to tell how far
# from its score home it is. A lookup of an absent n-gram finds another's slot once in 2**FEWEST_BITS times, or less.
HOME_BITS = 9
FEWEST_BITS = 25
LOWEST = -26.0  # in a packed slot, byte b stands for LOWEST * (b / LAST_CODE)**2
LAST_CODE = 255  # as a back-off weight, it stands for DEAD_END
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
    """Find the slot that holds the key, if any does. It is unsigned, so numba does not test for a negative index."""
    slot = np.uint64(bucket(key, table.homes))
    while table.slots[slot].key < key:
        slot += np.uint64(1)
    return slot


@hot
def slot_bytes(word_bits: int) -> int:
    return max((16 + word_bits + HOME_BITS + FEWEST_BITS + 7) // 8, 8)


@hot
def place_bits(word_bits: int) -> int:
    """Return how many bits of a key's place a packed slot keeps."""
    return min(8 * slot_bytes(word_bits) - 16 - word_bits, HOME_BITS + 32)


@hot
def place_of(key: np.uint64, homes: int) -> np.uint64:
    """Return the key's home, and below it 32 bits more. Larger keys never get earlier places."""
    high = key >> np.uint64(32)
    low = key & np.uint64(2**32 - 1)
    return high * np.uint64(homes) + ((low * np.uint64(homes)) >> np.uint64(32))


@hot
def _value(code: int) -> np.float32:
    return np.float32(code * code) * np.float32(LOWEST / LAST_CODE**2)


@hot
def packed_fields(table: NgramTable, byte: int) -> tuple[np.float32, np.float32, int]:
    """Return the score, back-off weight and first word of the slot at a byte."""
    fields = int64(load(table.packed, byte))
    backoff_code = (fields >> 8) & 255
    backoff = DEAD_END if backoff_code == LAST_CODE else _value(backoff_code)
    first_word = (fields >> 16) & ((1 << table.word_bits) - 1)
    return _value(fields & 255), backoff, first_word


@hot
def look_up(table: NgramTable, key: np.uint64) -> tuple[bool, np.float32, np.float32, int]:
    """Return whether the table has an n-gram, and if so its score, back-off weight and first word."""
    if not len(table.packed):
        entry = table.slots[probe(table, key)]
        return entry.key == key, entry.score, entry.backoff, int64(entry.first_word)
    size = table.size
    place = place_of(key, table.homes)
    mask = ~np.uint64(0) << np.uint64(table.place_shift)  # of the place, in a slot's last eight bytes
    wanted = (place << np.uint64(32 - HOME_BITS)) & mask
    byte = int64(place >> np.uint64(32)) * size
    # The kept bits wrap around, so the sign of their difference tells which place is earlier.
    while int64((load(table.packed, byte + size - 8) & mask) - wanted) < 0:
        byte += size
    score, backoff, first_word = packed_fields(table, byte)
    return (load(table.packed, byte + size - 8) & mask) == wanted, score, backoff, first_word


@hot
def prefetch_slot(table: NgramTable, context: np.uint64, word: int) -> None:
    """Start loading the slots that `advance` reads first: those of the longest n-gram, and of the context."""
    if len(table.packed):
        prefetch(table.packed, int64(place_of(append(context, word), table.homes) >> np.uint64(32)) * table.size)
        prefetch(table.packed, int64(place_of(context, table.homes) >> np.uint64(32)) * table.size)


@hot
def _shorter(key: np.uint64, first_word: int) -> np.uint64:
    """Drop an n-gram's first word. Even after a mistaken lookup, backing off ends at the empty context."""
    return drop_first(key, first_word) if (key & ORDER_BITS) > 1 else NO_CONTEXT


@hot
def advance(table: NgramTable, context: np.uint64, word: int) -> tuple[np.float32, np.uint64]:
    """Return a word's score after a context, and the shortest context that predicts what follows as well as any."""
    backoff_total = np.float32(0)
    while True:
        key = append(context, word)
        is_listed, score, backoff, first_word = look_up(table, key)
        if is_listed:
            break
        if context == NO_CONTEXT:
            word = UNKNOWN  # every table has it
        else:
            is_listed, _, backoff, first_word = look_up(table, context)
            backoff_total += backoff if backoff != DEAD_END else np.float32(0)
            context = _shorter(context, first_word) if is_listed else NO_CONTEXT
    while backoff == DEAD_END:
        key = _shorter(key, first_word)
        if key == NO_CONTEXT:
            break
        _, _, backoff, first_word = look_up(table, key)
    return backoff_total + score, key


@hot
def sentence_start(table: NgramTable) -> np.uint64:
    key = append(NO_CONTEXT, BEGIN)
    is_listed, _, backoff, _ = look_up(table, key)
    return key if is_listed and backoff != DEAD_END else NO_CONTEXT


@kernel
def word_scores(table: NgramTable, sentences: Ragged) -> Float64Array:
    """Return the score of each word, and after each sentence's that of its end."""
    scores = np.empty(len(sentences.items) + len(sentences.first) - 1)
    for sentence in range(len(sentences.first) - 1):
        context = sentence_start(table)
        end = sentences.first[sentence + 1]
        for position in range(sentences.first[sentence], end + 1):
            word = sentences.items[position] if position < end else END
            scores[position + sentence], context = advance(table, context, word)
    return scores


@kernel
def ngram_keys(words: Int32Array) -> KeyArray:
    """Return the key of each row of a matrix of words."""
    keys = np.zeros(len(words), np.uint64)
    for row in range(len(words)):
        for word in words[row]:
            keys[row] = append(keys[row], word)
    return keys


@kernel
def spell(table: NgramTable, keys: KeyArray, order: int) -> Int32Array:
    """Return the words of some n-grams of one order. The table holds every suffix of its n-grams."""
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
    """Return the slot of each of some sorted keys, counted from `start`, which is the first free one."""
    places = np.empty(len(keys), np.int64)
    free = start
    for entry in range(len(keys)):
        free = max(free, bucket(keys[entry], homes)) + 1
        places[entry] = free - 1 - start
    return places


def _vacant(size: int) -> Array:
    slots = np.zeros(size, ENTRY)
    slots["key"] = VACANT
    return slots


def take_entries(entries: Array, rows: Array) -> Array:
    """Do as `entries[rows]`, which NumPy copies field by field, and many times slower."""
    return np.take(entries.view(np.int32).reshape(-1, 5), rows, axis=0).view(ENTRY).ravel()


def lay_out(entries: Array, homes: int, start: int = 0, is_last: bool = True) -> Array:
    """Return the slots from `start` on, for a shard of entries in key order."""
    places = slots_for(entries["key"].copy(), homes, start)
    size = int(places.max(initial=-1)) + 1
    if is_last:
        size = max(size, homes - start) + 1  # every home exists, and the last slot is vacant
    rows = np.full(size, len(entries))  # one past the entries stands a vacant one
    rows[places] = np.arange(len(entries))
    return take_entries(np.concatenate([entries.view(np.uint8), _vacant(1).view(np.uint8)]), rows)


def in_key_order(entries: Array) -> Array:
    return take_entries(entries, np.argsort(entries["key"], kind="stable"))


def build(entries: Array, order: int) -> NgramTable:
    """Build a table in memory, from distinct entries in any order."""
    homes = homes_for(len(entries))
    slots = lay_out(in_key_order(entries), homes)
    slots.flags.writeable = False
    return NgramTable(slots, homes, order)
