"""How many shards an exchange needs, which depends on the size of the data and not on how finely it is cut."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_enough: ContextVar[list[int]] = ContextVar("enough")


@contextlib.contextmanager
def sized_shards() -> Iterator[None]:
    """Within this, exchanges heed `enough_shards`."""
    token = _enough.set([])
    try:
        yield
    finally:
        _enough.reset(token)


def enough_shards(count: int) -> None:
    """Say how many blocks some data would fill. If it is cut finer, its exchanges need no more shards than that."""
    _enough.get([]).append(count)


def shards_for(blocks: int) -> int:
    """Return how many shards an exchange between so many blocks needs."""
    return min(blocks, max(_enough.get([]), default=blocks))
