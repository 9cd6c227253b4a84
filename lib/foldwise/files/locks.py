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
STALE_SECONDS = 120  # and a temporary folder
ALIVE = "alive"


def _is_abandoned(lease: HadoopPath) -> bool:
    """Watching for a change, and not comparing times, needs no agreement between the machines' clocks."""
    seen, deadline = lease.modified(), time.monotonic() + PATIENCE_SECONDS
    log.info(f"{lease.uri} exists: waiting to see whether its holder is alive")
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 2)
        if (now := lease.modified()) != seen:
            return now is None
    return True


@contextlib.contextmanager
def _renewed(file: HadoopPath) -> Iterator[None]:
    done = threading.Event()

    def beat() -> None:
        while not done.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(Exception):  # the next beat may get through
                if file.exists():
                    file.touch()

    (thread := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join(PATIENCE_SECONDS)


@contextlib.contextmanager
def _leased(folder: HadoopPath) -> Iterator[bool]:
    """Hadoop has no locks, only files that can be made once. A dead run's lease is outbid by making the next number."""
    numbers = [int(name) for lease in folder.children() if (name := lease.name).isdecimal()]
    last = max(numbers, default=0)
    own = folder / str(last + 1)
    if (numbers and not _is_abandoned(folder / str(last))) or not own.create():
        yield False
        return
    try:
        with _renewed(own):
            yield True
    finally:
        with contextlib.suppress(Exception):  # with Spark gone, the lease is left to lapse
            for number in [*numbers, last + 1]:
                (folder / str(number)).remove()


@contextlib.contextmanager
def temporary_folder(home: HadoopPath, prefix: str) -> Iterator[HadoopPath]:
    """A new folder, which shows that its run is alive. Those of dead runs are removed before and after."""
    own = home / f"{prefix}{secrets.token_hex(8)}"

    def sweep() -> None:
        now = (own / ALIVE).touch()
        for other in home.children():
            if re.fullmatch(rf"{prefix}[0-9a-f]{{16}}", other.name):
                if ((other / ALIVE).modified() or now) < now - 1000 * STALE_SECONDS:
                    other.remove()

    sweep()
    try:
        with _renewed(own / ALIVE):
            yield own
        sweep()
    finally:
        own.remove()


@contextlib.contextmanager
def locked(storage: Storage, folder: str) -> Iterator[None]:
    path = paths.local_path(folder)
    if path is not None:
        try:
            path.mkdir(parents=True, exist_ok=True)
            (path / ".lock").touch()
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another place.") from None
    with _leased(storage.remote(folder) / ".leases") if path is None else paths.held(path / ".lock") as taken:
        if not taken:
            raise Busy(f"another run is writing to {folder}. Wait for it to end.")
        yield
