"""A trained phrase table in about 18 bytes a pair, after Junczys-Dowmunt (2012).

Source phrases follow one another in the order of their keys, each as a record of whole bytes: its length in bytes, its
words, its count, and its pairs. A pair has its words, links and counts, and those of its scores that do not follow from
them, rounded to STEPS a nat. A phrase whose key ends in PAGE_BITS zeros begins a page, and an index lists the pages.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.bits import PADDING, bits_at, number_at, put_bits, put_number
from foldwise.arrays.flat import Array, Int64Array, KeyArray, Ragged, lengths, row_sums, run_starts
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.translation.phrases.scoring import ORIENTATION_PRIOR, is_probability, orientation_probabilities
from foldwise.translation.phrases.table import BLOCK_NEXT, ORIENTATIONS, PhraseTable

STEPS = 32
PAGE_BITS = 3
ALL = 2**62
WORD, SCORE, COUNT = 9, 6, 1  # the orders of their codes
DERIVED = ("p(s|t)", "p(t|s)", "rarity", "count1", "count2", "unlinked-s", "unlinked-t")
GROUP_ENDS = (3, 6, BLOCK_NEXT, ORIENTATIONS)  # of the orientations that share a total


class PackedTable(NamedTuple):
    stream: Array
    page_keys: KeyArray  # of each page's first phrase. The first page begins with the stream, under the key 0.
    page_starts: Int64Array
    features: Sequence[str]
    orientations: int


class _Columns(NamedTuple):
    """What is stored of some pairs."""

    keys: KeyArray
    source: Ragged
    target: Ragged
    links: Array
    counts: Int64Array  # as a table has them
    codes: Int64Array  # [pair, stored score]
    orientations: Int64Array  # [pair, orientation]: counts


def _stored(features: Sequence[str]) -> tuple[list[int], Int64Array]:
    """The columns that are stored, and the order of each one's code."""
    columns = [at for at, name in enumerate(features) if name not in DERIVED]
    return columns, np.array([SCORE * is_probability(features[at]) for at in columns], np.int64)


@hot
def _put_pair(stream: Array, at: int, own: _Columns, pair: int, orders: Int64Array) -> int:
    width, start, end = (
        own.source.first[pair + 1] - own.source.first[pair],
        own.target.first[pair],
        own.target.first[pair + 1],
    )
    at = put_number(stream, at, end - start - 1, COUNT + 0)
    for word in range(start, end):
        at = put_bits(stream, put_number(stream, at, own.target.items[word] + 0, WORD + 0), width, own.links[word] + 0)
    count = own.counts[pair, 2]
    at = put_number(stream, put_number(stream, at, count - 1, 0), own.counts[pair, 0] - count, COUNT + 0)
    for column in range(len(orders)):
        at = put_number(stream, at, own.codes[pair, column], orders[column])
    left = count
    for column in range(own.orientations.shape[1]):  # each group adds up to the count, so it ends when that is reached
        if column + 1 in GROUP_ENDS:
            left = count
        elif left:
            value = min(own.orientations[pair, column], left)
            at = put_bits(stream, at, 1, value) if left == 1 else put_number(stream, at, value, 0)
            left -= value
    return at


@kernel
def _records(own: _Columns, first: Int64Array, orders: Int64Array) -> tuple[Array, Int64Array]:
    """The stream, and where each source phrase starts in it. `first` has their first pairs."""
    sizes = 8 * (len(own.source.items) + 2 * len(own.target.items)) + 8 * len(own.keys) * (len(orders) + 16) + PADDING
    stream, body, starts, at = np.zeros(sizes, np.uint8), np.zeros(sizes, np.uint8), np.zeros(len(first), np.int64), 0
    for phrase in range(len(first) - 1):
        pair = first[phrase]
        end = put_number(body, 0, own.source.first[pair + 1] - own.source.first[pair] - 1, COUNT + 0)
        for word in own.source.items[own.source.first[pair] : own.source.first[pair + 1]]:
            end = put_number(body, end, word + 0, WORD + 0)
        end = put_number(body, put_number(body, end, own.counts[pair, 1], COUNT + 0), first[phrase + 1] - pair - 1, 0)
        for pair in range(first[phrase], first[phrase + 1]):
            end = _put_pair(body, end, own, pair, orders)
        size = (end + 7) // 8
        at = (put_number(stream, 8 * at, size, 6) + 7) // 8
        for byte in range(size):
            stream[at + byte], body[byte] = body[byte], 0
        starts[phrase + 1] = at = at + size
    return stream[:at], starts


