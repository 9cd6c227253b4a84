"""A trained phrase table in about 18 bytes a pair, after Junczys-Dowmunt (2012).

Source phrases follow one another in the order of their keys, each as a record of whole bytes: its length in bytes, its
words, its count, and its pairs. A pair has its words, links and counts, and those of its scores that do not follow from
them, rounded to STEPS a nat. A phrase whose key ends in PAGE_BITS zeros begins a page, and an index lists the pages.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.bits import PADDING, bits_at, number_at, put_bits, put_number
from foldwise.arrays.flat import Array, Int64Array, KeyArray, Ragged, lengths, run_starts
from foldwise.arrays.jit import hot, int64, kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.translation.phrases.links import unlinked_source_score, unlinked_target_score
from foldwise.translation.phrases.scoring import (
    FROM_PAIR_COUNT,
    ORIENTATION_PRIOR,
    count_feature,
    is_probability,
    orientation_probabilities,
)
from foldwise.translation.phrases.table import (
    BLOCK_NEXT,
    ORIENTATIONS,
    PAIR_COUNT,
    SOURCE_COUNT,
    TARGET_COUNT,
    PhraseTable,
)

STEPS = 32
PAGE_BITS = 3
ALL = 2**62  # as a limit on a phrase's pairs: none
# The orders of the codes that `put_number` writes. A higher order suits larger numbers.
WORD_CODE = 9
SCORE_CODE = 6
COUNT_CODE = 1
SIZE_CODE = 6  # for a record's length in bytes
SMALL_CODE = 0  # for numbers that are mostly 0
# The scores that follow from a pair's counts and links, and so are not stored.
DERIVED = ("p(s|t)", "p(t|s)", *FROM_PAIR_COUNT, "unlinked-s", "unlinked-t")
GROUP_ENDS = (3, 6, BLOCK_NEXT, ORIENTATIONS)  # of the orientations that share a total


class PackedTable(NamedTuple):
    stream: Array
    page_keys: KeyArray  # of each page's first phrase. The first page begins with the stream, under the key 0.
    page_starts: Int64Array
    features: Sequence[str]
    orientations: int


class _StoredPairs(NamedTuple):
    """What is stored of some pairs."""

    keys: KeyArray
    source: Ragged
    target: Ragged
    links: Array
    counts: Int64Array  # as a table has them
    codes: Int64Array  # [pair, stored score]
    orientations: Int64Array  # [pair, orientation]: counts


def _stored(features: Sequence[str]) -> tuple[list[int], Int64Array]:
    """Return the score columns that are stored, and the order of each one's code."""
    columns = [column for column, name in enumerate(features) if name not in DERIVED]
    orders = [SCORE_CODE if is_probability(features[column]) else SMALL_CODE for column in columns]
    return columns, np.array(orders, np.int64)


@hot
def _put_pair(stream: Array, bit: int, pairs: _StoredPairs, pair: int, orders: Int64Array) -> int:
    """Write one pair at a bit of the stream, and return the bit after it."""
    source_length = pairs.source.first[pair + 1] - pairs.source.first[pair]
    start = pairs.target.first[pair]
    end = pairs.target.first[pair + 1]
    bit = put_number(stream, bit, end - start - 1, int64(COUNT_CODE))
    for word in range(start, end):
        bit = put_number(stream, bit, int64(pairs.target.items[word]), int64(WORD_CODE))
        bit = put_bits(stream, bit, source_length, int64(pairs.links[word]))
    count = pairs.counts[pair, PAIR_COUNT]
    bit = put_number(stream, bit, count - 1, int64(SMALL_CODE))
    bit = put_number(stream, bit, pairs.counts[pair, TARGET_COUNT] - count, int64(COUNT_CODE))
    for column in range(len(orders)):
        bit = put_number(stream, bit, pairs.codes[pair, column], orders[column])
    # Each group of orientations adds up to the count, so it ends when that is reached.
    remaining = count
    for column in range(pairs.orientations.shape[1]):
        if column + 1 in GROUP_ENDS:
            remaining = count
        elif remaining:
            value = min(pairs.orientations[pair, column], remaining)
            if remaining == 1:
                bit = put_bits(stream, bit, 1, value)
            else:
                bit = put_number(stream, bit, value, int64(SMALL_CODE))
            remaining -= value
    return bit


