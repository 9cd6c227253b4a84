"""The layout of a store, as far as a reader needs it: versions that never change, and a file naming the current one."""

import contextlib
import json
from pathlib import Path
from typing import Any

from foldwise.errors import InputError
from foldwise.files.markers import AnyPath
from foldwise.storage.base import StoragePath
from foldwise.storage.kinds import is_object_store
from foldwise.storage.paths import is_hidden, local_path

STORE = "store.json"  # the file with the store's own facts
CURRENT = "current"  # the file that names the current version
VERSIONS = "versions"  # the folder with a model for each version
FORMAT = "foldwise-store"
VERSION = 1  # of that format


def parse_store(text: str, name: str) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(text)
        is_store = record["format"] == FORMAT
        is_newer = record["format_version"] > VERSION
    except (ValueError, KeyError, TypeError):
        is_store = False
        is_newer = False
    if not is_store:
        raise InputError(f"{name}/{STORE} is damaged, or not Foldwise's. Restore it, or choose another folder.")
    if is_newer:
        raise InputError(
            f"the store {name} has format version {record['format_version']}, "
            "which is newer than this Foldwise. Upgrade Foldwise."
        )
    return record


def parse_current(text: str | None, name: str) -> str:
    if text is None:
        raise InputError(f"the store {name} has no current version yet. Run `foldwise retrain` first.")
    if not text.strip().isdecimal():
        raise InputError(f"{name}/{CURRENT} is damaged. Set it again with `foldwise versions rollback --to VERSION`.")
    return text.strip()


def not_yet(folder: StoragePath) -> str | None:
    """Return why there is no model here, if a first training could still bring one."""
    with contextlib.suppress(InputError):
        if (folder / STORE).is_file():
            return None if (folder / CURRENT).exists() else "has no version yet"
        if folder.is_dir():
            return "is empty" if all(map(is_hidden, folder.listing())) else None
        if not folder.exists() and (is_object_store(folder.uri) or folder.parent.is_dir()):
            return "does not exist"
    return None


def current_version(folder: AnyPath, name: str) -> str | None:
    """Return the current version of a store, or None if the folder is no store."""
    if not (folder / STORE).is_file():
        return None
    parse_store((folder / STORE).read_bytes().decode(errors="replace"), name)
    pointer = folder / CURRENT
    return parse_current(pointer.read_bytes().decode(errors="replace") if pointer.exists() else None, name)


def local_model(location: str) -> Path:
    """Return the folder of a local model, or of a local store's current version."""
    folder = local_path(location) or Path(location)
    version = current_version(folder, location)
    return folder / VERSIONS / version if version else folder
