"""A folder of corrections: per direction a file such as `en_de.jsonl`, with a line per correction, oldest first."""

import contextlib
import datetime
import fcntl
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from foldwise.errors import InputError
from foldwise.formats.common.records import CORRECTED, ReadingState, Record, best_match, tag
from foldwise.storage import paths
from foldwise.storage.paths import InputFile

MARKER = "_corrections.json"
FORMAT = "foldwise-corrections"
VERSION = 1  # of the format
UNNAMED = "und"  # a language that the model does not name
_NAME = re.compile(r"([a-z0-9-]+)_([a-z0-9-]+)\.jsonl")


def _check_version(folder: Path, name: str) -> None:
    try:
        version = int(json.loads((folder / MARKER).read_bytes())["format_version"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{name}/{MARKER} is damaged. Restore it from a backup.") from None
    if version > VERSION:
        raise InputError(f"the corrections {name} have format version {version}, which is newer than this Foldwise.")


def _lines(file: InputFile) -> Iterator[tuple[Record, bytes]]:
    """Yield each correction with its line.

    A last line that is cut short is left out: it is still being written, or was never acknowledged.
    """
    with file.path.open("rb") as lines:
        for number, line in enumerate(lines, 1):
            try:
                fields = json.loads(line) if line.strip() else None
                # Encoding refuses what is not a string, and half of a surrogate pair.
                sides = [fields[side].encode().decode() for side in ("source", "target")] if fields else None
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                if not line.endswith(b"\n"):
                    return
                raise InputError(
                    f'{file.name}, line {number:,}: this is not an object with a "source" and a "target". Mend the '
                    "line, or remove it."
                ) from None
            if sides:
                yield Record(number, *sides), line.rstrip(b"\n") + b"\n"


def is_corrections(file: InputFile) -> bool:
    return bool(_NAME.fullmatch(file.path.name)) and (file.path.parent / MARKER).is_file()


def _serves(declared: str | None, wanted: str | None) -> bool:
    return not (wanted and declared) or best_match(wanted, [declared]) is not None


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    """Read the file as a corpus, in which each text's last correction counts. One of other languages gives nothing."""
    _check_version(file.path.parent, str(Path(file.name).parent))
    source_lang, target_lang = (None if code == UNNAMED else code for code in file.path.stem.split("_"))
    if not (_serves(source_lang, reading.source_lang) and _serves(target_lang, reading.target_lang)):
        return
    reading.source_lang = reading.source_lang or source_lang
    reading.target_lang = reading.target_lang or target_lang
    records = [record._replace(recency=CORRECTED) for record, _ in _lines(file)]
    last = {record.source: record for record in records}
    for record in records:
        yield record if last[record.source] is record else record._replace(reason="corrected again")


class Journal:
    """One direction's file. A change is on the disk when its method returns, and several processes may make them."""

    def __init__(self, folder: Path, source_lang: str | None, target_lang: str | None) -> None:
        names = (re.sub(r"[^a-z0-9]+", "-", tag(code or UNNAMED)) for code in (source_lang, target_lang))
        self.path = folder / ("_".join(names) + ".jsonl")
        self._file = InputFile(str(self.path), self.path)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with self._locked():
                if not (folder / MARKER).exists():
                    self._replace(folder / MARKER, json.dumps({"format": FORMAT, "format_version": VERSION}).encode())
                _check_version(folder, str(folder))
                if not self.path.exists():
                    self._replace(self.path, b"")
        except OSError as error:
            raise InputError(f"cannot keep corrections in {folder}: {error.strerror}. Choose another place.") from None

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        with (self.path.parent / ".lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _replace(self, path: Path, content: bytes) -> None:
        new = path.with_name(f".{path.name}.tmp")
        new.write_bytes(content)
        paths.replace(new, path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def pairs(self) -> list[tuple[str, str]]:
        return [(record.source, record.target) for record, _ in _lines(self._file)]

    def add(self, source: str, target: str) -> None:
        time = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        line = json.dumps({"source": source, "target": target, "time": time}, ensure_ascii=False) + "\n"
        with self._locked():
            with self.path.open("a+b") as file:
                is_whole = not file.tell() or os.pread(file.fileno(), 1, file.tell() - 1) == b"\n"
            if not is_whole:
                self._replace(self.path, b"".join(whole_line for _, whole_line in _lines(self._file)))
            with self.path.open("ab") as file:
                file.write(line.encode())
                file.flush()
                os.fsync(file.fileno())

    def rewrite(self, changes: Mapping[tuple[str, str], Sequence[tuple[str, str]]]) -> None:
        """Replace each pair in `changes` with the corrections listed for it, if any. They keep its time."""
        with self._locked():
            lines = []
            for record, line in _lines(self._file):
                if (record.source, record.target) not in changes:
                    lines.append(line)
                for source, target in changes.get((record.source, record.target), ()):
                    fields = json.loads(line) | {"source": source, "target": target}
                    lines.append(json.dumps(fields, ensure_ascii=False).encode() + b"\n")
            self._replace(self.path, b"".join(lines))
