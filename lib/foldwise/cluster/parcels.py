"""In local mode, large values go from task to task as files, and Spark only carries their addresses.

Otherwise each array is pickled, sent to the JVM, compressed, written, read, and sent back, which takes longer than most
of what is done with it. A parcel is written once and mapped by its readers. It is not compressed, so parcels may take
only a share of the free disk. Beyond that, values travel through Spark as they do on a cluster.
"""

import functools
import mmap
import pickle
import secrets
import shutil
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from pyspark import cloudpickle

from foldwise.errors import InputError

SMALLEST = 1 << 16  # bytes of a value that is worth a file
ALIGNMENT = 64  # of each array in the file
DISK_SHARE = 0.4  # of the space that was free when the first was made


class Parcel(NamedTuple):
    path: Path
    pieces: list[tuple[int, int]]  # the start and the size of the pickle, and then of each of its arrays
    checksum: int | None  # of one that outlives the run

    def open(self) -> Any:
        """The arrays may be changed: that copies their pages, and leaves the file alone."""
        with self.path.open("rb") as file:
            content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        pickled, *arrays = (content[start : start + size] for start, size in self.pieces)
        return pickle.loads(pickled, buffers=arrays)

    def found_in(self, folder: Path) -> "Parcel":
        """Return a saved parcel, checked, wherever its folder has been moved to."""
        path = folder / self.path.name
        if not path.is_file() or zlib.crc32(path.read_bytes()) != self.checksum:
            raise InputError(f"the saved work in {folder} is damaged. Delete that folder, and run the command again.")
        return self._replace(path=path)


class Packer(NamedTuple):
    """Where tasks put their parcels. With no folder, they make none."""

    folder: Path | None = None
    least_free: int = 0  # bytes of the disk that must be left
    is_saved: bool = False

    def pack(self, value: Any) -> Any:
        """Return a parcel, or the value itself if it should go through Spark."""
        if self.folder is None or isinstance(value, Parcel):
            return value
        arrays: list[pickle.PickleBuffer] = []
        pickled = cloudpickle.dumps(value, protocol=5, buffer_callback=arrays.append)
        contents = [memoryview(pickled), *(array.raw() for array in arrays)]
        size = sum(map(len, contents))
        if size < SMALLEST:
            return value
        self.folder.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(self.folder).free - size < self.least_free:
            return value
        path = self.folder / f"_{secrets.token_hex(10)}"  # Hadoop passes over a name that begins so
        pieces = []
        checksum = 0
        with path.open("wb") as file:
            for content in contents:
                padding = bytes(-file.tell() % ALIGNMENT)
                file.write(padding)
                pieces.append((file.tell(), len(content)))
                file.write(content)
                if self.is_saved:
                    checksum = zlib.crc32(content, zlib.crc32(padding, checksum))
        return Parcel(path, pieces, checksum if self.is_saved else None)


def unpacked(value: Any) -> Any:
    return value.open() if isinstance(value, Parcel) else value


@functools.cache
def least_free(folder: Path) -> int:
    """Return the bytes that parcels must leave free on a folder's disk."""
    return int((1 - DISK_SHARE) * shutil.disk_usage(folder).free)
