"""Freeing the executors' disks as soon as a stage is over.

Left to itself, Spark keeps caches and shuffle files for as long as any lineage names them. What is freed here can still
be recomputed, should a failure need it.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

# The functions that free what has been cached or shuffled within the innermost `collected`.
_releases: ContextVar[list[Callable[[], Any]]] = ContextVar("releases")


def on_release(free: Callable[[], Any]) -> None:
    """Have something freed with the caches. What is noted later is freed earlier."""
    _releases.get([]).append(free)


def persist(rows: Any, copies: int = 1) -> None:
    """Keep an RDD on the executors' disks, so that their heaps need not fit the corpus."""
    from pyspark import StorageLevel

    rows.persist(StorageLevel(useDisk=True, useMemory=False, useOffHeap=False, deserialized=False, replication=copies))
    on_release(rows.unpersist)


def note_shuffle(rows: Any) -> None:
    """Have a shuffle's files freed with the caches. `rows` must be its direct output: only that shuffle is removed."""
    dependency = rows._jrdd.rdd().dependencies().head()
    while dependency.getClass().getSimpleName() != "ShuffleDependency":
        dependency = dependency.rdd().dependencies().head()
    cleaner = rows.context._jsc.sc().cleaner()
    shuffle_id = dependency.shuffleId()
    if cleaner.isDefined():
        on_release(lambda: cleaner.get().doCleanupShuffle(shuffle_id, False))


@contextlib.contextmanager
def collected() -> Iterator[Callable[[], None]]:
    """Yield a function that frees the caches and shuffles made inside this `with`.

    If nobody calls it, they are freed together with those of the enclosing `with`.
    """
    pending: list[Callable[[], Any]] = []

    def release() -> None:
        while pending:
            free = pending.pop()
            free()

    on_release(release)
    token = _releases.set(pending)
    try:
        yield release
    finally:
        _releases.reset(token)


@contextlib.contextmanager
def released_after() -> Iterator[None]:
    """Free the caches and shuffles made inside this `with` when it ends."""
    with collected() as release:
        try:
            yield
        finally:
            with contextlib.suppress(Exception):  # Spark may be what failed
                release()


def present_scope() -> Callable[[], contextlib.AbstractContextManager[None]]:
    """Return a context manager for later use. What is cached inside it is freed as if it were cached here and now."""
    releases = _releases.get([])

    @contextlib.contextmanager
    def scope() -> Iterator[None]:
        token = _releases.set(releases)
        try:
            yield
        finally:
            _releases.reset(token)

    return scope
