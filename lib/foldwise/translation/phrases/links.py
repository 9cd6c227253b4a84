"""The word links inside phrase pairs, as a table holds them, and the two features that count unlinked words.

Each target word has a link mask, with a bit for each position of the source phrase that it is linked to.
"""

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays.flat import Array, Float64Array, Int64Array, Ragged, lengths, offsets, row_sums
from foldwise.arrays.jit import kernel
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT, Bitext
from foldwise.translation.phrases.extraction import SOURCE_END, SOURCE_START, TARGET_END, TARGET_START


@kernel
def _fill_masks(links: Ragged, sentence: Int64Array, spans: NDArray[np.int16], first: Int64Array) -> Ragged:
    masks = np.zeros(first[-1], np.int32)
    for occurrence in range(len(sentence)):
        source_start = spans[occurrence, SOURCE_START]
        source_end = spans[occurrence, SOURCE_END]
        target_start = spans[occurrence, TARGET_START]
        end = links.first[sentence[occurrence] + 1]
        # A binary search finds the phrase's first link.
        low = links.first[sentence[occurrence]]
        high = end
        while low < high:
            middle = (low + high) // 2
            if links.items[middle] >> LINK_SHIFT < source_start:
                low = middle + 1
            else:
                high = middle
        while low < end and links.items[low] >> LINK_SHIFT < source_end:
            source_position = (links.items[low] >> LINK_SHIFT) - source_start
            target_position = (links.items[low] & LINK_MASK) - target_start
            masks[first[occurrence] + target_position] |= 1 << source_position
            low += 1
    return Ragged(first, masks)


def link_masks(block: Bitext, sentence: Array, spans: NDArray[np.int16]) -> Ragged:
    """Return a row of link masks, as signed integers, for each of some occurrences of consistent phrase pairs.

    `sentence` has each one's sentence pair, and `spans` is as in `PhraseOccurrences`. Each sentence pair's links must
    be in the order of their source positions.
    """
    first = offsets(spans[:, TARGET_END] - spans[:, TARGET_START])
    return _fill_masks(block.links, sentence.astype(np.int64, copy=False), spans, first)


def linked_source_bits(target: Ragged, masks: Array) -> Array:
    """Return for each pair a mask with a bit for each source word that has a link."""
    return np.bitwise_or.reduceat(masks, target.first[:-1])


def unlinked_source_score(source: Ragged, target: Ragged, masks: Array) -> Float64Array:
    """Return each pair's `unlinked-s` score, whose logarithm is the number of its source words without a link."""
    linked_words = np.bitwise_count(linked_source_bits(target, masks))
    return np.exp(lengths(source) - linked_words)


def unlinked_target_score(target: Ragged, masks: Array) -> Float64Array:
    """Return each pair's `unlinked-t` score, whose logarithm is the number of its target words without a link."""
    return np.exp(row_sums(target.first, masks == 0))
