"""Packing an n-gram table as `table.py` describes, and getting its n-grams back."""

from typing import Any

import numpy as np

from foldwise.arrays.bits import PADDING, load, put_bits
from foldwise.arrays.flat import Array, BoolArray, Int64Array, KeyArray
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import bucket
from foldwise.translation.lm.table import (
    DEAD_END,
    ENTRY,
    HOME_BITS,
    LAST_CODE,
    LOWEST,
    NO_CONTEXT,
    ORDER_BITS,
    POWERS,
    VACANT,
    NgramTable,
    append,
    build,
    drop_first,
    lay_out,
    look_up,
    packed_fields,
    place_bits,
    place_of,
    probe,
    slot_bytes,
    take_entries,
    word_hash,
)

SLOTS_AT_ONCE = 1 << 22


def _codes(values: Array) -> Array:
    codes = np.rint(LAST_CODE * np.sqrt(np.minimum(values, 0) / LOWEST)).clip(0, LAST_CODE - 1)
    return np.where(values == DEAD_END, LAST_CODE, codes).astype(np.int64)


@kernel
def _packed(keys: KeyArray, fields: Int64Array, start: int, end: int, homes: int, word_bits: int) -> tuple[Array, int]:
    """Slots from `start` on, to at least `end`, and how far the furthest key is from its home.

    A vacant slot has the last place of its own home, so every search ends there.
    """
    size, bits, slots = slot_bytes(word_bits), place_bits(word_bits), np.empty(len(keys), np.int64)
    free, furthest = start, 0
    for i in range(len(keys)):
        home: Any = np.int64(place_of(keys[i], homes) >> np.uint64(32))
        slots[i] = max(free, home)
        free, furthest = slots[i] + 1, max(furthest, slots[i] - home)
    stream, i = np.zeros((max(free, end) - start) * size + PADDING, np.uint8), 0
    for slot in range(start, max(free, end)):
        at, place, own = 8 * size * (slot - start), np.uint64(slot) << np.uint64(32) | np.uint64(2**32 - 1), 2**16 - 1
        if i < len(keys) and slots[i] == slot:
            place, own, i = place_of(keys[i], homes), fields[i], i + 1
        put_bits(stream, at, 16 + word_bits, own)
        kept: Any = np.int64(place << np.uint64(32 - HOME_BITS) >> np.uint64(64 - bits))
        put_bits(stream, at + 8 * size - bits, bits, kept)
    return stream[:-PADDING], furthest  # type: ignore[return-value]


def pack(entries: Array, homes: int, word_bits: int, start: int = 0, is_last: bool = True) -> Array:
    """As `lay_out`, in bytes."""
    fields = _codes(entries["score"]) | _codes(entries["backoff"]) << 8 | entries["first_word"].astype(np.int64) << 16
    stream, furthest = _packed(entries["key"].copy(), fields, start, 0, homes, word_bits)
    if furthest >= 2 ** (HOME_BITS - 1) - 1:
        raise ValueError("the n-grams' keys are too unevenly spread to pack. Train with --no-pack")
    if not is_last:
        return stream
    start += len(stream) // slot_bytes(word_bits)
    vacant, _ = _packed(np.zeros(0, np.uint64), np.zeros(0, np.int64), start, max(homes, start) + 1, homes, word_bits)
    return np.concatenate([stream, vacant])


def slots_of(entries: Array, homes: int, word_bits: int, start: int = 0, is_last: bool = True) -> Array:
    """Packed, unless `word_bits` is 0."""
    return pack(entries, homes, word_bits, start, is_last) if word_bits else lay_out(entries, homes, start, is_last)


@kernel
def _ends(keys: KeyArray, homes: int) -> tuple[int, int]:
    """The first slot after some keys, if none came before: in an exact table, and in a packed one."""
    exact = packed = 0
    for key in keys:
        exact = max(exact, bucket(key, homes)) + 1
        packed = max(packed, np.int64(place_of(key, homes) >> np.uint64(32))) + 1  # type: ignore[assignment,operator]
    return exact, packed


def extent(entries: Array, homes: int, word_bits: int) -> tuple[int, int]:
    """A shard that starts at slot s ends at the later of s plus the first number, and the second."""
    return len(entries), _ends(entries["key"].copy(), homes)[bool(word_bits)]


