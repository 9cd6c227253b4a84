"""What a running job tells the user, always on standard error."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from typing import Any, Generic, TypeVar

from tqdm import tqdm

from foldwise.errors import InputError

T = TypeVar("T")
log = logging.getLogger("foldwise")
QUIET_SECONDS = 30  # in a log file, a stage that runs this long reports its tasks


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)


def log_to_stderr() -> None:
    log.handlers = [_Handler()]
    log.setLevel(logging.INFO)
    log.propagate = False
    logging.getLogger().addHandler(logging.NullHandler())  # py4j logs a traceback there for each interrupt


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For work that is repeated many times within one stage: only its warnings are shown."""
    level = log.level
    log.setLevel(max(level, logging.WARNING))
    try:
        yield
    finally:
        log.setLevel(level)


@contextlib.contextmanager
def _reporting(report: Callable[[bool, Callable[[], bool]], None]) -> Iterator[None]:
    """Run `report` in a thread. It is told whether there is a terminal, and gets a pause that is false at the end."""
    finished = threading.Event()
    terminal = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)

    def pause() -> bool:
        return not finished.wait(0.5 if terminal else QUIET_SECONDS)

    thread = threading.Thread(target=report, args=(terminal, pause), daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def watch(name: str, tasks: Callable[[], tuple[int, int]]) -> contextlib.AbstractContextManager[None]:
    """Show how many of the running Spark tasks are done: as a bar on a terminal, and else as an occasional line."""

    def report(terminal: bool, pause: Callable[[], bool]) -> None:
        layout = "{desc}: {bar} {n}/{total} tasks [{elapsed}]"
        with tqdm(desc=name, total=1, disable=not terminal, leave=False, bar_format=layout) as bar:
            while pause():
                try:
                    completed, total = tasks()
                except Exception:  # Spark is going away; the stage itself will say why
                    return
                if total and terminal:
                    bar.n = completed
                    bar.total = total
                    bar.refresh()
                elif total:
                    log.info(f"  {name}: {completed} of {total} running tasks done")

    return _reporting(report)


def lines_done(done: int, total: int, lines_per_second: float) -> str:
    text = f"{done:,} of {total:,} lines done"
    return f"{text}, about {tqdm.format_interval((total - done) / lines_per_second)} left" if lines_per_second else text


def watch_lines(count: Callable[[], int], total: int) -> contextlib.AbstractContextManager[None]:
    """Show how many lines are done, and the time left. Those that are done already say nothing about the speed."""
    done_before = count()
    started = time.monotonic()

    def report(terminal: bool, pause: Callable[[], bool]) -> None:
        with tqdm(total=total, disable=not terminal, leave=False, bar_format="{bar} {desc}") as bar:
            while pause():
                bar.n = done = min(count(), total)
                text = lines_done(done, total, (done - done_before) / (time.monotonic() - started))
                if terminal:
                    bar.set_description_str(text)
                else:
                    log.info(f"  {text}")

    return _reporting(report)


def counted(items: Iterable[T], unit: str, size: Callable[[T], int]) -> Iterator[T]:
    """Pass items on, and show how many units they have held so far."""
    units = 0
    reported_at = time.monotonic()
    with tqdm(unit=f" {unit}", disable=not sys.stderr.isatty(), leave=False, delay=2) as bar:
        for item in items:
            yield item
            units += size(item)
            bar.update(size(item))
            if bar.disable and time.monotonic() - reported_at > QUIET_SECONDS:
                log.info(f"  {units:,} {unit}")
                reported_at = time.monotonic()


@dataclass
class TaskOutcome(Generic[T]):
    """What came of some work in a task, whose own log the user does not see."""

    said: list[tuple[int, str]]  # what it logged: (level, message)
    value: Any = None
    refusal: InputError | None = None

    @staticmethod
    def of(work: Callable[[], T]) -> "TaskOutcome[T]":
        """Do the work, and keep what it logs, with its result or the `InputError` that it raises."""
        old_handlers = log.handlers
        old_level = log.level
        recorder = BufferingHandler(sys.maxsize)
        log.handlers = [recorder]
        log.setLevel(logging.INFO)
        value = None
        refusal = None
        try:
            value = work()
        except InputError as error:
            refusal = error
        finally:
            log.handlers = old_handlers
            log.setLevel(old_level)
        messages = [(record.levelno, record.getMessage()) for record in recorder.buffer]
        return TaskOutcome(messages, value, refusal)

    def result(self) -> T:
        """Log the messages, and return the value or raise the error, as if the work had been done here."""
        for level, message in self.said:
            log.log(level, message)
        if self.refusal:
            raise self.refusal
        return self.value