class PackedShard(NamedTuple):
    stream: Array
    page_keys: KeyArray
    page_starts: Int64Array
    by_length: Int64Array  # how many pairs have a source of each length, from 0
    orientations: int


def pack(table: PhraseTable, features: Sequence[str]) -> PackedShard:
    """The table must be as `scoring.score` makes it. The shards of a table may simply be laid end to end."""
    (columns, orders), counts = _stored(features), table.counts.astype(np.int64)
    logs = np.log(np.maximum(table.scores[:, columns], 1e-44, dtype=np.float64))
    codes = np.rint(np.where(orders > 0, -STEPS * logs, logs)).clip(0).astype(np.int64)
    sizes = np.repeat(own := np.diff([0, *GROUP_ENDS]), own)[: table.reordering.shape[1]]
    seen = np.rint(table.reordering * (counts[:, 2:] + ORIENTATION_PRIOR * sizes) - ORIENTATION_PRIOR).astype(np.int64)
    first = np.append(np.flatnonzero(run_starts(table.keys)), len(table.keys))
    stream, starts = _records(_Columns(*table[:4], counts, np.ascontiguousarray(codes), seen.clip(0)), first, orders)  # type: ignore[call-arg]
    pages = np.flatnonzero(table.keys[first[:-1]] % np.uint64(1 << PAGE_BITS) == 0)
    by_length = np.bincount(lengths(table.source))
    return PackedShard(stream, table.keys[first[pages]], starts[pages], by_length, table.reordering.shape[1])


@hot
def _head(stream: Array, byte: int) -> tuple[np.uint64, int, int]:
    """A record's key, the bit at which its words begin, and the byte after its end."""
    size, at = number_at(stream, 8 * byte, 6)
    start, key = (at + 7) // 8, NO_KEY
    words, at = number_at(stream, 8 * start, COUNT + 0)
    for _ in range(words + 1):
        word, at = number_at(stream, at, WORD + 0)
        key = extend(key, word)
    return key, 8 * start, start + size


@kernel
def _find(stream: Array, starts: Int64Array, lows: KeyArray, highs: KeyArray) -> list[int]:
    """The records whose keys are in some ranges, each of which is in or after the page at its start."""
    found = [0][:0]
    for i in range(len(starts)):
        byte = starts[i]
        while byte < len(stream) - PADDING:
            key, _, end = _head(stream, byte)
            if key > highs[i]:
                break
            if key >= lows[i]:
                found.append(byte)
            byte = end
    return found


@hot
def _get_pair(stream: Array, at: int, own: _Columns, pair: int, width: int, orders: Int64Array) -> int:
    words, at = number_at(stream, at, COUNT + 0)
    own.target.first[pair + 1] = own.target.first[pair] + words + 1
    for word in range(own.target.first[pair], own.target.first[pair + 1]):
        own.target.items[word], at = number_at(stream, at, WORD + 0)
        own.links[word], at = bits_at(stream, at, width), at + width
    count, at = number_at(stream, at, 0)
    others, at = number_at(stream, at, COUNT + 0)
    own.counts[pair, 2], own.counts[pair, 0], left = count + 1, count + 1 + others, count + 1
    for column in range(len(orders)):
        own.codes[pair, column], at = number_at(stream, at, orders[column])
    for column in range(own.orientations.shape[1]):
        if column + 1 in GROUP_ENDS:
            own.orientations[pair, column], left = left, count + 1
        elif left:
            value, at = (bits_at(stream, at, 1), at + 1) if left == 1 else number_at(stream, at, 0)
            own.orientations[pair, column], left = value, left - value
    return at


