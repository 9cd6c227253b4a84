"""Stored folders on this machine, for code that runs without Spark."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from foldwise.storage import paths
from foldwise.storage.base import Missing
from foldwise.storage.kinds import open_path
from foldwise.storage.publishing import download_folder


@contextlib.contextmanager
def local_copy(location: str, is_wanted: Callable[[str], bool] = lambda _: True) -> Iterator[Path]:
    """Yield a local folder itself, or a copy of one on an object store. A file that is mapped outlasts the copy."""
    if path := paths.local_path(location):
        yield path
        return
    folder = open_path(location)
    if not folder.exists():
        raise Missing.at(location)
    with tempfile.TemporaryDirectory(prefix="foldwise-copy-") as copy:
        download_folder(folder, Path(copy), is_wanted)
        yield Path(copy)
