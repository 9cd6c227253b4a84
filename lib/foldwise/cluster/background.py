"""Running some Spark jobs while others go on, so that a long single task leaves no core idle."""

import contextlib
import contextvars
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from pyspark import InheritableThread, SparkContext

T = TypeVar("T")


@contextlib.contextmanager
def meanwhile(context: SparkContext, work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Yields a function that waits for the work's result. Leaving the block before that cancels its jobs."""
    tag, outcome = f"foldwise-{secrets.token_hex(8)}", Future[T]()

    def run() -> None:
        try:
            context.addJobTag(tag)
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    (thread := InheritableThread(contextvars.copy_context().run, args=(run,), daemon=True)).start()
    try:
        yield outcome.result
    finally:
        with contextlib.suppress(Exception):  # Spark may be what failed
            while not outcome.done():
                context.cancelJobsWithTag(tag)
                thread.join(0.2)
