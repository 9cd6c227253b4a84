"""One run of a job: its Spark context, started only if needed, its scratch space, and the time of each stage."""

from __future__ import annotations

import contextlib
import functools
import itertools
import pickle
import secrets
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

from foldwise.cluster.caches import released_after
from foldwise.cluster.sizing import sized_shards
from foldwise.errors import InputError
from foldwise.failures import EXPECTED, explain, refusal
from foldwise.files.references import SUFFIX, references_in
from foldwise.files.storage import Storage
from foldwise.progress import log, watch
from foldwise.settings import RunSettings, has_cluster, running_context
from foldwise.storage import paths
from foldwise.storage.base import StoragePath
from foldwise.storage.kinds import is_object_store
from foldwise.storage.leases import temporary_folder

if TYPE_CHECKING:  # jobs that need no Spark do not pay for importing it
    from pyspark import RDD, SparkContext

    from foldwise.cluster.reach import Reach

T = TypeVar("T")
SCRATCH_PATTERN = "foldwise-run-????????"
SCRATCH_MARKER = ".foldwise-scratch"  # people give such names to their folders too
SPOOL = "input"  # the folder, within a work folder, through which the driver's input reaches the executors
SPOOLED = r"spool-[0-9a-f]{8}"  # the names within that folder


class Run(Storage):
    def __init__(self, settings: RunSettings, context: SparkContext | None = None, name: str = "foldwise") -> None:
        super().__init__()
        self.settings = settings
        self.seconds: dict[str, float] = {}
        self.failure: str | None = None  # what to tell the user of an unexpected error
        self._name = name
        self._context = context
        self._explains_failures = context is None  # a caller in Python gets the exception itself
        self._parts: dict[Path, list[str]] = {}  # see `refer`
        paths.sweep(Path(tempfile.gettempdir()), SCRATCH_PATTERN, SCRATCH_MARKER)
        self._scratch = Path(tempfile.mkdtemp(prefix="foldwise-run-"))
        (self._scratch / SCRATCH_MARKER).touch()
        self._hold = contextlib.ExitStack()
        self._hold.enter_context(paths.held(self._scratch))
        self._started_spark = False
        self._reach: Reach | None = None
        self._troubles: dict[tuple[str, str], str | None] = {}  # by scheme and host: why tasks cannot open its URIs
        self._locked_spool: str | None = None  # in a work folder whose lock this run holds
        self._temporary_spool: StoragePath | None = None  # under --work-dir, for a run without such a folder
        self._numbers = itertools.count()
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Run:
        self._cleanup.enter_context(released_after())
        self._cleanup.enter_context(sized_shards())
        return self

    def __exit__(self, _kind: Any, error: BaseException | None, _trace: Any) -> None:
        refused = None
        if isinstance(error, Exception) and not isinstance(error, EXPECTED):
            refused = refusal(error)
            if not refused and self._explains_failures:
                self.failure = explain(error, self._scratch / "spark.log")  # while the JVM can still describe its part
        with contextlib.suppress(Exception):  # a failure to tidy up must not hide the result
            self._cleanup.close()
        if self._started_spark:
            from foldwise.cluster import spark

            spark.stop()
        paths.remove(self._scratch)
        self._hold.close()
        paths.sweep(self._scratch.parent, SCRATCH_PATTERN, SCRATCH_MARKER)
        if refused:
            raise InputError(refused) from None

    @property
    def spark(self) -> SparkContext:
        if self._context is None and running_context():  # it is not ours to configure, or to stop
            self._context = running_context()
            if self.settings.master:
                log.warning("--master is ignored, since this process has a SparkContext already.")
        if self._context is None:
            from foldwise.cluster import spark

            self._started_spark = True
            self._context = spark.start(self._name, self.settings.master, self._scratch)
        return self._context

    @property
    def is_local(self) -> bool:
        """Whether the executors run on the driver's machine."""
        from foldwise.cluster import spark

        return spark.is_local(self.spark.master or "")

    @property
    def asks_for_spark(self) -> bool:
        """Whether the user wants Spark even for an input that would not need it."""
        return bool(self.settings.master or self.settings.partitions or (has_cluster() and not self.is_local))

    def scratch(self, name: str = "") -> Path:
        folder = self._scratch / str(next(self._numbers))
        folder.mkdir()
        return folder / name

    def through_hadoop(self, uri: str) -> StoragePath:
        from foldwise.storage.hadoop import Hadoop, HadoopPath

        return HadoopPath(Hadoop(self.spark._gateway, self.spark._jsc.hadoopConfiguration()), uri)

    def reach(self, *uris: str) -> Reach | None:
        """Return a way for tasks to open these URIs, or None if they cannot. Each file system is tried only once.

        Whether they see a plain path is for the caller to know.
        """
        from foldwise.cluster.reach import Reach

        reach = self._reach or Reach.of(self.spark)
        uri_by_system = {}
        for uri in uris:
            if not paths.local_path(uri):
                address = urlsplit(uri)
                uri_by_system[address.scheme, address.netloc] = uri
        self._reach = reach = functools.reduce(Reach.including, uri_by_system.values(), reach)
        for system, uri in uri_by_system.items():
            if system not in self._troubles:
                (trouble,) = self.spark.parallelize([uri], 1).map(reach.trouble_with).collect()
                self._troubles[system] = trouble
                if trouble:
                    log.warning(f"tasks cannot open {uri} ({trouble}), so its bytes go through the driver.")
            if self._troubles[system]:
                return None
        return reach

    def refer(self, path: Path, parts: list[str]) -> None:
        """Say that a file of an output for shared storage is these parts, end to end. A task will copy them."""
        path.unlink(missing_ok=True)
        self._parts[path] = parts

    def upload(self, source: Path, target: StoragePath, has_references: bool = False) -> None:
        """A model's parts are moved where the file system allows. Others are copied, by a task for each file."""
        copies = [
            ((target / path.relative_to(source).as_posix()).uri if path != source else target.uri, parts)
            for path, parts in self._parts.items()
            if path.is_relative_to(source)
        ]
        if source.exists():
            target.upload(source)
        for name, reference in references_in(source).items() if has_references else ():
            (target / (name + SUFFIX)).remove()
            if not (target / name).adopt([self.open(part) for part in reference.parts]):
                copies.append((f"{target}/{name}", reference.parts))
        if not copies:
            return
        reach = self.reach(target.uri)
        open_path = reach.open if reach else self.open

        def copy_parts(copy: tuple[str, list[str]]) -> None:
            uri, parts = copy
            open_path(uri).join([open_path(part) for part in parts])

        if reach:
            self.spark.parallelize(copies, min(len(copies), 4 * self.spark.defaultParallelism)).foreach(copy_parts)
        else:
            target.for_each(copy_parts, copies)

    def _task_counts(self) -> tuple[int, int]:
        """Return how many tasks of the running Spark stages are finished, and how many they have."""
        if self._context is None:
            return 0, 0
        tracker = self._context.statusTracker()
        infos = [tracker.getStageInfo(stage_id) for stage_id in tracker.getActiveStageIds()]
        stages = [info for info in infos if info]
        finished = sum(stage.numCompletedTasks for stage in stages)
        total = sum(stage.numTasks for stage in stages)
        return finished, total

    def watching(self, name: str) -> contextlib.AbstractContextManager[None]:
        return watch(name, self._task_counts)

    @contextlib.contextmanager
    def stage(self, name: str, watched: bool = True) -> Iterator[None]:
        """Announce a stage of the job, show its progress, and add its time to `seconds`."""
        log.info(f"{name} ...")
        started = time.monotonic()
        if self._started_spark:  # for Spark's own pages and its event log
            self.spark.setJobDescription(name)
        with self.watching(name) if watched else contextlib.nullcontext():
            yield
        self.seconds[name] = round(self.seconds.get(name, 0) + time.monotonic() - started, 2)

    @contextlib.contextmanager
    def working_in(self, work_folder: str, is_shared: bool, output: str) -> Iterator[None]:
        """For the holder of a work folder's lock: remove what killed runs left, and pass input through that folder."""
        spool = f"{work_folder}/{SPOOL}"
        self.clear(spool, SPOOLED)
        self.open(output).sweep(older_than=0)
        self._locked_spool = spool if is_shared else None
        try:
            yield
        finally:
            self._locked_spool = None

    def _shared(self, location: str) -> StoragePath:
        """Open a work folder. If it has a plain path, the user has said that the executors see it too."""
        return self.open(location) if is_object_store(location) else self.through_hadoop(paths.as_uri(location))

    def spool(self) -> StoragePath | None:
        """Return a new path that the executors can reach, if there is any such place. It goes when the run ends."""
        if self._locked_spool:
            return self._shared(self._locked_spool) / f"spool-{secrets.token_hex(4)}"
        if self._temporary_spool is None and self.settings.work_dir:
            home = self._shared(self.settings.work_dir)
            self._temporary_spool = self._cleanup.enter_context(temporary_folder(home, "input-"))
        if self._temporary_spool is None:
            return None
        return self._temporary_spool / secrets.token_hex(4)

    def distribute(self, chunks: Iterable[T]) -> RDD[T]:
        """Hand the executors values that the driver reads one at a time, in no particular order.

        They pass through the work folder. A cluster without one gets them through the memory of the driver's JVM.
        """
        folder = self.scratch()
        written: list[Path] = []
        for chunk in chunks:
            written.append(folder / f"{len(written)}.chunk")
            written[-1].write_bytes(pickle.dumps(chunk, protocol=5))
        context = self.spark
        tasks = max(1, min(len(written), max(context.defaultParallelism, len(written) // 8)))
        if self.is_local or not written:
            return context.parallelize(written, tasks).map(lambda path: pickle.loads(path.read_bytes()))
        spool = self.spool()
        reach = self.reach(spool.uri) if spool and is_object_store(spool.uri) else None
        if spool is None or (is_object_store(spool.uri) and not reach):
            return context.union([context.parallelize([path.read_bytes()], 1) for path in written]).map(pickle.loads)
        spool.upload(folder)
        paths.remove(folder)
        if reach:
            uris = [f"{spool}/{path.name}" for path in written]
            return context.parallelize(uris, tasks).map(lambda uri: pickle.loads(reach.open(uri).read_bytes()))
        from foldwise.storage.hadoop import literal

        contents = context.binaryFiles(literal(spool.uri), len(written)).values()
        return contents.map(pickle.loads)
