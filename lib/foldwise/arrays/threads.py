"""Work on this machine's cores, for inputs too small to repay starting Spark. Kernels release the GIL."""

import contextlib
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")
_core_limit: ContextVar[int | None] = ContextVar("core_limit", default=None)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _core_limit.get() or cores)


@contextlib.contextmanager
def at_most(cores: int | None) -> Iterator[None]:
    """Limit `usable_cores` within the block. None sets no limit."""
    token = _core_limit.set(cores)
    try:
        yield
    finally:
        _core_limit.reset(token)


def batched(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """Return lists of `size` items, of which the last may be shorter."""
    remaining = iter(items)

    def next_batch() -> list[T]:
        return list(itertools.islice(remaining, size))

    return iter(next_batch, [])  # until a batch is empty


def in_threads(function: Callable[[T], U], items: Iterable[T], threads: int | None = None) -> Iterator[U]:
    """Do as `map` does, in threads. The results keep their order, and the items are read only a little ahead."""
    threads = threads or usable_cores()
    pending: deque[Future[U]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
