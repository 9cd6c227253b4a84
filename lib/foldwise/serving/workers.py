"""Threads that do the requests' work, behind a queue of bounded length."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from starlette.exceptions import HTTPException

T = TypeVar("T")


class Workers:
    def __init__(self, threads: int, waiting: int) -> None:
        self._pool, self._room = ThreadPoolExecutor(threads), threads + waiting  # only the event loop counts

    async def do(self, work: Callable[[], T]) -> T:
        if not self._room:
            raise HTTPException(429, "Slowdown: too many requests are waiting", {"Retry-After": "1"})
        self._room -= 1
        try:
            return await asyncio.wrap_future(self._pool.submit(work))
        finally:
            self._room += 1
