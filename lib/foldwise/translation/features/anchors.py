"""The source word that each target word belongs to: its anchor (the affiliation of Devlin et al. 2014)."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array
from foldwise.arrays.jit import kernel

# How a word came by its anchor. The end of the sentence counts as a word, anchored to the last source word.
LINKED, FROM_NEXT, FROM_PREVIOUS, ENDING = range(4)
KINDS = 4


class Anchors(NamedTuple):
    """Per target word of some sentence pairs or phrase pairs."""

    position: Int32Array  # within its own source sentence or phrase
    kind: Int32Array


@kernel
def _inherit(first: Int64Array, look_back: BoolArray, position: Int32Array, kind: Int32Array) -> None:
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
                position[word], kind[word] = max(anchor, 0), FROM_PREVIOUS


def anchors_of(
    first_source: Int64Array, first_target: Int64Array, links: tuple[Array, Array], look_back: BoolArray | None = None
) -> Anchors:
    """`links` are positions in the flat arrays of source and of target words.

    A linked word is anchored to its middle link. Any other takes the anchor of the next linked word, or if there is
    none or `look_back` says so, that of the one before.
    """
    source, target = links
    size = int(first_target[-1])
    counts = np.bincount(target, minlength=size)
    linked = np.flatnonzero(counts)
    middle = source[np.lexsort((source, target))][(np.cumsum(counts) - counts // 2 - 1)[linked]]
    position, kind = np.zeros(size, np.int32), np.where(counts, LINKED, FROM_NEXT).astype(np.int32)
    position[linked] = middle - first_source[np.searchsorted(first_target, linked, "right") - 1]
    _inherit(np.array(first_target), np.zeros(size, np.bool_) if look_back is None else look_back, position, kind)
    return Anchors(position, kind)
