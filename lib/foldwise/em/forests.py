"""Packed forests of derivations, and the inside-outside pass over them. Nothing here knows what a fragment is."""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float32Array, Float64Array, Int32Array, Int64Array, KeyArray
from foldwise.arrays.jit import kernel
from foldwise.arrays.tally import ONE

UNDERFLOW = -24.0  # an edge this far below its node's best, in log space, has a count too small for fixed point


class Forests(NamedTuple):
    """The derivations of a block of examples. Nodes are in bottom-up order, and an example's last is its root.

    A node without edges is a leaf, of weight one. An edge's tails are counted from its example's first node.
    """

    first_node: Int64Array  # per example, plus one end marker
    first_edge: Int64Array  # per node, plus one end marker
    parameter: Int32Array  # per edge: an index into the block's weights
    left: Int32Array  # per edge: its first tail, or -1
    right: Int32Array  # per edge: its second tail, or -1; empty if no edge has one, as in a lattice


class EmParameters(NamedTuple):
    """The weights that a block's edges name: first those that EM estimates, then fixed ones."""

    keys: KeyArray  # per estimated parameter, sorted: the same key in another block is the same parameter
    group: Int32Array  # per estimated parameter: the index of the group within which probabilities sum to one
    group_keys: KeyArray  # sorted
    log_factor: Float64Array  # per weight: a constant, which an estimated parameter's probability multiplies


class Posteriors(NamedTuple):
    counts: Int64Array  # per weight, in fixed point
    edges: Float32Array  # per edge, if asked for
    likelihoods: Float64Array  # per example, as logarithms: -inf if no derivation has any weight

    @property
    def likelihood(self) -> int:
        """Return the sum over the examples that have a derivation, in units of 1 / ONE."""
        return int(np.rint(self.likelihoods[self.likelihoods > -np.inf] * ONE).astype(np.int64).sum())


def usable(folds: Array) -> Array:
    """Whether a fragment that occurs in these folds (a bit mask) may be used in an example that it occurs in.

    Cross-validation admits for fold k the fragments of the other folds (Mylonakis 2012, equation 3.9). A fragment in
    an example's forest has that example's fold in its mask already, so it needs any second one.
    """
    return np.bitwise_count(folds) >= 2


@kernel
def _inside_outside(
    forests: Forests, log_weights: Float64Array, counts: Int64Array, edges: Float32Array, likelihoods: Float64Array
) -> None:
    branching = len(forests.right) > 0
    for example in range(len(likelihoods)):
        base = forests.first_node[example]
        nodes = forests.first_node[example + 1] - base
        first_edge = forests.first_edge[base : base + nodes + 1]
        start = first_edge[0]
        inside = np.zeros(nodes + 1)  # the extra entry is the weight of tail -1
        share = np.empty(first_edge[nodes] - start)  # an edge's weight over that of its node's best edge
        total = np.ones(nodes)  # the sum of a node's shares
        for node in range(nodes):
            if first_edge[node] == first_edge[node + 1]:
                continue
            best = -np.inf
            for edge in range(first_edge[node], first_edge[node + 1]):
                score = log_weights[forests.parameter[edge]] + inside[forests.left[edge]]
                if branching:
                    score += inside[forests.right[edge]]
                share[edge - start] = score
                best = max(best, score)
            mass = 0.0
            for edge in range(first_edge[node], first_edge[node + 1]):
                gap = share[edge - start] - best
                share[edge - start] = math.exp(gap) if gap > UNDERFLOW else 0.0
                mass += share[edge - start]
            total[node] = mass
            inside[node] = best + math.log(mass)
        likelihoods[example] = inside[nodes - 1]
        if not inside[nodes - 1] > -np.inf:
            continue
        visits = np.zeros(nodes + 1)  # the expected number of visits to each node
        visits[nodes - 1] = 1.0
        for node in range(nodes - 1, -1, -1):
            if visits[node] == 0:
                continue
            scale = visits[node] / total[node]
            for edge in range(first_edge[node], first_edge[node + 1]):
                posterior = scale * share[edge - start]
                if posterior > 0:
                    counts[forests.parameter[edge]] += np.int64(posterior * ONE + 0.5)
                    visits[forests.left[edge]] += posterior
                    if branching:
                        visits[forests.right[edge]] += posterior
                    if len(edges):
                        edges[edge] = posterior


def inside_outside(forests: Forests, log_weights: Float64Array, per_edge: bool = False) -> Posteriors:
    """Return each weight's expected count, each example's likelihood and, with `per_edge`, each edge's posterior."""
    counts = np.zeros(len(log_weights), np.int64)
    edges = np.zeros(len(forests.parameter) if per_edge else 0, np.float32)
    likelihoods = np.zeros(len(forests.first_node) - 1)
    _inside_outside(forests, log_weights, counts, edges, likelihoods)
    return Posteriors(counts, edges, likelihoods)


@kernel
def best_derivations(forests: Forests, log_weights: Float64Array) -> BoolArray:
    """Return, per edge, whether it is in its example's best (Viterbi) derivation."""
    chosen = np.zeros(len(forests.parameter), np.bool_)
    branching = len(forests.right) > 0
    for example in range(len(forests.first_node) - 1):
        base = forests.first_node[example]
        nodes = forests.first_node[example + 1] - base
        scores = np.zeros(nodes + 1)  # here and below, the extra entry is that of tail -1
        best_edge = np.full(nodes + 1, -1, np.int64)
        for node in range(nodes):
            for edge in range(forests.first_edge[base + node], forests.first_edge[base + node + 1]):
                score = log_weights[forests.parameter[edge]] + scores[forests.left[edge]]
                if branching:
                    score += scores[forests.right[edge]]
                if best_edge[node] < 0 or score > scores[node]:
                    scores[node] = score
                    best_edge[node] = edge
        waiting = [best_edge[nodes - 1]]
        while waiting:
            edge = waiting.pop()
            if edge >= 0:
                chosen[edge] = True
                waiting.append(best_edge[forests.left[edge]])
                if branching:
                    waiting.append(best_edge[forests.right[edge]])
    return chosen
