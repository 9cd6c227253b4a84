"""Every occurrence of a phrase pair that is consistent with the word links (Koehn, Och and Marcu 2003)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays.flat import BoolArray, Int32Array, Int64Array, KeyArray, Ragged, offsets
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT, Bitext
from foldwise.translation.phrases.table import DISCONTINUOUS, JUMP_LEFT, JUMP_RIGHT, MONOTONE, SWAP

# The columns of an occurrence's spans. Each side's end follows its start.
SOURCE_START = 0
SOURCE_END = 1
TARGET_START = 2
TARGET_END = 3
# The corners of consistent blocks of any size, as bits on the grid of gaps between words.
STARTS_BOTH = 1
ENDS_BOTH = 2
STARTS_SOURCE_ENDS_TARGET = 4
ENDS_SOURCE_STARTS_TARGET = 8


class PhraseOccurrences(NamedTuple):
    first: Int64Array  # per sentence pair, plus one end marker
    spans: NDArray[np.int16]  # [occurrence, SOURCE_START ... TARGET_END], within the sentences; ends are exclusive
    orientations: NDArray[np.uint8]  # two bits each: to the previous and the next phrase by words, then by blocks


class _AlignmentMatrix(NamedTuple):
    linked: BoolArray  # [source + 1, target + 1], with a link before both starts and one after both ends
    lowest: Int32Array  # per target word: its first linked source word, or the source's length
    highest: Int32Array  # its last, or -1
    source_links: Int32Array  # how many links the source words before each position have
    target_links: Int32Array


@kernel
def _alignment_of(block: Bitext, pair: int) -> _AlignmentMatrix:
    source_length = block.source.first[pair + 1] - block.source.first[pair]
    target_length = block.target.first[pair + 1] - block.target.first[pair]
    linked = np.zeros((source_length + 2, target_length + 2), np.bool_)
    linked[0, 0] = True
    linked[source_length + 1, target_length + 1] = True
    lowest = np.zeros(target_length, np.int32)
    highest = np.zeros(target_length, np.int32)
    for target in range(target_length):
        lowest[target] = source_length
        highest[target] = -1
    source_links = np.zeros(source_length + 1, np.int32)
    target_links = np.zeros(target_length + 1, np.int32)
    for link in range(block.links.first[pair], block.links.first[pair + 1]):
        source = block.links.items[link] >> LINK_SHIFT
        target = block.links.items[link] & LINK_MASK
        linked[source + 1, target + 1] = True
        lowest[target] = min(lowest[target], source)
        highest[target] = max(highest[target], source)
        source_links[source + 1] += 1
        target_links[target + 1] += 1
    for source in range(source_length):
        source_links[source + 1] += source_links[source]
    for target in range(target_length):
        target_links[target + 1] += target_links[target]
    return _AlignmentMatrix(linked, lowest, highest, source_links, target_links)


@kernel
def _consistent_blocks(
    alignment: _AlignmentMatrix, longest: int, spans: NDArray[np.int16], corners: NDArray[np.uint8]
) -> int:
    """Count the consistent blocks of up to `longest` words a side, and list them if `spans` has room.

    If `corners` has room, mark in it the corners of the blocks of every size.
    """
    source_length = len(alignment.source_links) - 1
    target_length = len(alignment.target_links) - 1
    count = 0
    for target_start in range(target_length):
        # The target span's links reach the source words from `low` up to `high`.
        low = source_length
        high = 0
        last_end = target_length if len(corners) else min(target_length, target_start + longest)
        for target_end in range(target_start + 1, last_end + 1):
            low = min(low, alignment.lowest[target_end - 1])
            high = max(high, alignment.highest[target_end - 1] + 1)
            if low >= high:
                continue
            links_of_source = alignment.source_links[high] - alignment.source_links[low]
            links_of_target = alignment.target_links[target_end] - alignment.target_links[target_start]
            if links_of_source != links_of_target:  # a link leaves the block
                continue
            # A phrase may take in the unlinked words around it.
            earliest = low
            latest = high
            while earliest > 0 and alignment.source_links[earliest - 1] == alignment.source_links[low]:
                earliest -= 1
            while latest < source_length and alignment.source_links[latest + 1] == alignment.source_links[high]:
                latest += 1
            if len(corners):
                for source_start in range(earliest, low + 1):
                    corners[source_start, target_start] |= STARTS_BOTH
                    corners[source_start, target_end] |= STARTS_SOURCE_ENDS_TARGET
                for source_end in range(high, latest + 1):
                    corners[source_end, target_end] |= ENDS_BOTH
                    corners[source_end, target_start] |= ENDS_SOURCE_STARTS_TARGET
            if target_end - target_start <= longest:
                for source_start in range(max(earliest, high - longest), low + 1):
                    for source_end in range(high, min(latest, source_start + longest) + 1):
                        if len(spans):
                            spans[count, SOURCE_START] = source_start
                            spans[count, SOURCE_END] = source_end
                            spans[count, TARGET_START] = target_start
                            spans[count, TARGET_END] = target_end
                        count += 1
    return count


@hot
def _by_words(straight: bool, crossed: bool) -> int:
    if straight == crossed:
        return DISCONTINUOUS
    return MONOTONE if straight else SWAP


@kernel
def _orient(
    alignment: _AlignmentMatrix, corners: NDArray[np.uint8], spans: NDArray[np.int16], orientations: NDArray[np.uint8]
) -> None:
    """Fill in each pair's orientations.

    They go by the links at its corners (Koehn et al. 2005), and by the blocks there (Galley and Manning 2008).
    """
    source_length = corners.shape[0] - 1
    target_length = corners.shape[1] - 1
    corners[0, 0] |= ENDS_BOTH
    corners[source_length, target_length] |= STARTS_BOTH
    # Per gap between target words: the source word of the nearest link on either side.
    before = np.zeros(target_length + 1, np.int32)
    after = np.zeros(target_length + 1, np.int32)
    for target in range(target_length):
        before[target + 1] = alignment.highest[target] if alignment.highest[target] >= 0 else before[target]
    after[target_length] = source_length
    for target in range(target_length - 1, -1, -1):
        after[target] = alignment.highest[target] if alignment.highest[target] >= 0 else after[target + 1]
    for occurrence in range(len(spans)):
        source_start = spans[occurrence, SOURCE_START]
        source_end = spans[occurrence, SOURCE_END]
        target_start = spans[occurrence, TARGET_START]
        target_end = spans[occurrence, TARGET_END]
        previous = _by_words(
            alignment.linked[source_start, target_start], alignment.linked[source_end + 1, target_start]
        )
        following = _by_words(
            alignment.linked[source_end + 1, target_end + 1], alignment.linked[source_start, target_end + 1]
        )
        block_before = JUMP_RIGHT if before[target_start] < source_end else JUMP_LEFT
        if corners[source_start, target_start] & ENDS_BOTH:
            block_before = MONOTONE
        elif corners[source_end, target_start] & STARTS_SOURCE_ENDS_TARGET:
            block_before = SWAP
        block_after = JUMP_RIGHT if after[target_end] >= source_end else JUMP_LEFT
        if corners[source_end, target_end] & STARTS_BOTH:
            block_after = MONOTONE
        elif corners[source_start, target_end] & ENDS_SOURCE_STARTS_TARGET:
            block_after = SWAP
        orientations[occurrence] = previous | following << 2 | block_before << 4 | block_after << 6


@kernel
def _count(block: Bitext, longest: int) -> Int64Array:
    counts = np.zeros(len(block.line), np.int64)
    no_spans = np.zeros((0, 4), np.int16)
    no_corners = np.zeros((0, 0), np.uint8)
    for pair in range(len(counts)):
        counts[pair] = _consistent_blocks(_alignment_of(block, pair), longest, no_spans, no_corners)
    return counts


@kernel
def _fill(block: Bitext, longest: int, extracted: PhraseOccurrences) -> None:
    for pair in range(len(block.line)):
        alignment = _alignment_of(block, pair)
        start = extracted.first[pair]
        end = extracted.first[pair + 1]
        corners = np.zeros((len(alignment.source_links), len(alignment.target_links)), np.uint8)
        _consistent_blocks(alignment, longest, extracted.spans[start:end], corners)
        _orient(alignment, corners, extracted.spans[start:end], extracted.orientations[start:end])


def occurrences(block: Bitext, longest: int) -> PhraseOccurrences:
    first = offsets(_count(block, longest))
    extracted = PhraseOccurrences(first, np.empty((first[-1], 4), np.int16), np.empty(first[-1], np.uint8))
    _fill(block, longest, extracted)
    return extracted


@kernel
def phrase_keys(words: Ragged, extracted: PhraseOccurrences, start_column: int) -> KeyArray:
    """Return for each occurrence the key of one side's words, as `keys.hash_rows` gives it."""
    keys = np.empty(len(extracted.spans), np.uint64)
    for pair in range(len(extracted.first) - 1):
        base = words.first[pair]
        key = NO_KEY
        start = end = -1  # of the words that the key stands for
        for occurrence in range(extracted.first[pair], extracted.first[pair + 1]):
            if (
                extracted.spans[occurrence, start_column] != start
                or extracted.spans[occurrence, start_column + 1] < end
            ):
                start = end = extracted.spans[occurrence, start_column]
                key = NO_KEY
            while end < extracted.spans[occurrence, start_column + 1]:  # most occurrences only lengthen the one before
                key = extend(key, words.items[base + end])
                end += 1
            keys[occurrence] = key
    return keys