@kernel
def _records(pairs: _StoredPairs, first_pair: Int64Array, orders: Int64Array) -> tuple[Array, Int64Array]:
    """Return the stream, and the byte at which each source phrase starts in it."""
    word_bytes = 8 * (len(pairs.source.items) + 2 * len(pairs.target.items))
    capacity = word_bytes + 8 * len(pairs.keys) * (len(orders) + 16) + PADDING
    stream = np.zeros(capacity, np.uint8)
    body = np.zeros(capacity, np.uint8)  # a record is written here first, since its length goes before it
    starts = np.zeros(len(first_pair), np.int64)
    byte = 0
    for phrase in range(len(first_pair) - 1):
        first = first_pair[phrase]
        end = first_pair[phrase + 1]
        words = pairs.source.items[pairs.source.first[first] : pairs.source.first[first + 1]]
        bit = put_number(body, int64(0), len(words) - 1, int64(COUNT_CODE))
        for word in words:
            bit = put_number(body, bit, int64(word), int64(WORD_CODE))
        bit = put_number(body, bit, pairs.counts[first, SOURCE_COUNT], int64(COUNT_CODE))
        bit = put_number(body, bit, end - first - 1, int64(SMALL_CODE))
        for pair in range(first, end):
            bit = _put_pair(body, bit, pairs, pair, orders)
        size = (bit + 7) // 8
        byte = (put_number(stream, 8 * byte, size, int64(SIZE_CODE)) + 7) // 8
        for offset in range(size):
            stream[byte + offset] = body[offset]
            body[offset] = 0
        byte += size
        starts[phrase + 1] = byte
    return stream[:byte], starts


class PackedShard(NamedTuple):
    stream: Array
    page_keys: KeyArray
    page_starts: Int64Array
    by_length: Int64Array  # how many pairs have a source of each length, from 0
    orientations: int


@kernel
def _unsmoothed(reordering: Array, pair_counts: Array, size_by_column: Int64Array) -> Int64Array:
    counts = np.empty(reordering.shape, np.int64)
    for row in range(len(counts)):
        for column in range(len(counts[row])):
            smoothed_total = pair_counts[row] + ORIENTATION_PRIOR * size_by_column[column]
            counts[row, column] = max(int(reordering[row, column] * smoothed_total - ORIENTATION_PRIOR + 0.5), 0)
    return counts


def orientation_counts(reordering: Array, counts: Array) -> Int64Array:
    """Recover the counts from which `orientation_probabilities` made these probabilities."""
    group_sizes = np.diff([0, *GROUP_ENDS])
    probabilities = np.require(reordering, np.float32, ["C", "W"])
    return _unsmoothed(probabilities, counts[:, PAIR_COUNT].astype(np.float64), np.repeat(group_sizes, group_sizes))


def pack(table: PhraseTable, features: Sequence[str]) -> PackedShard:
    """Pack a shard, which must be as `scoring.score` makes it. A table's shards may simply be laid end to end."""
    columns, orders = _stored(features)
    counts = table.counts.astype(np.int64)
    logs = np.log(np.maximum(table.scores[:, columns], 1e-44, dtype=np.float64))
    codes = np.rint(np.where(orders > 0, -STEPS * logs, logs)).clip(0).astype(np.int64)
    pairs = _StoredPairs(
        keys=table.keys,
        source=table.source,
        target=table.target,
        links=table.links,
        counts=counts,
        codes=np.ascontiguousarray(codes),
        orientations=orientation_counts(table.reordering, counts),
    )
    first_pair = np.append(np.flatnonzero(run_starts(table.keys)), len(table.keys))
    stream, starts = _records(pairs, first_pair, orders)
    phrase_keys = table.keys[first_pair[:-1]]
    begins_page = np.flatnonzero(phrase_keys % np.uint64(1 << PAGE_BITS) == 0)
    by_length = np.bincount(lengths(table.source))
    return PackedShard(stream, phrase_keys[begins_page], starts[begins_page], by_length, table.reordering.shape[1])


