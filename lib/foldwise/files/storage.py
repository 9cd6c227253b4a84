"""Inputs and outputs by location: a local path, a URI, or `-`.

Jobs only ever open local files. What lies elsewhere is copied in before, and copied out after, unless the executors
read or write it themselves.
"""

import abc
import contextlib
import functools
import itertools
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from foldwise.errors import InputError
from foldwise.files import markers, merging, replacing
from foldwise.files.markers import AnyPath, Marker
from foldwise.storage import kinds, paths, publishing
from foldwise.storage.base import StoragePath
from foldwise.storage.paths import InputFile, local_path

Fetch = Callable[[str], list[InputFile]]  # as `Storage.fetch`


def _two_outputs(location: str) -> InputError:
    return InputError(f"two outputs name the same place, {location}. Give each its own.")


def _nested_outputs(inner: str, outer: str) -> InputError:
    return InputError(f"{inner} is inside {outer}, which this job replaces whole. Put it elsewhere.")


def _destroys(location: str, victim: str, advice: str = "Give the output another name") -> InputError:
    return InputError(f"writing {location} would destroy {victim}. {advice}.")


def _unwritable(location: str, cause: str | None) -> InputError:
    return InputError(f"cannot write {location}: {cause}. Choose another place.")


def _copy_to_stream(file: Path, location: str) -> None:
    """Send a finished file to standard output, a pipe or a device."""
    stream = os.fdopen(os.dup(1), "wb") if location == "-" else open(location, "wb")  # noqa: SIM115
    with stream, file.open("rb") as source:
        shutil.copyfileobj(source, stream)


def _upload_marker_last(source: Path, target: StoragePath, marker: str) -> None:
    others = [path for path in source.iterdir() if path.name != marker]
    target.for_each(lambda path: (target / path.name).upload(path), others)
    (target / marker).write_bytes((source / marker).read_bytes())


