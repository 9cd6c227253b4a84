"""64-bit keys for fragments, and sorted sets of them.

Keys are uniformly spread hashes, and collisions are not detected: among a billion keys of one kind, the probability
that any two collide is 2.7%, and the effect is that those two fragments share their counts.

Kernels wrap each operand in `np.uint64`, since numba has no integer type for a mix of uint64 and int64.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int32Array, Int64Array, KeyArray, Ragged, run_starts
from foldwise.arrays.jit import hot, kernel, prefetch

NO_KEY = np.uint64(0x2545F4914F6CDD1D)  # the key of an empty sequence
LOOKAHEAD = 16  # how many keys ahead `find_all` prefetches


@hot
def mix(value: np.uint64) -> np.uint64:
    """Apply the SplitMix64 finaliser (Steele, Lea and Flood 2014): a bijection that spreads every bit."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def unmix(keys: KeyArray) -> KeyArray:
    """Apply the inverse of `mix` to each key."""
    values = np.empty(len(keys), np.uint64)
    for i in range(len(keys)):
        value = keys[i]
        value = (value ^ (value >> np.uint64(31)) ^ (value >> np.uint64(62))) * np.uint64(0x319642B2D24D8EC3)
        value = (value ^ (value >> np.uint64(27)) ^ (value >> np.uint64(54))) * np.uint64(0x96DE1B173F119089)
        values[i] = value ^ (value >> np.uint64(30)) ^ (value >> np.uint64(60))
    return values


@hot
def extend(key: np.uint64, value: int | np.uint64) -> np.uint64:
    """Return the key of a sequence, from the key of its beginning and its last value."""
    return mix(key * np.uint64(0x9E3779B97F4A7C15) + np.uint64(value) + np.uint64(1))


@hot
def bucket(key: np.uint64, buckets: int) -> int:
    """Return which of so many equal ranges (at most 2**32) holds a key. Larger keys never get earlier buckets."""
    return np.int64(((key >> np.uint64(32)) * np.uint64(buckets)) >> np.uint64(32))  # type: ignore[return-value]


@kernel
def extend_all(keys: KeyArray, values: KeyArray) -> KeyArray:
    extended = np.empty(len(keys), np.uint64)
    for i in range(len(keys)):
        extended[i] = extend(keys[i], values[i])
    return extended


def hash_columns(*columns: Array, seed: int = 0) -> KeyArray:
    """Return one key per row of some integer columns."""
    keys = np.full(len(columns[0]), (int(NO_KEY) + seed) % 2**64, np.uint64)
    for column in columns:
        keys = extend_all(keys, column.astype(np.uint64))
    return keys


@kernel
def hash_rows(rows: Ragged) -> KeyArray:
    keys = np.empty(len(rows.first) - 1, np.uint64)
    for i in range(len(keys)):
        key = NO_KEY
        for position in range(rows.first[i], rows.first[i + 1]):
            key = extend(key, rows.items[position])
        keys[i] = key
    return keys


def uniform(keys: KeyArray) -> Array:
    """Return a number in [0, 1) per key."""
    return (keys >> np.uint64(11)) / 2.0**53


class KeySet(NamedTuple):
    """Distinct keys in order, with a directory that leads straight to any of them."""

    keys: KeyArray
    first: Int32Array  # per bucket, plus one end marker


@kernel
def key_set(keys: KeyArray) -> KeySet:
    """Index keys that are sorted and distinct."""
    buckets = max(len(keys) + 1, min(16 * len(keys), 1 << 18))  # where the cache allows, most misses meet no key
    first = np.zeros(buckets + 1, np.int32)
    for key in keys:
        first[bucket(key, buckets) + 1] += 1
    for i in range(buckets):
        first[i + 1] += first[i]
    return KeySet(keys, first)


@hot
def find(index: KeySet, key: np.uint64) -> int:
    """Return a key's position in the set, or -1."""
    key_bucket = bucket(key, len(index.first) - 1)
    for position in range(index.first[key_bucket], index.first[key_bucket + 1]):
        if index.keys[position] == key:
            return position
    return -1


@kernel
def find_all(index: KeySet, keys: KeyArray) -> Int32Array:
    """Return each key's position in the set, or -1."""
    positions = np.empty(len(keys), np.int32)
    buckets = len(index.first) - 1
    for i in range(len(keys)):
        if i + 2 * LOOKAHEAD < len(keys):
            # In two steps, since where a bucket's keys lie is known only once its directory entry has arrived.
            prefetch(index.first, bucket(keys[i + 2 * LOOKAHEAD], buckets))
            prefetch(index.keys, index.first[bucket(keys[i + LOOKAHEAD], buckets)])
        positions[i] = find(index, keys[i])
    return positions


def distinct(keys: KeyArray) -> KeyArray:
    ordered = np.sort(keys)
    return ordered[run_starts(ordered)]


def number(keys: KeyArray) -> tuple[KeyArray, Int32Array]:
    """Return the distinct keys in order, and each key's position among them. They must span the whole key space."""
    unique = distinct(keys)
    return unique, find_all(key_set(unique), keys)


@kernel
def _add_at(positions: Int32Array, values: Int64Array, totals: Int64Array, union: bool) -> None:
    for i in range(len(positions)):
        if union:
            totals[positions[i]] |= values[i]
        else:
            totals[positions[i]] += values[i]


def sum_by(positions: Array, values: Array, size: int, union: bool = False) -> Int64Array:
    """Return, for each position, the exact sum of its integer values, or with `union` their bitwise or."""
    totals = np.zeros(size, np.int64)
    _add_at(np.ascontiguousarray(positions, np.int32), np.ascontiguousarray(values, np.int64), totals, union)
    return totals


def representatives(positions: Int32Array, size: int) -> Int32Array:
    """Return, for each distinct key, the index of one of its occurrences."""
    chosen = np.zeros(size, np.int32)
    chosen[positions] = np.arange(len(positions), dtype=np.int32)
    return chosen
