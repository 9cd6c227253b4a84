"""Files that a local folder has only by name, since their bytes lie on shared storage.

With these the driver can put together a model, checkpoint it and ship it, although it never holds the arrays.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from foldwise.errors import InputError
from foldwise.files.manifest import Checksum, checksum
from foldwise.storage.base import StoragePath

SUFFIX = ".elsewhere"


class Reference(NamedTuple):
    parts: list[str]  # URIs: the file is these, end to end
    checksum: Checksum | None = None

    def save(self, path: Path) -> None:
        """Store this reference in the place of the file at that path."""
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_name(path.name + SUFFIX).write_text(json.dumps(self))

    def download(self, remote: Callable[[str], StoragePath], path: Path) -> None:
        path.write_bytes(b"")
        for part in self.parts:
            remote(part).append_to(path)
        if self.checksum and checksum(path) != self.checksum:
            raise InputError(f"{self.parts[0]} has been cut short or changed. Copy the whole model again.")


def references_in(folder: Path) -> dict[str, Reference]:
    """Return a folder's references, by the path within it of the file that each stands for."""
    references = {}
    for path in sorted(folder.rglob("*" + SUFFIX)):
        name = path.relative_to(folder).as_posix().removesuffix(SUFFIX)
        references[name] = Reference(*json.loads(path.read_text()))
    return references
