"""Inputs and outputs by location: a local path, a URI that Spark reads, or `-`.

Jobs only ever open local files. What lies elsewhere is copied in before, and copied out after.
"""

from __future__ import annotations

import abc
import contextlib
import itertools
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from foldwise.errors import InputError
from foldwise.runtime import files
from foldwise.runtime.files import InputFile, local_path

if TYPE_CHECKING:
    from foldwise.runtime.hadoop import HadoopPath


class Storage(abc.ABC):
    @abc.abstractmethod
    def scratch(self, name: str = "") -> Path:
        """A fresh local path that lasts as long as the run."""

    @abc.abstractmethod
    def remote(self, uri: str) -> HadoopPath: ...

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
        return [InputFile(str(match), match) for match in files.matches(path)]

    def exists(self, location: str) -> bool:
        return (local_path(location) or self.remote(location)).exists()

    def children(self, location: str) -> list[str]:
        """The names in a folder, which need not exist."""
        path = local_path(location)
        found = self.remote(location).children() if path is None else path.iterdir() if path.is_dir() else []
        return sorted(child.name for child in found)

    def remove(self, location: str) -> None:
        path = local_path(location)
        self.remote(location).remove() if path is None else files.remove(path)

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
        """As `fetch`, with each folder replaced by the files in it."""
        found = []
        for name, path in itertools.chain.from_iterable(map(self.fetch, locations)):
            if not path.is_dir():
                found.append(InputFile(name, path))
            elif inside := files.files_in(path):
                found += [InputFile(f"{name}/{file.relative_to(path)}", file) for file in inside]
            else:
                raise InputError(f"the folder {name} has no files in it. Check the path.")
        return found

    @contextlib.contextmanager
    def output(self, location: str, marker: str | None = None) -> Iterator[Path]:
        """A path to write, which takes the location's place only if the block succeeds.

        With a `marker` it is a folder. An existing folder is replaced only if it is empty or has a file of that name,
        which shows that it is an earlier output of the same kind.
        """
        location = "-" if location == "/dev/stdout" else location  # which may lead to a file being appended to
        path = local_path(location)
        is_stream = location == "-" or (path is not None and (path.is_fifo() or path.is_char_device()))
        if is_stream and marker:
            raise InputError(f"this output is a folder, so it cannot go to {location}. Give it a path.")
        if not is_stream:
            self._check_replaceable(location, path, marker)
        if is_stream or path is None:
            new = self.scratch("output")
        else:
            path = path.resolve()
            files.sweep(path.parent, files.temporary_pattern(path.name))
            new = path.with_name(files.temporary_name(path.name))
        try:
            new.parent.mkdir(parents=True, exist_ok=True)
            new.mkdir() if marker else new.touch()
        except OSError as error:
            raise InputError(f"cannot write {location}: {error.strerror}. Choose another place.") from None
        try:
            with files.held(new):
                yield new
            if is_stream:
                pipe = os.fdopen(os.dup(1), "wb") if location == "-" else open(location, "wb")  # noqa: SIM115
                with pipe, new.open("rb") as written:
                    shutil.copyfileobj(written, pipe)
            elif path is None:
                self.remote(location).replace_with(new)
            else:
                files.replace(new, path)
                files.sweep(path.parent, files.temporary_pattern(path.name))
        finally:
            files.remove(new)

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
