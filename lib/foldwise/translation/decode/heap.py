"""A max-heap of integers in a flat array. An entry packs a score, to rank by, with an index."""

import numpy as np

from foldwise.arrays.flat import Int64Array
from foldwise.arrays.jit import hot

INDEX_BITS = 29
INDEX_MASK = (1 << INDEX_BITS) - 1
RESOLUTION = 2.0**16
LARGEST = 2.0**17  # scores beyond this rank alike


@hot
def pack(score: float, index: int) -> int:
    return np.int64(min(max(score, -LARGEST), LARGEST) * RESOLUTION) * (INDEX_MASK + 1) + index  # type: ignore[return-value]


@hot
def score_of(entry: int) -> float:
    return (entry >> INDEX_BITS) / RESOLUTION


@hot
def sink(heap: Int64Array, size: int, at: int, entry: int) -> None:
    """Put an entry at a position, or as far below it as it belongs."""
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += heap[np.uint64(min(child + 1, size - 1))] > heap[np.uint64(child)]
        if heap[np.uint64(child)] <= entry:
            break
        heap[np.uint64(at)] = heap[np.uint64(child)]
        at = child
    heap[np.uint64(at)] = entry


@hot
def push(heap: Int64Array, size: int, entry: int) -> int:
    """Returns the new size."""
    at = size
    while at > 0 and heap[np.uint64((at - 1) >> 1)] < entry:
        heap[np.uint64(at)] = heap[np.uint64((at - 1) >> 1)]
        at = (at - 1) >> 1
    heap[np.uint64(at)] = entry
    return size + 1


@hot
def pop(heap: Int64Array, size: int) -> int:
    """Remove the largest entry, `heap[0]`. Returns the new size."""
    sink(heap, size - 1, 0, heap[size - 1])
    return size - 1


@hot
def heapify(heap: Int64Array, size: int) -> None:
    for at in range(size // 2 - 1, -1, -1):
        sink(heap, size, at, heap[at])
