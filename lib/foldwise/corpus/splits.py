"""A corpus on shared storage, read by the executors.

Plain UTF-8 and Parquet are cut into splits, and any other file is one task's. This handles sound input alone. At any
fault or doubt it gives way to the driver's reader, which takes each file from its start, and so can say what is wrong.
"""

import codecs
import dataclasses
import functools
import hashlib
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import RDD

from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import persist
from foldwise.cluster.reach import Reach
from foldwise.cluster.run import Run
from foldwise.corpus.cleaning import records_table
from foldwise.errors import InputError
from foldwise.files import compression, splits
from foldwise.files.lines import line_batches
from foldwise.files.manifest import Fingerprint
from foldwise.files.splits import FileSplit
from foldwise.formats import reading as corpora
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.registry import by_suffix, formats_that
from foldwise.formats.tables import corrections, parquet
from foldwise.progress import TaskOutcome
from foldwise.storage.base import StoragePath
from foldwise.storage.paths import InputFile, is_hidden, local_path
from foldwise.storage.publishing import steady_files

SIDES = ("source", "target")  # the roles whose files are paired line by line
ROLES = (*SIDES, "corpus", "target_text")
LINES_AT_ONCE = 50_000  # that one task pairs


class _SplitTask(NamedTuple):
    role: str
    file: int  # among those of its role
    split: FileSplit
    is_found: bool  # whether its file is in a folder or matches a glob


class _SplitSummary(NamedTuple):
    """What a task found."""

    rows: int
    size: int  # of its text, in bytes
    reading: ReadingState  # as it left it


class _TaskOutput(NamedTuple):
    """One table that a task read, or last of all the `TaskOutcome` of its `_SplitSummary`."""

    task: int  # its number
    rows_before: int | None  # in the task's earlier tables, or None for the outcome
    content: Any


class _Place(NamedTuple):
    """Where a task's rows belong in the whole input."""

    role: str
    origin: int
    lines_before: int  # in the whole input
    positions_before: int  # in its origin


class Tables(NamedTuple):
    records: RDD[pa.Table]
    pairs: int
    alone: int
    size: int
    origins: list[str]
    reading: ReadingState


def _columns(task: _SplitTask, file: StoragePath, path: Path, reading: ReadingState) -> Iterator[dict[str, Any]]:
    """Yield a split's batches, read from a copy at `path`. A file that cannot be split goes whole to its first task."""
    split = task.split
    copy = corpora.FoundFile(split.uri, path) if task.is_found else InputFile(split.uri, path)
    is_whole = split.end - split.start == split.size
    encoding = reading.settings.encoding_of("source" if task.role == "source" else "target")
    if task.role == "corpus":
        if not is_whole and reading.settings.format in (None, "parquet") and splits.is_parquet(file):
            yield from parquet.read(copy, reading, splits.fetch_row_groups(split, file, path))
            return
    elif not is_whole and codecs.lookup(encoding or "utf-8").name == "utf-8" and splits.has_plain_lines(file):
        splits.fetch_lines(split, file, path)
        yield from ({"source": "", "target": lines} for lines in line_batches(copy, "utf-8"))
        return
    if not split.start:
        file.download(path)
        if task.role == "corpus":
            yield from corpora.read(copy, reading)
        else:
            yield from ({"source": "", "target": lines} for lines in line_batches(copy, encoding))


def _run_task(reach: Reach, reading: ReadingState, numbered_task: tuple[int, _SplitTask]) -> Iterator[_TaskOutput]:
    number, task = numbered_task
    reading = dataclasses.replace(reading)  # a copy, since the readers change it
    rows = 0
    size = 0
    messages = []
    with tempfile.TemporaryDirectory() as folder:
        file = reach.open(task.split.uri)
        batches = _columns(task, file, Path(folder, file.name), reading)

        def next_batch() -> dict[str, Any] | None:
            try:
                return next(batches, None)
            except pa.ArrowException as error:
                raise InputError(str(error)) from None

        while True:
            outcome = TaskOutcome.of(next_batch)
            messages += outcome.said
            if not outcome.value:
                break
            table = records_table(**outcome.value)
            yield _TaskOutput(number, rows, table)
            rows += len(table)
            size += table["source"].nbytes + table["target"].nbytes
    yield _TaskOutput(number, None, TaskOutcome(messages, _SplitSummary(rows, size, reading), outcome.refusal))


