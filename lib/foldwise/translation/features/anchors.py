"""The source word that each target word belongs to: its anchor (the affiliation of Devlin et al. 2014)."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array
from foldwise.arrays.jit import kernel

# How a word came by its anchor.
LINKED = 0  # by a link
FROM_NEXT = 1  # from the next linked word
FROM_PREVIOUS = 2  # from the linked word before it
ENDING = 3  # it is the end of the sentence, which counts as a word that is anchored to the last source word
KINDS = 4


class Anchors(NamedTuple):
    """The anchor of each target word of some sentence pairs or phrase pairs."""

    position: Int32Array  # within its source sentence or phrase
    kind: Int32Array


@kernel
def _inherit(first: Int64Array, look_back: BoolArray, position: Int32Array, kind: Int32Array) -> None:
    """Give each unlinked word the anchor of a linked neighbour."""
    for pair in range(len(first) - 1):
        anchor = -1
        for word in range(first[pair + 1] - 1, first[pair] - 1, -1):
            if kind[word] == LINKED:
                anchor = position[word]
            else:
                position[word] = anchor
        anchor = -1
        for word in range(first[pair], first[pair + 1]):
            if kind[word] == LINKED:
                anchor = position[word]
            elif position[word] < 0 or (look_back[word] and anchor >= 0):
                position[word] = max(anchor, 0)
                kind[word] = FROM_PREVIOUS


def anchors_of(
    first_source: Int64Array, first_target: Int64Array, links: tuple[Array, Array], look_back: BoolArray | None = None
) -> Anchors:
    """Anchor every target word. `links` are positions in the flat arrays of source and of target words.

    A linked word is anchored to its middle link. Any other takes the anchor of the next linked word, or if there is
    none or `look_back` says so, that of the one before.
    """
    source, target = links
    size = int(first_target[-1])
    counts = np.bincount(target, minlength=size)
    linked = np.flatnonzero(counts)
    sources_by_target = source[np.lexsort((source, target))]
    middle_links = np.cumsum(counts) - counts // 2 - 1
    pair_of_linked = np.searchsorted(first_target, linked, "right") - 1
    position = np.zeros(size, np.int32)
    position[linked] = sources_by_target[middle_links[linked]] - first_source[pair_of_linked]
    kind = np.where(counts, LINKED, FROM_NEXT).astype(np.int32)
    if look_back is None:
        look_back = np.zeros(size, np.bool_)
    _inherit(np.array(first_target), look_back, position, kind)
    return Anchors(position, kind)
