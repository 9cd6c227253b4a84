"""The derivations of each training tree from the fragments that occur in it, as forests for the EM loop."""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Int32Array
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import hash_columns, number, sum_by
from foldwise.arrays.tally import ONE
from foldwise.em.forests import EmParameters, Forests, inside_outside, usable
from foldwise.parsing.fragments.growing import SITE, Block, FragmentOccurrences
from foldwise.parsing.trees.binary import Binary

BACK_OFF = 1e-5  # the weight of a production that cross-validation does not admit
STEP = -1000.0  # as each fragment's log weight, this leaves only the shortest derivations, and those alike

# The fixed weights, which follow the estimated ones.
JOIN = 0  # of an edge that only joins two tails
RULE = 1  # of a production that is not admitted
BARRED = 2  # of a larger fragment that is not admitted

# The rows of a table of edges.
PARAMETER = 0
LEFT = 1
RIGHT = 2


class TreeDerivations(NamedTuple):
    forests: Forests
    parameters: EmParameters
    edge: Int32Array  # per occurrence


@hot
def _tail(below: int, child: int, site: Int32Array, joined: Int32Array) -> int:
    """Return the forest node that stands for the sites under a child, or -1 if there are none."""
    if below != SITE:
        return joined[below]
    return site[child] if child >= 0 else -1


@kernel
def _forests(
    trees: Binary, occurrences: FragmentOccurrences, parameter: Int32Array, join: int
) -> tuple[Forests, Int32Array]:
    """Make each tree node a forest node, with an edge for each fragment rooted there. Also return those edges.

    An edge has only two tails. So a fragment that is part of a larger one, and has sites under both its children, gets
    an extra node that joins them.
    """
    size = len(occurrences.node)
    nodes = len(trees.left)
    is_part = np.zeros(size + 1, np.bool_)  # the extra entry is that of SITE
    is_part[occurrences.left] = True
    is_part[occurrences.right] = True
    site = np.empty(nodes, np.int32)  # per tree node: its forest node
    joined = np.full(size, -1, np.int32)  # per occurrence: the forest node that stands for all its sites
    edge_of = np.empty(size, np.int32)  # per occurrence
    first_node = np.zeros(len(trees.first), np.int64)
    first_edge = np.zeros(nodes + size + 1, np.int64)
    edges = np.empty((3, 2 * size), np.int32)
    node_count = 0
    edge_count = 0
    for tree in range(len(trees.first) - 1):
        for node in range(trees.first[tree], trees.first[tree + 1]):
            for joining in (True, False):  # the joining nodes come before that of the tree node
                for level in range(len(occurrences.first)):
                    for occurrence in range(occurrences.first[level, node], occurrences.first[level, node + 1]):
                        left = _tail(occurrences.left[occurrence], trees.left[node], site, joined)
                        right = _tail(occurrences.right[occurrence], trees.right[node], site, joined)
                        edges[LEFT, edge_count] = left
                        edges[RIGHT, edge_count] = right
                        if not joining:
                            edges[PARAMETER, edge_count] = parameter[occurrence]
                            edge_of[occurrence] = edge_count
                            edge_count += 1
                        elif min(left, right) < 0:
                            joined[occurrence] = max(left, right)
                        elif is_part[occurrence]:
                            edges[PARAMETER, edge_count] = join
                            joined[occurrence] = node_count - first_node[tree]
                            edge_count += 1
                            node_count += 1
                            first_edge[node_count] = edge_count
            site[node] = node_count - first_node[tree]
            node_count += 1
            first_edge[node_count] = edge_count
        first_node[tree + 1] = node_count
    forests = Forests(
        first_node,
        first_edge[: node_count + 1],
        edges[PARAMETER, :edge_count],
        edges[LEFT, :edge_count],
        edges[RIGHT, :edge_count],
    )
    return forests, edge_of


def admitted(occurrences: FragmentOccurrences, cross_validate: bool) -> BoolArray:
    """Return, per occurrence, whether a derivation may use it with an estimated weight."""
    return (usable(occurrences.folds) | (not cross_validate))[occurrences.fragment]


def derivations(
    block: Block, occurrences: FragmentOccurrences, cross_validate: bool, per_fold: bool, prior: float
) -> TreeDerivations:
    """Build a block's forests and their parameters. With `per_fold`, each fold has separate parameters."""
    chosen = np.flatnonzero(admitted(occurrences, cross_validate))
    nodes = occurrences.node[chosen]
    fold = block.fold if per_fold else np.zeros_like(block.fold)
    keys, places = number(hash_columns(occurrences.keys[occurrences.fragment[chosen]], fold[nodes]))
    group_keys, group_of_node = number(hash_columns(block.trees.label, fold))
    group = np.empty(len(keys), np.int32)
    group[places] = group_of_node[nodes]
    parameter = (len(keys) + np.where(occurrences.fragment < occurrences.rules, RULE, BARRED)).astype(np.int32)
    parameter[chosen] = places
    fixed = [0, math.log(prior * BACK_OFF), -np.inf]  # JOIN, RULE and BARRED
    log_factor = np.concatenate([np.full(len(keys), math.log(prior)), fixed])
    forests, edge = _forests(block.trees, occurrences, parameter, len(keys) + JOIN)
    return TreeDerivations(forests, EmParameters(keys, group, group_keys, log_factor), edge)


def shortest(parameters: EmParameters) -> Float64Array:
    """Return log weights under which only the shortest derivations count."""
    return np.concatenate([np.full(len(parameters.keys), STEP), [0, STEP, -np.inf]])


def uses(derived: TreeDerivations, log_weights: Float64Array) -> Array:
    """Return, per occurrence, the posterior probability that its tree's derivation uses it."""
    return inside_outside(derived.forests, log_weights, per_edge=True).edges[derived.edge]


def by_fold_and_label(block: Block, occurrences: FragmentOccurrences, used: Array, folds: int, labels: int) -> Array:
    """Sum the uses of occurrences into [fold, label], in fixed point."""
    group = (block.fold.astype(np.int64) * labels + block.trees.label)[occurrences.node]
    return sum_by(group, np.rint(used * np.float64(ONE)), folds * labels).reshape(folds, labels)
