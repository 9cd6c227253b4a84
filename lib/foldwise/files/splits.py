"""Ranges of remote files, as a task fetches them. Each function's `path` is a local file that it may overwrite."""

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

SPLIT_BYTES = 16 << 20  # of a file, for one task
PEEK_BYTES = 1 << 16  # read at once, to judge a file or to find the end of a line
PARQUET_TRAILER_BYTES = 8  # four for the length of the metadata before them, and "PAR1"


class FileSplit(NamedTuple):
    """A range of a file's bytes. It has the lines, or the row groups, that begin within that range."""

    uri: str
    size: int  # of the file
    start: int
    end: int


def splits_of(uri: str, size: int) -> list[FileSplit]:
    """Cut a file into splits. An empty file has one too."""
    return [FileSplit(uri, size, start, min(start + SPLIT_BYTES, size)) for start in range(0, size or 1, SPLIT_BYTES)]


def _bytes(file: HadoopPath, path: Path, start: int, size: int) -> bytes:
    path.write_bytes(b"")
    file.append_to(path, start, size)
    return path.read_bytes()


def sha256_of(split: FileSplit, file: HadoopPath, path: Path) -> bytes:
    return hashlib.sha256(_bytes(file, path, split.start, split.end - split.start)).digest()


def has_plain_lines(file: HadoopPath, path: Path) -> bool:
    """Whether a file begins as uncompressed UTF-8 with LF does. Any other text can only be read from its start."""
    head = _bytes(file, path, 0, PEEK_BYTES)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return b"\n" in head and b"\0" not in head and not any(re.match(magic, head) for magic in MAGIC.values())


def fetch_lines(split: FileSplit, file: HadoopPath, path: Path) -> None:
    """Write to `path` the lines that begin within a split."""
    first = max(split.start - 1, 0)  # the byte before shows whether a line begins right at the start
    text = _bytes(file, path, first, split.end - first)
    limit = min(split.size, split.end + 8 * MAX_LINE)  # a line that goes on beyond this is too long anyway
    while not text.endswith(b"\n") and first + len(text) < limit:
        rest_of_line, line_end, _ = _bytes(file, path, first + len(text), PEEK_BYTES).partition(b"\n")
        text += rest_of_line + line_end
    if split.start:
        _end_of_earlier_line, _, text = text.partition(b"\n")
    path.write_bytes(text)


def is_parquet(file: HadoopPath, path: Path) -> bool:
    return _bytes(file, path, 0, 4) == b"PAR1"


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


def fetch_row_groups(split: FileSplit, file: HadoopPath, path: Path) -> list[int]:
    """Make `path` a sparse file with the footer and the split's row groups in place. Return the groups' numbers."""
    metadata_length = int.from_bytes(_bytes(file, path, split.size - PARQUET_TRAILER_BYTES, 4), "little")
    footer_length = min(metadata_length + PARQUET_TRAILER_BYTES, split.size)
    footer_start = split.size - footer_length
    footer = _bytes(file, path, footer_start, footer_length)
    ranges = _row_group_ranges(pq.read_metadata(path), split)  # `path` now holds the footer alone
    path.write_bytes(b"")
    for start, end in sorted(ranges.values()):
        os.truncate(path, start)
        file.append_to(path, start, end - start)
    os.truncate(path, footer_start)
    with path.open("ab") as sparse:
        sparse.write(footer)
    return list(ranges)
