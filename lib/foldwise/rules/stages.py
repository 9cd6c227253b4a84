"""Bootstrapping on Spark: each round labels every block, and sums the counts of each feature across blocks."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Array, BoolArray, Float64Array
from foldwise.arrays.tally import ONE, Tally
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import collected, released_after
from foldwise.cluster.exchanges import all_reduce
from foldwise.progress import log
from foldwise.rules import algorithms, bayes, quotas
from foldwise.rules.algorithms import ExampleGraph, State
from foldwise.rules.classifier import LearntRules
from foldwise.rules.prediction import decided
from foldwise.rules.reading import Examples
from foldwise.rules.settings import RuleSettings

RULES_PER_ROUND = 50  # Collins and Singer (1999) reach the same 2,500 in 500 rounds of five
CONTINUOUS = ("em", "dl-2-ml", "harmonic")  # these go on improving after the labels have settled


class RoundReport(NamedTuple):
    objective: float
    changed: int  # labels
    labelled: int
    seconds: float


def _summed(
    graphs: Blocks[ExampleGraph], states: Blocks[State], count: Callable[[ExampleGraph, State], Array]
) -> Blocks[Array]:
    """Give each block the sums over all blocks of its features' counts, as [feature, label]."""
    tallies = graphs.map(lambda graph, state: [Tally(graph.keys, tuple(count(graph, state).T))], states)
    return all_reduce(tallies).map(lambda reduced: np.column_stack(reduced[0].sums).astype(np.int64))


def _totals_and_rules(
    graphs: Blocks[ExampleGraph], states: Blocks[State], settings: RuleSettings
) -> tuple[Blocks[Array], Blocks[Float64Array]]:
    """Return the counts of all blocks, and the rules that follow."""
    totals = _summed(graphs, states, lambda graph, state: algorithms.counts(graph, state, settings.algorithm))
    rules = graphs.map(lambda graph, state, sums: algorithms.updated(graph, state, sums, settings), states, totals)
    return totals, rules


def _em_round(examples: Examples, states: Blocks[State], settings: RuleSettings, number: int) -> Blocks[State]:
    graphs = examples.graphs
    seeded = examples.given.sum()
    weight = min(settings.unlabelled_weight * seeded / max(examples.size - seeded, 1), 1.0)
    counting_weight = weight if number > 1 else 0  # the first model is of the seeds alone
    totals = _summed(graphs, states, lambda graph, state: bayes.counts(graph, state, counting_weight))

    def sums_at_both_weights(graph: ExampleGraph, state: State) -> list[Array]:
        return [bayes.sums(graph, state, counting_weight), bayes.sums(graph, state, weight)]

    as_counted, at_full_weight = np.sum(graphs.map(sums_at_both_weights, states).collect(), axis=0) / ONE
    whole = bayes.Sums(*as_counted)
    smoothing = bayes.bounded_smoothing(bayes.Sums(*at_full_weight), settings.smoothing)
    return graphs.map(
        lambda graph, state, sums: bayes.step(graph, state, sums, whole, weight, smoothing), states, totals
    )


def _cotraining_quotas(examples: Examples, first_states: Blocks[State], settings: RuleSettings) -> Array:
    """Return how many examples each view may give each label in a round, in the ratio that the seeds' rules predict.

    They stay fixed, as in Algorithm 3. Were they estimated anew, a label that got too many would get ever more.
    """
    with released_after():
        _, rules = _totals_and_rules(examples.graphs, first_states, settings)
        sizes = np.sum(examples.graphs.map(quotas.predicted_sizes, rules).collect(), axis=0)
    growth = settings.growth or (examples.size - examples.given.sum()) / (2 * settings.iterations)
    label_quotas = np.ceil(growth * sizes / max(sizes.sum(), 1))
    return np.tile(label_quotas, 2)


def _cotraining_round(
    examples: Examples, states: Blocks[State], settings: RuleSettings, group_quotas: Array
) -> Blocks[State]:
    graphs = examples.graphs
    _, rules = _totals_and_rules(graphs, states, settings)

    def offer(graph: ExampleGraph, state: State, new_rules: Float64Array) -> Array:
        return quotas.candidate_examples(graph, state, new_rules, group_quotas)

    chosen = quotas.best_of(graphs.map(offer, states, rules).collect(), group_quotas)

    def relabel(graph: ExampleGraph, state: State, new_rules: Float64Array) -> State:
        return quotas.with_examples(graph, state, new_rules, chosen)

    return graphs.map(relabel, states, rules)