@hot
def _head(stream: Array, byte: int) -> tuple[np.uint64, int, int]:
    """Return a record's key, the bit at which its words begin, and the byte after its end."""
    size, bit = number_at(stream, 8 * byte, int64(SIZE_CODE))
    start = (bit + 7) // 8
    further_words, bit = number_at(stream, 8 * start, int64(COUNT_CODE))
    key = NO_KEY
    for _ in range(further_words + 1):
        word, bit = number_at(stream, bit, int64(WORD_CODE))
        key = extend(key, word)
    return key, 8 * start, start + size


@kernel
def _find(stream: Array, starts: Int64Array, lows: KeyArray, highs: KeyArray) -> list[int]:
    """Find the records whose keys are in some ranges, each of which is in or after the page at its start."""
    records = [0][:0]  # an empty list whose type numba can infer
    for i in range(len(starts)):
        byte = starts[i]
        while byte < len(stream) - PADDING:
            key, _, end = _head(stream, byte)
            if key > highs[i]:
                break
            if key >= lows[i]:
                records.append(byte)
            byte = end
    return records


@hot
def _get_pair(stream: Array, bit: int, pairs: _StoredPairs, pair: int, source_length: int, orders: Int64Array) -> int:
    """Read what `_put_pair` wrote into a row of `pairs`, and return the bit after it."""
    further_words, bit = number_at(stream, bit, int64(COUNT_CODE))
    pairs.target.first[pair + 1] = pairs.target.first[pair] + further_words + 1
    for word in range(pairs.target.first[pair], pairs.target.first[pair + 1]):
        pairs.target.items[word], bit = number_at(stream, bit, int64(WORD_CODE))
        pairs.links[word] = bits_at(stream, bit, source_length)
        bit += source_length
    repeats, bit = number_at(stream, bit, int64(SMALL_CODE))
    with_other_sources, bit = number_at(stream, bit, int64(COUNT_CODE))
    count = repeats + 1
    pairs.counts[pair, PAIR_COUNT] = count
    pairs.counts[pair, TARGET_COUNT] = count + with_other_sources
    for column in range(len(orders)):
        pairs.codes[pair, column], bit = number_at(stream, bit, orders[column])
    remaining = count
    for column in range(pairs.orientations.shape[1]):
        if column + 1 in GROUP_ENDS:
            pairs.orientations[pair, column] = remaining
            remaining = count
        elif remaining:
            if remaining == 1:
                value = bits_at(stream, bit, 1)
                bit += 1
            else:
                value, bit = number_at(stream, bit, int64(SMALL_CODE))
            pairs.orientations[pair, column] = value
            remaining -= value
    return bit


@hot
def _phrase_fields(stream: Array, bit: int) -> tuple[int, int, int, int, int]:
    """Return a source phrase's length, count and number of pairs, and the bits at which its words and pairs begin."""
    further_words, words_bit = number_at(stream, bit, int64(COUNT_CODE))
    bit = words_bit
    for _ in range(further_words + 1):
        bit = number_at(stream, bit, int64(WORD_CODE))[1]
    count, bit = number_at(stream, bit, int64(COUNT_CODE))
    further_pairs, pairs_bit = number_at(stream, bit, int64(SMALL_CODE))
    return further_words + 1, count, further_pairs + 1, words_bit, pairs_bit


