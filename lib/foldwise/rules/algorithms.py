"""One block's part in a round: what it counts, the rules that follow from all blocks' counts, and its new labels."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Int64Array, KeyArray, Ragged, lengths
from foldwise.arrays.tally import ONE
from foldwise.rules.prediction import (
    UNLABELLED,
    Combination,
    decided,
    distributions,
    gather,
    log_normalised,
    logs,
    predict,
    relabelled,
    scatter,
)
from foldwise.rules.settings import Algorithm, RuleSettings

COMBINATIONS: dict[Algorithm, Combination] = {
    "yarowsky": "max", "cautious": "max", "cotraining": "max", "dl-cotrain": "max", "dl-0": "max", "em": "max",
    "dl-1": "sum", "dl-1-r": "sum", "majority": "sum", "harmonic": "sum",
    "dl-2-s": "product", "dl-2-ml": "product",
}  # fmt: skip


class ExampleGraph(NamedTuple):
    """A block's examples and their features."""

    rows: Ragged
    keys: KeyArray  # per feature
    given: Array  # per example: the label that it keeps throughout, if any
    examples: Float64Array  # per feature: how many in all blocks have it
    breadth: Float64Array  # per feature: how many features those have together
    owned: BoolArray  # per feature: whether this block speaks for it
    in_first_view: BoolArray  # per feature
    offset: int  # the number of examples in earlier blocks


class State(NamedTuple):
    labels: Array  # per example
    beliefs: Float64Array  # [example, label]: φ
    rules: Float64Array  # [feature, label]: θ
    loss: int = 0  # for `em`: the block's share of the objective, in fixed point


def start(graph: ExampleGraph, label_count: int) -> State:
    uniform_rules = np.full((len(graph.keys), label_count), 1 / label_count)
    return State(graph.given, distributions(graph.given, label_count), uniform_rules)


def counts(graph: ExampleGraph, state: State, algorithm: Algorithm) -> Int64Array:
    """Count labelled examples as [feature, label]. `harmonic` and `dl-2-ml` get other sums, in fixed point."""
    if algorithm == "harmonic":
        values = np.rint(ONE * state.beliefs)
    elif algorithm == "dl-2-ml":
        values = np.rint(ONE * (state.beliefs - predict(graph.rows, state.rules, "product")))
    else:
        values = state.labels[:, None] == np.arange(state.beliefs.shape[1])
    return scatter(graph.rows, values.astype(np.int64), len(graph.keys))


def updated(graph: ExampleGraph, state: State, totals: Array, settings: RuleSettings) -> Float64Array:
    """Estimate the rules from the `counts` of all blocks."""
    label_count = totals.shape[1]
    examples = graph.examples[:, None]
    labelled = totals.sum(axis=1, keepdims=True)
    match settings.algorithm:
        case "dl-1" | "dl-2-s":  # equations 3.7 and 3.14
            added = settings.smoothing * examples if settings.algorithm == "dl-2-s" else 0.0
            return (totals + (examples - labelled + added) / label_count) / (examples + added)
        case "dl-1-r":  # equation 3.4
            return np.where(labelled > 0, totals / np.maximum(labelled, 1), 1 / label_count)
        case "dl-2-ml":  # half a feature's breadth bounds the curvature of equation 3.17, so this step cannot overshoot
            step = totals / ONE / (graph.breadth[:, None] / 2)
            return np.exp(log_normalised(logs(state.rules) + step))
        case "harmonic":
            return totals / labelled
        case "majority":
            present = np.where(decided(state.rules), state.rules.argmax(axis=1), UNLABELLED)
            return distributions(relabelled(totals, present), label_count)
        case _:  # equation 3.5
            return (totals + settings.smoothing) / (labelled + label_count * settings.smoothing)


def precise(totals: Array, threshold: float) -> BoolArray:
    """Mark the features whose precision exceeds the threshold.

    The precision is the raw one (equation 3.4): with smoothing, no rare feature could ever pass.
    """
    return totals.max(axis=1) > threshold * totals.sum(axis=1)


def restricted_to(rules: Float64Array, kept: BoolArray) -> Float64Array:
    """Make the rules of all but the kept features uniform, so that they say nothing."""
    return np.where(kept[:, None], rules, 1 / rules.shape[1])


def labelled_by(graph: ExampleGraph, state: State, rules: Float64Array, settings: RuleSettings) -> State:
    """Label the examples anew: lines 4 to 11 of Algorithm 2, or lines 5 to 10 of Algorithm 4 and their like."""
    algorithm = settings.algorithm
    scores = predict(graph.rows, rules, COMBINATIONS[algorithm])
    labels = relabelled(scores, state.labels)
    if algorithm in ("yarowsky", "cautious", "dl-cotrain", "harmonic"):
        labels = np.where(decided(scores), labels, UNLABELLED)
    free = graph.given == UNLABELLED
    labels = np.where(free, labels, graph.given)
    beliefs = distributions(labels, rules.shape[1])
    if algorithm == "harmonic":
        beliefs = np.where(free[:, None], scores, beliefs)
    return State(labels, beliefs, rules)


def objective(graph: ExampleGraph, state: State, settings: RuleSettings) -> int:
    """Return the block's share of the objective, in fixed point.

    No objective is known for the algorithms that take the best rule.
    """
    rows = graph.rows
    beliefs = state.beliefs
    rules = state.rules
    algorithm = settings.algorithm
    if algorithm == "em":
        return state.loss
    if algorithm == "dl-2-s":  # equation 3.15
        terms = -(beliefs + settings.smoothing / rules.shape[1]) * gather(rows, logs(rules), largest=False)
    elif COMBINATIONS[algorithm] == "sum":  # equation 3.12, K for t² and equation 3.11
        terms = -2 * beliefs * gather(rows, rules, largest=False)
        if algorithm != "majority":
            terms += gather(rows, rules**2, largest=False)
        if algorithm == "harmonic":
            terms += lengths(rows)[:, None] * beliefs**2
    else:  # equation 3.1
        if algorithm == "dl-2-ml":
            log_scores = gather(rows, logs(rules), largest=False)
        else:
            log_scores = logs(predict(rows, rules, "max"))
        terms = -beliefs * log_normalised(log_scores)
    return int(np.rint(ONE * terms.sum(axis=1)).astype(np.int64).sum())