class Storage(abc.ABC):
    """Fetches a run's inputs and writes its outputs, and sees that no output destroys an input or another output."""

    def __init__(self) -> None:
        self._read: dict[str, str] = {}  # the names of the inputs, by `place`
        self._writing: dict[str, str] = {}  # the names of the open outputs, by `place`
        self._notes: set[str] = set()  # the places of `write_text`, such as that of --status
        self._remote_folders: dict[str, str] = {}  # each as `StoragePath.resolved` spells it

    @abc.abstractmethod
    def scratch(self, name: str = "") -> Path:
        """Return a fresh local path that lasts as long as the run."""

    @abc.abstractmethod
    def through_hadoop(self, uri: str) -> StoragePath: ...

    def upload(self, source: Path, target: StoragePath, has_references: bool = False) -> None:
        """Copy an output to shared storage. A run on Spark also fills in the files that it has only by reference."""
        target.upload(source)

    def open(self, location: str) -> StoragePath:
        return kinds.open_path(location, self.through_hadoop)

    def path(self, location: str) -> AnyPath:
        return local_path(location) or self.open(location)

    def place(self, location: str) -> str:
        """Return the canonical spelling of a file or folder, which begins that of everything in it."""
        path = local_path(location)
        if path is not None:
            return os.path.realpath(path).rstrip("/") + "/"
        folder, _, name = location.rstrip("/").rpartition("/")
        if name in (".", "..") or folder.endswith((":", "/")) or not folder:
            resolved = self.open(location).resolved()
        else:
            if folder not in self._remote_folders:
                self._remote_folders[folder] = self.open(folder).resolved().rstrip("/")
            resolved = f"{self._remote_folders[folder]}/{name}"
        if resolved.startswith("file:/"):
            return self.place(resolved.removeprefix("file:"))
        return resolved.rstrip("/") + "/"

    def fetch(self, location: str) -> list[InputFile]:
        """Return the files or folders that a path, glob, URI or `-` names, each readable here, and more than once."""
        path = local_path(location)
        if path is None:
            remotes = self.open(location).matches()
            copies = [InputFile(remote.uri, self.scratch(remote.name)) for remote in remotes]
            for remote, copy in zip(remotes, copies, strict=True):
                if remote.is_dir():
                    publishing.download_folder(remote, copy.path)
                else:
                    remote.download(copy.path)
            return copies
        if paths.is_stream(location):
            spooled = InputFile("standard input" if location == "-" else location, self.scratch("input"))
            pipe = contextlib.nullcontext(sys.stdin.buffer) if location == "-" else path.open("rb")
            with pipe as source, spooled.path.open("wb") as target:
                shutil.copyfileobj(source, target)
            return [spooled]
        return [InputFile(str(match), match) for match in paths.matches(path)]

    def exists(self, location: str) -> bool:
        return self.path(location).exists()

    def children(self, location: str) -> list[str]:
        """Return the names in a folder, which need not exist."""
        return markers.names_in(self.path(location))

    def remove(self, location: str) -> None:
        self.open(location).remove()

    def clear(self, location: str, pattern: str) -> None:
        """Remove from a folder the names that match a regular expression, and the folder too if it has no others."""
        if not self.path(location).is_dir():
            return
        names = self.children(location)
        matching = [name for name in names if re.fullmatch(pattern, markers.checked_file(name) or name)]
        if len(matching) == len(names) and not merging.is_link(self.path(location)):
            self.remove(location)
            return
        folder = self.open(location)
        folder.for_each(lambda name: (folder / name).remove(), matching)

    def read_text(self, location: str) -> str:
        return self.fetch_one(location).path.read_text(encoding="utf-8")

    def write_text(self, location: str, text: str) -> None:
        """Write a small file, which the run may write again and again. No other output may take its place."""
        place = self.place(location)
        self._notes.discard(place)
        with self.output(location) as path:
            path.write_text(text, encoding="utf-8")
        self._notes.add(place)

    def is_note(self, location: str) -> bool:
        """Whether this run wrote it with `write_text`."""
        return bool(self._notes) and self.place(location) in self._notes

    def fetch_one(self, location: str) -> InputFile:
        matches = self.fetch(location)
        if len(matches) > 1:
            raise InputError(f"{location} matches {len(matches)} paths, where one is needed. Name it in full.")
        return matches[0]

    def inputs(self, locations: Sequence[str], fetch: Fetch | None = None) -> list[InputFile]:
        """Fetch some locations, with each folder replaced by the files in it, and protect the files."""
        files = []
        for name, path in itertools.chain.from_iterable(map(fetch or self.fetch, locations)):
            if not path.is_dir():
                files.append(InputFile(name, path))
            elif inside := paths.files_in(path):
                files += [InputFile(f"{name}/{file.relative_to(path)}", file) for file in inside]
            else:
                raise InputError(f"the folder {name} has no files in it. Check the path.")
        return self.protect(files)

    def protect(self, inputs: Iterable[InputFile]) -> list[InputFile]:
        """Refuse any output of this run that would replace these files, or a folder with one of them in it."""
        given = list(inputs)
        places = [self.place(str(path) if local_path(name) else name) for name, path in given]
        for place, (name, _) in zip(places, given, strict=True):
            self._read[place] = name
        for place, location in self._writing.items():
            self._check_spares_inputs(place, location)
        return given

    @property
    def protected(self) -> list[InputFile]:
        """The local inputs so far, for a later run to `protect`."""
        return [InputFile(name, Path(place)) for place, name in self._read.items() if local_path(name)]

    @contextlib.contextmanager
    def output(self, location: str, marker: Marker | str | None = None, is_checkpoint: bool = False) -> Iterator[Path]:
        """Yield a path to write, which takes the location's place only if the block succeeds.

        With a `marker` it is a folder. An existing folder is replaced only if it is empty, or if the marker shows that
        it is an earlier output of the same kind. What people have added to it is kept. A bare name is a
        `private_marker`. A checkpoint keeps its references, and has no readers but the holder of its folder's lock.

        No file of a model, a store or the like is replaced on its own.
        """
        marker = markers.private_marker(marker) if isinstance(marker, str) else marker
        location = "-" if location == "/dev/stdout" else location  # which may lead to a file being appended to
        path = local_path(location)
        is_stream = paths.is_stream(location)
        if is_stream and marker:
            raise InputError(f"this output is a folder, so it cannot go to {location}. Give it a path.")
        place = self.place(location)
        if location != os.devnull:
            self._check_apart(place, location)
        remote = None if is_stream or path else self.open(location)
        first_seen = None
        if remote and marker and is_checkpoint:
            remote.remove()
        elif remote and marker:
            publishing.settle(remote)
            first_seen = (remote / marker.name).tag()
        if not is_stream:
            self._check_replaceable(place, location, marker)

        def added_files() -> list[str]:  # asked again, since people may have added files while the job ran
            return self._added_files(location, marker) if marker else []

        target = None if is_stream or path is None else Path(place)
        self._writing[place] = location
        try:
            with self._temporary(location, target, is_folder=bool(marker)) as written:
                yield written
                if is_stream:
                    _copy_to_stream(written, location)
                elif target:
                    paths.replace(written, target, lambda new: merging.carry_over(target, new, added_files()))
                elif remote and marker and is_checkpoint:
                    _upload_marker_last(written, remote, marker.name)
                elif remote and marker:
                    fill = functools.partial(self.upload, written, has_references=True)
                    replacing.replace_folder(remote, fill, marker, first_seen, added_files)
                elif remote:
                    remote.replace_file(functools.partial(self.upload, written))
        finally:
            self._writing.pop(place, None)

    @contextlib.contextmanager
    def output_files(self, location: str, names: Sequence[str]) -> Iterator[Path]:
        """Yield a folder in which to write these paths. On success they go into the location, whose rest stays."""
        if location in ("-", "/dev/stdout"):
            raise InputError(f"this output is a folder, so it cannot go to {location}. Give it a path.")
        self._check_kind(location, is_folder=True)
        stored = markers.StoredFiles()
        is_new = not self.exists(location)
        for name in names:
            self._check_file_within(location, name, stored, is_new)
        target = None if local_path(location) is None else Path(self.place(location))
        # Within a folder that exists, since that may be a mount, or all that we may write to.
        neighbour = target / "new" if target and target.exists() else target
        with self._temporary(location, neighbour, is_folder=True) as written:
            yield written
            if target:
                merging.merge(written, target, names)
                paths.sweep(target.parent, paths.temporary_pattern(target.name))
            else:
                replacing.add_files(self.open(location), functools.partial(self.upload, written), names)

    @contextlib.contextmanager
    def _temporary(self, location: str, neighbour: Path | None, is_folder: bool) -> Iterator[Path]:
        """Yield a new file or folder beside a path, or else in scratch space. What is left of it goes afterwards."""
        if neighbour:
            paths.sweep(neighbour.parent, paths.temporary_pattern(neighbour.name))
            new = neighbour.with_name(paths.temporary_name(neighbour.name))
        else:
            new = self.scratch("output")
        try:
            new.parent.mkdir(parents=True, exist_ok=True)
            if is_folder:
                new.mkdir()
            else:
                new.touch()
        except OSError as error:
            raise _unwritable(location, error.strerror) from None
        try:
            with paths.held(new):
                yield new
            if neighbour:
                paths.sweep(neighbour.parent, paths.temporary_pattern(neighbour.name))
        finally:
            paths.remove(new)

    def _check_replaceable(self, place: str, location: str, marker: Marker | None) -> None:
        """Refuse an output that would destroy anything but an earlier output of its kind."""
        self._check_kind(location, is_folder=bool(marker))
        self._check_spares_inputs(place, location)
        if place in self._notes:
            raise _two_outputs(location)
        if marker:
            self._check_not_a_version(location)
            self._added_files(location, marker)
        else:
            self._check_spares_stored(location, markers.StoredFiles())

    def _check_spares_inputs(self, place: str, location: str) -> None:
        for input_place, name in self._read.items():
            if input_place == place:
                raise _destroys(location, f"the input {name}")
            if input_place.startswith(place):
                raise _destroys(location, f"the input {name}", "Move it out of that folder")

    def _check_spares_stored(self, location: str, stored: markers.StoredFiles) -> None:
        path = self.path(location)
        if not path.exists():
            return
        spellings: list[AnyPath] = []
        if isinstance(path, Path):  # a model's file may be a link, so its last step is also tried unresolved
            spellings.append(path.parent.resolve() / path.name)
        spellings.append(self.path(self.place(location)))
        for spelling in spellings:
            if owner := stored.owner_of(spelling):
                raise _destroys(location, f"a file of {owner}")

    def _check_not_a_version(self, location: str) -> None:
        folder = self.path(self.place(location))
        store = folder.parent.parent
        if folder.parent.name == "versions" and folder.exists() and markers.STORE.written_in(store):
            raise _destroys(location, f"a version of the store {store}", "Choose a folder outside it")

    def _check_apart(self, place: str, location: str) -> None:
        """Refuse an output that is, holds or lies inside another that is open."""
        for open_place, open_location in self._writing.items():
            if open_place == place:
                raise _two_outputs(location)
            if open_place.startswith(place):
                raise _nested_outputs(inner=open_location, outer=location)
            if place.startswith(open_place):
                raise _nested_outputs(inner=location, outer=open_location)

    def _check_kind(self, location: str, is_folder: bool) -> None:
        target = self.path(location)
        if target.exists() and target.is_dir() != is_folder:
            actual = "file" if is_folder else "folder"
            wanted = "folder" if is_folder else "file"
            raise InputError(f"{location} is a {actual}, but this output is a {wanted}. Choose another path.")

    def _check_file_within(self, folder: str, name: str, stored: markers.StoredFiles, is_new: bool) -> None:
        location = f"{folder}/{name}"
        place = self.place(location)
        if place in self._read:
            raise _destroys(location, f"the input {self._read[place]}", "Choose another folder")
        if place in self._notes:
            raise _two_outputs(location)
        self._check_apart(place, location)
        if is_new:
            return
        parts = PurePosixPath(name).parts
        for depth in range(1, len(parts) + 1):
            step = "/".join([folder, *parts[:depth]])
            if merging.is_link(self.path(step)):
                raise InputError(
                    f"{step} is a symbolic link, so writing {location} would change something elsewhere.\n"
                    "Remove the link, or choose another folder."
                )
            self._check_kind(step, is_folder=depth < len(parts))
        self._check_spares_stored(location, stored)
        parent = self.path(location).parent
        if isinstance(parent, Path) and parent.exists() and not os.access(parent, os.W_OK):
            raise _unwritable(location, "its folder is read-only")

    def _added_files(self, location: str, marker: Marker) -> list[str]:
        """Return what must be kept of a folder that is to be replaced. Refuse one that is not an earlier output."""
        folder = self.path(location)
        written = marker.written_in(folder)
        added = markers.added_to(folder, written or ())
        if written is None and not all(self.is_note(f"{location}/{name}") for name in added):
            if (folder / marker.name).exists():
                cause = f"its {marker.name} is damaged, or not that of such an output"
            else:
                cause = f"it has no {marker.name}"
            raise InputError(f"{location} holds other files ({cause}), so it was left alone. Choose a new folder.")
        return added
