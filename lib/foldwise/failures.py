"""An unexpected error as one line for the user, and a file with the rest."""

import contextlib
import re
import tempfile
import traceback
from pathlib import Path

from foldwise.errors import Busy, InputError, Unavailable

EXPECTED = (InputError, Busy, Unavailable, BrokenPipeError)
LONGEST_CAUSE = 500  # characters
OUT_OF_MEMORY = "Spark's JVM ran out of memory. Set SPARK_DRIVER_MEMORY (such as 4g), or raise --partitions."


def _text_of(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:  # py4j asks the JVM for the text of a Java exception
        return "Spark's JVM has ended, perhaps for lack of memory"


def cause(error: BaseException) -> str:
    """Return the line that says what went wrong. Spark wraps it in pages of stack traces."""
    lines = [line for line in _text_of(error).splitlines() if line.strip() and not line.startswith(("\t", " "))]
    error_lines = [line for line in lines if re.search("(Error|Exception|Unavailable): ", line)]
    if error_lines:
        message = error_lines[-1].removeprefix("Caused by").lstrip(": ")
    else:
        first_line = lines[0] if lines else ""
        message = f"{type(error).__name__}: {first_line}"
    return message[:LONGEST_CAUSE]


def refusal(error: BaseException) -> str | None:
    """Return the message of the `InputError` that a task raised, or None if the error is another."""
    kinds: list[type[InputError]] = [InputError, *InputError.__subclasses__()]
    for kind in kinds:
        _, marker, message = _text_of(error).rpartition(f"\n{kind.__module__}.{kind.__name__}: ")
        if marker:
            return message.partition("\n\n")[0].strip()[: 2 * LONGEST_CAUSE]
    return None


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