@kernel
def _longer(table: NgramTable, shorter: KeyArray, order: int, start: int, entries: Array, done: Array) -> None:
    """Find the n-grams of one order among the slots from `start` on, given the sorted keys of the one below.

    A slot shows its key's first bits and its first word. Without that word's part, they are those of its suffix's key.
    """
    size, bits = slot_bytes(table.word_bits), place_bits(table.word_bits)
    margin = np.uint64(2.0 ** (64 + HOME_BITS - bits) / table.homes) + np.uint64(1 << 14)
    for slot in range(start, start + len(entries)):
        if done[slot]:
            continue
        kept = load(table.packed, slot * size + size - 8) >> np.uint64(64 - bits)
        home = slot - ((slot - np.int64(kept >> np.uint64(bits - HOME_BITS))) & (2**HOME_BITS - 1))
        within = np.float64(kept & np.uint64((1 << bits - HOME_BITS) - 1)) / 2.0 ** (bits - HOME_BITS)
        score, backoff, word = packed_fields(table, slot * size)
        lowest = np.uint64(min((home + within) / table.homes, 1 - 2.0**-53) * 2.0**64) - np.uint64(1 << 13)
        part = word_hash(word) * POWERS[order - 1]
        at = np.searchsorted(shorter, lowest - part) % len(shorter)
        for _ in range(len(shorter)):
            if shorter[at] - (lowest - part) > margin:
                break
            key = (shorter[at] & ~ORDER_BITS) + part | np.uint64(order) if order > 1 else append(NO_CONTEXT, word)
            if (
                look_up(table, key) == (True, score, backoff, word)
                and place_of(key, table.homes) >> np.uint64(32) == home
            ):
                own, done[slot] = entries[slot - start], True
                own.key, own.score, own.backoff, own.first_word = key, score, backoff, word
            at = (at + 1) % len(shorter)


@kernel
def _first_words(table: NgramTable, allowed: BoolArray, found: BoolArray) -> None:
    """Which packed slots begin with an allowed word."""
    for slot in range(len(found)):
        word = packed_fields(table, slot * table.size)[2]
        found[slot] = word < len(allowed) and allowed[word]


@kernel
def _wholly(table: NgramTable, allowed: BoolArray) -> BoolArray:
    """Which exact slots have allowed words alone."""
    found = np.zeros(len(table.slots), np.bool_)
    for slot in range(len(found)):
        own = table.slots[slot]
        while own.key != VACANT and allowed[own.first_word] and not found[slot]:
            found[slot] = own.key & ORDER_BITS == 1
            own = own if found[slot] else table.slots[probe(table, drop_first(own.key, own.first_word))]
    return found


def entries_of(table: NgramTable, allowed: BoolArray | None = None) -> Array:
    """Its n-grams with their whole keys, or only those that are made of some words."""
    if not len(table.packed):
        chosen = table.slots["key"] != VACANT if allowed is None else _wholly(table, allowed)
        return take_entries(table.slots, np.flatnonzero(chosen))
    done, keys, found = np.zeros(len(table.packed) // table.size, np.bool_), np.zeros(1, np.uint64), []
    if allowed is not None:
        _first_words(table, allowed, done)
        np.logical_not(done, out=done)
    for order in range(1, table.order + 1):
        own = [np.zeros(0, ENTRY)]
        for start in range(0, len(done) if len(keys) else 0, SLOTS_AT_ONCE):
            entries = np.zeros(min(SLOTS_AT_ONCE, len(done) - start), ENTRY)
            _longer(table, keys, order, start, entries, done)
            own.append(take_entries(entries, np.flatnonzero(entries["key"])))
        found.append(np.concatenate(own))
        keys = np.sort(found[-1]["key"])
    return np.concatenate(found)


def unpacked(table: NgramTable) -> NgramTable:
    """The same n-grams with their whole keys, in memory."""
    return build(entries_of(table), table.order) if len(table.packed) else table


def open_packed(stream: Array, homes: int, order: int, word_bits: int) -> NgramTable:
    if not (0 < word_bits < 32 and 0 < homes < len(stream) // slot_bytes(word_bits)):
        raise ValueError(f"a language model does not have {homes} homes")
    return NgramTable(
        np.frombuffer(b"", ENTRY), homes, order, stream, word_bits, slot_bytes(word_bits), 64 - place_bits(word_bits)
    )
