"""A store of model versions, in any kind of storage.

Only the holder of its lock writes to it. Its two small files are written on condition that they are as that run last
saw them, so a run that has lost its lease cannot undo its successor's work.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from foldwise.cluster.run import Run
from foldwise.errors import Busy, InputError
from foldwise.files import markers
from foldwise.files.locks import locked
from foldwise.files.manifest import MANIFEST, damaged, read_manifest
from foldwise.files.references import Reference
from foldwise.progress import log
from foldwise.storage.kinds import is_object_store, scheme_of
from foldwise.storage.paths import InputFile, is_hidden, is_temporary, local_path, temporary_name
from foldwise.storage.publishing import STAGING, settle, steady_files, withdraw
from foldwise.translation.model.folder import System, open_system
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.versions.pointer import (
    CURRENT,
    FORMAT,
    STORE,
    VERSION,
    VERSIONS,
    current_version,
    local_model,
    parse_current,
    parse_store,
)


class Store:
    def __init__(self, run: Run, location: str) -> None:
        self._run = run
        self.location = location.rstrip("/")
        self._tags: dict[str, str | None] = {}  # of the small files, since the lock was taken

    def exists(self) -> bool:
        return self._run.exists(f"{self.location}/{STORE}")

    def record(self) -> dict[str, Any]:
        """Return the store's own facts, among them `last_attempt`."""
        if not self.exists():
            raise InputError(f"{self.location} is not a store: it has no {STORE}. `foldwise retrain` makes one.")
        return parse_store(self._run.read_text(f"{self.location}/{STORE}"), self.location)

    def _write(self, name: str, text: str) -> None:
        file = self._run.open(f"{self.location}/{name}")
        if not file.write_if(text.encode(), self._tags[name]):
            raise Busy(f"another run has changed {file} meanwhile, so this one has not. Run the command again.")
        self._tags[name] = file.tag()

    def update(self, **facts: Any) -> None:
        record = self.record() if self.exists() else {"format": FORMAT, "format_version": VERSION}
        self._write(STORE, json.dumps(record | facts, indent=2) + "\n")

    def _why_unsafe(self) -> str | None:
        scheme = scheme_of(self.location)
        if scheme in ("file", "viewfs") or is_object_store(self.location):  # a mount table may lead anywhere
            return self._run.open(self.location).why_unsafe()
        from foldwise.storage.hadoop import unsafe_for_stores

        return unsafe_for_stores(scheme)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the lock, and make the store if the folder is new or empty."""
        if reason := self._why_unsafe():
            raise InputError(f"{self.location} cannot be written as a store: {reason}")
        if not self.exists() and not all(map(is_hidden, self._run.children(self.location))):
            raise InputError(f"{self.location} holds other files and is not a store. Choose a new folder.")
        with locked(self._run, self.location):
            self._tags = {name: self._run.open(f"{self.location}/{name}").tag() for name in (STORE, CURRENT)}
            if self.exists():
                self.record()  # which refuses a damaged or newer store
            else:
                self.update()
            for version in self._numbered():
                settle(self._run.open(self.folder(version)))
            yield

    def _numbered(self) -> list[str]:
        names = self._run.children(f"{self.location}/{VERSIONS}")
        return sorted(filter(str.isdecimal, names), key=int)

    def versions(self) -> list[str]:
        """Leave out those that are being published or withdrawn, and have no files so far or any more."""
        folders = {version: self._run.open(self.folder(version)) for version in self._numbered()}
        return [
            version for version, folder in folders.items() if not (folder / STAGING).exists() or steady_files(folder)
        ]

    def folder(self, version: str) -> str:
        return f"{self.location}/{VERSIONS}/{version}"

    def next_version(self) -> str:
        """Return a name for a new version. Numbers are never used twice, even once their versions are removed."""
        used = [self.record().get("last_version", 0), *map(int, self.versions())]
        return f"{max(used) + 1:04}"

    def pointer(self) -> str | None:
        location = f"{self.location}/{CURRENT}"
        return self._run.read_text(location) if self._run.exists(location) else None

    def current(self) -> str | None:
        text = self.pointer()
        return None if text is None else parse_current(text, self.location)

    def switch_to(self, version: str) -> None:
        self._write(CURRENT, version + "\n")

    def promotion(self, version: str) -> dict[str, Any]:
        """Return what `retrain` measured of a version. Only its manifest is fetched."""
        try:
            return dict(json.loads(self._run.read_text(f"{self.folder(version)}/{MANIFEST}"))["promotion"])
        except (ValueError, TypeError, KeyError):  # listing and rolling back must work beside a damaged version
            return {}

    def _is_removable(self, version: str) -> bool:
        folder = self._run.path(self.folder(version))
        written = MODEL.marker.written_in(folder)
        if written is None:
            log.warning(f"{folder} is kept, since its {MANIFEST} cannot be read. Remove it if you do not need it.")
            return False
        added = markers.added_to(folder, written)
        if added:
            log.warning(f"{folder} is kept, since Foldwise did not write its {added[0]}. Move that out of it.")
        return not added

    def _hide(self, version: str) -> None:
        """Take a version out of sight in one step, so that a kill never leaves half of one."""
        folder: Any = self._run.path(self.folder(version))
        if isinstance(folder, Path) or folder.renames_folders:
            folder.rename(folder.parent / temporary_name(version))
        else:
            withdraw(folder)

    def retain(self, keep: int) -> list[str]:
        """Remove all but the newest versions, the current one and those with others' files. Returns those removed."""
        current = self.current()
        versions = self.versions()
        old = [version for version in versions[:-keep] if version != current and self._is_removable(version)]
        for version in old:
            self._hide(version)
        for name in self._run.children(f"{self.location}/{VERSIONS}"):
            if is_temporary(name):
                self._run.remove(f"{self.location}/{VERSIONS}/{name}")
        return old


