"""Letting one run at a time write to a folder."""

import contextlib
from collections.abc import Iterator

from foldwise.errors import InputError
from foldwise.files.storage import Storage
from foldwise.storage import paths
from foldwise.storage.leases import busy, leased


@contextlib.contextmanager
def locked(storage: Storage, folder: str) -> Iterator[None]:
    """Hold a folder's lock, or raise `Busy` if another run has it. On a disk, the system frees that of a dead run."""
    path = paths.local_path(folder)
    if path is None:
        with leased(storage.open(folder) / ".leases", folder):
            yield
        return
    try:
        path.mkdir(parents=True, exist_ok=True)
        (path / ".lock").touch()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another place.") from None
    with paths.held(path / ".lock") as taken:
        if not taken:
            raise busy(folder)
        yield
