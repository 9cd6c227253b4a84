"""Letting one run at a time write to a folder, in a way that a dead run cannot block."""

from __future__ import annotations

import contextlib
import re
import secrets
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from foldwise.errors import Busy, InputError
from foldwise.files import paths
from foldwise.files.storage import Storage
from foldwise.progress import log

if TYPE_CHECKING:
    from foldwise.files.hadoop import HadoopPath

HEARTBEAT_SECONDS = 2.0
PATIENCE_SECONDS = 30.0  # a lease that stands still for this long has lost its holder
STALE_SECONDS = 120  # a temporary folder that stands still for this long has lost its run
ALIVE = "alive"  # the file in a temporary folder that its run keeps touching


def _is_abandoned(lease: HadoopPath) -> bool:
    """Watch a lease for a heartbeat. Unlike comparing times, this needs no agreement between the machines' clocks."""
    first_seen = lease.modified()
    deadline = time.monotonic() + PATIENCE_SECONDS
    log.info(f"{lease.uri} exists: waiting to see whether its holder is alive")
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 2)
        modified = lease.modified()
        if modified != first_seen:
            return modified is None
    return True


@contextlib.contextmanager
def _renewed(file: HadoopPath) -> Iterator[None]:
    """Keep touching a file while the block runs."""
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(Exception):  # the next beat may get through
                if file.exists():
                    file.touch()

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(PATIENCE_SECONDS)


@contextlib.contextmanager
def _leased(folder: HadoopPath) -> Iterator[bool]:
    """Try to take a lease on a folder, and yield whether that succeeded.

    Hadoop has no locks, only files that can be made once. A dead run's lease is outbid by making the next number.
    """
    numbers = [int(child.name) for child in folder.children() if child.name.isdecimal()]
    last = max(numbers, default=0)
    lease = folder / str(last + 1)
    is_free = not numbers or _is_abandoned(folder / str(last))
    if not (is_free and lease.create()):
        yield False
        return
    try:
        with _renewed(lease):
            yield True
    finally:
        with contextlib.suppress(Exception):  # with Spark gone, the lease is left to lapse
            for number in [*numbers, last + 1]:
                (folder / str(number)).remove()


@contextlib.contextmanager
def temporary_folder(home: HadoopPath, prefix: str) -> Iterator[HadoopPath]:
    """Yield a new folder, which shows that its run is alive. Those of dead runs are removed before and after."""
    folder = home / f"{prefix}{secrets.token_hex(8)}"

    def sweep() -> None:
        now = (folder / ALIVE).touch()
        for sibling in home.children():
            if re.fullmatch(rf"{prefix}[0-9a-f]{{16}}", sibling.name):
                last_alive = (sibling / ALIVE).modified() or now
                if last_alive < now - 1000 * STALE_SECONDS:
                    sibling.remove()

    sweep()
    try:
        with _renewed(folder / ALIVE):
            yield folder
        sweep()
    finally:
        folder.remove()


@contextlib.contextmanager
def locked(storage: Storage, folder: str) -> Iterator[None]:
    """Hold a folder's lock, or raise `Busy` if another run has it."""
    path = paths.local_path(folder)
    if path is not None:
        try:
            path.mkdir(parents=True, exist_ok=True)
            (path / ".lock").touch()
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another place.") from None
    lock = _leased(storage.remote(folder) / ".leases") if path is None else paths.held(path / ".lock")
    with lock as taken:
        if not taken:
            raise Busy(f"another run is writing to {folder}. Wait for it to end.")
        yield
