"""The errors that jobs report without a stack trace."""


class InputError(ValueError):
    """Bad usage or input. The message names the file, the line, the cause and the fix; jobs exit with code 2."""


class Busy(RuntimeError):
    """Another run is writing to the same place; jobs exit with code 1."""


class Unavailable(RuntimeError):
    """A store did not answer, and the same command may well succeed later; jobs exit with code 1."""
