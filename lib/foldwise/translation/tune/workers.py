"""Where a dev set's batches are decoded: in this process's threads, or in Spark tasks."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

from foldwise.arrays.threads import in_threads, usable_cores
from foldwise.cluster.blocks import freeze_survivors
from foldwise.cluster.run import Run
from foldwise.cluster.shipping import Shipped, ship_folder
from foldwise.translation.model.folder import assemble
from foldwise.translation.model.manifest import DATA, ModelManifest
from foldwise.translation.model.model import Model
from foldwise.translation.segments.engine import Engine
from foldwise.translation.tune.lists import DevBatch

T = TypeVar("T")
KEPT_BATCHES = 32  # prepared ones, by each Python worker


class Part(NamedTuple):
    """All that a batch is prepared from, beside the model."""

    pairs: tuple[tuple[str, str], ...]
    search_all: bool


Work = Callable[[Model, DevBatch], T]


class Workers(Protocol):
    cores: int

    def map(self, work: Work[T], parts: Sequence[Part]) -> list[T]: ...


class _Batches:
    """A model, with the batches that have been prepared for it."""

    def __init__(self, model: Model, kept: int | None) -> None:
        self._engine = engine = Engine(model)
        self._prepared = functools.lru_cache(kept)(lambda part: DevBatch(engine, *part))

    def apply(self, work: Work[T], part: Part) -> T:
        return work(self._engine.model, self._prepared(part))


class Threads:
    def __init__(self, model: Model) -> None:
        self.cores = usable_cores()
        self._batches = _Batches(model, kept=None)

    def map(self, work: Work[T], parts: Sequence[Part]) -> list[T]:
        return list(in_threads(functools.partial(self._batches.apply, work), parts))


@functools.lru_cache(maxsize=1)
def _batches_in_task(shipped: Shipped, manifest: str) -> _Batches:
    return _Batches(assemble(shipped.folder(), ModelManifest.model_validate_json(manifest)), KEPT_BATCHES)


class Executors:
    """Each Python worker opens the model once. Its manifest need not be written yet."""

    def __init__(self, run: Run, folder: Path, manifest: ModelManifest) -> None:
        self._spark = run.spark
        self.cores = run.spark.defaultParallelism
        self._shipped = ship_folder(run, folder, without=[DATA])
        self._manifest = manifest.model_dump_json(exclude_unset=True)

    def map(self, work: Work[T], parts: Sequence[Part]) -> list[T]:
        shipped = self._shipped
        manifest = self._manifest

        def task(part: Part) -> T:
            result = _batches_in_task(shipped, manifest).apply(work, part)
            freeze_survivors()
            return result

        return self._spark.parallelize(parts, len(parts)).map(task).collect()
