"""Packing an n-gram table as `table.py` describes, and getting its n-grams back."""

import numpy as np

from foldwise.arrays.bits import PADDING, load, put_bits
from foldwise.arrays.flat import Array, BoolArray, Int64Array, KeyArray
from foldwise.arrays.jit import int64, kernel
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

SLOTS_AT_ONCE = 1 << 22  # in unpacking
VACANT_FIELDS = 2**16 - 1  # the last code for both the score and the back-off weight


def _codes(values: Array) -> Array:
    """Quantise scores or back-off weights to a byte each."""
    codes = np.rint(LAST_CODE * np.sqrt(np.minimum(values, 0) / LOWEST)).clip(0, LAST_CODE - 1)
    return np.where(values == DEAD_END, LAST_CODE, codes).astype(np.int64)


@kernel
def _packed(keys: KeyArray, fields: Int64Array, start: int, end: int, homes: int, word_bits: int) -> tuple[Array, int]:
    """Return the slots from `start` on, to at least `end`, and how far the furthest key is from its home.

    A vacant slot has the last place of the home that it is, so every search ends there.
    """
    size = slot_bytes(word_bits)
    bits = place_bits(word_bits)
    slots = np.empty(len(keys), np.int64)
    free = start
    furthest = 0
    for entry in range(len(keys)):
        home = int64(place_of(keys[entry], homes) >> np.uint64(32))
        slots[entry] = max(free, home)
        free = slots[entry] + 1
        furthest = max(furthest, slots[entry] - home)
    stream = np.zeros((max(free, end) - start) * size + PADDING, np.uint8)
    entry = 0
    for slot in range(start, max(free, end)):
        if entry < len(keys) and slots[entry] == slot:
            place = place_of(keys[entry], homes)
            slot_fields = fields[entry]
            entry += 1
        else:
            place = (np.uint64(slot) << np.uint64(32)) | np.uint64(2**32 - 1)
            slot_fields = VACANT_FIELDS
        first_bit = 8 * size * (slot - start)
        put_bits(stream, first_bit, 16 + word_bits, slot_fields)
        kept_place = int64((place << np.uint64(32 - HOME_BITS)) >> np.uint64(64 - bits))
        put_bits(stream, first_bit + 8 * size - bits, bits, kept_place)
    return stream[:-PADDING], furthest


def pack(entries: Array, homes: int, word_bits: int, start: int = 0, is_last: bool = True) -> Array:
    """Lay entries out as `lay_out` does, but in packed slots, as bytes."""
    fields = _codes(entries["score"])
    fields |= _codes(entries["backoff"]) << 8
    fields |= entries["first_word"].astype(np.int64) << 16
    stream, furthest = _packed(entries["key"].copy(), fields, start, 0, homes, word_bits)
    if furthest >= 2 ** (HOME_BITS - 1) - 1:
        raise ValueError("the n-grams' keys are too unevenly spread to pack. Train with --no-pack")
    if not is_last:
        return stream
    start += len(stream) // slot_bytes(word_bits)
    vacant, _ = _packed(np.zeros(0, np.uint64), np.zeros(0, np.int64), start, max(homes, start) + 1, homes, word_bits)
    return np.concatenate([stream, vacant])


def slots_of(entries: Array, homes: int, word_bits: int, start: int = 0, is_last: bool = True) -> Array:
    """Lay entries out in slots, which are packed unless `word_bits` is 0."""
    return pack(entries, homes, word_bits, start, is_last) if word_bits else lay_out(entries, homes, start, is_last)


@kernel
def _ends(keys: KeyArray, homes: int) -> tuple[int, int]:
    """Return the first slot after some keys, if none came before: in an exact table, and in a packed one."""
    exact = packed = 0
    for key in keys:
        exact = max(exact, bucket(key, homes)) + 1
        packed = max(packed, int64(place_of(key, homes) >> np.uint64(32))) + 1
    return exact, packed


def extent(entries: Array, homes: int, word_bits: int) -> tuple[int, int]:
    """Return a shard's size and earliest end. If it starts at slot s, it ends at the later of s + size and that end."""
    exact_end, packed_end = _ends(entries["key"].copy(), homes)
    return len(entries), packed_end if word_bits else exact_end


