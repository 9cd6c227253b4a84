"""Finished work, kept in a work folder so that the same command resumes after a kill.

Each piece is filed under a hash of all that it depends on, so changed inputs or settings can never reuse it.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from pydantic import TypeAdapter

from foldwise import __version__
from foldwise.arrays.flat import Array
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import collected, released_after
from foldwise.cluster.depot import ON_DRIVER, Depot
from foldwise.cluster.run import SPOOL, SPOOLED, Run
from foldwise.cluster.spark import is_local
from foldwise.errors import InputError
from foldwise.files import paths
from foldwise.files.locks import locked
from foldwise.files.references import references_in
from foldwise.progress import log

T = TypeVar("T")
FACTS = "facts.json"
PARTS = "parts"
# What a run puts in its work folder: pieces under their keys, also half-written ones, and the lock.
WORK_NAMES = r".+-[0-9a-f]{24}(\.foldwise-[0-9a-f]{8}\.(tmp|old))?|\.lock|\.leases"


def digest(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:24]


class _Folder(NamedTuple):
    run: Run
    location: str
    depot: Depot = ON_DRIVER

    @property
    def is_shared(self) -> bool:
        """Whether the executors can reach it."""
        return bool(self.run.is_local or self.run.settings.work_dir or paths.local_path(self.location) is None)


class Checkpoints(NamedTuple):
    folder: _Folder | None = None  # with none, nothing is saved
    key: str = ""  # a hash of everything that the work depends on

    @property
    def depot(self) -> Depot:
        """For the files of the output."""
        return self.folder.depot if self.folder else ON_DRIVER

    def given(self, *facts: Any) -> Checkpoints:
        """For work that also depends on these facts."""
        return self._replace(key=digest(self.key, *facts))

    def _location(self, folder: _Folder, name: str) -> str:
        return f"{folder.location}/{name.replace(' ', '-')}-{self.key}"

    def blocks(self, name: str, count: int, compute: Callable[[], Blocks[T]], cut_lineage: bool = False) -> Blocks[T]:
        """Cached blocks. The executors write them, so they are kept only if those can reach the work folder.

        With `cut_lineage`, later stages start from the saved copy, and all that led to it is freed.
        """
        if self.folder is None or not self.folder.is_shared:
            return compute().cache()
        run, location = self.folder.run, self.given(count)._location(self.folder, name)
        if run.exists(f"{location}/_SUCCESS"):
            log.info(f"  resuming: {name} is done")
        else:
            run.remove(location)
            with released_after() if cut_lineage else contextlib.nullcontext():
                with collected() as release:
                    values = compute()
                cached = values.cache(save_to=paths.as_uri(location))
                release()
            if not cut_lineage:
                return cached
        return Blocks.load(run.spark, paths.as_uri(location), count)

    def has(self, name: str) -> bool:
        """Whether `files` would find its work done."""
        return self.folder is not None and self.folder.run.exists(f"{self._location(self.folder, name)}/{FACTS}")

    def files(self, name: str, target: Path, compute: Callable[[Path], T], result: type[T]) -> T:
        """`compute` writes files to a folder, and returns a `result`, which is saved as JSON.

        The files end up in `target`, whether they were written now or by an earlier run.
        """
        if self.folder is None:
            return compute(target)
        run, location = self.folder.run, self._location(self.folder, name)
        saved, as_json = run.fetch_one(location).path if self.has(name) else None, TypeAdapter(result)
        # A run that was killed while it finished its output may have moved parts there.
        is_done = saved and all(run.exists(own.parts[-1]) for own in references_in(saved).values() if own.parts)
        if is_done:
            log.info(f"  resuming: {name} is done")
        with contextlib.nullcontext(saved) if saved and is_done else run.output(location, FACTS, whole=False) as folder:
            if not is_done:
                with released_after():
                    (folder / FACTS).write_bytes(as_json.dump_json(compute(folder), exclude_unset=True))
            for path in folder.iterdir():
                if path.name != FACTS:
                    paths.link_or_copy(path, target / path.name)
            return as_json.validate_python(json.loads((folder / FACTS).read_bytes()))

    def array(self, name: str, compute: Callable[[], Array]) -> Array:
        """An array that the driver holds."""
        if self.folder is None:
            return compute()
        saved = self.folder.run.scratch()
        self.files(name, saved, lambda folder: np.save(folder / "array.npy", compute()), type(None))
        return np.load(saved / "array.npy")


NO_CHECKPOINTS = Checkpoints()


class Iterations(Generic[T]):
    """The results of a loop, of which only the last is kept. Losing an executor or the driver costs one iteration."""

    def __init__(self, checkpoints: Checkpoints, name: str, like: Blocks[Any]) -> None:
        self._checkpoints, self._name, self._count = checkpoints.given(like.count), name, like.count
        self._is_local, self._release = is_local(like.context.master or ""), lambda: None
        self._folder = checkpoints.folder if checkpoints.folder and checkpoints.folder.is_shared else None
        self.scores: list[float] = []  # one per iteration that is done
        self.last: Blocks[T] | None = None
        if self._folder and self._folder.run.exists(self._location("scores")):
            self.scores = json.loads(self._folder.run.read_text(self._location("scores")))
            log.info(f"  resuming: {name} iteration {len(self.scores)} is done")
            self.last = self._loaded(like, len(self.scores))

    def _location(self, part: object) -> str:
        return self._checkpoints._location(self._folder, f"{self._name} iteration {part}") if self._folder else ""

    def _loaded(self, like: Blocks[Any], number: int) -> Blocks[T]:
        return Blocks.load(like.context, paths.as_uri(self._location(number)), self._count)

    def add(self, compute: Callable[[], Blocks[T]], score: Callable[[T], float]) -> float:
        """Run one more, and return the sum of its blocks' scores. The shuffles that `compute` makes are freed after it.

        On a cluster, what follows starts from the saved copy. Without one, two executors keep each block.
        """
        number, earlier = len(self.scores) + 1, self._release
        with collected() as shuffles:
            values = compute()
        with collected() as self._release:
            if self._folder:
                self._folder.run.remove(self._location(number))
                self.last = values.cache(save_to=paths.as_uri(self._location(number)))
            else:
                self.last = values.cache(copies=1 if self._is_local else 2)
            self.scores.append(sum(self.last.map(score).collect()))
            if self._folder and not self._is_local:
                self._release()
                self.last = self._loaded(values, number)
        if self._folder:
            self._folder.run.write_text(self._location("scores"), json.dumps(self.scores))
            self._folder.run.remove(self._location(number - 1))
        shuffles()
        earlier()
        return self.scores[-1]


def _remove_work(run: Run, location: str) -> None:
    """Anything that people have put in the folder stays."""
    run.clear(f"{location}/{SPOOL}", SPOOLED)
    run.clear(f"{location}/{PARTS}", r"[0-9a-f]{20}")
    run.clear(location, WORK_NAMES)


@contextlib.contextmanager
def checkpoints_for(run: Run, output: str) -> Iterator[Checkpoints]:
    """The work folder of the run that writes `output`: beside it, unless --work-dir says where. Success removes it."""
    path = paths.local_path(output)
    whole = str(path.resolve()) if path else output.rstrip("/")
    home, _, name = whole.rpartition("/")
    work_dir = run.settings.work_dir
    location = f"{work_dir.rstrip('/')}/{name}-{digest(whole)[:8]}.work" if work_dir else f"{home}/.{name}.work"
    is_new = not run.exists(location)
    folder = _Folder(run, location)
    with locked(run, location), run.working_in(location, bool(work_dir) or path is None, output):
        if path is None and paths.local_path(location) is None and (reach := run.reach(location, output)):
            folder = folder._replace(depot=Depot(run.remote(f"{location}/{PARTS}"), reach))
        try:
            yield Checkpoints(folder, digest(__version__, run.settings.seed))
        except InputError:  # input that is refused before any stage has ended leaves nothing behind
            if is_new and not run.seconds:
                _remove_work(run, location)
            raise
        _remove_work(run, location)
