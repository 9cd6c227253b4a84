"""Examples on Spark: each block's features, and the labels that its examples start with."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, lengths
from foldwise.arrays.tally import Tally, Totals
from foldwise.arrays.threads import batched
from foldwise.cluster.batches import Numbered, sized_batches
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import all_reduce
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.progress import log
from foldwise.rules.algorithms import Graph
from foldwise.rules.examples import Example, Seed, features_of, first_seed
from foldwise.rules.prediction import UNLABELLED, scatter
from foldwise.rules.settings import ExampleSettings

BATCH = 2000  # examples


class Examples(NamedTuple):
    graphs: Blocks[Graph]  # cached
    names: Blocks[pa.Array]  # of each block's features
    labels: list[str]
    given: Array  # per label: how many examples have it from the start
    size: int


def read_graphs(
    run: Run, examples: Iterable[Example], seeds: Sequence[Seed], settings: ExampleSettings, first_view: Sequence[str]
) -> Examples:
    found = {seed.label for seed in seeds}

    def batches() -> Iterator[list[Example]]:
        for batch in batched(examples, BATCH):
            found.update(label for label, _ in batch if label)
            yield batch
        if len(found) < 2:
            raise InputError(
                f"there must be two labels to tell apart, and the seeds have {len(found)}. Add some for another."
            )

    spread, labels = sized_batches(run, batches(), lambda batch: sum(len(line) for _, line in batch)), sorted(found)
    ids = {label: i for i, label in enumerate(labels)}

    def read(own: Numbered[Example]) -> tuple[Any, Array, int]:
        lines = [example for _, batch in own for example in batch]
        features, given = (
            features_of([line for _, line in lines], settings),
            np.array([ids.get(label or "", UNLABELLED) for label, _ in lines], np.int64),
        )
        seeded = np.array([*(ids[seed.label] for seed in seeds), UNLABELLED])[first_seed(features, seeds)]
        return features, np.where(given == UNLABELLED, seeded, given), own[0][0] if own else 0

    def tally(own: tuple[Any, Array, int]) -> list[Tally]:
        rows, keys, _ = own[0]
        return [Tally(keys, tuple(scatter(rows, np.column_stack([lengths(rows) > 0, lengths(rows)]), len(keys)).T))]

    def graph(own: tuple[Any, Array, int], got: list[Totals]) -> Graph:
        (rows, keys, names), (examples, breadth) = own[0], (column.astype(np.float64) for column in got[0].sums)
        view = np.zeros(len(keys), np.bool_)
        for prefix in first_view:
            view |= pc.starts_with(names, prefix).to_numpy(zero_copy_only=False)
        return Graph(rows, keys, own[1], examples, breadth, got[0].owned, view, own[2])

    blocks = spread.map(read).cache()
    graphs = blocks.map(graph, all_reduce(blocks.map(tally))).cache()
    census = graphs.map(
        lambda own: np.append(
            np.bincount(own.given + 1, minlength=len(labels) + 1), [own.in_first_view.sum(), len(own.keys)]
        )
    )
    unlabelled, *given, in_view, features = np.sum(census.collect(), axis=0).tolist()
    log.info(f"  read {unlabelled + sum(given):,} examples, of which {sum(given):,} start with a label")
    for label in (label for label, count in zip(labels, given, strict=True) if not count):
        log.warning(f"no example matches a seed rule for the label {label}, so nothing is learnt. Check its spelling.")
    if first_view and in_view in (0, features):
        raise InputError(
            f"--first-view takes in {'all' if in_view else 'none'} of the features. Co-training needs two views."
        )
    return Examples(graphs, blocks.map(lambda own: own[0].names), labels, np.array(given), unlabelled + sum(given))
