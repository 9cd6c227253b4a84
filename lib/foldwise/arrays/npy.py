"""NumPy's .npy files, written part by part and read by mapping them. They never hold pickles."""

import contextlib
import itertools
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array

HEADER_BYTES = 256  # always, so that a header can be overwritten once the number of rows is known
FileParts = Mapping[str, Array]  # by file name: some of its rows, or if it is no .npy file, all of its bytes
NO_PARTS: FileParts = {}


class FileLayout(NamedTuple):
    """How the shards of something become files. A file is its parts end to end, in the order of the shards."""

    # Makes a shard's part of each file, from the shard and the summed sizes of the shards before it.
    pieces: Callable[[Any, Array], FileParts] = lambda shard, _: shard
    sizes: Callable[[Any], Array] = lambda _: np.zeros(0, np.int64)  # measures a shard
    head: FileParts = NO_PARTS  # comes before the first shard
    tail: FileParts = NO_PARTS  # comes after the last
    has_offsets: bool = False  # whether `pieces` needs the summed sizes


def header(name: str, dtypes: Iterable[np.dtype[Any]], shapes: Iterable[tuple[int, ...]]) -> bytes:
    """Return what a file begins with, given the type and the shape of each of its parts."""
    if not name.endswith(".npy"):
        return b""
    part_shapes = list(shapes)
    distinct_dtypes = set(dtypes)
    row_shapes = {shape[1:] for shape in part_shapes}
    if len(distinct_dtypes) > 1 or len(row_shapes) > 1:
        raise ValueError(f"the pieces of {name} have rows of {distinct_dtypes} {row_shapes}")
    (dtype,) = distinct_dtypes
    (row_shape,) = row_shapes
    rows = sum(shape[0] for shape in part_shapes)
    description = {"descr": np.lib.format.dtype_to_descr(dtype), "fortran_order": False, "shape": (rows, *row_shape)}
    text = repr(description).ljust(HEADER_BYTES - 11) + "\n"  # 8 bytes of magic, 2 of length and the line end
    return np.lib.format.magic(1, 0) + struct.pack("<H", len(text)) + text.encode()


def as_bytes(rows: Array) -> memoryview:
    return np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data


class _GrowingFile:
    """A file that is written part by part. Its header is right only after `finish`."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._name = name
        self._file = file
        self._dtypes: list[np.dtype[Any]] = []
        self._shapes: list[tuple[int, ...]] = []

    def append(self, rows: Array) -> None:
        if not self._shapes:
            self._file.write(header(self._name, [rows.dtype], [rows.shape]))
        self._file.write(as_bytes(rows))
        self._dtypes.append(rows.dtype)
        self._shapes.append(rows.shape)

    def finish(self) -> None:
        self._file.seek(0)
        self._file.write(header(self._name, self._dtypes, self._shapes))


def write_shards(folder: Path, shards: Iterable[Any], layout: FileLayout) -> Array:
    """Write the shards' files in this process, holding one shard at a time. Return their sizes, a row for each."""
    sizes: list[Array] = []

    def parts_of_shards() -> Iterator[FileParts]:
        for shard in shards:
            sizes.append(layout.sizes(shard))
            sizes_before = np.sum(sizes, axis=0) - sizes[-1]
            yield layout.pieces(shard, sizes_before)

    growing: dict[str, _GrowingFile] = {}
    with contextlib.ExitStack() as stack:
        for parts in itertools.chain([layout.head], parts_of_shards(), [layout.tail]):
            for name, rows in parts.items():
                path = folder / name
                if name not in growing:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    if not name.endswith(".npy"):  # it is whole, and there may be too many of those to keep open
                        path.write_bytes(as_bytes(rows))
                        continue
                    growing[name] = _GrowingFile(name, stack.enter_context(path.open("wb")))
                growing[name].append(rows)
        for file in growing.values():
            file.finish()
    return np.array(sizes)


def map_array(path: Path) -> Array:
    """Map a file read-only. Processes that map the same file share one copy of it in memory."""
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def halved(values: Array) -> Array:
    """Return the upper halves of 32-bit floats, rounded (bfloat16): their whole range, to two or three digits."""
    return ((values.view(np.uint32) + np.uint32(1 << 15)) >> np.uint32(16)).astype(np.uint16)


def widened(halves: Array) -> Array:
    """Turn what `halved` returned back into 32-bit floats."""
    return (halves.astype(np.uint32) << np.uint32(16)).view(np.float32)
