"""The manifest of a model folder: its format version, and the checksums that show the folder to be whole."""

import json
import zlib
from pathlib import Path
from typing import Any

from foldwise import __version__
from foldwise.errors import InputError

MANIFEST = "manifest.json"
MODEL_MARKER = "word_marks.npy"  # what shows that a folder may be replaced; many programs write a manifest.json
DATA = "data"  # the folder with the training and dev pairs, which translating does not need
FORMAT = "foldwise-model"
VERSION = 1
CHECKED_MEGABYTES = 256  # at each end of a file, so that opening a huge model stays quick


def _checksum(path: Path) -> dict[str, int]:
    size, crc = path.stat().st_size, 0
    megabytes = range(0, size, 1 << 20)
    with path.open("rb") as file:
        for start in sorted({*megabytes[:CHECKED_MEGABYTES], *megabytes[-CHECKED_MEGABYTES:]}):
            file.seek(start)
            crc = zlib.crc32(file.read(1 << 20), crc)
    return {"bytes": size, "crc32": crc}


def write_manifest(folder: Path, content: dict[str, Any]) -> None:
    """The checksums cover the files that decoding reads. Reports and lists beside them may be deleted."""
    needed = sorted([*folder.rglob("*.npy"), folder / "words.txt"])
    files = {path.relative_to(folder).as_posix(): _checksum(path) for path in needed}
    manifest = {"format": FORMAT, "format_version": VERSION, "foldwise": __version__} | content | {"files": files}
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")


def damaged(name: str, cause: str) -> InputError:
    return InputError(f"the model {name} is damaged: {cause}.\nCopy the whole folder again, or train the model again.")


def read_manifest(folder: Path, name: str, verify: bool = True) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        found = f"has no {MANIFEST}" if folder.is_dir() else "is not a folder" if folder.exists() else "does not exist"
        raise InputError(
            f"the model {name} {found}. Give the folder that `foldwise train` or `foldwise convert` wrote."
        )
    try:
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_text(encoding="utf-8-sig"))
        if manifest["format"] != FORMAT:
            raise InputError(f"{name} is a {manifest['format']}, not a translation model. Give another folder.")
        if manifest["format_version"] > VERSION:
            raise InputError(
                f"the model {name} has format version {manifest['format_version']}, which is newer than this Foldwise "
                f"({__version__}, formats up to {VERSION}).\nUpgrade Foldwise."
            )
        for file, expected in manifest["files"].items() if verify else []:
            if not (folder / file).is_file():
                raise damaged(name, f"{file} is missing")
            if _checksum(folder / file) != expected:
                raise damaged(name, f"{file} has been cut short or changed")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise damaged(name, f"its {MANIFEST} cannot be read ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read the model {name}: {error.strerror}. Check its permissions.") from None
    return manifest
