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
_most: ContextVar[int | None] = ContextVar("most", default=None)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _most.get() or cores)


@contextlib.contextmanager
def at_most(cores: int | None) -> Iterator[None]:
    token = _most.set(cores)
    try:
        yield
    finally:
        _most.reset(token)


def batched(items: Iterable[T], size: int) -> Iterator[list[T]]:
    every = iter(items)
    return iter(lambda: list(itertools.islice(every, size)), [])


def in_threads(function: Callable[[T], U], items: Iterable[T], threads: int | None = None) -> Iterator[U]:
    """As `map`, in order, and reading only a little ahead."""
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
