"""Freeing the executors' disks as soon as a stage is over.

Left to itself, Spark keeps caches and shuffle files for as long as any lineage names them. What is freed here can still
be recomputed, should a failure need it.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

_releases: ContextVar[list[Callable[[], Any]]] = ContextVar("releases")


def persist(rows: Any, copies: int = 1) -> None:
    """Keep an RDD on the executors' disks, so that their heaps need not fit the corpus."""
    from pyspark import StorageLevel

    rows.persist(StorageLevel(True, False, False, False, copies))
    _releases.get([]).append(rows.unpersist)


def note_shuffle(rows: Any) -> None:
    """`rows` must be the shuffle's own output: the files of that one shuffle are then all that is removed."""
    shuffle = rows._jrdd.rdd()
    while (dependency := shuffle.dependencies().head()).getClass().getSimpleName() != "ShuffleDependency":
        shuffle = dependency.rdd()
    cleaner, number = rows.context._jsc.sc().cleaner(), dependency.shuffleId()
    if cleaner.isDefined():
        _releases.get([]).append(lambda: cleaner.get().doCleanupShuffle(number, False))


@contextlib.contextmanager
def collected() -> Iterator[Callable[[], None]]:
    """Yields a function that frees the caches and shuffles made inside this `with`.

    If nobody calls it, they are freed together with those of the enclosing `with`.
    """
    own: list[Callable[[], Any]] = []

    def release() -> None:
        while own:
            own.pop()()

    _releases.get([]).append(release)
    token = _releases.set(own)
    try:
        yield release
    finally:
        _releases.reset(token)


@contextlib.contextmanager
def released_after() -> Iterator[None]:
    with collected() as release:
        try:
            yield
        finally:
            with contextlib.suppress(Exception):  # Spark may be what failed
                release()


def present_scope() -> Callable[[], contextlib.AbstractContextManager[None]]:
    """A context manager for later use. What is cached inside it is freed as if it had been cached here and now."""
    releases = _releases.get([])

    @contextlib.contextmanager
    def scope() -> Iterator[None]:
        token = _releases.set(releases)
        try:
            yield
        finally:
            _releases.reset(token)

    return scope
