"""The errors that jobs report without a stack trace."""

import re
from collections.abc import Mapping

_FLAG = re.compile(r"(?<![\w'-])--[a-z][a-z-]+")


class InputError(ValueError):
    """Bad usage or input. The message names the file, the line, the cause and the fix; jobs exit with code 2."""


class Busy(RuntimeError):
    """Another run is writing to the same place; jobs exit with code 1."""


class Unavailable(RuntimeError):
    """A store did not answer, and the same command may well succeed later; jobs exit with code 1."""


def with_other_advice(message: str, advice: Mapping[str, str], default: str | None = None) -> str:
    """Return an error's cause, with other advice in place of any that names a flag which the user cannot give."""
    flag = _FLAG.search(message)
    if flag is None or not (replacement := advice.get(flag[0], default)):
        return message
    before = message[: flag.start()]
    ends = list(re.finditer(r"\.\s|\n", before)) or list(re.finditer(r"[,;:]\s", before))
    cause = before[: ends[-1].start()] if ends else before
    return f"{cause.rstrip('. ')}.\n{replacement}"