@kernel
def _recover_keys(
    table: NgramTable, shorter: KeyArray, order: int, start: int, entries: Array, is_settled: BoolArray
) -> None:
    """Find the n-grams of one order among the slots from `start` on, given the sorted keys of the order below.

    A slot shows its key's first bits and its first word. Without that word's part, they are those of its suffix's key.
    """
    size = slot_bytes(table.word_bits)
    bits = place_bits(table.word_bits)
    fraction_bits = bits - HOME_BITS
    # The width of the range of keys that have one place, with room for the rounding of floats.
    margin = np.uint64(2.0 ** (64 + HOME_BITS - bits) / table.homes) + np.uint64(1 << 14)
    for slot in range(start, start + len(entries)):
        if is_settled[slot]:
            continue
        kept_place = load(table.packed, slot * size + size - 8) >> np.uint64(64 - bits)
        end_of_home = int64(kept_place >> np.uint64(fraction_bits))
        home = slot - ((slot - end_of_home) & (2**HOME_BITS - 1))
        fraction = np.float64(kept_place & np.uint64((1 << fraction_bits) - 1)) / 2.0**fraction_bits
        score, backoff, word = packed_fields(table, slot * size)
        share_of_keys = min((home + fraction) / table.homes, 1 - 2.0**-53)
        lowest_key = np.uint64(share_of_keys * 2.0**64) - np.uint64(1 << 13)
        word_part = word_hash(word) * POWERS[order - 1]
        lowest_suffix = lowest_key - word_part
        suffix = np.searchsorted(shorter, lowest_suffix) % len(shorter)  # keys wrap around at 2**64
        for _ in range(len(shorter)):
            if shorter[suffix] - lowest_suffix > margin:
                break
            if order > 1:
                key = ((shorter[suffix] & ~ORDER_BITS) + word_part) | np.uint64(order)
            else:
                key = append(NO_CONTEXT, word)
            has_same_fields = look_up(table, key) == (True, score, backoff, word)
            if has_same_fields and (place_of(key, table.homes) >> np.uint64(32)) == home:
                is_settled[slot] = True
                entry = entries[slot - start]
                entry.key = key
                entry.score = score
                entry.backoff = backoff
                entry.first_word = word
            suffix = (suffix + 1) % len(shorter)


@kernel
def _rule_out(table: NgramTable, allowed: BoolArray, is_settled: BoolArray) -> None:
    """Mark the packed slots that do not begin with an allowed word."""
    for slot in range(len(is_settled)):
        _, _, word = packed_fields(table, slot * table.size)
        is_settled[slot] = not (word < len(allowed) and allowed[word])


@kernel
def _wholly_allowed(table: NgramTable, allowed: BoolArray) -> BoolArray:
    """Tell which exact slots have allowed words alone, by following each n-gram's suffixes."""
    is_allowed = np.zeros(len(table.slots), np.bool_)
    for slot in range(len(is_allowed)):
        entry = table.slots[slot]
        while entry.key != VACANT and allowed[entry.first_word]:
            if (entry.key & ORDER_BITS) == 1:
                is_allowed[slot] = True
                break
            entry = table.slots[probe(table, drop_first(entry.key, entry.first_word))]
    return is_allowed


def entries_of(table: NgramTable, allowed: BoolArray | None = None) -> Array:
    """Return a table's n-grams with their whole keys: all, or only those that are made of allowed words."""
    if not len(table.packed):
        chosen = table.slots["key"] != VACANT if allowed is None else _wholly_allowed(table, allowed)
        return take_entries(table.slots, np.flatnonzero(chosen))
    slots = len(table.packed) // table.size
    is_settled = np.zeros(slots, np.bool_)
    if allowed is not None:
        _rule_out(table, allowed, is_settled)
    shorter = np.zeros(1, np.uint64)  # the key of the empty n-gram
    by_order = []
    for order in range(1, table.order + 1):
        chunks = [np.zeros(0, ENTRY)]
        for start in range(0, slots, SLOTS_AT_ONCE):
            entries = np.zeros(min(SLOTS_AT_ONCE, slots - start), ENTRY)
            _recover_keys(table, shorter, order, start, entries, is_settled)
            chunks.append(take_entries(entries, np.flatnonzero(entries["key"])))
        by_order.append(np.concatenate(chunks))
        shorter = np.sort(by_order[-1]["key"])
        if not len(shorter):
            break
    return np.concatenate(by_order)


def unpacked(table: NgramTable) -> NgramTable:
    """Return a table of the same n-grams with their whole keys, in memory."""
    return build(entries_of(table), table.order) if len(table.packed) else table


def open_packed(stream: Array, homes: int, order: int, word_bits: int) -> NgramTable:
    if not (0 < word_bits < 32 and 0 < homes < len(stream) // slot_bytes(word_bits)):
        raise ValueError(f"a language model does not have {homes} homes")
    return NgramTable(
        slots=np.frombuffer(b"", ENTRY),
        homes=homes,
        order=order,
        packed=stream,
        word_bits=word_bits,
        size=slot_bytes(word_bits),
        place_shift=64 - place_bits(word_bits),
    )
