"""Threads that do the requests' work, behind a queue of bounded length.

A request works only while it has a turn on a core, and calls `give_way` between two slices of its work. The next turn
goes to the request that has had the least time so far, so short requests pass long ones.
"""

import asyncio
import contextlib
import itertools
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from starlette.exceptions import HTTPException

from foldwise.arrays.threads import in_threads

T = TypeVar("T")
U = TypeVar("U")
SHORT_SECONDS = 0.5  # until it has worked so long, a request need not wait for the end of a long one's slice
LEAST_TURN_SECONDS = 0.02  # so that changing turns costs little


class Abandoned(Exception):
    """Nobody waits for this work any more."""


@dataclass
class _RequestWork:
    """One request's work, which several threads may share."""

    turns: "Turns"
    seconds: float = 0.0
    is_abandoned: bool = False


class _Current(threading.local):
    task: _RequestWork | None = None
    since: float = 0.0  # when this thread's turn began


_current = _Current()


class Turns:
    """The turns to work: one for each core, and as many again for short requests alone."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._taken = 0
        self._waiting: dict[int, _RequestWork] = {}  # by ticket
        self._tickets = itertools.count()
        self._changed = threading.Condition()

    def _is_next(self, ticket: int) -> bool:
        task = self._waiting[ticket]
        limit = 2 * self._cores if task.seconds < SHORT_SECONDS else self._cores
        if task.is_abandoned:  # it only has to end
            return True
        return self._taken < limit and ticket == min(self._waiting, key=lambda waiting: self._waiting[waiting].seconds)

    def take(self, task: _RequestWork) -> None:
        with self._changed:
            ticket = next(self._tickets)
            self._waiting[ticket] = task
            self._changed.wait_for(lambda: self._is_next(ticket))
            del self._waiting[ticket]
            self._taken += 1
            self._changed.notify_all()
        _current.since = time.monotonic()

    def give_back(self, task: _RequestWork) -> None:
        with self._changed:
            task.seconds += time.monotonic() - _current.since
            self._taken -= 1
            self._changed.notify_all()

    def renew(self, task: _RequestWork) -> None:
        with self._changed:  # in one step, or a request that has had more time could slip in
            self.give_back(task)
            self.take(task)

    def abandon(self, task: _RequestWork) -> None:
        with self._changed:
            task.is_abandoned = True
            self._changed.notify_all()


@contextlib.contextmanager
def _turn(task: _RequestWork) -> Iterator[None]:
    task.turns.take(task)
    _current.task = task
    try:
        give_way()
        yield
    finally:
        _current.task = None
        task.turns.give_back(task)


def give_way() -> None:
    """Let shorter requests pass, and raise `Abandoned` if this one's answer is no longer wanted."""
    task = _current.task
    if task is None:
        return
    if time.monotonic() - _current.since >= LEAST_TURN_SECONDS:
        task.turns.renew(task)
    if task.is_abandoned:
        raise Abandoned


def in_turns(work: Callable[[T], U], slices: Sequence[T], threads: int | None = None) -> list[U]:
    """Apply `work` to each slice, on as many cores as other requests leave free."""
    task = _current.task
    if task is None or len(slices) < 2:
        return [work(part) for part in slices]

    def in_a_turn(part: T) -> U:
        with _turn(task):
            return work(part)

    task.seconds = max(task.seconds, SHORT_SECONDS)
    task.turns.give_back(task)
    try:
        return list(in_threads(in_a_turn, slices, threads))
    finally:
        task.turns.take(task)


class Workers:
    """At most `threads` requests are under way, and at most `room` are under way or waiting."""

    def __init__(self, turns: Turns, threads: int, room: int) -> None:
        self._turns = turns
        self._pool = ThreadPoolExecutor(threads)
        self._capacity = room
        self._room = room  # only the event loop counts

    def length(self) -> int:
        return self._capacity - self._room

    async def do(self, work: Callable[[], T], unwanted: Callable[[], Awaitable[object]] | None = None) -> T:
        """If `unwanted` returns first, the work stops at the end of its slice, and `Abandoned` is raised at once."""
        if not self._room:
            raise HTTPException(429, "Slowdown: too many requests are waiting", {"Retry-After": "1"})
        task = _RequestWork(self._turns)

        def in_a_turn() -> T:
            with _turn(task):
                return work()

        result = asyncio.wrap_future(self._pool.submit(in_a_turn))
        ending: asyncio.Future[Any] = asyncio.ensure_future(unwanted() if unwanted else asyncio.Event().wait())
        self._room -= 1
        try:
            await asyncio.wait([result, ending], return_when=asyncio.FIRST_COMPLETED)
            if not result.done():
                raise Abandoned
            return result.result()
        finally:
            self._room += 1
            ending.cancel()
            if result.cancel():
                self._turns.abandon(task)

    def close(self) -> None:
        """Wait for the slices that are under way."""
        self._pool.shutdown(cancel_futures=True)
