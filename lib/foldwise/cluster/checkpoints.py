"""Finished work, kept in a work folder so that the same command resumes after a kill.

Each result is filed under a hash of all that it depends on, so changed inputs or settings can never reuse it.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import operator
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from pydantic import TypeAdapter
from pyspark import cloudpickle

from foldwise import __version__
from foldwise.arrays.flat import Array
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import collected, released_after
from foldwise.cluster.depot import ON_DRIVER, Depot
from foldwise.cluster.reach import Reach
from foldwise.cluster.run import SPOOL, SPOOLED, Run
from foldwise.cluster.spark import is_local
from foldwise.errors import InputError
from foldwise.files.locks import locked
from foldwise.files.references import references_in
from foldwise.progress import log
from foldwise.storage import paths
from foldwise.storage.kinds import is_object_store

T = TypeVar("T")
FACTS = "facts.json"  # within a checkpoint of files: the result that came with them
DONE = "_SUCCESS"  # within a checkpoint of blocks, as Spark writes it
CODEC = "zstd"  # of blocks on an object store
PARTS = "parts"  # within a work folder: what tasks have written for the `Depot`
# What a run puts in its work folder: results under their keys, also half-written ones, and the lock.
WORK_NAMES = "|".join(
    [
        r".+-[0-9a-f]{24}(\.foldwise-[0-9a-f]{8}\.(tmp|old))?",
        r"\..+\.foldwise-[0-9a-f]{8}\.tmp",
        r"\.lock|\.leases",
    ]
)


def digest(*facts: Any) -> str:
    """Return a short hash of some values that JSON can hold."""
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:24]


def _has_all_parts(run: Run, folder: Path) -> bool:
    """Check a checkpoint's references. A run that was killed as it finished its output may have moved parts there."""
    references = references_in(folder).values()
    return all(run.exists(reference.parts[-1]) for reference in references if reference.parts)


def _link_files(folder: Path, target: Path) -> None:
    """Give `target` the files of a checkpoint, without its result."""
    for path in folder.iterdir():
        if path.name != FACTS:
            paths.link_or_copy(path, target / path.name)


class _WorkFolder(NamedTuple):
    run: Run
    location: str
    depot: Depot = ON_DRIVER

    @property
    def is_shared(self) -> bool:
        """Whether the executors can reach it."""
        if is_object_store(self.location):
            return self.run.reach(self.location) is not None
        return bool(self.run.is_local or self.run.settings.work_dir or paths.local_path(self.location) is None)

    def _object_reach(self) -> Reach | None:
        """Spark cannot open an object store without jars, so there the tasks write and read their blocks themselves."""
        return self.run.reach(self.location) if is_object_store(self.location) else None

    def save(self, values: Blocks[T], location: str) -> Blocks[T]:
        """Cache blocks, and keep a copy. It is complete once it has a file DONE."""
        reach = self._object_reach()
        if reach is None:
            return values.cache(save_to=paths.as_uri(location))

        def saved(value: T, position: int) -> T:
            pickled = cloudpickle.dumps(value, protocol=5)
            reach.open(f"{location}/{position}").write_bytes(pa.compress(pickled, CODEC, asbytes=True))
            return value

        cached = values.map(saved, values.numbers()).cache()
        self.run.open(f"{location}/{DONE}").write_bytes(b"")
        return cached

    def load(self, location: str, count: int) -> Blocks[Any]:
        reach = self._object_reach()
        if reach is None:
            return Blocks.load(self.run.spark, paths.as_uri(location), count)

        def as_row(position: int) -> tuple[int, int, Any]:
            compressed = pa.BufferReader(reach.open(f"{location}/{position}").read_bytes())
            return position, 0, pickle.loads(pa.CompressedInputStream(compressed, CODEC).read())

        rows = self.run.spark.parallelize(range(count), count).map(as_row)
        return Blocks.gather(rows, count).map(operator.itemgetter(0))


class Checkpoints(NamedTuple):
    folder: _WorkFolder | None = None  # with none, nothing is saved
    key: str = ""  # a hash of everything that the work depends on

    @property
    def depot(self) -> Depot:
        """The place where tasks write the files of the output."""
        return self.folder.depot if self.folder else ON_DRIVER

    @property
    def location(self) -> str:
        return self.folder.location if self.folder else ""

    def given(self, *facts: Any) -> Checkpoints:
        """Return the checkpoints for work that also depends on these facts."""
        return self._replace(key=digest(self.key, *facts))

    def _location(self, folder: _WorkFolder, name: str) -> str:
        return f"{folder.location}/{name.replace(' ', '-')}-{self.key}"

    def blocks(self, name: str, count: int, compute: Callable[[], Blocks[T]], cut_lineage: bool = False) -> Blocks[T]:
        """Compute and cache blocks, or load them. They are saved only if the executors can reach the work folder.

        With `cut_lineage`, later stages start from the saved copy, and all that led to it is freed.
        """
        if self.folder is None or not self.folder.is_shared:
            return compute().cache()
        run = self.folder.run
        location = self.given(count)._location(self.folder, name)
        if run.exists(f"{location}/{DONE}"):
            log.info(f"  resuming: {name} is done")
        else:
            run.remove(location)
            with released_after() if cut_lineage else contextlib.nullcontext():
                with collected() as release:
                    values = compute()
                cached = self.folder.save(values, location)
                release()
            if not cut_lineage:
                return cached
        return self.folder.load(location, count)

    def has(self, name: str) -> bool:
        """Whether `files` would find its work done."""
        return self.folder is not None and self.folder.run.exists(f"{self._location(self.folder, name)}/{FACTS}")

    def files(self, name: str, target: Path, compute: Callable[[Path], T], result: type[T]) -> T:
        """`compute` writes files to a folder, and returns a `result`, which is saved as JSON.

        The files end up in `target`, whether they were written now or by an earlier run.
        """
        if self.folder is None:
            return compute(target)
        run = self.folder.run
        location = self._location(self.folder, name)
        adapter = TypeAdapter(result)

        def restore(folder: Path) -> T:
            _link_files(folder, target)
            return adapter.validate_python(json.loads((folder / FACTS).read_bytes()))

        if self.has(name):
            saved = run.fetch_one(location).path
            if _has_all_parts(run, saved):
                log.info(f"  resuming: {name} is done")
                return restore(saved)
        with run.output(location, FACTS, is_checkpoint=True) as folder:
            with released_after():
                (folder / FACTS).write_bytes(adapter.dump_json(compute(folder), exclude_unset=True))
            return restore(folder)

    def array(self, name: str, compute: Callable[[], Array]) -> Array:
        """Compute an array that the driver holds, or load it if an earlier run did."""
        if self.folder is None:
            return compute()
        saved = self.folder.run.scratch()
        self.files(name, saved, lambda folder: np.save(folder / "array.npy", compute()), type(None))
        return np.load(saved / "array.npy")


