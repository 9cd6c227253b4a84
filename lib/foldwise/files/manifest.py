"""What every stored folder has, whatever kind of model it holds: a manifest, a format version and checksums.

Each kind declares a subclass of `Manifest` for its own facts, and a `Format` that names it.
"""

import contextlib
import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from typing_extensions import TypedDict

from foldwise import __version__
from foldwise.errors import InputError
from foldwise.files import markers
from foldwise.storage.paths import InputFile

MANIFEST = markers.MANIFEST
WORDS = "words.txt"
CHECKED_MEGABYTES = 256  # at each end of a file, so that opening a huge model stays quick


class Fingerprint(TypedDict, total=False):
    """An input of training. One that is not a file, such as a DataFrame, has only a name."""

    role: str
    name: str
    bytes: int
    sha256: str
    sha256_of_splits: str  # in its place, for a large file that executors read: see `corpus/splits.py`


class Checksum(TypedDict):
    bytes: int
    crc32: int


class ManifestSection(BaseModel):
    """A manifest, or a part of one. Keys that it does not declare are carried along unchanged."""

    model_config = ConfigDict(extra="allow", frozen=True, protected_namespaces=(), defer_build=True)

    def changed(self, **fields: Any) -> Self:
        return self.model_copy(update=fields)

    def as_json(self) -> dict[str, Any]:
        """The fields that were given, without those left at their defaults."""
        return self.model_dump(mode="json", exclude_unset=True)


class Manifest(ManifestSection):
    settings: dict[str, Any] = {}  # the job's flags, under their names in a configuration file
    inputs: list[Fingerprint] = []
    files: dict[str, Checksum] = {}  # by path within the folder; `write_manifest` fills it in


Content = TypeVar("Content", bound=Manifest)


@dataclass(frozen=True)
class Format(Generic[Content]):
    name: str
    version: int
    manifest: type[Content]
    noun: str  # what error messages call such a folder
    jobs: str  # the jobs that write one, as error messages name them

    @property
    def marker(self) -> markers.Marker:
        """The marker which shows that a folder may be replaced by another of this kind."""
        return markers.manifest_marker(self.name)


def fingerprint(file: InputFile, role: str) -> Fingerprint:
    try:
        with file.path.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {file.name}: {error.strerror}. Check its permissions.") from None
    return {"role": role, "name": file.name, "bytes": file.path.stat().st_size, "sha256": digest}


def write_word_list(folder: Path, words: Iterable[str]) -> None:
    (folder / WORDS).write_bytes("".join(word + "\n" for word in words).encode())


def read_word_list(folder: Path) -> list[str]:
    return (folder / WORDS).read_bytes().decode().split("\n")[:-1]


def checksum(path: Path) -> Checksum:
    """Return a file's size, and the CRC of its first and last CHECKED_MEGABYTES."""
    size = path.stat().st_size
    crc = 0
    megabytes = range(0, size, 1 << 20)
    with path.open("rb") as file:
        for start in sorted({*megabytes[:CHECKED_MEGABYTES], *megabytes[-CHECKED_MEGABYTES:]}):
            file.seek(start)
            crc = zlib.crc32(file.read(1 << 20), crc)
    return {"bytes": size, "crc32": crc}


def damaged(name: str, cause: str) -> InputError:
    return InputError(f"the model {name} is damaged: {cause}.\nCopy the whole folder again, or train into a new one.")


@contextlib.contextmanager
def describing(name: str) -> Iterator[None]:
    """Report a damaged model if files cannot be opened as its manifest describes them. People may have edited it."""
    try:
        yield
    except (ValueError, KeyError, TypeError, OSError, EOFError) as error:
        raise damaged(name, f"its {MANIFEST} does not describe its files ({error})") from None


def checksums_in(folder: Path) -> dict[str, Checksum]:
    """Return the checksums of a folder's arrays and word list. Reports beside them may be deleted."""
    needed = sorted([*folder.rglob("*.npy"), *folder.glob(WORDS)])
    return {path.relative_to(folder).as_posix(): checksum(path) for path in needed}


def write_manifest(
    folder: Path, content: Content, kind: Format[Content], files: dict[str, Checksum] | None = None
) -> None:
    """Finish a folder. Its files' checksums are taken now, unless they are given."""
    header = {"format": kind.name, "format_version": kind.version, "foldwise": __version__}
    body = {name: value for name, value in content.as_json().items() if name not in (*header, "files")}
    files = files or checksums_in(folder)
    (folder / MANIFEST).write_text(json.dumps(header | body | {"files": files}, indent=2) + "\n", encoding="utf-8")


def _parse(text: str, name: str, kind: Format[Content]) -> Content:
    """Parse a manifest. The kind and the version come first, since they decide what the rest should look like."""
    stored = json.loads(text)
    if stored["format"] != kind.name:
        raise InputError(f"{name} is a {stored['format']}, not a {kind.noun}. Give another folder.")
    if stored["format_version"] > kind.version:
        raise InputError(
            f"the model {name} has format version {stored['format_version']}, which is newer than this Foldwise "
            f"({__version__}, formats up to {kind.version}).\nUpgrade Foldwise."
        )
    try:
        if "files" not in stored:  # the field's default is only for a manifest that is yet to be written
            raise KeyError("files")
        return kind.manifest.model_validate(stored)
    except ValidationError as error:
        problem = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None


def _why_no_manifest(folder: Path) -> str:
    if folder.is_dir():
        return f"has no {MANIFEST}"
    return "is not a folder" if folder.exists() else "does not exist"


def _verify_files(folder: Path, name: str, checksums: dict[str, Checksum]) -> None:
    for file, expected in checksums.items():
        if not (folder / file).is_file():
            raise damaged(name, f"{file} is missing")
        if checksum(folder / file) != expected:
            raise damaged(name, f"{file} has been cut short or changed")


def read_manifest(folder: Path, name: str, kind: Format[Content], verify: bool = True) -> Content:
    """Read the manifest of a folder that the user knows as `name`. With `verify`, check its files' checksums."""
    if not (folder / MANIFEST).is_file():
        raise InputError(f"the model {name} {_why_no_manifest(folder)}. Give the folder that {kind.jobs} wrote.")
    try:
        manifest = _parse((folder / MANIFEST).read_text(encoding="utf-8-sig"), name, kind)
        if verify:
            _verify_files(folder, name, manifest.files)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise damaged(name, f"its {MANIFEST} cannot be read ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read the model {name}: {error.strerror}. Check its permissions.") from None
    return manifest
