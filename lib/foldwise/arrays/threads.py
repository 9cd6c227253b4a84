"""Work on this machine's cores, for inputs too small to repay starting Spark. Kernels release the GIL."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
