"""A corpus on shared storage, read by the executors.

Plain UTF-8 and Parquet are cut into splits, and any other file is one task's. This handles sound input alone. At any
fault or doubt it gives way to the driver's reader, which takes each file from its start, and so can say what is wrong.
"""

import codecs
import dataclasses
import functools
import hashlib
import itertools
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
from foldwise.files.hadoop import HadoopPath
from foldwise.files.lines import line_batches
from foldwise.files.manifest import Fingerprint
from foldwise.files.paths import InputFile, local_path
from foldwise.files.splits import Split
from foldwise.formats import corrections, parquet, registry
from foldwise.formats.records import Reading
from foldwise.progress import Outcome

ROLES = ("source", "target", "corpus", "target_text")
LINES_AT_ONCE = 50_000  # that one task pairs


class _Task(NamedTuple):
    role: str
    file: int  # among those of its role
    split: Split


class _Read(NamedTuple):
    """What a task found."""

    rows: int
    size: int
    reading: Reading  # as it left it


class Tables(NamedTuple):
    records: RDD[pa.Table]
    pairs: int
    alone: int
    size: int
    origins: list[str]
    reading: Reading


def _columns(task: _Task, file: HadoopPath, path: Path, reading: Reading) -> Iterator[dict[str, Any]]:
    split, own = task.split, InputFile(task.split.uri, path)
    is_whole = split.end - split.start == split.size
    encoding = reading.settings.encoding_of("source" if task.role == "source" else "target")
    if task.role == "corpus":
        if not is_whole and reading.settings.format in (None, "parquet") and splits.is_parquet(file, path):
            yield from parquet.read(own, reading, splits.fetch_row_groups(split, file, path))
            return
    elif not is_whole and codecs.lookup(encoding or "utf-8").name == "utf-8" and splits.has_plain_lines(file, path):
        splits.fetch_lines(split, file, path)
        yield from ({"source": "", "target": lines} for lines in line_batches(own, "utf-8"))
        return
    if not split.start:
        path.write_bytes(b"")
        file.append_to(path)
        if task.role == "corpus":
            yield from registry.read(own, reading)
        else:
            yield from ({"source": "", "target": lines} for lines in line_batches(own, encoding))


def _rows(reach: Reach, reading: Reading, numbered: tuple[int, _Task]) -> Iterator[tuple[int, int | None, Any]]:
    """Each table after the rows before it in the split, and last of all, after None, an `Outcome` of `_Read`."""
    (number, task), reading, rows, size, said = numbered, dataclasses.replace(reading), 0, 0, []
    with tempfile.TemporaryDirectory() as folder:
        batches = _columns(task, file := reach.remote(task.split.uri), Path(folder, file.name), reading)

        def following() -> dict[str, Any] | None:
            try:
                return next(batches, None)
            except pa.ArrowException as error:
                raise InputError(str(error)) from None

        while columns := (step := Outcome.of(following)).value:
            said += step.said
            yield number, rows, (table := records_table(**columns))
            rows, size = rows + len(table), size + table["source"].nbytes + table["target"].nbytes
    yield number, None, Outcome(said + step.said, _Read(rows, size, reading), step.refusal)


def _is_table(accepted: int, row: tuple[int, int | None, Any]) -> bool:
    return row[1] is not None and row[0] < accepted


def _with(table: pa.Table, **columns: Any) -> pa.Table:
    for name, values in columns.items():
        field = table.field(name)
        own = (
            values if isinstance(values, pa.ChunkedArray) else pa.array(np.broadcast_to(values, len(table)), field.type)
        )
        table = table.set_column(table.schema.get_field_index(name), field, own)
    return table