@kernel
def _read(stream: Array, records: Int64Array, orders: Int64Array, orientations: int, most: int) -> _StoredPairs:
    """Read the first `most` pairs of some records. The arrays of target words and links have room to spare."""
    body_bits = np.empty(len(records), np.int64)
    rows = 0
    source_words = 0
    record_bytes = 0  # a target word takes more than a byte, so this bounds their number
    for record, byte in enumerate(records):
        _, body_bits[record], end = _head(stream, byte)
        source_length, _, translations, _, _ = _phrase_fields(stream, body_bits[record])
        rows += min(translations, most)
        source_words += min(translations, most) * source_length
        record_bytes += end - byte
    pairs = _StoredPairs(
        keys=np.empty(rows, np.uint64),
        source=Ragged(np.zeros(rows + 1, np.int64), np.empty(source_words, np.int32)),
        target=Ragged(np.zeros(rows + 1, np.int64), np.empty(record_bytes, np.int32)),
        links=np.empty(record_bytes, np.uint32),
        counts=np.empty((rows, 3), np.int64),
        codes=np.empty((rows, len(orders)), np.int64),
        orientations=np.zeros((rows, orientations), np.int64),
    )
    pair = 0
    for body_bit in body_bits:
        source_length, source_count, translations, words_bit, bit = _phrase_fields(stream, int64(body_bit))
        start = pairs.source.first[pair]
        key = NO_KEY
        for word in range(start, start + source_length):
            pairs.source.items[word], words_bit = number_at(stream, words_bit, int64(WORD_CODE))
            key = extend(key, pairs.source.items[word])
        for _ in range(min(translations, most)):
            for word in range(source_length):
                pairs.source.items[pairs.source.first[pair] + word] = pairs.source.items[start + word]
            pairs.source.first[pair + 1] = pairs.source.first[pair] + source_length
            pairs.keys[pair] = key
            pairs.counts[pair, SOURCE_COUNT] = source_count
            bit = _get_pair(stream, bit, pairs, pair, source_length, orders)
            pair += 1
    return pairs


def _score(name: str, pairs: _StoredPairs, codes: dict[str, Array]) -> Array:
    """Return a column of scores: decoded if it is stored, and otherwise derived."""
    count = pairs.counts[:, PAIR_COUNT]
    if name in codes:
        return np.exp(codes[name] / -STEPS if is_probability(name) else codes[name])
    if name == "p(s|t)":
        return count / pairs.counts[:, TARGET_COUNT]
    if name == "p(t|s)":
        return count / pairs.counts[:, SOURCE_COUNT]
    if name == "unlinked-t":
        return unlinked_target_score(pairs.target, pairs.links)
    if name == "unlinked-s":
        return unlinked_source_score(pairs.source, pairs.target, pairs.links)
    return count_feature(name, count)


def between(table: PackedTable, lows: KeyArray, highs: KeyArray, most: int = ALL) -> PhraseTable:
    """Unpack the pairs whose keys lie in some ranges, which include both ends: the first `most` of each phrase."""
    columns, orders = _stored(table.features)
    pages = np.searchsorted(table.page_keys, lows, "right") - 1
    records = np.array(_find(table.stream, table.page_starts[pages], lows, highs), np.int64)
    pairs = _read(table.stream, records, orders, table.orientations, most)
    target_words = pairs.target.first[-1]
    pairs = pairs._replace(
        target=Ragged(pairs.target.first, pairs.target.items[:target_words].copy()),
        links=pairs.links[:target_words].copy(),
    )
    codes = {table.features[column]: pairs.codes[:, stored] for stored, column in enumerate(columns)}
    hierarchical = table.orientations == ORIENTATIONS
    return PhraseTable(
        keys=pairs.keys,
        source=pairs.source,
        target=pairs.target,
        links=pairs.links,
        scores=np.array([_score(name, pairs, codes) for name in table.features], np.float32).T.copy(),
        reordering=orientation_probabilities(pairs.orientations, hierarchical),
        counts=pairs.counts.astype(np.float32),
    )
