"""Choosing one tree from a sentence's derivations. A tree is a mask over the edges of the coarse chart."""

from collections.abc import Callable

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Ragged, owners, take
from foldwise.arrays.jit import int64, kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.em.forests import Forests, best_derivations, inside_outside
from foldwise.parsing.coarse import Chart
from foldwise.parsing.fine import Fine
from foldwise.parsing.settings import Objective

BRACKET_COST = 0.45  # a bracket is worth having if it is likelier than this
FRAGMENT_COST = 1e5  # more than any difference of log-probabilities, which then only break ties
PRODUCT_EXPONENT = 0.4  # the power of each of two models in their product
SAMPLES = 500  # trees drawn in search of the most probable parse
RESCORED = 20  # how many of the likeliest of those are scored exactly


def _best_derivation(chart: Chart, fine: Fine, fragment_cost: float) -> BoolArray:
    """Return the tree of the best derivation, when each fragment has this cost."""
    log_weights = fine.log_weights - fragment_cost * (fine.origin < 0)
    used = fine.origin[best_derivations(fine.forest, log_weights)]
    return np.bincount(used + 1, minlength=len(chart.production) + 1)[1:] > 0


def max_constituents(chart: Chart, posteriors: Array, brackets: Ragged) -> BoolArray:
    """Return the tree with the most expected brackets (Goodman 1996), less a cost for each (Sangati and Zuidema 2011).

    `brackets` has those of each label.
    """
    node_of_edge = owners(chart.forest.first_edge)
    node_brackets = take(brackets, chart.label)
    node_of_bracket = owners(node_brackets.first)
    span = (chart.start * (chart.end[-1] + 1) + chart.end)[node_of_bracket]
    _, bracket = np.unique(span << 32 | node_brackets.items, return_inverse=True)
    node_posteriors = np.bincount(node_of_edge, posteriors)
    bracket_posteriors = np.bincount(bracket, node_posteriors[node_of_bracket])
    gain = np.bincount(node_of_bracket, bracket_posteriors[bracket] - BRACKET_COST, len(chart.label))
    return best_derivations(chart.forest, gain[node_of_edge] + 1e-6 * posteriors)


@kernel
def _samples(forest: Forests, shares: Float64Array, count: int) -> tuple[BoolArray, Float64Array]:
    """Draw trees by each edge's share of its node. Return the distinct ones, and their log-probabilities."""
    trees = np.zeros((count, len(shares)), np.bool_)
    log_probabilities = np.zeros(count)
    seen = {NO_KEY}  # the trees' keys; this one only gives numba the set's type
    for sample in range(count):
        row = len(seen) - 1  # a tree that was seen before is overwritten by the next
        trees[row] = False
        log_probabilities[row] = 0.0
        key = NO_KEY
        waiting = [len(forest.first_edge) - 2]
        while waiting:
            node = waiting.pop()
            draw = (extend(extend(NO_KEY, sample), node) >> np.uint64(11)) / 2.0**53  # uniform, from 0 to 1
            edge = forest.first_edge[node]
            while edge + 1 < forest.first_edge[node + 1] and draw >= shares[edge]:
                draw -= shares[edge]
                edge += 1
            trees[row, edge] = True
            log_probabilities[row] += np.log(shares[edge])
            key = extend(key, edge)
            for tail in (forest.left[edge], forest.right[edge]):
                if tail >= 0:
                    waiting.append(int64(tail))
        seen.add(key)
    distinct = len(seen) - 1
    return trees[:distinct], log_probabilities[:distinct]


def _shares(chart: Chart, posteriors: Array) -> Array:
    """Return each edge's probability given its node."""
    node = owners(chart.forest.first_edge)
    floored = posteriors + 1e-12
    return floored / np.bincount(node, floored)[node]


def product(chart: Chart, first: Array, second: Array) -> Array:
    """Return the posteriors of edges under the product of two models, from those under each (after Petrov 2010)."""
    log_weights = PRODUCT_EXPONENT * np.log(_shares(chart, first) * _shares(chart, second))
    return inside_outside(chart.forest, log_weights, per_edge=True).edges


def choose(
    objective: Objective,
    chart: Chart,
    fine: Fine,
    brackets: Ragged,
    log_probability: Callable[[BoolArray], float],
    second: Array | None,
) -> BoolArray:
    """Return the best tree under an objective. `second` has another model's posteriors of the chart's edges.

    The most probable parse is NP-hard (Sima'an 1996), so it is sought among likely trees, each scored exactly.
    """
    if objective == "mpd":
        return _best_derivation(chart, fine, 0.0)
    if objective == "shortest":
        return _best_derivation(chart, fine, FRAGMENT_COST)
    fine_posteriors = inside_outside(fine.forest, fine.log_weights, per_edge=True).edges
    posteriors = np.bincount(fine.origin + 1, fine_posteriors, len(chart.production) + 1)[1:]
    combined = posteriors if second is None else product(chart, posteriors, second)
    constituents = max_constituents(chart, combined, brackets)
    if objective == "mcp":
        return constituents
    trees, log_probabilities = _samples(chart.forest, _shares(chart, posteriors), SAMPLES)
    likeliest = trees[np.argsort(-log_probabilities, kind="stable")[:RESCORED]]
    candidates = [*likeliest, constituents, _best_derivation(chart, fine, 0)]
    return max(candidates, key=log_probability)
