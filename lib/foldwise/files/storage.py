"""Inputs and outputs by location: a local path, a URI that Spark reads, or `-`.

Jobs only ever open local files. What lies elsewhere is copied in before, and copied out after, unless the executors
read or write it themselves.
"""

from __future__ import annotations

import abc
import contextlib
import itertools
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from foldwise.errors import InputError
from foldwise.files import paths
from foldwise.files.paths import InputFile, local_path

if TYPE_CHECKING:
    from foldwise.files.hadoop import HadoopPath


def _place(location: str, path: Path | None) -> str:
    """One spelling for a file or folder, which begins that of everything in it."""
    return (location if path is None else str(path.resolve())).rstrip("/") + "/"


class Storage(abc.ABC):
    def __init__(self) -> None:
        self._read: dict[str, str] = {}  # the names of the inputs, by `_place`
        self._writing: dict[str, str] = {}  # and those of the open outputs

    @abc.abstractmethod
    def scratch(self, name: str = "") -> Path:
        """A fresh local path that lasts as long as the run."""

    @abc.abstractmethod
    def remote(self, uri: str) -> HadoopPath: ...

    def complete(self, folder: Path, upload: HadoopPath) -> None:
        """Give an uploaded folder the files that it has only by reference. Only a run on Spark makes any."""
        return

    def fetch(self, location: str) -> list[InputFile]:
        """The files or folders that a path, glob, URI or `-` names, each readable here, and more than once."""
        path = local_path(location)
        if path is None:
            remotes = self.remote(location).matches()
            copies = [InputFile(remote.uri, self.scratch(remote.name)) for remote in remotes]
            for remote, copy in zip(remotes, copies, strict=True):
                remote.download(copy.path)
            return copies
        if location == "-" or path.is_fifo() or path.is_char_device():
            spooled = InputFile("standard input" if location == "-" else location, self.scratch("input"))
            pipe = contextlib.nullcontext(sys.stdin.buffer) if location == "-" else path.open("rb")
            with pipe as source, spooled.path.open("wb") as target:
                shutil.copyfileobj(source, target)
            return [spooled]
        return [InputFile(str(match), match) for match in paths.matches(path)]

    def exists(self, location: str) -> bool:
        return (local_path(location) or self.remote(location)).exists()

    def children(self, location: str) -> list[str]:
        """The names in a folder, which need not exist."""
        path = local_path(location)
        found = self.remote(location).children() if path is None else path.iterdir() if path.is_dir() else []
        return sorted(child.name for child in found)

    def remove(self, location: str) -> None:
        path = local_path(location)
        self.remote(location).remove() if path is None else paths.remove(path)

    def rename(self, location: str, target: str) -> None:
        path, new = local_path(location), local_path(target)
        path.rename(new) if path and new else self.remote(location).rename(self.remote(target))

    def read_text(self, location: str) -> str:
        return self.fetch_one(location).path.read_text(encoding="utf-8")

    def write_text(self, location: str, text: str) -> None:
        with self.output(location) as path:
            path.write_text(text, encoding="utf-8")

    def fetch_one(self, location: str) -> InputFile:
        found = self.fetch(location)
        if len(found) > 1:
            raise InputError(f"{location} matches {len(found)} paths, where one is needed. Name it in full.")
        return found[0]

    def inputs(self, locations: Sequence[str]) -> list[InputFile]:
        """As `fetch`, with each folder replaced by the files in it. The files are protected."""
        found = []
        for name, path in itertools.chain.from_iterable(map(self.fetch, locations)):
            if not path.is_dir():
                found.append(InputFile(name, path))
            elif inside := paths.files_in(path):
                found += [InputFile(f"{name}/{file.relative_to(path)}", file) for file in inside]
            else:
                raise InputError(f"the folder {name} has no files in it. Check the path.")
        return self.protect(found)

    def protect(self, inputs: Iterable[InputFile]) -> list[InputFile]:
        """Refuse any output of this run that would replace these files, or a folder with one of them in it."""
        given = list(inputs)
        self._read |= {_place(name, local_path(name) and path): name for name, path in given}
        for place, location in self._writing.items():
            self._check_spares_inputs(place, location)
        return given

    @contextlib.contextmanager
    def output(self, location: str, marker: str | None = None, whole: bool = True) -> Iterator[Path]:
        """A path to write, which takes the location's place only if the block succeeds.

        With a `marker` it is a folder. An existing folder is replaced only if it is empty or has a file of that name,
        which shows that it is an earlier output of the same kind. Unless it is to be `whole`, it keeps its references.
        """
        location = "-" if location == "/dev/stdout" else location  # which may lead to a file being appended to
        path = local_path(location)
        is_stream = location == "-" or (path is not None and (path.is_fifo() or path.is_char_device()))
        if is_stream and marker:
            raise InputError(f"this output is a folder, so it cannot go to {location}. Give it a path.")
        place = _place(location, path)
        if location != os.devnull:
            self._check_apart(place, location)
        if not is_stream:
            self._check_replaceable(location, path, marker)
            self._check_spares_inputs(place, location)
        if is_stream or path is None:
            new = self.scratch("output")
        else:
            path = path.resolve()
            paths.sweep(path.parent, paths.temporary_pattern(path.name))
            new = path.with_name(paths.temporary_name(path.name))
        try:
            new.parent.mkdir(parents=True, exist_ok=True)
            new.mkdir() if marker else new.touch()
        except OSError as error:
            raise InputError(f"cannot write {location}: {error.strerror}. Choose another place.") from None
        self._writing[place] = location
        try:
            with paths.held(new):
                yield new
            if is_stream:
                pipe = os.fdopen(os.dup(1), "wb") if location == "-" else open(location, "wb")  # noqa: SIM115
                with pipe, new.open("rb") as written:
                    shutil.copyfileobj(written, pipe)
            elif path is None:
                self.remote(location).replace_with(new, lambda upload: self.complete(new, upload) if whole else None)
            else:
                paths.replace(new, path)
                paths.sweep(path.parent, paths.temporary_pattern(path.name))
        finally:
            self._writing.pop(place, None)
            paths.remove(new)

    def _check_spares_inputs(self, place: str, location: str) -> None:
        for own, name in self._read.items():
            if own.startswith(place):
                advice = "Give the output another name" if own == place else "Move it out of that folder"
                raise InputError(f"writing {location} would destroy the input {name}. {advice}.")

    def _check_apart(self, place: str, location: str) -> None:
        for other, name in self._writing.items():
            if other == place:
                raise InputError(f"two outputs name the same place, {location}. Give each its own.")
            if other.startswith(place) or place.startswith(other):
                inner, outer = (name, location) if other.startswith(place) else (location, name)
                raise InputError(f"{inner} is inside {outer}, which this job replaces whole. Put it elsewhere.")

    def _check_replaceable(self, location: str, path: Path | None, marker: str | None) -> None:
        target = self.remote(location) if path is None else path
        if not target.exists():
            return
        if target.is_dir() != bool(marker):
            found, wanted = ("file", "folder") if marker else ("folder", "file")
            raise InputError(f"{location} is a {found}, but this output is a {wanted}. Choose another path.")
        if marker and not (target / marker).exists():
            if any(target.iterdir()) if isinstance(target, Path) else target.children():
                raise InputError(
                    f"{location} holds other files (it has no {marker}), so it was left alone. Choose a new folder."
                )
