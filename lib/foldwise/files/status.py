"""The file of `--status`, for schedulers that see neither a job's exit code nor its output."""

import contextlib
import json
from typing import Any

from foldwise.files.storage import Storage
from foldwise.storage.paths import local_path

RUNNING = {"status": "running"}
LONGEST_STATUS = 1 << 24  # bytes


class StatusFile:
    """Writes a run's status to a location. Without one, it does nothing."""

    def __init__(self, storage: Storage, location: str | None) -> None:
        self._storage = storage
        self._location = location

    def start(self) -> None:
        """Withdraw an earlier run's result, since this run may be killed before it can give its own.

        Any other file is left alone for now: it may turn out to be one of the job's inputs.
        """
        if "exit_code" in self._earlier_facts():
            self.write(RUNNING)

    def write(self, facts: dict[str, Any]) -> None:
        if self._location:
            self._storage.write_text(self._location, json.dumps(facts))

    def fail(self, message: str, exit_code: int) -> None:
        """Record a failure. The job may not have known its inputs yet, so no file with other content is replaced."""
        with contextlib.suppress(Exception):  # the first error is the one to tell
            if self._earlier_text().strip() and not self._earlier_facts().keys() & {"status", "exit_code"}:
                return
            self.write({"status": "failed", "error": message, "exit_code": exit_code})

    def _earlier_text(self) -> str:
        """Return what the file begins with, or nothing if it is missing or is a stream."""
        if not self._location or self._location in ("-", "/dev/stdout"):
            return ""
        path = local_path(self._location)
        if not (path.is_file() if path else self._storage.exists(self._location)):
            return ""
        with self._storage.fetch_one(self._location).path.open("rb") as file:
            return file.read(LONGEST_STATUS).decode(errors="replace")

    def _earlier_facts(self) -> dict[str, Any]:
        try:
            content = json.loads(self._earlier_text())
        except (ValueError, OSError):
            return {}
        return content if isinstance(content, dict) else {}
