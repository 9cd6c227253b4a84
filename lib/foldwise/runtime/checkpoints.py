"""Finished work, kept in a work folder so that the same command resumes after a kill.

Each piece is filed under a hash of all that it depends on, so changed inputs or settings can never reuse it.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from foldwise import __version__
from foldwise.errors import InputError
from foldwise.runtime import files
from foldwise.runtime.blocks import Blocks
from foldwise.runtime.caches import released_after
from foldwise.runtime.locks import locked
from foldwise.runtime.progress import log
from foldwise.runtime.run import Run

T = TypeVar("T")
FACTS = "facts.json"


def digest(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:24]


class _Folder(NamedTuple):
    run: Run
    location: str


class Checkpoints(NamedTuple):
    folder: _Folder | None = None  # with none, nothing is kept
    key: str = ""

    def given(self, *facts: Any) -> Checkpoints:
        """For work that also depends on these facts."""
        return self._replace(key=digest(self.key, *facts))

    def _location(self, folder: _Folder, name: str) -> str:
        return f"{folder.location}/{name.replace(' ', '-')}-{self.key}"

    def blocks(self, name: str, count: int, compute: Callable[[], Blocks[T]], cut_lineage: bool = False) -> Blocks[T]:
        """Cached blocks. The executors write them, so they are kept only if those can reach the work folder.

        With `cut_lineage`, later stages start from the saved copy, and all that led to it is freed.
        """
        if self.folder is None:
            return compute().cache()
        run, location = self.folder.run, self.given(count)._location(self.folder, name)
        if not (run.is_local or run.settings.work_dir or files.local_path(location) is None):
            return compute().cache()
        if run.exists(f"{location}/_SUCCESS"):
            log.info(f"  resuming: {name} is done")
        else:
            run.remove(location)
            with released_after() if cut_lineage else contextlib.nullcontext():
                cached = compute().cache(save_to=files.as_uri(location))
            if not cut_lineage:
                return cached
        return Blocks.load(run.spark, files.as_uri(location), count)

    def has(self, name: str) -> bool:
        """Whether `files` would find its work done."""
        return self.folder is not None and self.folder.run.exists(f"{self._location(self.folder, name)}/{FACTS}")

    def files(self, name: str, target: Path, compute: Callable[[Path], Any]) -> Any:
        """`compute` writes files to a folder, and returns facts that JSON can hold. The files end up in `target`."""
        if self.folder is None:
            return compute(target)
        run, location = self.folder.run, self._location(self.folder, name)
        kept = self.has(name)
        if kept:
            log.info(f"  resuming: {name} is done")
        with contextlib.nullcontext(run.fetch_one(location).path) if kept else run.output(location, FACTS) as folder:
            if not kept:
                with released_after():
                    (folder / FACTS).write_text(json.dumps(compute(folder)))
            for path in folder.iterdir():
                if path.name != FACTS:
                    files.link_or_copy(path, target / path.name)
            return json.loads((folder / FACTS).read_text())


NO_CHECKPOINTS = Checkpoints()


@contextlib.contextmanager
def checkpoints_for(run: Run, output: str) -> Iterator[Checkpoints]:
    """The work folder of the run that writes `output`: beside it, unless --work-dir says where. Success removes it."""
    path = files.local_path(output)
    whole = str(path.resolve()) if path else output.rstrip("/")
    home, _, name = whole.rpartition("/")
    work_dir = run.settings.work_dir
    location = f"{work_dir.rstrip('/')}/{name}-{digest(whole)[:8]}.work" if work_dir else f"{home}/.{name}.work"
    is_new = not run.exists(location)
    with locked(run, location):
        try:
            yield Checkpoints(_Folder(run, location), digest(__version__, run.settings.seed))
        except InputError:  # input that is refused before any stage has ended leaves nothing behind
            if is_new and not run.seconds:
                run.remove(location)
            raise
        run.remove(location)
