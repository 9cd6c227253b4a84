"""An unexpected error as one line for the user, and a file with the rest."""

import contextlib
import tempfile
import traceback
from pathlib import Path

from foldwise.errors import Busy, InputError

EXPECTED = (InputError, Busy, BrokenPipeError)
OUT_OF_MEMORY = "Spark's JVM ran out of memory. Set SPARK_DRIVER_MEMORY (such as 4g), or raise --partitions."


def cause(error: BaseException) -> str:
    """The line that says what went wrong. Spark wraps it in pages of stack traces."""
    try:
        lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith(("\t", " "))]
    except Exception:  # py4j asks the JVM for the text of a Java exception
        lines = ["Spark's JVM has ended, perhaps for lack of memory"]
    telling = [
        line.removeprefix("Caused by").lstrip(": ") for line in lines if "Error: " in line or "Exception: " in line
    ]
    return (telling[-1] if telling else f"{type(error).__name__}: {lines[0] if lines else ''}")[:500]


def refusal(error: BaseException) -> str | None:
    """The message of an `InputError` that a task raised."""
    _, marker, message = cause(error).partition(f"{InputError.__module__}.{InputError.__name__}: ")
    return message if marker else None


def explain(error: BaseException, spark_log: Path) -> str:
    said = spark_log.read_text(errors="replace") if spark_log.exists() else ""
    reason = OUT_OF_MEMORY if "java.lang.OutOfMemoryError" in said else cause(error)
    with contextlib.suppress(OSError):  # the disk may be what failed
        with tempfile.NamedTemporaryFile("w", prefix="foldwise-", suffix=".log", delete=False) as file:
            file.write(said)
            traceback.print_exception(error, file=file)
        return f"{reason}\nThe details are in {file.name}."
    return reason
