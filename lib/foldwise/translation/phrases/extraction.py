"""Every occurrence of a phrase pair that is consistent with the word links (Koehn, Och and Marcu 2003)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays.flat import BoolArray, Int32Array, Int64Array, KeyArray, Ragged, offsets
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT, Bitext
from foldwise.translation.phrases.table import DISCONTINUOUS, JUMP_LEFT, JUMP_RIGHT, MONOTONE, SWAP

SOURCE_START, SOURCE_END, TARGET_START, TARGET_END = range(4)
# The corners of consistent blocks of any size, as bits on the grid of gaps between words.
STARTS_BOTH, ENDS_BOTH, STARTS_SOURCE_ENDS_TARGET, ENDS_SOURCE_STARTS_TARGET = 1, 2, 4, 8


class Occurrences(NamedTuple):
    first: Int64Array  # per sentence pair, plus one end marker
    spans: NDArray[np.int16]  # [occurrence, SOURCE_START ... TARGET_END], within the sentences; ends are exclusive
    orientations: NDArray[np.uint8]  # two bits each: to the previous and the next phrase by words, then by blocks


class _Sentence(NamedTuple):
    linked: BoolArray  # [source + 1, target + 1], with a link before both starts and one after both ends
    lowest: Int32Array  # per target word: its first linked source word, or the source's length
    highest: Int32Array  # its last, or -1
    source_links: Int32Array  # how many links the source words before each position have
    target_links: Int32Array


@kernel
def _sentence(block: Bitext, pair: int) -> _Sentence:
    n, m = (
        block.source.first[pair + 1] - block.source.first[pair],
        block.target.first[pair + 1] - block.target.first[pair],
    )
    s = _Sentence(
        np.zeros((n + 2, m + 2), np.bool_), np.zeros(m, np.int32), np.zeros(m, np.int32),
        np.zeros(n + 1, np.int32), np.zeros(m + 1, np.int32),
    )  # fmt: skip
    s.linked[0, 0] = s.linked[n + 1, m + 1] = True
    for j in range(m):
        s.lowest[j], s.highest[j] = n, -1
    for k in range(block.links.first[pair], block.links.first[pair + 1]):
        i, j = block.links.items[k] >> LINK_SHIFT, block.links.items[k] & LINK_MASK
        s.linked[i + 1, j + 1] = True
        s.lowest[j], s.highest[j] = min(s.lowest[j], i), max(s.highest[j], i)
        s.source_links[i + 1] += 1
        s.target_links[j + 1] += 1
    for i in range(n):
        s.source_links[i + 1] += s.source_links[i]
    for j in range(m):
        s.target_links[j + 1] += s.target_links[j]
    return s


@kernel
def _blocks(s: _Sentence, longest: int, spans: NDArray[np.int16], corners: NDArray[np.uint8]) -> int:
    """Count the consistent blocks of up to `longest` words a side, and list them if `spans` has room.

    If `corners` has room, mark in it the corners of the blocks of every size.
    """
    n, m = len(s.source_links) - 1, len(s.target_links) - 1
    count = 0
    for t0 in range(m):
        low, high = n, 0
        for t1 in range(t0 + 1, (m if len(corners) else min(m, t0 + longest)) + 1):
            low, high = min(low, s.lowest[t1 - 1]), max(high, s.highest[t1 - 1] + 1)
            if low >= high or s.source_links[high] - s.source_links[low] != s.target_links[t1] - s.target_links[t0]:
                continue
            earliest, latest = low, high  # a phrase may take in the unlinked words around it
            while earliest > 0 and s.source_links[earliest - 1] == s.source_links[low]:
                earliest -= 1
            while latest < n and s.source_links[latest + 1] == s.source_links[high]:
                latest += 1
            if len(corners):
                for s0 in range(earliest, low + 1):
                    corners[s0, t0] |= STARTS_BOTH
                    corners[s0, t1] |= STARTS_SOURCE_ENDS_TARGET
                for s1 in range(high, latest + 1):
                    corners[s1, t1] |= ENDS_BOTH
                    corners[s1, t0] |= ENDS_SOURCE_STARTS_TARGET
            if t1 - t0 <= longest:
                for s0 in range(max(earliest, high - longest), low + 1):
                    for s1 in range(high, min(latest, s0 + longest) + 1):
                        if len(spans):
                            spans[count, 0], spans[count, 1], spans[count, 2], spans[count, 3] = s0, s1, t0, t1
                        count += 1
    return count


@hot
def _by_words(straight: bool, crossed: bool) -> int:
    return DISCONTINUOUS if straight == crossed else MONOTONE if straight else SWAP


@kernel
def _orient(
    s: _Sentence, corners: NDArray[np.uint8], spans: NDArray[np.int16], orientations: NDArray[np.uint8]
) -> None:
    """By the links at a pair's corners (Koehn et al. 2005), and by the blocks there (Galley and Manning 2008)."""
    n, m = corners.shape[0] - 1, corners.shape[1] - 1
    corners[0, 0] |= ENDS_BOTH
    corners[n, m] |= STARTS_BOTH
    before, after = np.zeros(m + 1, np.int32), np.zeros(m + 1, np.int32)  # the nearest linked source word, per gap
    for j in range(m):
        before[j + 1] = s.highest[j] if s.highest[j] >= 0 else before[j]
    after[m] = n
    for j in range(m - 1, -1, -1):
        after[j] = s.highest[j] if s.highest[j] >= 0 else after[j + 1]
    for k in range(len(spans)):
        s0, s1, t0, t1 = spans[k, 0], spans[k, 1], spans[k, 2], spans[k, 3]
        previous = _by_words(s.linked[s0, t0], s.linked[s1 + 1, t0])
        following = _by_words(s.linked[s1 + 1, t1 + 1], s.linked[s0, t1 + 1])
        block_before = JUMP_RIGHT if before[t0] < s1 else JUMP_LEFT
        if corners[s0, t0] & ENDS_BOTH:
            block_before = MONOTONE
        elif corners[s1, t0] & STARTS_SOURCE_ENDS_TARGET:
            block_before = SWAP
        block_after = JUMP_RIGHT if after[t1] >= s1 else JUMP_LEFT
        if corners[s1, t1] & STARTS_BOTH:
            block_after = MONOTONE
        elif corners[s0, t1] & ENDS_SOURCE_STARTS_TARGET:
            block_after = SWAP
        orientations[k] = previous | following << 2 | block_before << 4 | block_after << 6


