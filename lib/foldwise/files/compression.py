"""Files as streams of bytes, whatever they are compressed with. The content decides, not the name."""

import bz2
import contextlib
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from foldwise.errors import InputError
from foldwise.files.storage import Storage
from foldwise.storage.paths import InputFile

ZIP_ENCRYPTED = 1  # a bit of a zip member's flags
OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
MAGIC = {".gz": rb"\x1f\x8b", ".bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", ".xz": rb"\xfd7zXZ\x00", ".zip": rb"PK\x03\x04"}
CHUNK_BYTES = 1 << 20  # the bytes in a chunk that is read at once


def suffix(name: str) -> str:
    """Return a file's extension, without that of its compression."""
    path = Path(name.lower())
    return (path.with_suffix("") if path.suffix in MAGIC else path).suffix


def _only_member(file: InputFile, archive: zipfile.ZipFile) -> zipfile.ZipInfo | None:
    """Return the one file in a zip archive, or None for an office file, which is read as it is."""
    files = [member for member in archive.infolist() if not member.is_dir()]
    members = [member for member in files if not member.filename.startswith("__MACOSX/")]
    if not {"xl/workbook.xml", "[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist()):
        return None
    if len(members) != 1 or members[0].flag_bits & ZIP_ENCRYPTED:
        raise InputError(f"{file.name} is a zip archive of several files, or an encrypted one. Unpack it first.")
    return members[0]


@contextlib.contextmanager
def open_bytes(file: InputFile) -> Iterator[IO[bytes]]:
    """Open a file as a stream of its decompressed bytes."""
    kind = None
    try:
        with contextlib.ExitStack() as stack:
            raw = stack.enter_context(file.path.open("rb"))
            start = raw.peek(16)
            kind = next((kind for kind, magic in MAGIC.items() if re.match(magic, start)), None)
            if kind == ".zip":
                archive = stack.enter_context(zipfile.ZipFile(raw))
                member = _only_member(file, archive)
                raw.seek(0)
                yield stack.enter_context(archive.open(member)) if member else raw
            else:
                yield stack.enter_context(OPENERS[kind](raw)) if kind else raw
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError) as error:
        if kind is None:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {file.name}: {reason}. Check the path and its permissions.") from None
        raise InputError(
            f"{file.name} is a truncated or damaged {kind[1:]} archive ({error}). Copy or download it again."
        ) from None


def byte_chunks(file: InputFile) -> Iterator[bytes]:
    """Yield a file's decompressed bytes in chunks."""
    with open_bytes(file) as stream:
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk


def head(file: InputFile, size: int = 1 << 16) -> bytes:
    with open_bytes(file) as stream:
        return stream.read(size)


def create(path: Path, name: str) -> IO[bytes]:
    """Open a path for writing, compressed if the name that it will end up with says so."""
    kind = Path(name).suffix
    if kind == ".gz":
        return gzip.open(path, "wb", compresslevel=3)  # type: ignore[return-value]
    return OPENERS.get(kind, open)(path, "wb")


def outputs(storage: Storage, stack: contextlib.ExitStack, *locations: str | None) -> list[Any]:
    """Open each location that is given, and None for the others. All take their places when the stack ends well."""
    paths = [stack.enter_context(storage.output(location)) if location else None for location in locations]
    streams: list[IO[bytes] | None] = []
    for path, location in zip(paths, locations, strict=True):
        streams.append(stack.enter_context(create(path, location)) if path and location else None)
    return streams
