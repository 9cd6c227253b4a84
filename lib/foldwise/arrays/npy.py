"""NumPy's .npy files, written piece by piece and read by mapping them. They never hold pickles."""

import contextlib
import itertools
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array

HEADER_BYTES = 256
Pieces = Mapping[str, Array]  # by file name: some of its rows, or if it is no .npy file, all of its bytes
NO_PIECES: Pieces = {}


class Layout(NamedTuple):
    """How the shards of something become files. A file is its pieces end to end, in the order of the shards."""

    pieces: Callable[[Any, Array], Pieces] = lambda shard, _: shard  # from a shard, and the earlier ones' summed sizes
    sizes: Callable[[Any], Array] = lambda _: np.zeros(0, np.int64)
    head: Pieces = NO_PIECES
    tail: Pieces = NO_PIECES
    has_offsets: bool = False  # whether `pieces` needs those sizes


def header(name: str, dtypes: Iterable[np.dtype[Any]], shapes: Iterable[tuple[int, ...]]) -> bytes:
    """What a file begins with, given the type and the shape of each of its pieces."""
    if not name.endswith(".npy"):
        return b""
    kinds, rows, rest = set(dtypes), *zip(*((shape[0], shape[1:]) for shape in shapes), strict=True)
    if len(kinds) > 1 or len(set(rest)) > 1:
        raise ValueError(f"the pieces of {name} have rows of {kinds} {set(rest)}")
    facts = {"descr": np.lib.format.dtype_to_descr(*kinds), "fortran_order": False, "shape": (sum(rows), *rest[0])}
    text = repr(facts).ljust(HEADER_BYTES - 11) + "\n"
    return np.lib.format.magic(1, 0) + struct.pack("<H", len(text)) + text.encode()


def as_bytes(rows: Array) -> memoryview:
    return np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data


def write_shards(folder: Path, shards: Iterable[Any], layout: Layout) -> Array:
    """In this process, holding one shard at a time. Returns their sizes, a row for each."""
    sizes: list[Array] = []

    def placed() -> Iterator[Pieces]:
        for shard in shards:
            sizes.append(layout.sizes(shard))
            yield layout.pieces(shard, np.sum(sizes, axis=0) - sizes[-1])

    written: dict[str, tuple[Any, list[Any]]] = {}
    with contextlib.ExitStack() as stack:
        for pieces in itertools.chain([layout.head], placed(), [layout.tail]):
            for name, rows in pieces.items():
                if name not in written:
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    written[name] = stack.enter_context((folder / name).open("wb")), []
                    written[name][0].write(header(name, [rows.dtype], [rows.shape]))
                written[name][0].write(as_bytes(rows))
                written[name][1].append((rows.dtype, rows.shape))
                if not name.endswith(".npy"):  # there may be thousands of those
                    written.pop(name)[0].close()
        for name, (file, facts) in written.items():
            file.seek(0)
            file.write(header(name, *zip(*facts, strict=True)))
    return np.array(sizes)


def map_array(path: Path) -> Array:
    """Read-only. Processes that map the same file share one copy of it in memory."""
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def halved(values: Array) -> Array:
    """The upper halves of some 32-bit floats, rounded: their whole range, to two or three digits."""
    return ((values.view(np.uint32) + np.uint32(1 << 15)) >> np.uint32(16)).astype(np.uint16)


def widened(halves: Array) -> Array:
    return (halves.astype(np.uint32) << np.uint32(16)).view(np.float32)
