"""Bootstrapping on Spark: each round labels every block, and sums the counts of each feature across blocks."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Array, BoolArray, Float64Array
from foldwise.arrays.tally import ONE, Tally
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import collected
from foldwise.cluster.exchanges import all_reduce
from foldwise.progress import log
from foldwise.rules import algorithms, bayes, quotas
from foldwise.rules.algorithms import Graph, State
from foldwise.rules.classifier import Learnt
from foldwise.rules.prediction import decided
from foldwise.rules.reading import Examples
from foldwise.rules.settings import RuleSettings

RULES_PER_ROUND = 50  # Collins and Singer (1999) reach the same 2,500 in 500 rounds of five
CONTINUOUS = ("em", "dl-2-ml", "harmonic")  # these go on improving after the labels have settled


class Round(NamedTuple):
    objective: float
    changed: int  # labels
    labelled: int
    seconds: float


def _summed(graphs: Blocks[Graph], states: Blocks[State], count: Callable[[Graph, State], Array]) -> Blocks[Array]:
    tallies = graphs.map(lambda own, now: [Tally(own.keys, tuple(count(own, now).T))], states)
    return all_reduce(tallies).map(lambda got: np.column_stack(got[0].sums).astype(np.int64))


def _rules(
    graphs: Blocks[Graph], states: Blocks[State], settings: RuleSettings
) -> tuple[Blocks[Array], Blocks[Float64Array]]:
    """The counts of all blocks, and the rules that follow."""
    totals = _summed(graphs, states, lambda own, now: algorithms.counts(own, now, settings.algorithm))
    return totals, graphs.map(lambda own, now, sums: algorithms.updated(own, now, sums, settings), states, totals)


def _em_round(examples: Examples, states: Blocks[State], settings: RuleSettings, number: int) -> Blocks[State]:
    graphs, seeded = examples.graphs, examples.given.sum()
    weight = min(settings.unlabelled_weight * seeded / max(examples.size - seeded, 1), 1.0)
    counted = weight if number > 1 else 0  # the first model is of the seeds alone
    totals = _summed(graphs, states, lambda own, now: bayes.counts(own, now, counted))
    shares = graphs.map(lambda own, now: [bayes.sums(own, now, worth) for worth in (counted, weight)], states)
    whole, in_full = (bayes.Sums(*own / ONE) for own in np.sum(shares.collect(), axis=0))
    smoothing = bayes.bounded_smoothing(in_full, settings.smoothing)
    return graphs.map(lambda own, now, got: bayes.step(own, now, got, whole, weight, smoothing), states, totals)


def _cotraining_round(examples: Examples, states: Blocks[State], settings: RuleSettings) -> Blocks[State]:
    graphs, rules = examples.graphs, _rules(examples.graphs, states, settings)[1]
    growth = settings.growth or (examples.size - examples.given.sum()) / (2 * settings.iterations)
    sizes = np.sum(graphs.map(quotas.predicted_sizes, states, rules).collect(), axis=0)
    most = np.tile(np.ceil(growth * sizes / max(sizes.sum(), 1)), 2)
    found = graphs.map(lambda own, now, new: quotas.candidate_examples(own, now, new, most), states, rules)
    chosen = quotas.best_of(found.collect(), most)
    return graphs.map(lambda own, now, new: quotas.with_examples(own, now, new, chosen), states, rules)


def _cautious_round(
    examples: Examples, states: Blocks[State], settings: RuleSettings, number: int
) -> tuple[Blocks[State], bool]:
    """DL-CoTrain's views take turns, and each keeps its rules while the other labels. In the end both label."""
    graphs, views = examples.graphs, 1 + (settings.algorithm == "dl-cotrain")
    totals, rules = _rules(graphs, states, settings)
    most = np.full(len(examples.labels), -(-number // views) * (settings.growth or RULES_PER_ROUND))

    def in_turn(own: Graph) -> BoolArray:
        return (own.in_first_view == number % 2) | (views == 1)

    found = graphs.map(
        lambda own, got: quotas.candidate_rules(own, got, in_turn(own), settings.threshold, most), totals
    )
    chosen = quotas.best_of(found.collect(), most)

    def relabel(own: Graph, now: State, new: Float64Array) -> State:
        new = algorithms.only(new, np.isin(own.keys, chosen["name"]))
        both = np.where(in_turn(own)[:, None], new, now.rules)
        last = number == settings.iterations
        return algorithms.labelled_by(own, now, both if last else new, settings)._replace(rules=both)

    limited = bool((np.bincount(chosen["group"], minlength=len(most)) == most).any())
    return graphs.map(relabel, states, rules), limited or views == 2


def _round(
    examples: Examples, states: Blocks[State], settings: RuleSettings, number: int
) -> tuple[Blocks[State], bool]:
    """The next states, and whether another round may differ even if no label has changed."""
    match settings.algorithm:
        case "em":
            return _em_round(examples, states, settings, number), False
        case "cotraining":
            return _cotraining_round(examples, states, settings), False
        case "cautious" | "dl-cotrain":
            return _cautious_round(examples, states, settings, number)

    def relabel(own: Graph, now: State, totals: Array, rules: Float64Array) -> State:
        if settings.algorithm == "yarowsky":
            rules = algorithms.only(rules, algorithms.precise(totals, settings.threshold))
        return algorithms.labelled_by(own, now, rules, settings)

    return examples.graphs.map(relabel, states, *_rules(examples.graphs, states, settings)), False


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