def _by_reference(run: Run, location: str) -> InputFile | None:
    """Make a folder with a remote model's manifest and references to the rest, if tasks can reach the model."""
    files = steady_files(run.open(location))
    if not (MANIFEST in files and run.reach(location)):
        return None
    folder = run.fetch_one(files[MANIFEST].uri).path.parent
    for name, checksum in read_manifest(folder, location, MODEL, verify=False).files.items():
        if name not in files:
            raise damaged(location, f"{name} is missing")
        Reference([files[name].uri], checksum).save(folder / name)
    return InputFile(location, folder)


def files_of_model(model: InputFile) -> list[InputFile]:
    names = sorted(markers.ANY_MODEL.written_in(model.path) or ())
    return [InputFile(str(model.path / name), model.path / name) for name in names]


def fetch_model(run: Run, location: str, for_tasks: bool = False, may_be_replaced: bool = False) -> InputFile:
    """Return a model's folder on this machine. For a store, that is its current version's.

    If it is only `for_tasks`, and they can reach it, the folder has the manifest and references to the rest.
    No output of the run may take its place, unless it `may_be_replaced`.
    """
    if local_path(location) is not None:
        model = InputFile(location, local_model(location))
        if not may_be_replaced:
            run.protect(files_of_model(model))
        return model
    if version := current_version(run.open(location), location):
        location = f"{location.rstrip('/')}/{VERSIONS}/{version}"
    if not may_be_replaced:
        run.protect([InputFile(f"{location.rstrip('/')}/{MANIFEST}", Path())])
    if for_tasks:
        referenced = _by_reference(run, location.rstrip("/"))
        if referenced:
            return referenced
    return run.fetch_one(location)


def fetch_system(run: Run, location: str, may_be_replaced: bool = False) -> System:
    name, folder = fetch_model(run, location, may_be_replaced=may_be_replaced)
    return open_system(folder, name)
