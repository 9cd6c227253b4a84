"""The one error that users are expected to fix themselves."""


class InputError(ValueError):
    """Bad usage or input. The message names the file, the line, the cause and the fix; jobs exit with code 2."""