def _paired(sides: RDD[tuple[int, pa.Table]], lines: int) -> RDD[pa.Table]:
    """From the numbered lines of the source, after 0, and of the target, after 1."""

    def cut(row: tuple[int, pa.Table]) -> Iterator[tuple[int, int, tuple[int, pa.Table]]]:
        side, table = row
        runs = (numbers := table["line"].to_numpy() - 1) // LINES_AT_ONCE
        return ((run, int(numbers[0]), (side, table.filter(runs == run))) for run in np.unique(runs).tolist())

    def zipped(_: int, got: list[tuple[int, pa.Table]]) -> list[pa.Table]:
        source, target = (pa.concat_tables(table for own, table in got if own == side) for side in (0, 1))
        return [_with(source, source=source["target"], target=target["target"])]

    return Blocks.gather(sides.flatMap(cut), -(-lines // LINES_AT_ONCE)).rows(zipped)


class RemoteFiles(NamedTuple):
    run: Run
    reach: Reach
    files: dict[str, list[tuple[str, int]]]  # by role: URIs and sizes

    def _tasks(self) -> list[_Task]:
        """Those of --corpus come last."""
        return [
            _Task(role, number, split)
            for role in sorted(ROLES, key=lambda own: own == "corpus")
            for number, file in enumerate(self.files[role])
            for split in splits.splits_of(*file)
        ]

    def _spread(self, tasks: Sequence[tuple[int, _Task]]) -> RDD[tuple[int, _Task]]:
        """Small files share a task."""
        size, context = sum(task.split.end - task.split.start for _, task in tasks), self.run.spark
        return context.parallelize(
            tasks, min(len(tasks), max(context.defaultParallelism, 2 * size // splits.SPLIT_BYTES))
        )

    def fingerprints(self) -> list[Fingerprint]:
        """A file of several splits is known by the hash of their hashes, which many tasks can take at once."""
        reach, tasks, found = self.reach, sorted(self._tasks(), key=lambda own: ROLES.index(own.role)), []

        def hashed(task: _Task) -> bytes:
            with tempfile.TemporaryDirectory() as folder:
                return splits.sha256_of(task.split, reach.remote(task.split.uri), Path(folder, "split"))

        digests = zip(tasks, self._spread([*enumerate(tasks)]).values().map(hashed).collect(), strict=True)
        for (role, number), group in itertools.groupby(digests, lambda own: own[0][:2]):
            (uri, size), own = self.files[role][number], [digest for _, digest in group]
            found.append(Fingerprint(role=role, name=uri, bytes=size))
            if len(own) == 1:
                found[-1]["sha256"] = own[0].hex()
            else:
                found[-1]["sha256_of_splits"] = hashlib.sha256(b"".join(own)).hexdigest()
        return found

    def _read(self, tasks: list[_Task], reading: Reading) -> tuple[RDD[Any], list[Outcome[_Read]]] | None:
        """A file may name the languages for those after it. So what follows a file that did is read again."""
        reach, parts, outcomes = self.reach, [], list[Outcome[_Read]]()
        while len(outcomes) < len(tasks):
            end = len(tasks) if outcomes else sum(task.role != "corpus" for task in tasks) + 1
            pending = [*enumerate(tasks)][len(outcomes) : end]
            persist(rows := self._spread(pending).flatMap(functools.partial(_rows, reach, reading)))
            for _, _, outcome in rows.filter(lambda own: own[1] is None).collect():
                if outcome.refusal:
                    return None
                outcomes.append(outcome)
                if reading != (reading := outcome.value.reading):
                    break
            parts.append(rows.filter(functools.partial(_is_table, len(outcomes))))
        return self.run.spark.union(parts), outcomes

    def _origins(self) -> tuple[list[str], dict[tuple[str, int], int]]:
        """Their names, and the number of each file's."""
        names, apart = {role: [uri for uri, _ in own] for role, own in self.files.items()}, True
        if len(names["source"]) != len(names["target"]):
            names["source"], apart = [" + ".join(names["source"])], False
        first = {"source": 0, "target": 0, "corpus": (lines := len(names["source"]))}
        first["target_text"] = lines + len(names["corpus"])
        numbers = {
            (role, at): first[role] + at * (apart or role not in ROLES[:2])
            for role in ROLES
            for at in range(len(self.files[role]))
        }
        return [*names["source"], *names["corpus"], *names["target_text"]], numbers

    def tables(self, reading: Reading) -> Tables | None:
        tasks, (origins, origin_of) = self._tasks(), self._origins()
        if not (found := self._read(tasks, reading)):
            return None
        (rows, outcomes), lines, positions, places = found, Counter[str](), Counter[tuple[str, int]](), []
        for (role, file, _), outcome in zip(tasks, outcomes, strict=True):
            origin = origin_of[role, file]
            places.append((role, origin, lines[role] + lines["source"] * (role == "corpus"), positions[role, origin]))
            lines[role] += outcome.value.rows
            positions[role, origin] += outcome.value.rows
        pairs, is_paired = lines["source"] + lines["corpus"], any(self.files[role] for role in ROLES[:3])
        if not (pairs if is_paired else lines["target_text"]) or any(
            positions["source", origin] != positions["target", origin] for origin in range(len(origins))
        ):
            return None
        Outcome(list(dict.fromkeys(line for own in outcomes for line in own.said))).result()

        def numbered(number: int, before: int, table: pa.Table) -> tuple[int, pa.Table]:
            (role, origin, line, position), own = places[number], np.arange(before + 1, before + len(table) + 1)
            place = position + (table["position"].to_numpy() if role == "corpus" else own)
            return ROLES.index(role), _with(table, line=line + own, file=origin, position=place, alone=role == ROLES[3])

        every = rows.filter(lambda row: len(row[2]) > 0).map(lambda row: numbered(*row))
        parts = [every.filter(lambda own: own[0] > 1).values()] if lines["corpus"] or lines["target_text"] else []
        parts += [_paired(every.filter(lambda own: own[0] < 2), lines["source"])] if lines["source"] else []
        size, reading = sum(own.value.size for own in outcomes), outcomes[-1].value.reading
        return Tables(self.run.spark.union(parts), pairs, lines["target_text"], size, origins, reading)


def _are_plainly_corpora(found: HadoopPath, uris: list[str], has_format: bool) -> bool:
    """Whether a location's files can be told from their names, and each be read without its neighbours."""
    kinds = {uri: compression.suffix(uri) for uri in uris}
    folders = {uri.rpartition("/")[0] for uri, kind in kinds.items() if kind == ".jsonl"}
    if any(found.other(f"{folder}/{corrections.MARKER}").exists() for folder in folders):
        return False
    known = {*kinds.values()}
    return not found.is_dir() or (not {".po", ".mo"} <= known and (has_format or known <= {*registry.SUFFIXES}))


def remote_files(run: Run, locations: Mapping[str, Sequence[str]], has_format: bool) -> RemoteFiles | None:
    """The files of each role, if the executors can read them all."""
    every = [own for role in ROLES for own in locations[role]]
    if not every or any(local_path(own) is not None for own in every):
        return None
    files: dict[str, list[tuple[str, int]]] = {role: [] for role in ROLES}
    for role in ROLES:
        for found in (match for own in locations[role] for match in run.remote(own).matches()):
            files[role] += (inside := list(found.files()))
            if not inside or (
                role == "corpus" and not _are_plainly_corpora(found, [uri for uri, _ in inside], has_format)
            ):
                return None
    run.protect(InputFile(uri, Path()) for own in files.values() for uri, _ in own)
    return RemoteFiles(run, reach, files) if (reach := run.reach(*every)) else None
