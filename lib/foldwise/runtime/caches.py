"""Cached RDDs end with the run that made them, since the Spark context may be the user's and live on."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_cached: ContextVar[list[Any]] = ContextVar("cached")


def persist(rows: Any) -> None:
    """Keep an RDD on the executors' disks, so that their heaps need not fit the corpus."""
    from pyspark import StorageLevel

    rows.persist(StorageLevel.DISK_ONLY)
    _cached.get([]).append(rows)


@contextlib.contextmanager
def released_after() -> Iterator[None]:
    cached: list[Any] = []
    token = _cached.set(cached)
    try:
        yield
    finally:
        _cached.reset(token)
        for rows in cached:
            rows.unpersist()
