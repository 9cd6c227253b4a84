"""Flat arrays, and lists of lists stored as two of them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays.jit import kernel

Array = NDArray[Any]
BoolArray = NDArray[np.bool_]
Int32Array = NDArray[np.int32]
Int64Array = NDArray[np.int64]
KeyArray = NDArray[np.uint64]
Float32Array = NDArray[np.float32]
Float64Array = NDArray[np.float64]
Columns = TypeVar("Columns", bound=Any)


class Ragged(NamedTuple):
    """Rows of varying length: row `i` is `items[first[i]:first[i + 1]]`."""

    first: Int64Array  # per row, plus one end marker
    items: Int32Array


def offsets(sizes: Array) -> Int64Array:
    """Return where each of some consecutive rows of these sizes starts, and then where the last one ends."""
    first = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=first[1:])
    return first


@kernel
def _fill_ranges(starts: Int64Array, sizes: Int64Array, numbers: Int64Array) -> None:
    filled = 0
    for row in range(len(starts)):
        for number in range(starts[row], starts[row] + sizes[row]):
            numbers[filled] = number
            filled += 1


def ranges(starts: Array, sizes: Array) -> Int64Array:
    """Return the concatenation of `arange(start, start + size)` for each start and size."""
    if len(starts) != len(sizes) or sizes.min(initial=0) < 0:
        raise ValueError("each range needs a start, and a size of 0 or more")
    starts, sizes = (np.require(column, np.int64, ["C", "W"]) for column in (starts, sizes))  # one type for numba
    numbers = np.empty(sizes.sum(), np.int64)
    _fill_ranges(starts, sizes, numbers)
    return numbers


def lengths(rows: Ragged) -> Int64Array:
    return np.diff(rows.first)


def owners(first: Int64Array) -> Int32Array:
    """Return, for each item, the number of its row."""
    return np.repeat(np.arange(len(first) - 1, dtype=np.int32), np.diff(first))


def slices(items: Int32Array, starts: Array, sizes: Array) -> Ragged:
    """Return a row `items[start:start + size]` for each start and size."""
    return Ragged(offsets(sizes), items[ranges(starts, sizes)])


def take(rows: Ragged, chosen: Array) -> Ragged:
    """Return the rows with the given numbers, in that order."""
    starts = rows.first[chosen]
    return slices(rows.items, starts, rows.first[chosen + 1] - starts)


def filtered(rows: Ragged, is_kept: BoolArray) -> Ragged:
    """Return the rows with only some of their items."""
    return Ragged(offsets(is_kept)[rows.first], rows.items[is_kept].astype(np.int32))


def row_sums(first: Int64Array, values: Array) -> Int64Array:
    """Return, for each row, the sum of its items' integer values."""
    return np.diff(offsets(values)[first])


def concatenate(parts: Sequence[Ragged]) -> Ragged:
    sizes = np.concatenate([lengths(part) for part in parts])
    return Ragged(offsets(sizes), np.concatenate([part.items for part in parts]))


def join(parts: Sequence[Columns]) -> Columns:
    """Concatenate named tuples of arrays and `Ragged`s, field by field."""
    fields = []
    for field_parts in zip(*parts, strict=True):
        is_ragged = isinstance(field_parts[0], Ragged)
        fields.append(concatenate(field_parts) if is_ragged else np.concatenate(field_parts))
    return type(parts[0])(*fields)


def positions(first: Int64Array) -> Int64Array:
    """Return, for each item, its position in its row."""
    return np.arange(first[-1]) - np.repeat(first[:-1], np.diff(first))


def ragged(rows: Iterable[Sequence[int]]) -> Ragged:
    lists = list(rows)
    items = np.array([item for row in lists for item in row], np.int32)
    return Ragged(offsets(np.array([len(row) for row in lists], np.int64)), items)


def row(rows: Ragged, number: int) -> Int32Array:
    return rows.items[rows.first[number] : rows.first[number + 1]]


def run_starts(values: Array) -> BoolArray:
    """Return which values differ from the one before. The first always does."""
    starts = np.ones(len(values), np.bool_)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def narrow(values: Array) -> Array:
    """Return the same integers in the smallest type that holds them, to save bytes in transit."""
    if len(values) == 0 or values.min() < 0:
        return values
    largest = values.max()
    return values.astype(np.min_scalar_type(largest)) if largest < 2**32 else values


def expanded(rows: Ragged, parts: Ragged) -> Ragged:
    """Return the rows, with the items of row `i` of `parts` in the place of each item `i`."""
    replacements = take(parts, rows.items)
    return Ragged(replacements.first[rows.first], replacements.items)
