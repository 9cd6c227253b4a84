"""Writing files from blocks, so that their bytes need not pass through the driver.

Each task writes its pieces as parts. On shared storage they stay there, and the driver gets references to them.
"""

import contextlib
import secrets
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array
from foldwise.arrays.npy import Layout, Pieces, as_bytes, header, write_shards
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import released_after
from foldwise.cluster.reach import Reach
from foldwise.cluster.spark import is_local
from foldwise.files.hadoop import HadoopPath
from foldwise.files.references import Reference

WHOLE_FILES = Layout()  # for shards that are `Pieces` already


class _Part(NamedTuple):
    location: str | None  # none if it is empty
    dtype: np.dtype[Any]
    shape: tuple[int, ...]


def _put(content: bytes | memoryview, home: str, remote: Any) -> str:
    """Under a new name, so that two tries of one task cannot collide."""
    location = f"{home}/{secrets.token_hex(10)}"
    with tempfile.NamedTemporaryFile() if remote else open(location, "wb") as file:
        file.write(content)
        file.flush()
        if remote:
            remote(location).upload(Path(file.name))
    return location


def _parts(pieces: Pieces, home: str, remote: Any) -> dict[str, _Part]:
    return {
        name: _Part(_put(as_bytes(rows), home, remote) if rows.size else None, rows.dtype, rows.shape)
        for name, rows in pieces.items()
    }


def _join(parts: Iterable[str], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as whole:
        for part in map(Path, parts):
            with part.open("rb") as file:
                shutil.copyfileobj(file, whole, 1 << 20)
            part.unlink()


class Depot(NamedTuple):
    """Without a home on shared storage, files end up whole on the driver."""

    home: HadoopPath | None = None
    reach: Reach | None = None

    def write(self, folder: Path, shards: Blocks[Any], layout: Layout = WHOLE_FILES) -> Array:
        """As `write_shards`."""
        if not (self.home or is_local(shards.context.master or "")):
            return write_shards(folder, shards.stream(), layout)
        with released_after(), contextlib.ExitStack() as stack:
            before = np.zeros((shards.count, 0), np.int64)
            if layout.has_offsets:
                shards = shards.cache()
                before = np.cumsum(own := np.array(shards.map(layout.sizes).collect()), axis=0) - own
            home = self.home.uri if self.home else stack.enter_context(tempfile.TemporaryDirectory(dir=folder))
            there, here = self.reach and self.reach.remote, self.home and self.home.other

            def written(shard: Any, at: int) -> tuple[dict[str, _Part], Array]:
                return _parts(layout.pieces(shard, before[at]), home, there), layout.sizes(shard)

            parts, sizes = zip(*shards.map(written, shards.numbers()).collect(), strict=True)
            files = defaultdict(list)
            for named in [_parts(layout.head, home, here), *parts, _parts(layout.tail, home, here)]:
                for name, part in named.items():
                    files[name].append(part)
            for name, listed in files.items():
                locations, dtypes, shapes = zip(*listed, strict=True)
                start = header(name, dtypes, shapes)
                every = [own for own in (start and _put(start, home, here), *locations) if own]
                Reference(every).save(folder / name) if self.home else _join(every, folder / name)
        return np.array(sizes)

    def take_over(self, paths: Iterable[Path]) -> None:
        """Move some of the driver's files here, so that each crosses the network only once."""
        if self.home:
            for path in paths:
                Reference([_put(path.read_bytes(), self.home.uri, self.home.other)]).save(path)
                path.unlink()


ON_DRIVER = Depot()
