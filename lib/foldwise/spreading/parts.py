"""Tasks write the output in parts, which stay in the work folder until it is whole. So a killed job resumes."""

import contextlib
import json
import math
import operator
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from foldwise.cluster.checkpoints import Checkpoints, checkpoints_for, digest
from foldwise.cluster.reach import Reach
from foldwise.cluster.run import Run
from foldwise.files import compression
from foldwise.progress import TaskOutcome, log, watch_lines
from foldwise.spreading.pieces import SMALLEST_BYTES, Piece, join_parquet
from foldwise.storage.paths import InputFile, is_stream, local_path

FACTS = "facts"  # the file of a part that is written last


class Assignment(NamedTuple):
    piece: Piece
    lines: int
    details: Any = None  # whatever else its part depends on, as JSON could hold it


class Part(NamedTuple):
    files: dict[str, str]  # their URIs, by the names that the task gave them
    facts: Any


# Gets a piece as a local file, writes its part's files into an empty folder, and returns facts that JSON can hold.
Work = Callable[[Assignment, InputFile, Path], Any]


class _Shelf(NamedTuple):
    """The work folder, as a task sees it."""

    reach: Reach
    location: str
    key: str

    def name_of(self, assignment: Assignment, file: str) -> str:
        return f"part-{file}-{digest(self.key, assignment)}"

    def part_of(self, assignment: Assignment, work: Work) -> TaskOutcome[Part]:
        """Do the work, unless an earlier run has."""

        def uri_of(file: str) -> str:
            return f"{self.location}/{self.name_of(assignment, file)}"

        facts_file = self.reach.open(uri_of(FACTS))
        if not facts_file.is_file():
            with assignment.piece.fetched(self.reach) as piece, tempfile.TemporaryDirectory() as folder:
                outcome: TaskOutcome[Any] = TaskOutcome.of(lambda: work(assignment, piece, Path(folder)))
                if outcome.refusal:
                    return outcome
                files = list(Path(folder).iterdir())
                for file in files:  # in one step, since two tries of a task may run at once
                    self.reach.open(uri_of(file.name)).replace_file(operator.methodcaller("upload", file))
            facts_file.write_bytes(json.dumps([outcome.said, [file.name for file in files], outcome.value]).encode())
        said, names, facts = json.loads(facts_file.read_bytes())
        return TaskOutcome(list(map(tuple, said)), Part({name: uri_of(name) for name in names}, facts))


def _in_bundles(assignments: Sequence[Assignment]) -> list[list[Assignment]]:
    """Let small files share a task."""
    bundles: list[list[Assignment]] = []
    room = 0.0
    for assignment in assignments:
        piece = assignment.piece
        size = piece.split.size + 2048 if piece.cut == "whole" else math.inf
        if size > room:
            bundles.append([])
            room = SMALLEST_BYTES
        bundles[-1].append(assignment)
        room -= size
    return bundles


class Parts:
    def __init__(self, run: Run, checkpoints: Checkpoints, shelf: _Shelf) -> None:
        self._run = run
        self.checkpoints = checkpoints
        self._shelf = shelf

    def make(self, assignments: Sequence[Assignment], work: Work, *depends_on: Any) -> list[Part]:
        """Return a part for each assignment, in order. Those that an earlier run has finished are not made again."""
        run = self._run
        shelf = self._shelf._replace(key=digest(self._shelf.key, depends_on))
        present = set(run.children(shelf.location))
        finished = [assignment for assignment in assignments if shelf.name_of(assignment, FACTS) in present]
        lines_before = sum(assignment.lines for assignment in finished)
        if finished:
            log.info(f"  resuming: {len(finished):,} of {len(assignments):,} parts are done")
        finished_pieces = {assignment.piece for assignment in finished}
        progress = run.spark.accumulator(0)  # a retried task counts twice, which only a progress bar may

        def make_parts(bundle: list[tuple[Assignment, bool]]) -> list[TaskOutcome[Part]]:
            outcomes = [shelf.part_of(assignment, work) for assignment, _ in bundle]
            progress.add(sum(assignment.lines for assignment, was_finished in bundle if not was_finished))
            return outcomes

        bundles = [
            [(assignment, assignment.piece in finished_pieces) for assignment in bundle]
            for bundle in _in_bundles(assignments)
        ]
        total = sum(assignment.lines for assignment in assignments)
        with watch_lines(lambda: lines_before + progress.value, total):
            outcomes = run.spark.parallelize(bundles, len(bundles)).flatMap(make_parts).collect()
        TaskOutcome(list(dict.fromkeys(message for outcome in outcomes for message in outcome.said))).result()
        return [TaskOutcome([], outcome.value, outcome.refusal).result() for outcome in outcomes]

    def as_one_parquet(self, uris: list[str], name: str) -> list[str]:
        """Have a task rewrite Parquet parts as one, which is to be a file of this name."""
        reach, location, _ = self._shelf
        joined = f"{location}/joined-{digest(uris, name)}"

        def join(_: int) -> None:
            tables = (pq.read_table(pa.BufferReader(reach.open(uri).read_bytes())) for uri in uris)
            with tempfile.NamedTemporaryFile() as file:
                with compression.create(Path(file.name), name) as output:
                    join_parquet(tables, output)
                reach.open(joined).replace_file(lambda new: new.upload(Path(file.name)))

        self._run.spark.parallelize([0], 1).foreach(join)
        return [joined]

    def deliver(self, uris: list[str], path: Path, output: str) -> None:
        """Make `path`, which `Storage.output` or `output_files` has given for the output, these files end to end."""
        path.parent.mkdir(parents=True, exist_ok=True)
        if local_path(output) is None:
            self._run.refer(path, uris)
            return
        path.write_bytes(b"")
        for uri in uris:
            self._run.open(uri).append_to(path)


class LazyParts:
    """The work folder of an output, which small inputs do without. Make this before the outputs are opened.

    The folder is then removed only after they have taken their places.
    """

    def __init__(self, run: Run, stack: contextlib.ExitStack, output: str) -> None:
        self._run = run
        self._stack = stack.enter_context(contextlib.ExitStack())
        self._output = output.rstrip("/")
        self.parts: Parts | None = None

    def open(self) -> Parts | None:
        """Lock the folder. Return None if there is none that the tasks can reach."""
        run = self._run
        if is_stream(self._output) or not (run.is_local or run.settings.work_dir or local_path(self._output) is None):
            return None
        checkpoints = self._stack.enter_context(checkpoints_for(run, self._output))
        location = run.open(checkpoints.location).uri
        if reach := run.reach(location):
            self.parts = Parts(run, checkpoints, _Shelf(reach, location, checkpoints.key))
        return self.parts
