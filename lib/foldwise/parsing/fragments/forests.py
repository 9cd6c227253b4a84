"""The derivations of each training tree from the fragments that occur in it, as forests for the EM loop."""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Int32Array
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import hash_columns, number, sum_by
from foldwise.arrays.tally import ONE
from foldwise.em.forests import Forests, Parameters, inside_outside, usable
from foldwise.parsing.fragments.growing import SITE, Block, Occurrences
from foldwise.parsing.trees.binary import Binary

BACK_OFF = 1e-5  # the weight of a production that cross-validation does not admit
STEP = -1000.0  # as each fragment's log weight, this leaves only the shortest derivations, and those alike
JOIN, RULE, BARRED = range(3)  # the weights that follow the estimated ones


class Derivations(NamedTuple):
    forests: Forests
    parameters: Parameters
    edge: Int32Array  # per occurrence


@hot
def _tail(below: int, child: int, site: Int32Array, joined: Int32Array) -> int:
    return joined[below] if below != SITE else site[child] if child >= 0 else -1


@kernel
def _forests(trees: Binary, found: Occurrences, parameter: Int32Array, join: int) -> tuple[Forests, Int32Array]:
    """Each tree node is a forest node, with an edge for each fragment rooted there.

    An edge has only two tails. So a fragment that is part of a larger one, and has sites under both its children, gets
    a node of its own that joins them.
    """
    size, nodes = len(found.node), len(trees.left)
    is_part = np.zeros(size + 1, np.bool_)
    is_part[found.left], is_part[found.right] = True, True
    site, joined, edge = np.empty(nodes, np.int32), np.full(size, -1, np.int32), np.empty(size, np.int32)
    first_node, first_edge = np.zeros(len(trees.first), np.int64), np.zeros(nodes + size + 1, np.int64)
    edges, made, at = np.empty((3, 2 * size), np.int32), 0, 0
    for tree in range(len(trees.first) - 1):
        for node in range(trees.first[tree], trees.first[tree + 1]):
            for joining in (True, False):
                for level in range(len(found.first)):
                    for own in range(found.first[level, node], found.first[level, node + 1]):
                        edges[1, at] = one = _tail(found.left[own], trees.left[node], site, joined)
                        edges[2, at] = other = _tail(found.right[own], trees.right[node], site, joined)
                        if not joining:
                            edges[0, at], edge[own] = parameter[own], at
                            at += 1
                        elif min(one, other) < 0:
                            joined[own] = max(one, other)
                        elif is_part[own]:
                            edges[0, at], joined[own] = join, made - first_node[tree]
                            at, made = at + 1, made + 1
                            first_edge[made] = at
            site[node] = made - first_node[tree]
            made += 1
            first_edge[made] = at
        first_node[tree + 1] = made
    return Forests(first_node, first_edge[: made + 1], edges[0, :at], edges[1, :at], edges[2, :at]), edge


def admitted(found: Occurrences, cross_validate: bool) -> BoolArray:
    """Per occurrence."""
    return (usable(found.folds) | (not cross_validate))[found.fragment]


def derivations(block: Block, found: Occurrences, cross_validate: bool, per_fold: bool, prior: float) -> Derivations:
    """With `per_fold`, each fold has parameters of its own."""
    chosen = np.flatnonzero(admitted(found, cross_validate))
    nodes, fold = found.node[chosen], block.fold * per_fold
    keys, places = number(hash_columns(found.keys[found.fragment[chosen]], fold[nodes]))
    group_keys, groups = number(hash_columns(block.trees.label, fold))
    group = np.empty(len(keys), np.int32)
    group[places] = groups[nodes]
    parameter = (len(keys) + np.where(found.fragment < found.rules, RULE, BARRED)).astype(np.int32)
    parameter[chosen] = places
    log_factor = np.concatenate([np.full(len(keys), math.log(prior)), [0, math.log(prior * BACK_OFF), -np.inf]])
    forests, edge = _forests(block.trees, found, parameter, len(keys) + JOIN)
    return Derivations(forests, Parameters(keys, group, group_keys, log_factor), edge)


def shortest(parameters: Parameters) -> Float64Array:
    return np.concatenate([np.full(len(parameters.keys), STEP), [0, STEP, -np.inf]])


def uses(own: Derivations, log_weights: Float64Array) -> Array:
    """Per occurrence, the probability that its tree's derivation uses it."""
    return inside_outside(own.forests, log_weights, per_edge=True).edges[own.edge]


def by_fold_and_label(block: Block, found: Occurrences, used: Array, folds: int, labels: int) -> Array:
    """In fixed point."""
    group = (block.fold.astype(np.int64) * labels + block.trees.label)[found.node]
    return sum_by(group, np.rint(used * np.float64(ONE)), folds * labels).reshape(folds, labels)