def _is_outcome(output: _TaskOutput) -> bool:
    return output.rows_before is None


def _is_accepted_table(accepted_tasks: int, output: _TaskOutput) -> bool:
    return not _is_outcome(output) and output.task < accepted_tasks


def _with(table: pa.Table, **columns: Any) -> pa.Table:
    for name, values in columns.items():
        field = table.field(name)
        if not isinstance(values, pa.ChunkedArray):
            values = pa.array(np.broadcast_to(values, len(table)), field.type)
        table = table.set_column(table.schema.get_field_index(name), field, values)
    return table


def _numbered(places: list[_Place], output: _TaskOutput) -> tuple[int, pa.Table]:
    """Return the index of a table's role, and the table with its rows numbered within the whole input."""
    place = places[output.task]
    table = output.content
    rows_in_split = np.arange(1, len(table) + 1) + (output.rows_before or 0)
    positions_in_split = table["position"].to_numpy() if place.role == "corpus" else rows_in_split
    table = _with(
        table,
        line=place.lines_before + rows_in_split,
        file=place.origin,
        position=place.positions_before + positions_in_split,
        alone=place.role == "target_text",
    )
    return ROLES.index(place.role), table


def _is_one_side(row: tuple[int, pa.Table]) -> bool:
    role_index, _ = row
    return ROLES[role_index] in SIDES


def _paired(sides: RDD[tuple[int, pa.Table]], lines: int) -> RDD[pa.Table]:
    """Pair the numbered lines of the source's tables, whose key is 0, with those of the target's, whose key is 1."""

    def cut(row: tuple[int, pa.Table]) -> Iterator[tuple[int, int, tuple[int, pa.Table]]]:
        side, table = row
        line_indices = table["line"].to_numpy() - 1
        blocks = line_indices // LINES_AT_ONCE
        for block in np.unique(blocks).tolist():
            yield block, int(line_indices[0]), (side, table.filter(blocks == block))

    def zipped(_: int, parts: list[tuple[int, pa.Table]]) -> list[pa.Table]:
        source = pa.concat_tables(table for side, table in parts if side == 0)
        target = pa.concat_tables(table for side, table in parts if side == 1)
        # Either side's lines were read into the `target` column.
        return [_with(source, source=source["target"], target=target["target"])]

    block_count = (lines + LINES_AT_ONCE - 1) // LINES_AT_ONCE
    return Blocks.gather(sides.flatMap(cut), block_count).rows(zipped)