NO_CHECKPOINTS = Checkpoints()


class Iterations(Generic[T]):
    """The results of a loop, of which only the last is kept. Losing an executor or the driver costs one iteration."""

    def __init__(self, checkpoints: Checkpoints, name: str, like: Blocks[Any]) -> None:
        self._checkpoints = checkpoints.given(like.count)
        self._name = name
        self._count = like.count
        self._is_local = is_local(like.context.master or "")
        self._release_last: Callable[[], None] = lambda: None  # frees the cache of `last`
        self._folder = checkpoints.folder if checkpoints.folder and checkpoints.folder.is_shared else None
        self.scores: list[float] = []  # one per iteration that is done
        self.last: Blocks[T] | None = None
        if self._folder and self._folder.run.exists(self._location("scores")):
            self.scores = json.loads(self._folder.run.read_text(self._location("scores")))
            log.info(f"  resuming: {name} iteration {len(self.scores)} is done")
            self.last = self._folder.load(self._location(len(self.scores)), self._count)

    def _location(self, part: object) -> str:
        return self._checkpoints._location(self._folder, f"{self._name} iteration {part}") if self._folder else ""

    def add(self, compute: Callable[[], Blocks[T]], score: Callable[[T], float]) -> float:
        """Run one more iteration, and return the sum of its blocks' scores. The shuffles of `compute` are then freed.

        On a cluster, what follows starts from the saved copy. Without one, two executors keep each block.
        """
        number = len(self.scores) + 1
        release_previous = self._release_last
        with collected() as release_shuffles:
            values = compute()
        with collected() as release_cache:
            self._release_last = release_cache
            if self._folder:
                self._folder.run.remove(self._location(number))
                self.last = self._folder.save(values, self._location(number))
            else:
                self.last = values.cache(copies=2)
            self.scores.append(sum(self.last.map(score).collect()))
            if self._folder and not self._is_local:
                release_cache()
                self.last = self._folder.load(self._location(number), self._count)
        if self._folder:
            self._folder.run.write_text(self._location("scores"), json.dumps(self.scores))
            self._folder.run.remove(self._location(number - 1))
        release_shuffles()
        release_previous()
        return self.scores[-1]


def _work_location(output: str, work_dir: str | None) -> str:
    """Return the work folder for an output: beside it, unless --work-dir says where."""
    path = paths.local_path(output)
    full_name = str(path.resolve()) if path else output.rstrip("/")
    parent, _, name = full_name.rpartition("/")
    if work_dir:
        return f"{work_dir.rstrip('/')}/{name}-{digest(full_name)[:8]}.work"
    if parent.endswith(":/"):
        raise InputError(f"{output} is the top of its storage. Name a folder in it, or give --work-dir.")
    return f"{parent}/.{name}.work"


def _remove_work(run: Run, location: str) -> None:
    """Remove what runs have put in a work folder. Anything that people have put there stays."""
    run.clear(f"{location}/{SPOOL}", SPOOLED)
    run.clear(f"{location}/{PARTS}", r"[0-9a-f]{20}")
    run.clear(location, WORK_NAMES)


@contextlib.contextmanager
def checkpoints_for(run: Run, output: str) -> Iterator[Checkpoints]:
    """Lock the work folder of the run that writes `output`, and yield its checkpoints. Success removes the folder."""
    work_dir = run.settings.work_dir
    location = _work_location(output, work_dir)
    is_remote_output = paths.local_path(output) is None
    is_new = not run.exists(location)
    folder = _WorkFolder(run, location)
    with locked(run, location), run.working_in(location, is_shared=bool(work_dir) or is_remote_output, output=output):
        if is_remote_output and paths.local_path(location) is None:
            reach = run.reach(location, output)
            if reach:
                folder = folder._replace(depot=Depot(run.open(f"{location}/{PARTS}"), reach))
        try:
            yield Checkpoints(folder, digest(__version__, run.settings.seed))
        except InputError:  # input that is refused before any stage has ended leaves nothing behind
            if is_new and not run.seconds:
                _remove_work(run, location)
            raise
        _remove_work(run, location)
