"""Cutting files into pieces, each of which a task can fetch as a small file of the same format."""

import codecs
import contextlib
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, Literal, NamedTuple, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from foldwise.cluster.reach import Reach
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.files import splits
from foldwise.files.splits import FileSplit
from foldwise.progress import log
from foldwise.spreading.inputs import ListedInputs, in_tasks
from foldwise.storage.base import StoragePath
from foldwise.storage.paths import InputFile
from foldwise.storage.publishing import PublishedFile

T = TypeVar("T")
Cut = Literal["whole", "lines", "rows"]  # rows are Parquet's
# The sizes do not depend on the cluster, so that a job can resume on another.
PIECES = 256  # are aimed at
SMALLEST_BYTES = 96 << 10
MOST_ROWS_PER_MEGABYTE = 8000  # Parquet may pack text far tighter than this


class Piece(NamedTuple):
    file: int  # among those that were cut together
    name: str  # of that file, as the user knows it
    tag: str
    cut: Cut
    split: FileSplit
    rows: tuple[int, int] = (0, 0)  # the first and the number, within the split's row group

    @contextlib.contextmanager
    def fetched(self, reach: Reach) -> Iterator[InputFile]:
        file = reach.open(self.split.uri)
        if self.cut == "whole" and isinstance(local := getattr(file, "path", None), Path):
            yield InputFile(self.name, local)
            return
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, PurePosixPath(self.name).name)
            if self.cut == "whole":
                file.download(path)
            elif self.cut == "lines":
                splits.fetch_lines(self.split, file, path)
            else:
                groups = splits.fetch_row_groups(self.split, file, path)
                pq.write_table(pq.ParquetFile(path).read_row_groups(groups).slice(*self.rows), path)
            if file.tag() != self.tag:
                raise InputError(f"{self.name} has changed while the job ran. Run the command again.")
            yield InputFile(self.name, path)

    def encoding(self, given: str | None) -> str | None:
        """A file is cut only if it begins as UTF-8, and no later piece may be taken for another encoding."""
        return "utf-8" if self.cut == "lines" else given


def _pieces_of(whole: Piece, file: StoragePath, wanted: Cut, piece_bytes: int) -> list[Piece]:
    size = whole.split.size
    if wanted == "lines" and size > piece_bytes and splits.has_plain_lines(file):
        return [whole._replace(cut="lines", split=split) for split in splits.splits_of(file.uri, size, piece_bytes)]
    pieces = []
    if wanted == "rows" and splits.is_parquet(file):
        with contextlib.suppress(pa.ArrowException, OSError):  # reading it whole will say what is wrong
            for split, rows in splits.row_groups(file, size):
                step = min(rows * piece_bytes / (split.end - split.start), MOST_ROWS_PER_MEGABYTE * piece_bytes / 2**20)
                step = math.ceil(step) or 1
                pieces += [
                    whole._replace(cut="rows", split=split, rows=(first, step)) for first in range(0, rows, step)
                ]
    return pieces if len(pieces) > 1 else [whole]


def whole_piece(number: int, name: str, stored: PublishedFile) -> Piece:
    size = stored.entry.size
    return Piece(number, name, stored.entry.tag, "whole", FileSplit(stored.uri, size, 0, size))


def cut_files(
    run: Run,
    reach: Reach,
    listed: ListedInputs,
    files: Sequence[tuple[InputFile, Cut]],
    largest_bytes: int,
    encoding: str | None = None,
) -> list[Piece]:
    """Cut each file as is wanted, if it can be. Pieces are no larger than `largest_bytes`, unless --partitions says."""
    wholes = [whole_piece(number, file.name, listed.stored(file)) for number, (file, _) in enumerate(files)]
    total = sum(piece.split.size for piece in wholes)
    piece_bytes = min(max(total // PIECES, SMALLEST_BYTES), largest_bytes)
    if run.settings.partitions:
        piece_bytes = math.ceil(total / run.settings.partitions) or 1
    is_utf8 = codecs.lookup(encoding or "utf-8").name == "utf-8"
    wanted: list[Cut] = ["whole" if cut == "lines" and not is_utf8 else cut for _, cut in files]

    def cut_file(asked: tuple[Piece, Cut]) -> list[Piece]:
        whole, cut = asked
        return _pieces_of(whole, reach.open(whole.split.uri), cut, piece_bytes)

    outcomes = in_tasks(run, cut_file, list(zip(wholes, wanted, strict=True)))
    return [piece for outcome in outcomes for piece in outcome.result()]


def would_idle_cores(run: Run, pieces: Sequence[Piece]) -> bool:
    """Whether one file that cannot be cut is so large that the driver had better deal out its texts."""
    sizes = {piece.file: piece.split.size for piece in pieces}
    share = max(sum(sizes.values()) / run.spark.defaultParallelism, SMALLEST_BYTES)
    for piece in pieces:
        if piece.cut == "whole" and piece.split.size > share:
            log.info(f"  {piece.name} is large and cannot be read in splits, so the driver reads the input")
            return True
    return False


def survey(run: Run, reach: Reach, pieces: Sequence[Piece], read: Callable[[Piece, InputFile], T]) -> list[T] | None:
    """Read every piece before the slow work begins. Return None if one is refused: the driver can name the line."""

    def read_piece(piece: Piece) -> T:
        with piece.fetched(reach) as file:
            return read(piece, file)

    outcomes = in_tasks(run, read_piece, pieces)
    if any(outcome.refusal for outcome in outcomes):
        return None
    return [outcome.value for outcome in outcomes]


def join_parquet(tables: Iterator[pa.Table], output: IO[bytes]) -> None:
    """Write tables of one schema as one file."""
    first = next(tables)
    with pq.ParquetWriter(output, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            if not table.schema.equals(first.schema):
                raise InputError(
                    "the Parquet files have different columns, so they cannot go into one. Take them apart."
                )
            writer.write_table(table)
