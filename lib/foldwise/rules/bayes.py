"""EM for naive Bayes, in which unlabelled examples count for less than labelled ones (Nigam et al. 2000, section 5.3).

Here a state's rules are P(feature | label). Unlike the precision of a rule, that does not follow the size of a class,
so the largest class does not swallow the others.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int64Array, lengths
from foldwise.arrays.tally import ONE
from foldwise.rules.algorithms import Graph, State
from foldwise.rules.prediction import UNLABELLED, gather, log_normalised, logs, relabelled, scatter

SMOOTHING_SHARE = 0.5  # chosen on the dev half of Senseval


class Sums(NamedTuple):
    """Per label, over all blocks."""

    examples: Float64Array
    features: Float64Array  # each occurrence
    types: Float64Array  # how many distinct features there are


def _weighted(graph: Graph, state: State, weight: float) -> Int64Array:
    """[example, label], in fixed point."""
    worth = np.where(graph.given != UNLABELLED, 1.0, weight * (lengths(graph.rows) > 0))
    return np.rint(ONE * worth[:, None] * state.beliefs).astype(np.int64)


def counts(graph: Graph, state: State, weight: float) -> Int64Array:
    return scatter(graph.rows, _weighted(graph, state, weight), len(graph.keys))


def sums(graph: Graph, state: State, weight: float) -> Int64Array:
    """The block's share of `Sums`, in fixed point."""
    own = _weighted(graph, state, weight)
    return np.array([own.sum(axis=0), lengths(graph.rows) @ own, np.full(own.shape[1], ONE * graph.owned.sum())])


def bounded_smoothing(whole: Sums, asked: float) -> float:
    """At most a share of the mean count of a rule.

    With few seeds and many rare features, the added counts would outweigh the real ones. A common feature then
    looks likelier in the class with the most counts, and that class grows until it has all the examples.
    """
    return min(asked, SMOOTHING_SHARE * whole.features.sum() / max(whole.types.sum(), 1)) or asked


def step(graph: Graph, state: State, totals: Array, whole: Sums, weight: float, smoothing: float) -> State:
    """The M-step, from the `counts` of all blocks, and then the E-step."""
    rules = (totals / ONE + smoothing) / (whole.features + smoothing * whole.types)
    joint = log_normalised(logs(whole.examples[None])) + gather(graph.rows, np.log(rules), False)
    posterior, seeded = log_normalised(joint), graph.given != UNLABELLED
    free = ~seeded & (lengths(graph.rows) > 0)
    terms = [
        joint[seeded, graph.given[seeded]],
        weight * (joint - posterior)[free, 0],
        smoothing * np.log(rules[graph.owned]).sum(axis=1),
    ]
    return State(
        np.where(free, relabelled(posterior, state.labels), graph.given),
        np.where(free[:, None], np.exp(posterior), state.beliefs),
        rules,
        -int(np.rint(ONE * np.concatenate(terms)).astype(np.int64).sum()),
    )
