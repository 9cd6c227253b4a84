"""Ranges of files, as a task fetches them."""

import codecs
import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from foldwise.files.compression import MAGIC
from foldwise.files.lines import MAX_LINE
from foldwise.storage.base import StoragePath

SPLIT_BYTES = 16 << 20  # of a file, for one task
PEEK_BYTES = 1 << 16  # read at once, to judge a file or to find the end of a line
PARQUET_TRAILER_BYTES = 8  # four for the length of the metadata before them, and "PAR1"


class FileSplit(NamedTuple):
    """A range of a file's bytes. It has the lines, or the row groups, that begin within that range."""

    uri: str
    size: int  # of the file
    start: int
    end: int


def splits_of(uri: str, size: int, split_bytes: int | None = None) -> list[FileSplit]:
    """Cut a file into splits. An empty file has one too."""
    step = split_bytes or SPLIT_BYTES
    return [FileSplit(uri, size, start, min(start + step, size)) for start in range(0, size or 1, step)]


def sha256_of(split: FileSplit, file: StoragePath) -> bytes:
    return hashlib.sha256(file.read(split.start, split.end - split.start)).digest()


def has_plain_lines(file: StoragePath) -> bool:
    """Whether a file begins as uncompressed UTF-8 with LF does. Any other text can only be read from its start."""
    head = file.read(0, PEEK_BYTES)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return b"\n" in head and b"\0" not in head and not any(re.match(magic, head) for magic in MAGIC.values())


def fetch_lines(split: FileSplit, file: StoragePath, path: Path) -> None:
    """Write to `path` the lines that begin within a split."""
    first = max(split.start - 1, 0)  # the byte before shows whether a line begins right at the start
    text = file.read(first, split.end - first)
    limit = min(split.size, split.end + 8 * MAX_LINE)  # a line that goes on beyond this is too long anyway
    while not text.endswith(b"\n") and first + len(text) < limit:
        rest_of_line, line_end, _ = file.read(first + len(text), PEEK_BYTES).partition(b"\n")
        text += rest_of_line + line_end
    if split.start:
        _end_of_earlier_line, _, text = text.partition(b"\n")
    path.write_bytes(text)


def is_parquet(file: StoragePath) -> bool:
    return file.read(0, 4) == b"PAR1"


def _row_group_ranges(metadata: pq.FileMetaData, split: FileSplit) -> dict[int, tuple[int, int]]:
    """Return the start and the end of each row group that begins within a split, by its number."""
    ranges = {}
    for number in range(metadata.num_row_groups):
        columns = [metadata.row_group(number).column(index) for index in range(metadata.num_columns)]
        starts = [column.dictionary_page_offset or column.data_page_offset for column in columns]
        if split.start <= min(starts) < split.end:
            ends = [start + column.total_compressed_size for start, column in zip(starts, columns, strict=True)]
            ranges[number] = (min(starts), max(ends))
    return ranges


def _footer(file: StoragePath, size: int) -> bytes:
    metadata_length = int.from_bytes(file.read(max(size - PARQUET_TRAILER_BYTES, 0), 4), "little")
    footer_length = min(metadata_length + PARQUET_TRAILER_BYTES, size)
    return file.read(size - footer_length, footer_length)


def row_groups(file: StoragePath, size: int) -> list[tuple[FileSplit, int]]:
    """Return, for each row group of a Parquet file, a split that has just that group, and its number of rows."""
    metadata = pq.read_metadata(pa.BufferReader(_footer(file, size)))
    ranges = _row_group_ranges(metadata, FileSplit(file.uri, size, 0, size))
    return [
        (FileSplit(file.uri, size, start, end), metadata.row_group(number).num_rows)
        for number, (start, end) in ranges.items()
    ]


def fetch_row_groups(split: FileSplit, file: StoragePath, path: Path) -> list[int]:
    """Make `path` a sparse file with the footer and the split's row groups in place. Return the groups' numbers."""
    footer = _footer(file, split.size)
    ranges = _row_group_ranges(pq.read_metadata(pa.BufferReader(footer)), split)
    path.write_bytes(b"")
    for start, end in sorted(ranges.values()):
        os.truncate(path, start)
        file.append_to(path, start, end - start)
    os.truncate(path, split.size - len(footer))
    with path.open("ab") as sparse:
        sparse.write(footer)
    return list(ranges)
