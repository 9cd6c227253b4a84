"""Letting one run at a time write to shared storage, in a way that a dead run cannot block.

A lease is a numbered file that was created by a conditional write, and that its holder keeps rewriting. A dead run's
lease is outbid by creating the next number.
"""

import contextlib
import re
import secrets
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from foldwise.errors import Busy, InputError
from foldwise.progress import log
from foldwise.storage.base import StoragePath

HEARTBEAT_SECONDS = 2.0
PATIENCE_SECONDS = 30.0  # a lease that stands still for this long has lost its holder
STALE_SECONDS = 120  # a temporary folder that stands still for this long has lost its run
ALIVE = "alive"  # the file in a temporary folder that its run keeps rewriting


def _token() -> bytes:
    return secrets.token_hex(16).encode()


def busy(place: object) -> Busy:
    return Busy(f"another run is writing to {place}. Wait for it to end.")


def _leases_in(folder: StoragePath) -> dict[int, str]:
    """Return the tag of each lease, by its number."""
    return {int(name): entry.tag for name, entry in folder.listing().items() if name.isdecimal()}


def _abandoned_leases(folder: StoragePath) -> dict[int, str] | None:
    """Watch for a heartbeat, and return None if there is one. This needs no agreement between the machines' clocks."""
    first_seen = _leases_in(folder)
    if first_seen:
        log.info(f"{folder}/{max(first_seen)} exists: waiting to see whether its holder is alive")
    deadline = time.monotonic() + PATIENCE_SECONDS
    while first_seen and time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 2)
        leases = _leases_in(folder)
        if leases != first_seen:
            return None if leases else {}
    return first_seen


@contextlib.contextmanager
def _renewed(file: StoragePath) -> Iterator[None]:
    """Keep rewriting a file while the block runs."""
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(Exception):  # the next beat may get through
                if file.is_file():
                    file.touch()

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(PATIENCE_SECONDS)


class Lease(NamedTuple):
    folder: StoragePath
    number: int
    place: object  # what it guards

    def check(self) -> None:
        """Raise `Busy` if this run stood still for so long that another has taken over."""
        if max(_leases_in(self.folder), default=0) != self.number:
            raise busy(self.place)


@contextlib.contextmanager
def leased(folder: StoragePath, place: object) -> Iterator[Lease]:
    """Hold the lease that is kept in a folder, or raise `Busy` if another run has it."""
    abandoned = _abandoned_leases(folder)
    if abandoned is None:
        raise busy(place)
    number = max(abandoned, default=0) + 1
    file = folder / str(number)
    if not file.write_if(_token(), None):
        raise busy(place)
    ours = [number]
    try:
        # Numbers begin again once all leases are gone, so a slow contender may have made another than ours.
        if {other: tag for other, tag in _leases_in(folder).items() if other != number}.items() - abandoned.items():
            raise busy(place)
        ours = [*abandoned, number]
        if file.write_if(_token(), None):
            raise InputError(
                f"the server of {place} ignores conditional writes, so two runs could overwrite each other there.\n"
                "Upgrade the server, or write to another place."
            )
        with _renewed(file):
            yield Lease(folder, number, place)
    finally:
        with contextlib.suppress(Exception):  # with the storage gone, the lease is left to lapse
            for own in ours:
                (folder / str(own)).remove()


@contextlib.contextmanager
def temporary_folder(home: StoragePath, prefix: str) -> Iterator[StoragePath]:
    """Yield a new folder, which shows that its run is alive. Those of dead runs are removed before and after."""
    folder = home / f"{prefix}{secrets.token_hex(8)}"

    def last_alive(sibling: StoragePath) -> float | None:
        entry = (sibling / ALIVE).entry()
        return entry.modified if entry else None

    def sweep() -> None:
        (folder / ALIVE).touch()
        now = last_alive(folder) or 0
        for sibling in home.iterdir():
            if re.fullmatch(rf"{prefix}[0-9a-f]{{16}}", sibling.name):
                if (last_alive(sibling) or now) < now - STALE_SECONDS:
                    sibling.remove()

    sweep()
    try:
        with _renewed(folder / ALIVE):
            yield folder
        sweep()
    finally:
        folder.remove()
