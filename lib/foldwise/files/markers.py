"""Telling the folders that Foldwise wrote from others, and its files in them from those that people have added."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, TypeAlias

from foldwise.storage.base import StoragePath
from foldwise.storage.publishing import STAGING

AnyPath: TypeAlias = Path | StoragePath
MANIFEST = "manifest.json"
DEEPEST = 2  # levels of a stored folder, as in `table0/keys.npy`


def names_in(folder: AnyPath, pattern: str = "(?s).*") -> list[str]:
    """Return the names in a folder that match a regular expression. The folder need not exist."""
    if not folder.is_dir():
        return []
    return sorted(child.name for child in folder.iterdir() if re.fullmatch(pattern, child.name))


class Marker(NamedTuple):
    """A file whose content shows that its folder is an earlier output of one kind."""

    name: str
    # From the file's text and the folder, the paths that we wrote there. None if the file merely has that name.
    parse: Callable[[str, AnyPath], Collection[str] | None]

    def written_in(self, folder: AnyPath) -> set[str] | None:
        """Return the paths that we wrote in a folder, or None if the folder is not of this kind."""
        file = folder / self.name
        if not file.is_file():
            return None
        try:
            written = self.parse(file.read_bytes().decode("utf-8-sig"), folder)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OSError):
            return None
        return None if written is None else {self.name, *written}


def private_marker(name: str) -> Marker:
    """Return the marker of a folder that only Foldwise has a use for, so that all in it is ours."""
    return Marker(name, lambda _, folder: names_in(folder))


def _reports(manifest: dict[str, Any]) -> list[str]:
    """Return the names of the files for people, which have no checksums."""
    if manifest["format"] == "foldwise-rules":
        return ["rules.tsv"]
    is_imported = any(given.get("role") == "moses" for given in manifest.get("inputs", []))
    is_trained = manifest["format"] == "foldwise-model" and not (is_imported or manifest.get("self_training"))
    return ["report.html", "dropped.tsv"] if is_trained else []


def _training_data(manifest: dict[str, Any]) -> list[str]:
    data = manifest.get("data")
    if not data:
        return []
    entries = filter(None, [*data["parts"], data.get("unused")])
    return ["data/dev.json", *(f"data/{entry['name']}" for entry in entries)]


def manifest_marker(format_pattern: str) -> Marker:
    """Return the marker of folders that `manifest.py` describes."""

    def parse(text: str, _: AnyPath) -> list[str] | None:
        manifest = json.loads(text)
        if not re.fullmatch(format_pattern, manifest["format"]):
            return None
        return [*manifest["files"], *_training_data(manifest), *_reports(manifest)]

    return Marker(MANIFEST, parse)


def _patterned_marker(name: str, format_name: str, pattern: str) -> Marker:
    def parse(text: str, folder: AnyPath) -> list[str] | None:
        return names_in(folder, pattern) if json.loads(text)["format"] == format_name else None

    return Marker(name, parse)


ANY_MODEL = manifest_marker("foldwise-.+")
PREPARED_CORPUS = _patterned_marker(
    "_manifest.json", "foldwise-corpus", r"part-\d{5,}\.parquet|_dropped\.tsv|_vocabulary"
)
STORE = _patterned_marker("store.json", "foldwise-store", "current")
STORED = {
    "model": ANY_MODEL,
    "prepared corpus": PREPARED_CORPUS,
    "store": STORE,
    "corrections": _patterned_marker("_corrections.json", "foldwise-corrections", r"[a-z0-9-]+_[a-z0-9-]+\.jsonl"),
}


class StoredFiles:
    """Finds the model, store or the like that a file is part of. Each folder is read once."""

    def __init__(self) -> None:
        self._nouns: dict[str, dict[str, str]] = {}  # by folder, and then by path within it

    def owner_of(self, file: AnyPath) -> str | None:
        """Return what a file is part of, in the words of an error message, or None."""
        folder = file.parent
        name = file.name
        for _ in range(DEEPEST):
            if noun := self._nouns_in(folder).get(name):
                return f"the {noun} {folder}"
            name = f"{folder.name}/{name}"
            folder = folder.parent
        return None

    def _nouns_in(self, folder: AnyPath) -> dict[str, str]:
        if str(folder) not in self._nouns:
            nouns = {}
            for noun, marker in STORED.items():
                for name in marker.written_in(folder) or ():
                    nouns[name] = noun
            self._nouns[str(folder)] = nouns
        return self._nouns[str(folder)]


def checked_file(name: str) -> str | None:
    """Return the name of the file whose checksum Hadoop keeps under this name, or None if it is no such name."""
    return name[1:-4] if name.startswith(".") and name.endswith(".crc") and len(name) > 5 else None


def added_to(folder: AnyPath, written: Collection[str]) -> list[str]:
    """Return the paths in a folder that we did not write. A folder with nothing of ours stands for all in it."""
    subfolders = {str(parent) for name in written for parent in PurePosixPath(name).parents}

    def walk(prefix: str) -> Iterator[str]:
        for name in names_in(folder / prefix if prefix else folder):
            path = prefix + name
            if path in subfolders:
                yield from walk(path + "/")
            elif prefix + (checked_file(name) or name) not in written and name != STAGING:
                yield path

    return list(walk(""))