@kernel
def _count(block: Bitext, longest: int) -> Int64Array:
    counts = np.zeros(len(block.line), np.int64)
    no_spans, no_corners = np.zeros((0, 4), np.int16), np.zeros((0, 0), np.uint8)
    for pair in range(len(counts)):
        counts[pair] = _blocks(_sentence(block, pair), longest, no_spans, no_corners)
    return counts


@kernel
def _fill(block: Bitext, longest: int, found: Occurrences) -> None:
    for pair in range(len(block.line)):
        s = _sentence(block, pair)
        start, end = found.first[pair], found.first[pair + 1]
        corners = np.zeros((len(s.source_links), len(s.target_links)), np.uint8)
        _blocks(s, longest, found.spans[start:end], corners)
        _orient(s, corners, found.spans[start:end], found.orientations[start:end])


def occurrences(block: Bitext, longest: int) -> Occurrences:
    first = offsets(_count(block, longest))
    found = Occurrences(first, np.empty((first[-1], 4), np.int16), np.empty(first[-1], np.uint8))
    _fill(block, longest, found)
    return found


@kernel
def phrase_keys(words: Ragged, found: Occurrences, start_column: int) -> KeyArray:
    """Per occurrence, the key of one side's words, as `keys.hash_rows` gives it."""
    keys = np.empty(len(found.spans), np.uint64)
    for pair in range(len(found.first) - 1):
        base = words.first[pair]
        key, start, end = NO_KEY, -1, -1
        for k in range(found.first[pair], found.first[pair + 1]):
            if found.spans[k, start_column] != start or found.spans[k, start_column + 1] < end:
                start = end = found.spans[k, start_column]
                key = NO_KEY
            while end < found.spans[k, start_column + 1]:  # most occurrences only lengthen the one before
                key = extend(key, words.items[base + end])
                end += 1
            keys[k] = key
    return keys
