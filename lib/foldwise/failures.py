"""An unexpected error as one line for the user, and a file with the rest."""

import contextlib
import tempfile
import traceback
from pathlib import Path

from foldwise.errors import Busy, InputError

EXPECTED = (InputError, Busy, BrokenPipeError)
LONGEST_CAUSE = 500  # characters
OUT_OF_MEMORY = "Spark's JVM ran out of memory. Set SPARK_DRIVER_MEMORY (such as 4g), or raise --partitions."


def cause(error: BaseException) -> str:
    """Return the line that says what went wrong. Spark wraps it in pages of stack traces."""
    try:
        lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith(("\t", " "))]
    except Exception:  # py4j asks the JVM for the text of a Java exception
        lines = ["Spark's JVM has ended, perhaps for lack of memory"]
    error_lines = [line for line in lines if "Error: " in line or "Exception: " in line]
    if error_lines:
        message = error_lines[-1].removeprefix("Caused by").lstrip(": ")
    else:
        first_line = lines[0] if lines else ""
        message = f"{type(error).__name__}: {first_line}"
    return message[:LONGEST_CAUSE]


def refusal(error: BaseException) -> str | None:
    """Return the message of the `InputError` that a task raised, or None if the error is another."""
    _, marker, message = cause(error).partition(f"{InputError.__module__}.{InputError.__name__}: ")
    return message if marker else None


def explain(error: BaseException, spark_log: Path) -> str:
    """Write Spark's log and the traceback to a file, and return a short message that names it."""
    log_text = spark_log.read_text(errors="replace") if spark_log.exists() else ""
    reason = OUT_OF_MEMORY if "java.lang.OutOfMemoryError" in log_text else cause(error)
    with contextlib.suppress(OSError):  # the disk may be what failed
        with tempfile.NamedTemporaryFile("w", prefix="foldwise-", suffix=".log", delete=False) as file:
            file.write(log_text)
            traceback.print_exception(error, file=file)
        return f"{reason}\nThe details are in {file.name}."
    return reason