class RemoteFiles(NamedTuple):
    run: Run
    reach: Reach
    files: dict[str, list[tuple[str, int]]]  # by role: URIs and sizes
    found: frozenset[str]  # the URIs that the user did not name one by one

    def _tasks(self) -> list[_SplitTask]:
        """Return a task for each split. Those of --corpus come last."""
        tasks = []
        for role in ("source", "target", "target_text", "corpus"):
            for number, (uri, size) in enumerate(self.files[role]):
                tasks += [_SplitTask(role, number, split, uri in self.found) for split in splits.splits_of(uri, size)]
        return tasks

    def _spread(self, tasks: Sequence[tuple[int, _SplitTask]]) -> RDD[tuple[int, _SplitTask]]:
        """Distribute numbered tasks over Spark's partitions. Small files share one."""
        size = sum(task.split.end - task.split.start for _, task in tasks)
        partitions = max(self.run.spark.defaultParallelism, 2 * size // splits.SPLIT_BYTES)
        return self.run.spark.parallelize(tasks, min(len(tasks), partitions))

    def fingerprints(self) -> list[Fingerprint]:
        """Hash each file. One of several splits gets the hash of their hashes, which many tasks can take at once."""
        reach = self.reach  # Spark cannot pickle `self`
        tasks = sorted(self._tasks(), key=lambda task: ROLES.index(task.role))

        def hashed(task: _SplitTask) -> bytes:
            return splits.sha256_of(task.split, reach.open(task.split.uri))

        split_digests = self._spread(list(enumerate(tasks))).values().map(hashed).collect()
        digests_by_file: dict[tuple[str, int], list[bytes]] = {}
        for task, digest in zip(tasks, split_digests, strict=True):
            digests_by_file.setdefault((task.role, task.file), []).append(digest)
        fingerprints = []
        for (role, number), digests in digests_by_file.items():
            uri, size = self.files[role][number]
            fingerprint = Fingerprint(role=role, name=uri, bytes=size)
            if len(digests) == 1:
                fingerprint["sha256"] = digests[0].hex()
            else:
                fingerprint["sha256_of_splits"] = hashlib.sha256(b"".join(digests)).hexdigest()
            fingerprints.append(fingerprint)
        return fingerprints

    def _read(
        self, tasks: list[_SplitTask], reading: ReadingState
    ) -> tuple[RDD[_TaskOutput], list[TaskOutcome[_SplitSummary]]] | None:
        """Return the tasks' tables and their outcomes, or None if one was refused.

        A file may name the languages for those after it. So what follows a file that did is read again.
        """
        parts = []
        outcomes: list[TaskOutcome[_SplitSummary]] = []
        while len(outcomes) < len(tasks):
            # The first round ends with the first task of --corpus, which is the likeliest to name them.
            end = len(tasks) if outcomes else sum(task.role != "corpus" for task in tasks) + 1
            pending = list(enumerate(tasks))[len(outcomes) : end]
            outputs = self._spread(pending).flatMap(functools.partial(_run_task, self.reach, reading))
            persist(outputs)
            for _, _, outcome in outputs.filter(_is_outcome).collect():
                if outcome.refusal:
                    return None
                outcomes.append(outcome)
                reading_before = reading
                reading = outcome.value.reading
                if reading != reading_before:
                    break
            parts.append(outputs.filter(functools.partial(_is_accepted_table, len(outcomes))))
        return self.run.spark.union(parts), outcomes

    def _origins(self) -> tuple[list[str], dict[tuple[str, int], int]]:
        """Return the origins' names, and the origin of each file, by its role and number.

        A source file shares its origin with its target file. If the sides have unequally many files, all share one.
        """
        uris = {role: [uri for uri, _ in files] for role, files in self.files.items()}
        pairs_by_file = len(uris["source"]) == len(uris["target"])
        names = list(uris["source"]) if pairs_by_file else [" + ".join(uris["source"])]
        origin_of = {}
        for role in SIDES:
            for number in range(len(uris[role])):
                origin_of[role, number] = number if pairs_by_file else 0
        for role in ("corpus", "target_text"):
            for number, uri in enumerate(uris[role]):
                origin_of[role, number] = len(names)
                names.append(uri)
        return names, origin_of

    def _records(self, outputs: RDD[_TaskOutput], places: list[_Place], lines: Counter[str]) -> RDD[pa.Table]:
        """Return the tasks' tables as numbered records, with the source's lines beside the target's."""
        tables = outputs.filter(lambda output: len(output.content) > 0).map(functools.partial(_numbered, places))
        parts = []
        if lines["corpus"] or lines["target_text"]:
            parts.append(tables.filter(lambda row: not _is_one_side(row)).values())
        if lines["source"]:
            parts.append(_paired(tables.filter(_is_one_side), lines["source"]))
        return self.run.spark.union(parts)

    def tables(self, reading: ReadingState) -> Tables | None:
        """Read all the files on the executors. Return None if the driver's reader has to take over."""
        tasks = self._tasks()
        origins, origin_of = self._origins()
        result = self._read(tasks, reading)
        if result is None:
            return None
        outputs, outcomes = result

        lines = Counter[str]()  # by role
        positions = Counter[tuple[str, int]]()  # by role and origin
        places = []
        for task, outcome in zip(tasks, outcomes, strict=True):
            origin = origin_of[task.role, task.file]
            lines_before = lines[task.role]
            if task.role == "corpus":  # its pairs follow those of --source and --target
                lines_before += lines["source"]
            places.append(_Place(task.role, origin, lines_before, positions[task.role, origin]))
            lines[task.role] += outcome.value.rows
            positions[task.role, origin] += outcome.value.rows

        pairs = lines["source"] + lines["corpus"]
        expects_pairs = any(self.files[role] for role in (*SIDES, "corpus"))
        is_empty = pairs == 0 if expects_pairs else lines["target_text"] == 0
        sides_differ = any(positions["source", origin] != positions["target", origin] for origin in range(len(origins)))
        if is_empty or sides_differ:
            return None

        messages = [message for outcome in outcomes for message in outcome.said]
        TaskOutcome(list(dict.fromkeys(messages))).result()  # logs each of them once
        return Tables(
            records=self._records(outputs, places, lines),
            pairs=pairs,
            alone=lines["target_text"],
            size=sum(outcome.value.size for outcome in outcomes),
            origins=origins,
            reading=outcomes[-1].value.reading,
        )


def _are_plainly_corpora(location: StoragePath, uris: list[str], has_format: bool) -> bool:
    """Return whether a location's files can be told from their names, and each be read without its neighbours."""
    jsonl_folders = {uri.rpartition("/")[0] for uri in uris if compression.suffix(uri) == ".jsonl"}
    if any(location.other(f"{folder}/{corrections.MARKER}").exists() for folder in jsonl_folders):
        return False
    if not location.is_dir():
        return True
    suffixes = {compression.suffix(uri) for uri in uris}
    if ".po" in suffixes and ".mo" in suffixes:
        return False
    return has_format or suffixes.issubset(corpora.SUFFIXES)


def visible_files(location: StoragePath) -> list[tuple[str, int]]:
    """Return the URI and size of this file, or of those in this folder, as `paths.files_in` would list them."""
    if not location.is_dir():
        return [(location.uri, location.size())]
    files = sorted(steady_files(location).items(), key=lambda named: named[0].split("/"))
    return [(file.uri, file.entry.size) for name, file in files if not any(map(is_hidden, name.split("/")))]


def remote_files(run: Run, locations: Mapping[str, Sequence[str]], has_format: bool) -> RemoteFiles | None:
    """Return the files of each role, if the executors can read them all."""
    all_locations = [location for role in ROLES for location in locations[role]]
    if not all_locations or any(local_path(location) is not None for location in all_locations):
        return None
    files: dict[str, list[tuple[str, int]]] = {role: [] for role in ROLES}
    found: set[str] = set()
    for role in ROLES:
        matches = ((location, match) for location in locations[role] for match in run.open(location).matches())
        for location, match in matches:
            inside = visible_files(match)
            if not inside:
                return None
            if role == "corpus" and not _are_plainly_corpora(match, [uri for uri, _ in inside], has_format):
                return None
            if role in SIDES and any(by_suffix(uri, formats_that("parse")) for uri, _ in inside):
                return None
            files[role] += inside
            found.update(uri for uri, _ in inside if uri != match.uri or corpora.is_glob_match(uri, location))
    run.protect(InputFile(uri, Path()) for role in ROLES for uri, _ in files[role])
    reach = run.reach(*all_locations)
    return RemoteFiles(run, reach, files, frozenset(found)) if reach else None
