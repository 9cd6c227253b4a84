"""Bootstrapping on Spark: each round labels every block, and sums the counts of each feature across blocks."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Array, Float64Array
from foldwise.arrays.tally import ONE, Tally
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import collected
from foldwise.cluster.exchanges import all_reduce
from foldwise.progress import log
from foldwise.rules import algorithms
from foldwise.rules.algorithms import Graph, State
from foldwise.rules.classifier import Learnt
from foldwise.rules.prediction import decided
from foldwise.rules.reading import Examples
from foldwise.rules.settings import RuleSettings

RULES_PER_ROUND = 5  # as in Collins and Singer (1999)
CONTINUOUS = ("dl-2-ml", "harmonic")  # these go on improving after the labels have settled


class Round(NamedTuple):
    objective: float
    changed: int  # labels
    labelled: int
    seconds: float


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