@kernel
def _read(stream: Array, records: Int64Array, orders: Int64Array, orientations: int, most: int) -> _Columns:
    heads, pairs, words, size = np.empty((len(records), 4), np.int64), 0, 0, 0
    for i, byte in enumerate(records):
        _, at, end = _head(stream, byte)
        width, at = number_at(stream, at, COUNT + 0)
        heads[i, 0], heads[i, 1] = width + 1, at
        for _ in range(width + 1):
            at = number_at(stream, at, WORD + 0)[1]
        heads[i, 2], at = number_at(stream, at, COUNT + 0)
        heads[i, 3] = min(number_at(stream, at, 0)[0] + 1, most)
        pairs, words, size = pairs + heads[i, 3], words + heads[i, 3] * (width + 1), size + end - byte
    own = _Columns(
        np.empty(pairs, np.uint64), Ragged(np.zeros(pairs + 1, np.int64), np.empty(words, np.int32)),
        Ragged(np.zeros(pairs + 1, np.int64), np.empty(size, np.int32)), np.empty(size, np.uint32),
        np.empty((pairs, 3), np.int64), np.empty((pairs, len(orders)), np.int64),
        np.zeros((pairs, orientations), np.int64),
    )  # fmt: skip
    pair = 0
    for i in range(len(records)):
        width, at, start, key = heads[i, 0], heads[i, 1], own.source.first[pair], NO_KEY
        for word in range(start, start + width):
            own.source.items[word], at = number_at(stream, at, WORD + 0)
            key = extend(key, own.source.items[word])
        at = number_at(stream, number_at(stream, at, COUNT + 0)[1], 0)[1]
        for _ in range(heads[i, 3]):
            for word in range(width):
                own.source.items[own.source.first[pair] + word] = own.source.items[start + word]
            own.keys[pair], own.counts[pair, 1], own.source.first[pair + 1] = (
                key,
                heads[i, 2],
                own.source.first[pair] + width,
            )
            at, pair = _get_pair(stream, at, own, pair, width, orders), pair + 1
    return own


def _score(name: str, own: _Columns, codes: dict[str, Array]) -> Array:
    count, first = own.counts[:, 2], own.target.first
    if name in codes:
        return np.exp(codes[name] / -STEPS if is_probability(name) else codes[name])
    if name in ("p(s|t)", "p(t|s)"):
        return count / own.counts[:, int(name == "p(t|s)")]
    if name == "unlinked-t":
        return np.exp(row_sums(first, own.links == 0))
    if name == "unlinked-s":
        return np.exp(lengths(own.source) - np.bitwise_count(np.bitwise_or.reduceat(own.links, first[:-1])))
    return math.e ** (1 / count if name == "rarity" else count == int(name[-1])).astype(np.float64)


def between(table: PackedTable, lows: KeyArray, highs: KeyArray, most: int = ALL) -> PhraseTable:
    """The pairs whose keys lie in some ranges, which include both their ends: the first `most` of each phrase."""
    (columns, orders), starts = (
        _stored(table.features),
        table.page_starts[np.searchsorted(table.page_keys, lows, "right") - 1],
    )
    own = _read(
        table.stream, np.array(_find(table.stream, starts, lows, highs), np.int64), orders, table.orientations, most
    )
    words = own.target.first[-1]
    own = own._replace(target=Ragged(own.target.first, own.target.items[:words].copy()), links=own.links[:words].copy())
    codes = {table.features[column]: own.codes[:, at] for at, column in enumerate(columns)}
    scores = np.column_stack([_score(name, own, codes).astype(np.float32) for name in table.features])
    reordering = orientation_probabilities(own.orientations.astype(np.float32), table.orientations == ORIENTATIONS)
    return PhraseTable(*own[:4], scores, reordering, own.counts.astype(np.float32))  # type: ignore[call-arg]
