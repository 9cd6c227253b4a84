"""The input of `filter`, which either the driver reads and writes, or the tasks."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import BoolArray
from foldwise.cluster.reach import Reach
from foldwise.cluster.run import Run
from foldwise.corpus.cleaning import records_table
from foldwise.corpus.intake import Extent, Spooled
from foldwise.corpus.monolingual import chosen_lines, spool_lines
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import batches, lines_of
from foldwise.files.manifest import Fingerprint, fingerprint
from foldwise.files.parallel import BATCH, file_groups, paired_lines
from foldwise.files.settings import EncodingSettings
from foldwise.files.splits import SPLIT_BYTES
from foldwise.selection.lines import column_of_lines, column_of_rows, is_parquet, write_chosen_rows, write_lines
from foldwise.spreading.inputs import ListedInputs
from foldwise.spreading.parts import Assignment, Parts
from foldwise.spreading.pieces import Cut, Piece, cut_files, survey
from foldwise.storage.paths import InputFile

Side = Literal["source", "target"]
Column = int | str | None


class ReadOnDriver(NamedTuple):
    source: Sequence[InputFile]
    target: Sequence[InputFile]
    column: Column
    settings: EncodingSettings

    def _lines(self, source: Sequence[InputFile], target: Sequence[InputFile], side: Side) -> Iterable[str]:
        """Read one side, and check that the two pair up."""
        if not target:
            return lines_of(source, self.settings.encoding_of("source"))
        pairs = (paired_lines(*group, self.settings) for group in file_groups(source, target))
        return (line for batch in itertools.chain.from_iterable(pairs) for line in batch[side == "target"])

    def _texts(self) -> Iterator[str]:
        groups = file_groups(self.source, self.target) if self.target else [([file], []) for file in self.source]
        for source, target in groups:
            if is_parquet(source[0]):
                yield from column_of_rows(source[0], self.column)
            else:
                yield from column_of_lines(self._lines(source, target, "source"), self.column, source[0].name)

    def fingerprint(self) -> list[Fingerprint]:
        return [fingerprint(file, "") for file in (*self.source, *self.target)]

    def records(self, run: Run) -> Spooled:
        return spool_lines(run, self._texts(), self.source)

    def write(self, side: Side, chosen: BoolArray, path: Path, output: str, _: Parts | None) -> None:
        with compression.create(path, output) as file:
            if is_parquet(self.source[0]):
                write_chosen_rows(file, self.source, chosen)
            else:
                write_lines(file, chosen_lines(self._lines(self.source, self.target, side), chosen))


class _Size(NamedTuple):
    lines: int
    characters: int  # other than spaces at the ends of lines


class _SideInPieces(NamedTuple):
    reach: Reach
    column: Column
    encoding: str | None
    pieces: Sequence[Piece] = ()
    sizes: Sequence[_Size] = ()

    def texts(self, piece: Piece, file: InputFile) -> Iterator[str]:
        if is_parquet(file):
            return column_of_rows(file, self.column)
        return column_of_lines(lines_of([file], piece.encoding(self.encoding)), self.column, file.name)

    def size_of(self, piece: Piece, file: InputFile) -> _Size:
        lengths = [len(text.strip()) for text in self.texts(piece, file)]
        return _Size(len(lengths), sum(lengths))

    def lines_before(self) -> list[int]:
        """Return how many lines come before each piece, and then their total."""
        return list(itertools.accumulate((size.lines for size in self.sizes), initial=0))

    def lines_by_file(self) -> list[int]:
        lines = Counter[int]()
        for piece, size in zip(self.pieces, self.sizes, strict=True):
            lines[piece.file] += size.lines
        return list(lines.values())


class ReadInTasks(NamedTuple):
    sides: dict[Side, _SideInPieces]

    def fingerprint(self) -> list[Sequence[Piece]]:
        return [side.pieces for side in self.sides.values()]

    def records(self, run: Run) -> Spooled:
        side = self.sides["source"]
        *firsts, total = side.lines_before()
        reader = side._replace(pieces=(), sizes=())

        def tables(numbered: tuple[int, Piece]) -> Iterator[pa.Table]:
            count, piece = numbered
            with piece.fetched(reader.reach) as file:
                for batch in batches(reader.texts(piece, file), BATCH):
                    yield records_table(line=count + 1 + np.arange(len(batch)), source=batch, target=[""] * len(batch))
                    count += len(batch)

        characters = sum(size.characters for size in side.sizes)
        tasks = min(len(firsts), max(run.spark.defaultParallelism, characters // SPLIT_BYTES))
        numbered_pieces = run.spark.parallelize(list(zip(firsts, side.pieces, strict=True)), tasks)
        return Spooled(numbered_pieces.flatMap(tables), Extent(total, 0, characters))

    def write(self, name: Side, chosen: BoolArray, path: Path, output: str, parts: Parts | None) -> None:
        assert parts is not None
        side = self.sides[name]
        encoding = side.encoding
        has_rows = is_parquet(InputFile(side.pieces[0].name, Path()))
        bounds = itertools.pairwise(side.lines_before())
        assignments = [
            Assignment(piece, end - start, np.packbits(chosen[start:end]).tobytes().hex())
            for piece, (start, end) in zip(side.pieces, bounds, strict=True)
        ]

        def keep_chosen(assignment: Assignment, file: InputFile, folder: Path) -> None:
            kept = np.unpackbits(np.frombuffer(bytes.fromhex(assignment.details), np.uint8)).astype(np.bool_)
            with compression.create(folder / "kept", "" if has_rows else output) as part:
                if has_rows:
                    write_chosen_rows(part, [file], kept)
                else:
                    write_lines(part, chosen_lines(lines_of([file], assignment.piece.encoding(encoding)), kept))

        uris = [part.files["kept"] for part in parts.make(assignments, keep_chosen, output, encoding)]
        parts.deliver(parts.as_one_parquet(uris, output) if has_rows else uris, path, output)


def _in_tasks(run: Run, reach: Reach, listed: ListedInputs, on_driver: ReadOnDriver) -> ReadInTasks | None:
    """Return None if there is anything wrong or unusual, which the driver's reader knows how to treat."""
    sides: dict[Side, _SideInPieces] = {}
    roles: dict[Side, Sequence[InputFile]] = {"source": on_driver.source, "target": on_driver.target}
    for name, files in roles.items():
        if files:
            encoding = on_driver.settings.encoding_of(name)
            side = _SideInPieces(reach, on_driver.column if name == "source" else None, encoding)
            cuts: list[tuple[InputFile, Cut]] = [(file, "rows" if is_parquet(file) else "lines") for file in files]
            pieces = cut_files(run, reach, listed, cuts, SPLIT_BYTES, encoding)
            sizes = survey(run, reach, pieces, side.size_of)
            if not (sizes and any(size.characters for size in sizes)):
                return None
            sides[name] = side._replace(pieces=pieces, sizes=sizes)
    lines = [side.lines_by_file() for side in sides.values()]
    pair_up = lines[0] == lines[-1] if len(lines[0]) == len(lines[-1]) else sum(lines[0]) == sum(lines[-1])
    return ReadInTasks(sides) if pair_up else None


def open_input(
    run: Run,
    source: Sequence[str],
    target: Sequence[str],
    column: Column,
    settings: EncodingSettings,
    can_write: Callable[[], object] = lambda: True,
) -> ReadOnDriver | ReadInTasks:
    """Leave the files to the tasks if they are large enough, and if the tasks can read them and `can_write` parts."""
    listed = ListedInputs(run)
    on_driver = ReadOnDriver(listed.files(source), listed.files(target), column, settings)
    files = [*on_driver.source, *on_driver.target]
    if any(map(is_parquet, files)) and (target or not all(map(is_parquet, files))):
        raise InputError("Parquet cannot be filtered together with other files. Keep both sides in its columns.")
    reach = listed.reach(files)
    if reach and can_write() and (in_tasks := _in_tasks(run, reach, listed, on_driver)):
        return in_tasks
    listed.download()
    return on_driver
