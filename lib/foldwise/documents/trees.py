"""The files of an input folder, without the earlier outputs that lie in it."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from foldwise.errors import InputError
from foldwise.files import markers
from foldwise.files.storage import Fetch, Storage
from foldwise.progress import log
from foldwise.storage import paths
from foldwise.storage.paths import InputFile

# In a folder that we wrote to. It is empty if the whole folder is output, and else a JSON list of the files that are.
MARKER = ".foldwise-translated"
VERSION_CONTROL = {".git", ".hg", ".svn", ".bzr", ".jj", ".sl", ".pijul", "_darcs", "CVS"}


class FoundFile(NamedTuple):
    file: InputFile
    name: str  # within an output folder
    is_in_folder: bool


def _listed_outputs(folder: markers.AnyPath) -> list[str] | None:
    """Return the outputs that a folder's marker lists: [] if the whole folder is output, None without a marker."""
    marker = folder / MARKER
    if not marker.is_file():
        return None
    try:
        names = json.loads(marker.read_bytes() or b"[]")
    except (ValueError, RecursionError, OSError):
        return None
    return names if isinstance(names, list) and all(isinstance(name, str) for name in names) else None


def marker_text(storage: Storage, output: str, names: Iterable[str]) -> str | None:
    """Return the marker for a folder that is about to get these files, or None if it is to stay as it is."""
    folder = storage.path(output)
    listed = _listed_outputs(folder)
    if listed == [] or (listed is None and (folder / MARKER).exists()):
        return None
    visible = [name for name in markers.names_in(folder, r"(?s)[^.].*") if not storage.is_note(f"{output}/{name}")]
    return json.dumps(sorted({*(listed or []), *names}), indent=0) + "\n" if visible else ""


def _is_side_file(path: Path) -> bool:
    """Return whether a file is version control's, an office program's, Hadoop's or ours, and so stays in its folder."""
    checked = markers.checked_file(path.name)
    return (
        path.name in (*VERSION_CONTROL, MARKER)
        or path.name.startswith("~$")
        or paths.is_temporary(path.name)
        or (path.match(".*.work") and any((path / lock).exists() for lock in (".lock", ".leases")))
        or bool(checked and (path.parent / checked).exists())
    )


def _walk(folder: InputFile, earlier_outputs: frozenset[Path]) -> Iterator[InputFile]:
    try:
        children = sorted(folder.path.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder.name}: {error.strerror}. Check its permissions.") from None
    for path in children:
        child = InputFile(f"{folder.name}/{path.name}", path)
        if _is_side_file(path) or path in earlier_outputs:
            continue
        if path.is_file():
            yield child
        elif path.is_symlink() or not path.is_dir():
            log.warning(f"passing over {child.name}: it is a link to a folder, a broken link or a special file.")
        elif (listed := _listed_outputs(path)) == []:
            log.info(f"passing over {child.name}: it is an earlier output, as its {MARKER} shows.")
        else:
            yield from _walk(child, earlier_outputs | {path / name for name in listed or []})


def find_files(storage: Storage, locations: Sequence[str], output: str, fetch: Fetch | None = None) -> list[FoundFile]:
    """Return the files to translate, and protect them. An output folder within the input is only protected."""
    inputs = []
    output_place = storage.place(output)
    for location in locations:
        for given in (fetch or storage.fetch)(location):
            if not given.path.is_dir():
                storage.protect([given])
                inputs.append(FoundFile(given, Path(given.name).name, False))
                continue
            place = storage.place(given.name)
            if place == output_place:
                raise InputError(f"writing {output} would destroy the input {given.name}. Choose another folder.")
            files = [file for file in _walk(given, frozenset()) if not storage.is_note(file.name)]
            for file in storage.protect(files):
                name = file.path.relative_to(given.path).as_posix()
                is_in_output = output_place.startswith(place) and f"{place}{name}".startswith(output_place)
                if not is_in_output:
                    inputs.append(FoundFile(file, name, True))
    if not inputs:
        raise InputError(f"the folder {', '.join(locations)} has no files in it. Check the path.")
    return inputs
