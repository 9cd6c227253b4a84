"""One run of a job: its Spark context, started only if needed, its scratch space, and the time of each stage."""

from __future__ import annotations

import contextlib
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
from foldwise.files import paths
from foldwise.files.locks import temporary_folder
from foldwise.files.references import SUFFIX, references_in
from foldwise.files.storage import Storage
from foldwise.progress import log, watch
from foldwise.settings import RunSettings, submitted

if TYPE_CHECKING:  # jobs that need no Spark do not pay for importing it
    from pyspark import RDD, SparkContext

    from foldwise.cluster.reach import Reach
    from foldwise.files.hadoop import HadoopPath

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
        self._owns_context = context is None
        paths.sweep(Path(tempfile.gettempdir()), SCRATCH_PATTERN, SCRATCH_MARKER)
        self._scratch = Path(tempfile.mkdtemp(prefix="foldwise-run-"))
        (self._scratch / SCRATCH_MARKER).touch()
        self._hold = contextlib.ExitStack()
        self._hold.enter_context(paths.held(self._scratch))
        self._started_spark = False
        self._reach: Reach | None = None
        self._troubles: dict[tuple[str, str], str | None] = {}  # by scheme and host: why tasks cannot open its URIs
        self._locked_spool: str | None = None  # in a work folder whose lock this run holds
        self._temporary_spool: HadoopPath | None = None  # under --work-dir, for a run without such a folder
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
            if not refused and self._owns_context:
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
        return bool(self.settings.master or self.settings.partitions or (submitted() and not self.is_local))

    def scratch(self, name: str = "") -> Path:
        folder = self._scratch / str(next(self._numbers))
        folder.mkdir()
        return folder / name

    def remote(self, uri: str) -> HadoopPath:
        from foldwise.files.hadoop import Hadoop, HadoopPath

        return HadoopPath(Hadoop(self.spark._gateway, self.spark._jsc.hadoopConfiguration()), uri)

    def reach(self, *uris: str) -> Reach | None:
        """Return a way for tasks to open these URIs, or None if they cannot. Each file system is tried only once."""
        from foldwise.cluster.reach import Reach

        if self._reach is None:
            self._reach = Reach.of(self.spark)
        reach = self._reach
        uri_by_system = {}
        for uri in uris:
            address = urlsplit(uri)
            uri_by_system[address.scheme, address.netloc] = uri
        for system, uri in uri_by_system.items():
            if system not in self._troubles:
                (trouble,) = self.spark.parallelize([uri], 1).map(reach.trouble_with).collect()
                self._troubles[system] = trouble
                if trouble:
                    log.warning(f"tasks cannot open {uri} ({trouble}), so its bytes go through the driver.")
            if self._troubles[system]:
                return None
        return reach

    def complete(self, folder: Path, upload: HadoopPath) -> None:
        """Replace an uploaded folder's references with their files.

        Parts are moved where the file system allows, and else copied by a task for each file.
        """
        copies = []
        for name, reference in references_in(folder).items():
            (upload / (name + SUFFIX)).remove()
            file = upload / name
            if not file.adopt([self.remote(part) for part in reference.parts]):
                copies.append((f"{upload.uri}/{name}", reference.parts))
        reach = self._reach  # there is one whenever there are parts, since tasks wrote those
        if not copies or reach is None:
            return

        def copy_parts(copy: tuple[str, list[str]]) -> None:
            uri, parts = copy
            reach.remote(uri).write([reach.remote(part) for part in parts])

        tasks = min(len(copies), 4 * self.spark.defaultParallelism)
        self.spark.parallelize(copies, tasks).foreach(copy_parts)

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

    @contextlib.contextmanager
    def stage(self, name: str, watched: bool = True) -> Iterator[None]:
        """Announce a stage of the job, show its progress, and add its time to `seconds`."""
        log.info(f"{name} ...")
        started = time.monotonic()
        if self._started_spark:  # for Spark's own pages and its event log
            self.spark.setJobDescription(name)
        with watch(name, self._task_counts) if watched else contextlib.nullcontext():
            yield
        self.seconds[name] = round(self.seconds.get(name, 0) + time.monotonic() - started, 2)

    @contextlib.contextmanager
    def working_in(self, work_folder: str, is_shared: bool, output: str) -> Iterator[None]:
        """For the holder of a work folder's lock: remove what killed runs left, and pass input through that folder."""
        spool = f"{work_folder}/{SPOOL}"
        self.clear(spool, SPOOLED)
        if paths.local_path(output) is None:
            self.remote(output).sweep(older_than=0)
        self._locked_spool = spool if is_shared else None
        try:
            yield
        finally:
            self._locked_spool = None

    def spool(self) -> HadoopPath | None:
        """Return a new path that the executors can reach, if there is any such place. It goes when the run ends."""
        if self._locked_spool:
            return self.remote(paths.as_uri(self._locked_spool)) / f"spool-{secrets.token_hex(4)}"
        if self._temporary_spool is None and self.settings.work_dir:
            home = self.remote(paths.as_uri(self.settings.work_dir))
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
        if self.is_local or not written:
            tasks = max(1, min(len(written), max(context.defaultParallelism, len(written) // 8)))
            return context.parallelize(written, tasks).map(lambda path: pickle.loads(path.read_bytes()))
        spool = self.spool()
        if spool is None:
            return context.union([context.parallelize([path.read_bytes()], 1) for path in written]).map(pickle.loads)
        spool.upload(folder)
        paths.remove(folder)
        from foldwise.files.hadoop import literal

        contents = context.binaryFiles(literal(spool.uri), len(written)).values()
        return contents.map(pickle.loads)
