"""NumPy's .npy files, written piece by piece and read by mapping them. They never hold pickles."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from foldwise.arrays.flat import Array

HEADER_BYTES = 256


class ArrayWriter:
    """Appends rows, and writes the header last, when their number is known. The first piece sets the type."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")
        self._file.seek(HEADER_BYTES)
        self._layout: tuple[np.dtype[Any], tuple[int, ...]] | None = None
        self.rows = 0

    def __enter__(self) -> "ArrayWriter":
        return self

    def append(self, rows: Array) -> None:
        self._layout = self._layout or (rows.dtype, rows.shape[1:])
        if self._layout != (rows.dtype, rows.shape[1:]):
            raise ValueError(f"cannot append rows of {rows.dtype} {rows.shape[1:]} to rows of {self._layout}")
        self._file.write(np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data)
        self.rows += len(rows)

    def __exit__(self, *_: Any) -> None:
        with self._file:
            if self._layout:
                descr, shape = np.lib.format.dtype_to_descr(self._layout[0]), (self.rows, *self._layout[1])
                header = repr({"descr": descr, "fortran_order": False, "shape": shape}).ljust(HEADER_BYTES - 11) + "\n"
                self._file.seek(0)
                self._file.write(np.lib.format.magic(1, 0) + struct.pack("<H", len(header)) + header.encode())


def map_array(path: Path) -> Array:
    """Read-only. Processes that map the same file share one copy of it in memory."""
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def halved(values: Array) -> Array:
    """The upper halves of some 32-bit floats, rounded: their whole range, to two or three digits."""
    return ((values.view(np.uint32) + np.uint32(1 << 15)) >> np.uint32(16)).astype(np.uint16)


def widened(halves: Array) -> Array:
    return (halves.astype(np.uint32) << np.uint32(16)).view(np.float32)