def _cautious_round(
    examples: Examples, states: Blocks[State], settings: RuleSettings, number: int
) -> tuple[Blocks[State], bool]:
    """Label by a growing number of rules.

    DL-CoTrain's views take turns, and each keeps its rules while the other labels. In the end both label.
    """
    graphs = examples.graphs
    views = 2 if settings.algorithm == "dl-cotrain" else 1
    totals, rules = _totals_and_rules(graphs, states, settings)
    turns_of_view = (number + views - 1) // views
    label_quotas = np.full(len(examples.labels), turns_of_view * (settings.growth or RULES_PER_ROUND))

    def in_turn(graph: ExampleGraph) -> BoolArray:
        return (graph.in_first_view == number % 2) | (views == 1)

    def offer(graph: ExampleGraph, sums: Array) -> Array:
        return quotas.candidate_rules(graph, sums, in_turn(graph), settings.threshold, label_quotas)

    chosen = quotas.best_of(graphs.map(offer, totals).collect(), label_quotas)

    def relabel(graph: ExampleGraph, state: State, new_rules: Float64Array) -> State:
        admitted = algorithms.restricted_to(new_rules, np.isin(graph.keys, chosen["name"]))
        of_both_views = np.where(in_turn(graph)[:, None], admitted, state.rules)
        labelling = of_both_views if number == settings.iterations else admitted
        return algorithms.labelled_by(graph, state, labelling, settings)._replace(rules=of_both_views)

    quota_reached = bool((np.bincount(chosen["group"], minlength=len(label_quotas)) == label_quotas).any())
    return graphs.map(relabel, states, rules), quota_reached or views == 2


def _round(
    examples: Examples, states: Blocks[State], settings: RuleSettings, number: int, cotraining_quotas: Array
) -> tuple[Blocks[State], bool]:
    """Return the next states, and whether another round may differ even if no label has changed."""
    match settings.algorithm:
        case "em":
            return _em_round(examples, states, settings, number), False
        case "cotraining":
            return _cotraining_round(examples, states, settings, cotraining_quotas), False
        case "cautious" | "dl-cotrain":
            return _cautious_round(examples, states, settings, number)

    def relabel(graph: ExampleGraph, state: State, sums: Array, new_rules: Float64Array) -> State:
        if settings.algorithm == "yarowsky":
            new_rules = algorithms.restricted_to(new_rules, algorithms.precise(sums, settings.threshold))
        return algorithms.labelled_by(graph, state, new_rules, settings)

    totals, rules = _totals_and_rules(examples.graphs, states, settings)
    return examples.graphs.map(relabel, states, totals, rules), False


def _still_improving(rounds: list[RoundReport], settings: RuleSettings) -> bool:
    if settings.algorithm not in CONTINUOUS:
        return False
    fall = rounds[-2].objective - rounds[-1].objective if len(rounds) > 1 else np.inf
    return fall > settings.tolerance * abs(rounds[-1].objective)


def _final_rules(examples: Examples, states: Blocks[State], settings: RuleSettings) -> LearntRules:
    """Estimate the rules once more, and collect those that say anything."""

    def informative(graph: ExampleGraph, names: pa.Array, block_rules: Float64Array) -> LearntRules:
        kept = graph.owned & decided(block_rules)
        return LearntRules(graph.keys[kept], block_rules[kept], graph.examples[kept], names.filter(kept).to_pylist())

    _, rules = _totals_and_rules(examples.graphs, states, settings)
    parts = list(examples.graphs.map(informative, examples.names, rules).stream())
    keys = np.concatenate([part.keys for part in parts])
    order = np.argsort(keys)
    names = np.array([name for part in parts for name in part.names], object)
    return LearntRules(
        keys=keys[order],
        rules=np.concatenate([part.rules for part in parts])[order],
        examples=np.concatenate([part.examples for part in parts])[order],
        names=names[order].tolist(),
    )


def bootstrap(examples: Examples, settings: RuleSettings) -> tuple[LearntRules, list[RoundReport]]:
    """Find rules from labels and labels from rules, in turn, until they settle."""
    graphs = examples.graphs
    label_count = len(examples.labels)
    states = graphs.map(lambda graph: algorithms.start(graph, label_count))
    cotraining_quotas = np.zeros(0)
    if settings.algorithm == "cotraining" and settings.iterations:
        cotraining_quotas = _cotraining_quotas(examples, states, settings)
    rounds: list[RoundReport] = []
    releases: list[Callable[[], None]] = []  # each frees what one round cached

    def progress(graph: ExampleGraph, before: State, after: State) -> tuple[int, int, int]:
        objective = algorithms.objective(graph, after, settings)
        changed = int(np.sum(before.labels != after.labels))
        labelled = int(np.sum(after.labels >= 0))
        return objective, changed, labelled

    for number in range(1, settings.iterations + 1):
        started = time.monotonic()
        with collected() as release:
            next_states, may_differ = _round(examples, states, settings, number, cotraining_quotas)
            next_states = next_states.relayed()
        by_block = graphs.map(progress, states, next_states).collect()
        objective, changed, labelled = map(sum, zip(*by_block, strict=True))
        rounds.append(RoundReport(objective / ONE, changed, labelled, round(time.monotonic() - started, 2)))
        log.info(f"  iteration {number}: objective {objective / ONE:,.2f}; {labelled:,} labelled, {changed:,} changed")
        states = next_states
        for release_earlier in releases:
            release_earlier()
        releases.append(release)
        if not (changed or may_differ or _still_improving(rounds, settings)):
            break
    return _final_rules(examples, states, settings), rounds
