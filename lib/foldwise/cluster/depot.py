"""Writing files from blocks, so that their bytes need not pass through the driver.

Each task writes its part of each file. On shared storage the parts stay there, and the driver gets references to them.
"""

import contextlib
import secrets
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array
from foldwise.arrays.npy import FileLayout, FileParts, as_bytes, header, write_shards
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import released_after
from foldwise.cluster.reach import Reach
from foldwise.cluster.spark import is_local
from foldwise.files.references import Reference
from foldwise.storage.base import StoragePath

WHOLE_FILES = FileLayout()  # for shards that already are arrays by file name
COPY_BUFFER_BYTES = 1 << 20
Opener = Callable[[str], StoragePath]  # opens a URI


class _Part(NamedTuple):
    """Some consecutive rows of a file, which have been written as a file of their own."""

    location: str | None  # none if it is empty
    dtype: np.dtype[Any]
    shape: tuple[int, ...]


def _put(content: bytes | memoryview, home: str, remote: Opener | None) -> str:
    """Write a part into the folder `home`, which is local unless there is a `remote`, and return its location.

    It gets a new name, so that two tries of one task cannot collide.
    """
    location = f"{home}/{secrets.token_hex(10)}"
    with tempfile.NamedTemporaryFile() if remote else open(location, "wb") as file:
        file.write(content)
        file.flush()
        if remote:
            remote(location).upload(Path(file.name))
    return location


def _put_arrays(arrays: FileParts, home: str, remote: Opener | None) -> dict[str, _Part]:
    """Write each array as a part, and return the parts by the name of their file."""
    parts = {}
    for name, rows in arrays.items():
        location = _put(as_bytes(rows), home, remote) if rows.size else None
        parts[name] = _Part(location, rows.dtype, rows.shape)
    return parts


def _with_header(name: str, parts: list[_Part], home: str, remote: Opener | None) -> list[str]:
    """Write a file's header, if it needs one, and return the locations that make up the file, in order."""
    start = header(name, [part.dtype for part in parts], [part.shape for part in parts])
    locations = [_put(start, home, remote)] if start else []
    return locations + [part.location for part in parts if part.location]


def _join(parts: Iterable[str], path: Path) -> None:
    """Write a local file from local parts, and remove those."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as whole:
        for part in map(Path, parts):
            with part.open("rb") as file:
                shutil.copyfileobj(file, whole, COPY_BUFFER_BYTES)
            part.unlink()


class Depot(NamedTuple):
    """Where tasks write their parts. Without a home on shared storage, files end up whole on the driver."""

    home: StoragePath | None = None
    reach: Reach | None = None

    def write(self, folder: Path, shards: Blocks[Any], layout: FileLayout = WHOLE_FILES) -> Array:
        """Write the shards' files as `write_shards` does, and return the shards' sizes, a row for each."""
        if not (self.home or is_local(shards.context.master or "")):
            return write_shards(folder, shards.stream(), layout)
        with released_after(), contextlib.ExitStack() as stack:
            sizes_before = np.zeros((shards.count, 0), np.int64)
            if layout.has_offsets:
                shards = shards.cache()
                shard_sizes = np.array(shards.map(layout.sizes).collect())
                sizes_before = np.cumsum(shard_sizes, axis=0) - shard_sizes
            home = self.home.uri if self.home else stack.enter_context(tempfile.TemporaryDirectory(dir=folder))
            open_in_task = self.reach.open if self.reach else None
            open_on_driver = self.home.other if self.home else None

            def write_shard(shard: Any, position: int) -> tuple[dict[str, _Part], Array]:
                # This runs in a task, so it must not name `self`, which holds the driver's JVM.
                arrays = layout.pieces(shard, sizes_before[position])
                return _put_arrays(arrays, home, open_in_task), layout.sizes(shard)

            shard_parts, sizes = zip(*shards.map(write_shard, shards.numbers()).collect(), strict=True)
            head_parts = _put_arrays(layout.head, home, open_on_driver)
            tail_parts = _put_arrays(layout.tail, home, open_on_driver)
            parts_by_file = defaultdict(list)
            for named_parts in [head_parts, *shard_parts, tail_parts]:
                for name, part in named_parts.items():
                    parts_by_file[name].append(part)
            for name, parts in parts_by_file.items():
                locations = _with_header(name, parts, home, open_on_driver)
                if self.home:
                    Reference(locations).save(folder / name)
                else:
                    _join(locations, folder / name)
        return np.array(sizes)

    def take_over(self, paths: Iterable[Path]) -> None:
        """Move some of the driver's files here, so that each crosses the network only once."""
        if self.home:
            for path in paths:
                location = _put(path.read_bytes(), self.home.uri, self.home.other)
                Reference([location]).save(path)
                path.unlink()


ON_DRIVER = Depot()
