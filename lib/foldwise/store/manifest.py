"""The manifest of a model folder: its format version, and the checksums that show the folder to be whole."""

import contextlib
import json
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from foldwise import __version__
from foldwise.errors import InputError

MANIFEST = "manifest.json"
DATA = "data"  # the folder with the training and dev pairs, which translating does not need
WORDS = "words.txt"
CHECKED_MEGABYTES = 256  # at each end of a file, so that opening a huge model stays quick


class Format(NamedTuple):
    name: str
    version: int
    noun: str
    jobs: str  # that write it
    marker: str  # the file that shows that a folder may be replaced; many programs write a manifest.json


MODEL = Format("foldwise-model", 1, "translation model", "`foldwise train` or `foldwise convert`", "word_marks.npy")


def write_word_list(folder: Path, words: Iterable[str]) -> None:
    (folder / WORDS).write_bytes("".join(word + "\n" for word in words).encode())


def read_word_list(folder: Path) -> list[str]:
    return (folder / WORDS).read_bytes().decode().split("\n")[:-1]


def _checksum(path: Path) -> dict[str, int]:
    size, crc = path.stat().st_size, 0
    megabytes = range(0, size, 1 << 20)
    with path.open("rb") as file:
        for start in sorted({*megabytes[:CHECKED_MEGABYTES], *megabytes[-CHECKED_MEGABYTES:]}):
            file.seek(start)
            crc = zlib.crc32(file.read(1 << 20), crc)
    return {"bytes": size, "crc32": crc}


def write_manifest(folder: Path, content: dict[str, Any], kind: Format = MODEL) -> None:
    """The checksums cover the files that decoding reads. Reports and lists beside them may be deleted."""
    needed = sorted([*folder.rglob("*.npy"), folder / WORDS])
    files = {path.relative_to(folder).as_posix(): _checksum(path) for path in needed}
    manifest = (
        {"format": kind.name, "format_version": kind.version, "foldwise": __version__} | content | {"files": files}
    )
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")


def damaged(name: str, cause: str) -> InputError:
    return InputError(f"the model {name} is damaged: {cause}.\nCopy the whole folder again, or train the model again.")


@contextlib.contextmanager
def describing(name: str) -> Iterator[None]:
    """For opening files by what a manifest says of them. People may have edited it."""
    try:
        yield
    except (ValueError, KeyError, TypeError, OSError, EOFError) as error:
        raise damaged(name, f"its {MANIFEST} does not describe its files ({error})") from None


def read_manifest(folder: Path, name: str, verify: bool = True, kind: Format = MODEL) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        found = f"has no {MANIFEST}" if folder.is_dir() else "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"the model {name} {found}. Give the folder that {kind.jobs} wrote.")
    try:
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_text(encoding="utf-8-sig"))
        if manifest["format"] != kind.name:
            raise InputError(f"{name} is a {manifest['format']}, not a {kind.noun}. Give another folder.")
        if manifest["format_version"] > kind.version:
            raise InputError(
                f"the model {name} has format version {manifest['format_version']}, which is newer than this Foldwise "
                f"({__version__}, formats up to {kind.version}).\nUpgrade Foldwise."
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
