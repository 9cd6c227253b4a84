"""One run of a job: its Spark context, started only if needed; its inputs and outputs; and the time of each stage."""

from __future__ import annotations

import contextlib
import itertools
import os
import pickle
import secrets
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from foldwise.errors import Busy, InputError
from foldwise.runtime import files
from foldwise.runtime.caches import released_after
from foldwise.runtime.files import InputFile, local_path
from foldwise.runtime.progress import log, watch
from foldwise.runtime.settings import RunSettings

if TYPE_CHECKING:  # jobs that need no Spark do not pay for importing it
    from pyspark import RDD, SparkContext

    from foldwise.runtime.hadoop import HadoopPath

T = TypeVar("T")


class Run:
    def __init__(self, settings: RunSettings, context: SparkContext | None = None, name: str = "foldwise") -> None:
        self.settings = settings
        self.seconds: dict[str, float] = {}
        self.failure_log: Path | None = None
        self._name = name
        self._context = context
        self._owns_context = context is None
        files.sweep(Path(tempfile.gettempdir()), "foldwise-run-????????")
        self._scratch = Path(tempfile.mkdtemp(prefix="foldwise-run-"))
        self._hold = contextlib.ExitStack()
        self._hold.enter_context(files.held(self._scratch))
        self._started_spark = False
        self._numbers = itertools.count()
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Run:
        self._cleanup.enter_context(released_after())
        return self

    def __exit__(self, _kind: Any, error: BaseException | None, _trace: Any) -> None:
        if (
            isinstance(error, Exception)
            and not isinstance(error, InputError | Busy | BrokenPipeError)
            and self._owns_context
        ):
            with contextlib.suppress(OSError):
                self._keep_log(error)
        with contextlib.suppress(Exception):  # a failure to tidy up must not hide the result
            self._cleanup.close()
        if self._started_spark:
            from foldwise.runtime import spark

            spark.stop(self._context)
        files.remove(self._scratch)
        self._hold.close()

    def _keep_log(self, error: Exception) -> None:
        spark_log = self._scratch / "spark.log"
        with tempfile.NamedTemporaryFile("w", prefix="foldwise-", suffix=".log", delete=False) as file:
            file.write(spark_log.read_text(errors="replace") if spark_log.exists() else "")
            traceback.print_exception(error, file=file)
        self.failure_log = Path(file.name)

    @property
    def spark(self) -> SparkContext:
        if self._context is None:
            from foldwise.runtime import spark

            main = threading.current_thread() is threading.main_thread()
            handler = signal.getsignal(signal.SIGINT)
            self._started_spark = True
            self._context = spark.start(self._name, self.settings.master, self._scratch)
            if main:  # PySpark's handler calls the JVM, in the middle of whatever call it interrupts
                signal.signal(signal.SIGINT, handler)
        return self._context

    @property
    def is_local(self) -> bool:
        """Whether the executors run on the driver's machine."""
        from foldwise.runtime import spark

        return spark.is_local(self.spark.master)

    def scratch(self, name: str = "") -> Path:
        """A fresh local path that lasts as long as the run."""
        folder = self._scratch / str(next(self._numbers))
        folder.mkdir()
        return folder / name

    def remote(self, uri: str) -> HadoopPath:
        from foldwise.runtime.hadoop import HadoopPath

        return HadoopPath(self.spark, uri)

    def _tasks(self) -> tuple[int, int]:
        if self._context is None:
            return 0, 0
        tracker = self._context.statusTracker()
        stages = [info for stage in tracker.getActiveStageIds() if (info := tracker.getStageInfo(stage))]
        return sum(stage.numCompletedTasks for stage in stages), sum(stage.numTasks for stage in stages)

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        log.info(f"{name} ...")
        started = time.monotonic()
        with watch(name, self._tasks):
            yield
        self.seconds[name] = round(self.seconds.get(name, 0) + time.monotonic() - started, 2)

    def fetch(self, location: str) -> list[InputFile]:
        """The files or folders that a path, glob, URI or `-` names, each readable here, and more than once."""
        path = local_path(location)
        if path is None:
            remotes = self.remote(location).matches()
            copies = [InputFile(remote.uri, self.scratch(remote.name)) for remote in remotes]
            for remote, copy in zip(remotes, copies, strict=True):
                remote.download(copy.path)
            return copies
        if location == "-" or path.is_fifo() or path.is_char_device():
            spooled = InputFile("standard input" if location == "-" else location, self.scratch("input"))
            pipe = contextlib.nullcontext(sys.stdin.buffer) if location == "-" else path.open("rb")
            with pipe as source, spooled.path.open("wb") as target:
                shutil.copyfileobj(source, target)
            return [spooled]
        return [InputFile(str(match), match) for match in files.matches(path)]

    def exists(self, location: str) -> bool:
        return (local_path(location) or self.remote(location)).exists()

    def children(self, location: str) -> list[str]:
        """The names in a folder, which need not exist."""
        path = local_path(location)
        found = self.remote(location).children() if path is None else path.iterdir() if path.is_dir() else []
        return sorted(child.name for child in found)

    def remove(self, location: str) -> None:
        path = local_path(location)
        self.remote(location).remove() if path is None else files.remove(path)

    def rename(self, location: str, target: str) -> None:
        path, new = local_path(location), local_path(target)
        path.rename(new) if path and new else self.remote(location).rename(self.remote(target))

    def read_text(self, location: str) -> str:
        return self.fetch_one(location).path.read_text(encoding="utf-8")

    def write_text(self, location: str, text: str) -> None:
        with self.output(location) as path:
            path.write_text(text, encoding="utf-8")

    def fetch_one(self, location: str) -> InputFile:
        found = self.fetch(location)
        if len(found) > 1:
            raise InputError(f"{location} matches {len(found)} paths, where one is needed. Name it in full.")
        return found[0]

    def inputs(self, locations: Sequence[str]) -> list[InputFile]:
        """As `fetch`, with each folder replaced by the files in it."""
        found = []
        for name, path in itertools.chain.from_iterable(map(self.fetch, locations)):
            if not path.is_dir():
                found.append(InputFile(name, path))
            elif inside := files.files_in(path):
                found += [InputFile(f"{name}/{file.relative_to(path)}", file) for file in inside]
            else:
                raise InputError(f"the folder {name} has no files in it. Check the path.")
        return found

    @contextlib.contextmanager
    def output(self, location: str, marker: str | None = None) -> Iterator[Path]:
        """A path to write, which takes the location's place only if the block succeeds.

        With a `marker` it is a folder. An existing folder is replaced only if it is empty or has a file of that name,
        which shows that it is an earlier output of the same kind.
        """
        path = local_path(location)
        is_stream = location == "-" or (path is not None and (path.is_fifo() or path.is_char_device()))
        if is_stream and marker:
            raise InputError(f"this output is a folder, so it cannot go to {location}. Give it a path.")
        if not is_stream:
            self._check_replaceable(location, path, marker)
        if is_stream or path is None:
            new = self.scratch("output")
        else:
            path = path.resolve()
            files.sweep(path.parent, files.temporary_pattern(path.name))
            new = path.with_name(files.temporary_name(path.name))
        try:
            new.parent.mkdir(parents=True, exist_ok=True)
            new.mkdir() if marker else new.touch()
        except OSError as error:
            raise InputError(f"cannot write {location}: {error.strerror}. Choose another place.") from None
        try:
            with files.held(new):
                yield new
            if is_stream:
                pipe = os.fdopen(os.dup(1), "wb") if location == "-" else open(location, "wb")  # noqa: SIM115
                with pipe, new.open("rb") as written:
                    shutil.copyfileobj(written, pipe)
            elif path is None:
                self.remote(location).replace_with(new)
            else:
                files.replace(new, path)
        finally:
            files.remove(new)

    def _check_replaceable(self, location: str, path: Path | None, marker: str | None) -> None:
        target = self.remote(location) if path is None else path
        if not target.exists():
            return
        if target.is_dir() != bool(marker):
            found, wanted = ("file", "folder") if marker else ("folder", "file")
            raise InputError(f"{location} is a {found}, but this output is a {wanted}. Choose another path.")
        if marker and not (target / marker).exists():
            if any(target.iterdir()) if isinstance(target, Path) else target.children():
                raise InputError(
                    f"{location} holds other files (it has no {marker}), so it was left alone. Choose a new folder."
                )

    def distribute(self, chunks: Iterable[T]) -> RDD[T]:
        """Hand the executors values that the driver reads one at a time, in no particular order.

        They pass through the work folder. A cluster without one gets them through the memory of the driver's JVM.
        """
        folder = self.scratch()
        paths = []
        for chunk in chunks:
            paths.append(folder / f"{len(paths)}.chunk")
            paths[-1].write_bytes(pickle.dumps(chunk, protocol=5))
        context = self.spark
        if self.is_local or not paths:
            tasks = max(1, min(len(paths), max(context.defaultParallelism, len(paths) // 8)))
            return context.parallelize(paths, tasks).map(lambda path: pickle.loads(path.read_bytes()))
        if self.settings.work_dir is None:
            return context.union([context.parallelize([path.read_bytes()], 1) for path in paths]).map(pickle.loads)
        spool = self.remote(files.as_uri(self.settings.work_dir)) / f"input-{secrets.token_hex(8)}"
        self._cleanup.callback(spool.remove)
        spool.upload(folder)
        files.remove(folder)
        from foldwise.runtime.hadoop import literal

        return context.binaryFiles(literal(spool.uri), len(paths)).map(lambda file: pickle.loads(file[1]))
