"""The file of `--status`, for schedulers that see neither a job's exit code nor its output."""

import contextlib
import json
from typing import Any

from foldwise.files.paths import local_path
from foldwise.files.storage import Storage

RUNNING = {"status": "running"}


class StatusFile:
    """Without a location, it does nothing."""

    def __init__(self, storage: Storage, location: str | None) -> None:
        self._storage = storage
        self._location = location

    def start(self) -> None:
        """Withdraw an earlier run's result, since this run may be killed before it can give its own.

        Any other file is left alone for now: it may turn out to be one of the job's inputs.
        """
        if self._holds_a_result():
            self.write(RUNNING)

    def write(self, facts: dict[str, Any]) -> None:
        if self._location:
            self._storage.write_text(self._location, json.dumps(facts))

    def fail(self, message: str, exit_code: int) -> None:
        with contextlib.suppress(Exception):  # the first error is the one to tell
            self.write({"status": "failed", "error": message, "exit_code": exit_code})

    def _holds_a_result(self) -> bool:
        if not self._location or self._location in ("-", "/dev/stdout"):
            return False
        path = local_path(self._location)
        if not (path.is_file() if path else self._storage.exists(self._location)):
            return False
        try:
            content = json.loads(self._storage.read_text(self._location))
        except (ValueError, OSError):
            return False
        return isinstance(content, dict) and "exit_code" in content
