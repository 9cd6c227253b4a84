"""Bootstrapping on Spark: each round labels every block, and sums the counts of each feature across blocks."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.corpus.stages import block_count
from foldwise.errors import InputError
from foldwise.rules import algorithms
from foldwise.rules.algorithms import Graph, State
from foldwise.rules.classifier import Learnt
from foldwise.rules.examples import Example, Seed, features_of, first_seed
from foldwise.rules.prediction import UNLABELLED, decided, scatter
from foldwise.rules.settings import ExampleSettings, RuleSettings
from foldwise.runtime.arrays import Array, Float64Array, lengths
from foldwise.runtime.batches import Numbered, numbered_batches
from foldwise.runtime.blocks import Blocks, all_reduce
from foldwise.runtime.caches import collected
from foldwise.runtime.progress import log
from foldwise.runtime.run import Run
from foldwise.runtime.tally import ONE, Tally, Totals

BATCH = 2000  # examples
RULES_PER_ROUND = 5  # as in Collins and Singer (1999)
CONTINUOUS = ("dl-2-ml", "harmonic")  # these go on improving after the labels have settled


class Examples(NamedTuple):
    graphs: Blocks[Graph]  # cached
    names: Blocks[pa.Array]  # of each block's features
    labels: list[str]
    given: Array  # per label: how many examples have it from the start
    size: int


class Round(NamedTuple):
    objective: float
    changed: int  # labels
    labelled: int
    seconds: float


def read_graphs(
    run: Run, examples: Iterable[Example], seeds: Sequence[Seed], settings: ExampleSettings, first_view: Sequence[str]
) -> Examples:
    found, size, every = {seed.label for seed in seeds}, 0, iter(examples)

    def batches() -> Iterator[list[Example]]:
        nonlocal size
        while batch := list(itertools.islice(every, BATCH)):
            found.update(label for label, _ in batch if label)
            size += sum(len(line) for _, line in batch)
            yield batch
        if len(found) < 2:
            raise InputError(
                f"there must be two labels to tell apart, and the seeds have {len(found)}. Add some for another."
            )

    spread, labels = numbered_batches(run, batches(), lambda _: block_count(run, size)), sorted(found)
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


def _rules(
    graphs: Blocks[Graph], states: Blocks[State], settings: RuleSettings
) -> tuple[Blocks[Array], Blocks[Float64Array]]:
    """The counts of all blocks, and the rules that follow."""
    tallies = graphs.map(
        lambda own, now: [Tally(own.keys, tuple(algorithms.counts(own, now, settings.algorithm).T))], states
    )
    totals = all_reduce(tallies).map(lambda got: np.column_stack(got[0].sums).astype(np.int64))
    return totals, graphs.map(lambda own, now, sums: algorithms.updated(own, now, sums, settings), states, totals)


def _round(
    examples: Examples, states: Blocks[State], settings: RuleSettings, number: int
) -> tuple[Blocks[State], bool]:
    """The next states, and whether a quota held anything back."""
    graphs, threshold = examples.graphs, settings.threshold
    (totals, rules), limited = _rules(graphs, states, settings), False
    if settings.algorithm == "cotraining":
        growth = settings.growth or (examples.size - examples.given.sum()) / (2 * settings.iterations)
        quotas = np.tile(np.ceil(growth * examples.given / max(examples.given.sum(), 1)), 2)
        found = graphs.map(lambda own, now, new: algorithms.candidate_examples(own, now, new, quotas), states, rules)
        chosen = algorithms.best_of(found.collect(), quotas)
        return graphs.map(lambda own, now, new: algorithms.with_examples(own, now, new, chosen), states, rules), False
    if settings.algorithm == "cautious":
        quotas = np.full(len(examples.labels), number * (settings.growth or RULES_PER_ROUND))
        found = graphs.map(lambda own, sums: algorithms.candidate_rules(own, sums, threshold, quotas), totals)
        chosen = algorithms.best_of(found.collect(), quotas)
        rules = graphs.map(lambda own, new: algorithms.only_rules(own, new, chosen), rules)
        limited = bool((np.bincount(chosen["group"], minlength=len(quotas)) == quotas).any())
    return graphs.map(lambda own, now, new: algorithms.labelled_by(own, now, new, settings), states, rules), limited


def bootstrap(examples: Examples, settings: RuleSettings) -> tuple[Learnt, list[Round]]:
    graphs, size, rounds, releases = examples.graphs, len(examples.labels), list[Round](), list[Callable[[], None]]()
    states = graphs.map(lambda own: algorithms.start(own, size))

    def progress(own: Graph, before: State, now: State) -> tuple[int, int, int]:
        return (
            algorithms.objective(own, now, settings),
            int(np.sum(before.labels != now.labels)),
            int(np.sum(now.labels >= 0)),
        )

    for number in range(1, settings.iterations + 1):
        started = time.monotonic()
        with collected() as release:
            following, limited = _round(examples, states, settings, number)
            following = following.relayed()
        objective, changed, labelled = map(sum, zip(*graphs.map(progress, states, following).collect(), strict=True))
        rounds.append(Round(objective / ONE, changed, labelled, round(time.monotonic() - started, 2)))
        log.info(f"  iteration {number}: objective {objective / ONE:,.2f}; {labelled:,} labelled, {changed:,} changed")
        states, releases = following, [*releases, release]
        for earlier in releases[:-1]:
            earlier()
        fall = rounds[-2].objective - rounds[-1].objective if number > 1 else np.inf
        if not (
            changed
            or limited
            or (settings.algorithm in CONTINUOUS and fall > settings.tolerance * abs(objective / ONE))
        ):
            break

    def telling(own: Graph, names: pa.Array, rules: Float64Array) -> Learnt:
        kept = own.owned & decided(rules)
        return Learnt(own.keys[kept], rules[kept], own.examples[kept], names.filter(kept).to_pylist())

    keys, rules, counts, names = zip(
        *graphs.map(telling, examples.names, _rules(graphs, states, settings)[1]).stream(), strict=True
    )
    order, spelt = np.argsort(np.concatenate(keys)), np.array([name for own in names for name in own], object)
    return Learnt(
        np.concatenate(keys)[order], np.concatenate(rules)[order], np.concatenate(counts)[order], spelt[order].tolist()
    ), rounds
