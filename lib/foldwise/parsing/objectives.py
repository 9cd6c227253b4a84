"""Choosing one tree from a sentence's derivations. A tree is a mask over the edges of the coarse chart."""

from collections.abc import Callable

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Ragged, owners, take
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.em.forests import Forests, best_derivations, inside_outside
from foldwise.parsing.coarse import Chart
from foldwise.parsing.fine import Fine
from foldwise.parsing.settings import Objective

BRACKET_COST = 0.45  # a bracket is worth having if it is likelier than this
FRAGMENT_COST = 1e5  # more than any difference of log-probabilities, which then only break ties
TRUST = 0.4  # the power of each of two opinions in their product
SAMPLES, RESCORED = 500, 20


def _of_derivation(chart: Chart, fine: Fine, cost: float) -> BoolArray:
    used = fine.origin[best_derivations(fine.forest, fine.log_weights - cost * (fine.origin < 0))]
    return np.bincount(used + 1, minlength=len(chart.production) + 1)[1:] > 0


def max_constituents(chart: Chart, posteriors: Array, brackets: Ragged) -> BoolArray:
    """Goodman (1996), with a cost for each bracket (Sangati and Zuidema 2011). `brackets` has those of each label."""
    node, own = owners(chart.forest.first_edge), take(brackets, chart.label)
    span = (chart.start * (chart.end[-1] + 1) + chart.end)[owners(own.first)]
    _, bracket = np.unique(span << 32 | own.items, return_inverse=True)
    likelihood = np.bincount(bracket, np.bincount(node, posteriors)[owners(own.first)])
    gain = np.bincount(owners(own.first), likelihood[bracket] - BRACKET_COST, len(chart.label))
    return best_derivations(chart.forest, gain[node] + 1e-6 * posteriors)


@kernel
def _samples(forest: Forests, shares: Float64Array, count: int) -> tuple[BoolArray, Float64Array]:
    """Distinct trees drawn by each node's shares of its edges, and their log-probabilities under those."""
    trees, logs, seen = np.zeros((count, len(shares)), np.bool_), np.zeros(count), {NO_KEY}
    for sample in range(count):
        waiting, key, kept = [len(forest.first_edge) - 2], NO_KEY, len(seen) - 1
        trees[kept], logs[kept] = False, 0.0
        while waiting:
            node = waiting.pop()
            edge, chance = forest.first_edge[node], (extend(extend(NO_KEY, sample), node) >> np.uint64(11)) / 2.0**53
            while edge + 1 < forest.first_edge[node + 1] and chance >= shares[edge]:
                chance, edge = chance - shares[edge], edge + 1
            trees[kept, edge], logs[kept], key = True, logs[kept] + np.log(shares[edge]), extend(key, edge)
            for tail in (forest.left[edge], forest.right[edge]):
                if tail >= 0:
                    waiting.append(tail + 0)
        seen.add(key)
    return trees[: len(seen) - 1], logs[: len(seen) - 1]


def _shares(chart: Chart, posteriors: Array) -> Array:
    """Each edge's, of its node."""
    node, floored = owners(chart.forest.first_edge), posteriors + 1e-12
    return floored / np.bincount(node, floored)[node]


def product(chart: Chart, one: Array, other: Array) -> Array:
    """The posteriors of edges under the product of two models, from those under each (after Petrov 2010)."""
    return inside_outside(
        chart.forest, TRUST * np.log(_shares(chart, one) * _shares(chart, other)), per_edge=True
    ).edges


def choose(
    objective: Objective,
    chart: Chart,
    fine: Fine,
    brackets: Ragged,
    log_probability: Callable[[BoolArray], float],
    second: Array | None,
) -> BoolArray:
    """The most probable parse is NP-hard (Sima'an 1996), so it is sought among likely trees, each scored exactly.

    `second` has another model's posteriors of the chart's edges.
    """
    if objective in ("mpd", "shortest"):
        return _of_derivation(chart, fine, FRAGMENT_COST * (objective == "shortest"))
    edges = inside_outside(fine.forest, fine.log_weights, per_edge=True).edges
    posteriors = np.bincount(fine.origin + 1, edges, len(chart.production) + 1)[1:]
    constituents = max_constituents(
        chart, posteriors if second is None else product(chart, posteriors, second), brackets
    )
    if objective == "mcp":
        return constituents
    trees, logs = _samples(chart.forest, _shares(chart, posteriors), SAMPLES)
    candidates = [*trees[np.argsort(-logs, kind="stable")[:RESCORED]], constituents, _of_derivation(chart, fine, 0)]
    return max(candidates, key=log_probability)
