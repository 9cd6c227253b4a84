"""Ranges of remote files, as a task fetches them."""

import codecs
import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq

from foldwise.files.compression import MAGIC
from foldwise.files.hadoop import HadoopPath
from foldwise.files.lines import MAX_LINE

SPLIT_BYTES = 16 << 20
PEEK = 1 << 16


class Split(NamedTuple):
    """It has the lines, or the row groups, that begin within its range."""

    uri: str
    size: int  # of the file
    start: int
    end: int


def splits_of(uri: str, size: int) -> list[Split]:
    return [Split(uri, size, at, min(at + SPLIT_BYTES, size)) for at in range(0, size or 1, SPLIT_BYTES)]


def _bytes(file: HadoopPath, path: Path, start: int, size: int) -> bytes:
    path.write_bytes(b"")
    file.append_to(path, start, size)
    return path.read_bytes()


def sha256_of(split: Split, file: HadoopPath, path: Path) -> bytes:
    return hashlib.sha256(_bytes(file, path, split.start, split.end - split.start)).digest()


def has_plain_lines(file: HadoopPath, path: Path) -> bool:
    """Whether it begins as uncompressed UTF-8 with LF does. Any other text can only be read from its start."""
    head = _bytes(file, path, 0, PEEK)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return b"\n" in head and b"\0" not in head and not any(re.match(magic, head) for magic in MAGIC.values())


def fetch_lines(split: Split, file: HadoopPath, path: Path) -> None:
    first = max(split.start - 1, 0)
    text = _bytes(file, path, first, split.end - first)
    while not text.endswith(b"\n") and (at := first + len(text)) < min(split.size, split.end + 8 * MAX_LINE):
        text += b"".join(_bytes(file, path, at, PEEK).partition(b"\n")[:2])
    path.write_bytes(text.partition(b"\n")[2] if split.start else text)


def is_parquet(file: HadoopPath, path: Path) -> bool:
    return _bytes(file, path, 0, 4) == b"PAR1"


def fetch_row_groups(split: Split, file: HadoopPath, path: Path) -> list[int]:
    """As a sparse file, with the footer and those groups in their places. Returns their numbers."""
    length = min(int.from_bytes(_bytes(file, path, split.size - 8, 4), "little") + 8, split.size)
    footer, facts, groups = _bytes(file, path, split.size - length, length), pq.read_metadata(path), {}
    for number in range(facts.num_row_groups):
        columns = [facts.row_group(number).column(at) for at in range(facts.num_columns)]
        starts = [own.dictionary_page_offset or own.data_page_offset for own in columns]
        if split.start <= min(starts) < split.end:
            groups[number] = (
                min(starts),
                max(at + own.total_compressed_size for at, own in zip(starts, columns, strict=True)),
            )
    path.write_bytes(b"")
    for start, end in sorted(groups.values()):
        os.truncate(path, start)
        file.append_to(path, start, end - start)
    os.truncate(path, split.size - length)
    with path.open("ab") as whole:
        whole.write(footer)
    return list(groups)
