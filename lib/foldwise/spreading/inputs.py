"""Input files that the driver lists, and leaves to the tasks to read."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.progress import TaskOutcome
from foldwise.storage.paths import InputFile, is_stream, local_path
from foldwise.storage.publishing import PublishedFile, steady_files

if TYPE_CHECKING:
    from foldwise.cluster.reach import Reach

T = TypeVar("T")
U = TypeVar("U")
SMALL_BYTES = 2_500_000  # of text, which one process gets through sooner than Spark would


def in_tasks(run: Run, work: Callable[[T], U], items: Sequence[T]) -> list[TaskOutcome[U]]:
    """Do some quick work on each item, and keep what it logs or refuses."""
    tasks = max(1, min(len(items), max(run.spark.defaultParallelism, len(items) // 32)))
    return run.spark.parallelize(items, tasks).map(lambda item: TaskOutcome.of(lambda: work(item))).collect()


class ListedInputs:
    """Each remote file has an empty local stand-in, so code that looks at names can treat all files alike."""

    def __init__(self, run: Run, needed_names: Collection[str] = ()) -> None:
        """Files with the `needed_names` are fetched at once."""
        self._run = run
        self._needed_names = needed_names
        self._has_streams = False
        self._remote: dict[Path, PublishedFile] = {}  # by their stand-ins

    def _stand_in(self, path: Path, file: PublishedFile) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        self._remote[path] = file
        if path.name in self._needed_names:
            self._run.open(file.uri).download(path)

    def fetch(self, location: str) -> list[InputFile]:
        """Do as `Storage.fetch`, with stand-ins."""
        if local_path(location) is not None:
            self._has_streams |= is_stream(location)
            return self._run.fetch(location)
        found = []
        for match in self._run.open(location).matches():
            path = self._run.scratch(match.name)
            entry = match.entry()
            if entry and not entry.is_folder:
                self._stand_in(path, PublishedFile(match.uri, entry))
            else:
                path.mkdir()
                for name, file in steady_files(match).items():
                    self._stand_in(path / name, file)
            found.append(InputFile(match.uri, path))
        return found

    def files(self, locations: Sequence[str]) -> list[InputFile]:
        """Do as `Storage.inputs`, with stand-ins."""
        return self._run.inputs(locations, self.fetch)

    def is_remote(self, file: InputFile) -> bool:
        return file.path in self._remote

    def stored(self, file: InputFile) -> PublishedFile:
        """Return where a task finds a file."""
        if self.is_remote(file):
            return self._remote[file.path]
        path = self._run.open(str(file.path))
        entry = path.entry()
        if entry is None:
            raise InputError(f"{file.name} has been removed while the job ran. Run the command again.")
        return PublishedFile(path.uri, entry)

    def reach(self, files: Sequence[InputFile]) -> "Reach | None":
        """Return how tasks can read these files, or None if they cannot, or if the files are too small to repay it."""
        run = self._run
        if self._has_streams or not files:
            return None
        stored = [self.stored(file) for file in files]
        if sum(file.entry.size for file in stored) <= SMALL_BYTES and not run.asks_for_spark:
            return None
        if not (run.is_local or all(map(self.is_remote, files))):
            return None
        return run.reach(*(file.uri for file in stored))

    def download(self) -> None:
        """Give the stand-ins their content, since the driver has to read them after all."""
        for path, file in self._remote.items():
            self._run.open(file.uri).download(path)
        self._remote = {}
