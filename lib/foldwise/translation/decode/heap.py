"""A max-heap of integers in a flat array. An entry packs a score, to rank by, with an index.

Positions are cast to `uint64` because numba checks every signed index for being negative, which is slow here.
"""

import numpy as np

from foldwise.arrays.flat import Int64Array
from foldwise.arrays.jit import hot, int64

INDEX_BITS = 29  # the low bits of an entry
INDEX_MASK = (1 << INDEX_BITS) - 1
RESOLUTION = 2.0**16  # scores are kept in fixed point, in which this stands for one
LARGEST = 2.0**17  # scores beyond this rank alike


@hot
def pack(score: float, index: int) -> int:
    clipped = min(max(score, -LARGEST), LARGEST)
    return int64(clipped * RESOLUTION) * (INDEX_MASK + 1) + index


@hot
def score_of(entry: int) -> float:
    return (entry >> INDEX_BITS) / RESOLUTION


@hot
def index_of(entry: int) -> int:
    return entry & INDEX_MASK


@hot
def _sink(heap: Int64Array, size: int, position: int, entry: int) -> None:
    """Put an entry at a position, or as far below it as it belongs."""
    while 2 * position + 1 < size:
        child = 2 * position + 1
        # Adding the comparison picks the larger child without a branch.
        child += heap[np.uint64(min(child + 1, size - 1))] > heap[np.uint64(child)]
        if heap[np.uint64(child)] <= entry:
            break
        heap[np.uint64(position)] = heap[np.uint64(child)]
        position = child
    heap[np.uint64(position)] = entry


@hot
def push(heap: Int64Array, size: int, entry: int) -> int:
    """Add an entry, and return the new size."""
    position = size
    while position > 0:
        parent = (position - 1) >> 1
        if heap[np.uint64(parent)] >= entry:
            break
        heap[np.uint64(position)] = heap[np.uint64(parent)]
        position = parent
    heap[np.uint64(position)] = entry
    return size + 1


@hot
def replace_top(heap: Int64Array, size: int, entry: int) -> None:
    """Remove the largest entry, `heap[0]`, and add another."""
    _sink(heap, size, 0, entry)


@hot
def pop(heap: Int64Array, size: int) -> int:
    """Remove the largest entry, `heap[0]`, and return the new size."""
    _sink(heap, size - 1, 0, heap[size - 1])
    return size - 1


@hot
def heapify(heap: Int64Array, size: int) -> None:
    for position in range(size // 2 - 1, -1, -1):
        _sink(heap, size, position, heap[position])
