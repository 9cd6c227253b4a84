"""Putting new files and those that are there already into one folder, on a disk or a file system that renames."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any

from foldwise.errors import InputError
from foldwise.files.markers import AnyPath, names_in
from foldwise.storage import paths


def is_link(path: AnyPath) -> bool:
    return isinstance(path, Path) and path.is_symlink()


def _link(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target, follow_symlinks=False)
    except OSError:
        shutil.copy2(source, target, follow_symlinks=False)


def _duplicate(source: Any, target: Any) -> None:
    """Copy a file or folder within one file system. On a disk, files are linked, so they stay the very same files."""
    if not isinstance(source, Path):
        source.duplicate_as(target)
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir() and not source.is_symlink():
        shutil.copytree(source, target, symlinks=True, copy_function=_link)
    else:
        _link(source, target)


def name_is_needed(file: AnyPath) -> InputError:
    return InputError(
        f"Foldwise did not write {file}, but this output needs that name, so nothing was replaced.\n"
        "Rename it, or choose a new folder."
    )


def carry_over(old: AnyPath, new: AnyPath, names: Iterable[str]) -> None:
    """Give a new folder these paths of the one that it is about to replace, which keeps them until then."""
    for name in names:
        source = old / name
        target = new / name
        if not target.exists():
            _duplicate(source, target)
        elif source.is_dir() and target.is_dir() and not is_link(source):
            carry_over(source, target, names_in(source))
        else:
            raise name_is_needed(source)


def _move_over(source: Any, target: Any) -> None:
    if isinstance(source, Path):
        paths.replace(source, target)
    else:
        target.overwrite_with(source)


def _remove(path: AnyPath) -> None:
    if isinstance(path, Path):
        paths.remove(path)
    else:
        path.remove()


def merge(new: Any, target: Any, names: Iterable[str]) -> None:
    """Move these files of a new folder into another: all of them, or after a failure none."""
    backups = new / paths.temporary_name("replaced")
    with contextlib.ExitStack() as undo:
        for name in names:
            for parent in reversed(PurePosixPath(name).parents):
                folder = target / str(parent) if parent.name else target
                if not folder.exists():
                    folder.mkdir()
                    undo.callback(paths.remove_if_empty, folder)
            file = target / name
            if file.exists():
                _duplicate(file, backups / name)
                undo.callback(_move_over, backups / name, file)
            else:
                undo.callback(_remove, file)
            _move_over(new / name, file)
        undo.pop_all()
