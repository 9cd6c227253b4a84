"""Running some Spark jobs while others go on, so that a long single task leaves no core idle."""

import contextlib
import contextvars
import secrets
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from pyspark import InheritableThread, SparkContext

T = TypeVar("T")
CANCEL_SECONDS = 0.1  # Spark cancels only the jobs that are running, so we ask again and again


def _new_tag() -> str:
    return f"foldwise-{secrets.token_hex(8)}"


def _cancel_until(context: SparkContext, tag: str, stop: threading.Event) -> None:
    """Keep cancelling the Spark jobs that have this tag, until `stop` is set."""
    with contextlib.suppress(Exception):  # Spark may be what failed
        while not stop.is_set():
            context.cancelJobsWithTag(tag)
            stop.wait(CANCEL_SECONDS)


@contextlib.contextmanager
def meanwhile(context: SparkContext, work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Do `work` in a thread, and yield a function that waits for its result.

    If the work fails, the block's own Spark jobs are cancelled, and the block ends with the work's error.
    If the block is left first, the work's jobs are cancelled.
    """
    background_tag = _new_tag()
    foreground_tag = _new_tag()
    outcome: Future[T] = Future()
    work_ended = threading.Event()
    block_left = threading.Event()

    def run() -> None:
        try:
            context.addJobTag(background_tag)
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        work_ended.set()
        if outcome.exception():
            _cancel_until(context, foreground_tag, block_left)

    def raise_if_work_failed() -> None:
        if outcome.done() and (error := outcome.exception()):
            raise error from None

    InheritableThread(contextvars.copy_context().run, args=(run,), daemon=True).start()
    try:
        context.addJobTag(foreground_tag)  # after the thread has started, or it would inherit the tag
        yield outcome.result
    except Exception:
        raise_if_work_failed()  # which is then why the block's job was cancelled
        raise
    else:
        raise_if_work_failed()
    finally:
        block_left.set()
        with contextlib.suppress(Exception):
            context.removeJobTag(foreground_tag)
        _cancel_until(context, background_tag, work_ended)
