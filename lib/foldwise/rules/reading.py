"""Examples on Spark: each block's features, and the labels that its examples start with."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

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
from foldwise.rules.algorithms import ExampleGraph
from foldwise.rules.examples import ExampleLine, Features, Seed, features_of, first_seed
from foldwise.rules.prediction import UNLABELLED, scatter
from foldwise.rules.settings import ExampleSettings

BATCH = 2000  # examples


class Examples(NamedTuple):
    graphs: Blocks[ExampleGraph]  # cached
    names: Blocks[pa.Array]  # of each block's features
    labels: list[str]
    given: Array  # per label: how many examples have it from the start
    size: int


class _ExampleBlock(NamedTuple):
    features: Features
    given: Array  # per example: its label from the input or from a seed, if any
    offset: int  # the number of examples in earlier blocks


def _read_block(
    batches: Numbered[ExampleLine], seeds: Sequence[Seed], label_ids: dict[str, int], settings: ExampleSettings
) -> _ExampleBlock:
    examples = [example for _, batch in batches for example in batch]
    features = features_of([line for _, line in examples], settings)
    stated = np.array([label_ids.get(label or "", UNLABELLED) for label, _ in examples], np.int64)
    seed_labels = np.array([label_ids[seed.label] for seed in seeds] + [UNLABELLED])  # the last is for no seed
    seeded = seed_labels[first_seed(features, seeds)]
    offset = batches[0][0] if batches else 0
    return _ExampleBlock(features, np.where(stated == UNLABELLED, seeded, stated), offset)


def _tally(block: _ExampleBlock) -> list[Tally]:
    """Count each feature's examples, and their features."""
    rows, keys, _ = block.features
    per_example = np.column_stack([lengths(rows) > 0, lengths(rows)])
    return [Tally(keys, tuple(scatter(rows, per_example, len(keys)).T))]


def _graph(block: _ExampleBlock, totals: Totals, first_view: Sequence[str]) -> ExampleGraph:
    rows, keys, names = block.features
    examples, breadth = totals.sums
    in_first_view = np.zeros(len(keys), np.bool_)
    for prefix in first_view:
        in_first_view |= pc.starts_with(names, prefix).to_numpy(zero_copy_only=False)
    return ExampleGraph(
        rows=rows,
        keys=keys,
        given=block.given,
        examples=examples.astype(np.float64),
        breadth=breadth.astype(np.float64),
        owned=totals.owned,
        in_first_view=in_first_view,
        offset=block.offset,
    )


def _census(graph: ExampleGraph, label_count: int) -> Array:
    """Count the unlabelled examples, those of each label, the features of the first view, and all features."""
    by_label = np.bincount(graph.given + 1, minlength=label_count + 1)
    return np.append(by_label, [graph.in_first_view.sum(), len(graph.keys)])


def read_graphs(
    run: Run,
    examples: Iterable[ExampleLine],
    seeds: Sequence[Seed],
    settings: ExampleSettings,
    first_view: Sequence[str],
) -> Examples:
    seen_labels = {seed.label for seed in seeds}

    def batches() -> Iterator[list[ExampleLine]]:
        for batch in batched(examples, BATCH):
            seen_labels.update(label for label, _ in batch if label)
            yield batch
        if len(seen_labels) < 2:
            raise InputError(
                f"there must be two labels to tell apart, and the seeds have {len(seen_labels)}. Add some for another."
            )

    spread = sized_batches(run, batches(), lambda batch: sum(len(line) for _, line in batch))
    labels = sorted(seen_labels)  # complete only now that all batches are read
    return graphs_of(spread, labels, seeds, settings, first_view)


def graphs_of(
    spread: Blocks[Numbered[ExampleLine]],
    labels: list[str],
    seeds: Sequence[Seed],
    settings: ExampleSettings,
    first_view: Sequence[str],
) -> Examples:
    """Turn each block of examples into its graph, and check that there is something to learn from."""
    label_ids = {label: number for number, label in enumerate(labels)}
    blocks = spread.map(lambda numbered: _read_block(numbered, seeds, label_ids, settings)).cache()
    totals = all_reduce(blocks.map(_tally))
    graphs = blocks.map(lambda block, reduced: _graph(block, reduced[0], first_view), totals).cache()

    censuses = graphs.map(lambda graph: _census(graph, len(labels))).collect()
    unlabelled, *given, in_view, features = np.sum(censuses, axis=0).tolist()
    size = unlabelled + sum(given)
    log.info(f"  read {size:,} examples, of which {sum(given):,} start with a label")
    for label, count in zip(labels, given, strict=True):
        if not count:
            log.warning(
                f"no example matches a seed rule for the label {label}, so nothing is learnt. Check its spelling."
            )
    if first_view and in_view in (0, features):
        raise InputError(
            f"--first-view takes in {'all' if in_view else 'none'} of the features. Co-training needs two views."
        )
    return Examples(graphs, blocks.map(lambda block: block.features.names), labels, np.array(given), size)
