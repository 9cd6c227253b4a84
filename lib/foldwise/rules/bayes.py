"""EM for naive Bayes, in which unlabelled examples count for less than labelled ones (Nigam et al. 2000, section 5.3).

Here a state's rules are P(feature | label). Unlike the precision of a rule, that does not follow the size of a class,
so the largest class does not swallow the others.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int64Array, lengths
from foldwise.arrays.tally import ONE
from foldwise.rules.algorithms import ExampleGraph, State
from foldwise.rules.prediction import UNLABELLED, gather, log_normalised, logs, relabelled, scatter

SMOOTHING_SHARE = 0.5  # chosen on the dev half of Senseval


class Sums(NamedTuple):
    """Per label, over all blocks."""

    examples: Float64Array
    features: Float64Array  # each occurrence
    types: Float64Array  # how many distinct features there are


def _weighted_beliefs(graph: ExampleGraph, state: State, weight: float) -> Int64Array:
    """Return [example, label] in fixed point. An unlabelled example counts for `weight`, if it has any features."""
    unlabelled_weight = np.where(lengths(graph.rows) > 0, weight, 0.0)
    example_weight = np.where(graph.given != UNLABELLED, 1.0, unlabelled_weight)
    return np.rint(ONE * example_weight[:, None] * state.beliefs).astype(np.int64)


def counts(graph: ExampleGraph, state: State, weight: float) -> Int64Array:
    """Return the block's expected counts as [feature, label], in fixed point."""
    return scatter(graph.rows, _weighted_beliefs(graph, state, weight), len(graph.keys))


def sums(graph: ExampleGraph, state: State, weight: float) -> Int64Array:
    """Return the block's share of `Sums`, in fixed point."""
    beliefs = _weighted_beliefs(graph, state, weight)
    examples = beliefs.sum(axis=0)
    features = lengths(graph.rows) @ beliefs
    types = np.full(beliefs.shape[1], ONE * graph.owned.sum())
    return np.array([examples, features, types])


def bounded_smoothing(whole: Sums, asked: float) -> float:
    """Limit the smoothing to a share of the mean count of a rule.

    With few seeds and many rare features, the added counts would outweigh the real ones. A common feature then
    looks likelier in the class with the most counts, and that class grows until it has all the examples.
    """
    bound = SMOOTHING_SHARE * whole.features.sum() / max(whole.types.sum(), 1)
    return min(asked, bound) or asked


def step(graph: ExampleGraph, state: State, totals: Array, whole: Sums, weight: float, smoothing: float) -> State:
    """Take the M-step, from the `counts` of all blocks, and then the E-step."""
    rules = (totals / ONE + smoothing) / (whole.features + smoothing * whole.types)
    log_prior = log_normalised(logs(whole.examples[None]))
    log_joint = log_prior + gather(graph.rows, np.log(rules), largest=False)
    log_posterior = log_normalised(log_joint)
    seeded = graph.given != UNLABELLED
    free = ~seeded & (lengths(graph.rows) > 0)
    objective_terms = [
        log_joint[seeded, graph.given[seeded]],  # the likelihood of the labelled examples
        weight * (log_joint - log_posterior)[free, 0],  # the marginal likelihood of the others
        smoothing * np.log(rules[graph.owned]).sum(axis=1),  # the prior on the rules
    ]
    return State(
        labels=np.where(free, relabelled(log_posterior, state.labels), graph.given),
        beliefs=np.where(free[:, None], np.exp(log_posterior), state.beliefs),
        rules=rules,
        loss=-int(np.rint(ONE * np.concatenate(objective_terms)).astype(np.int64).sum()),
    )
