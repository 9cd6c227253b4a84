"""Inside and outside scores, with a number for each hidden state of a node."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float32Array, Float64Array, Int64Array
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.tally import ONE
from foldwise.em.forests import Forests

SLIGHT = 1e-7  # a state with a smaller share is passed over
ROUNDER = 1.5 * 2.0**52 / ONE  # adding this and taking it off rounds to fixed point, so that sums are exact


class Tensors(NamedTuple):
    """Per rule, the probabilities of its children's states given its own: [own, left, right], less any absent child."""

    first: Int64Array  # per rule, plus one end marker
    values: Float32Array
    states: int


@hot
def _pairs(left: Float64Array, right: Float64Array, size: int, pairs: Float64Array) -> None:
    width = len(right) if size > len(left) else 1
    for one in range(size // width):
        for other in range(width):
            pairs[one * width + other] = left[one] * right[other]


@kernel
def sums(forests: Forests, log_factor: Float64Array, model: Tensors, counts: Float64Array) -> Float64Array:
    """Each edge's posterior. Its parameter is a rule, or -1 if all states fit. Uses are added to `counts`, if any."""
    k, found, every = model.states, np.zeros(len(forests.parameter)), np.ones(model.states, np.float32)
    pairs, wanted = np.empty(k * k), np.empty(k * k)
    for example in range(len(forests.first_node) - 1):
        base, nodes = forests.first_node[example], forests.first_node[example + 1] - forests.first_node[example]
        inside, outside, scale = np.zeros((nodes + 1, k)), np.zeros((nodes + 1, k)), np.zeros(nodes + 1)
        inside[-1] = 1.0  # that of an absent child; the others add up to one, and `scale` has the logarithm of the rest
        for node in range(nodes):
            edges, top, own = (
                range(forests.first_edge[base + node], forests.first_edge[base + node + 1]),
                -1e300,
                inside[node],
            )
            for edge in edges:
                found[edge] = scale[forests.left[edge]] + scale[forests.right[edge]] + log_factor[edge]
                top = max(top, found[edge])
            for edge in edges:
                rule, factor = forests.parameter[edge], np.exp(found[edge] - top)
                values = model.values[model.first[rule] : model.first[rule + 1]] if rule >= 0 else every
                size = len(values) // k
                _pairs(inside[forests.left[edge]], inside[forests.right[edge]], size, pairs)
                for pair in range(size):
                    if pairs[pair] > SLIGHT:
                        weight = factor * pairs[pair]
                        for state in range(k):
                            own[state] += weight * values[np.uint64(state * size + pair)]
            total = own.sum()
            scale[node] = top + np.log(total)
            own /= max(total, 1e-300)
        outside[nodes - 1] = 1.0
        for node in range(nodes - 1, -1, -1):
            for edge in range(forests.first_edge[base + node], forests.first_edge[base + node + 1]):
                rule, left, right = forests.parameter[edge], forests.left[edge], forests.right[edge]
                factor, found[edge] = np.exp(found[edge] - scale[node]), 0.0
                values = model.values[model.first[rule] : model.first[rule + 1]] if rule >= 0 else every
                size = len(values) // k
                _pairs(inside[left], inside[right], size, pairs)
                wanted[:size] = 0.0
                for state in range(k):
                    if outside[node, state] * inside[node, state] > SLIGHT:
                        weight, row = factor * outside[node, state], values[state * size : (state + 1) * size]
                        for pair in range(size):
                            wanted[pair] += weight * row[pair]
                        if len(counts) and rule >= 0:
                            uses = counts[model.first[rule] + state * size :]
                            for pair in range(size):
                                uses[pair] += (weight * row[pair] * pairs[pair] + ROUNDER) - ROUNDER
                width = k if size > k else 1
                for one in range(size // width):
                    reached = 0.0
                    for other in range(width):
                        reached += wanted[one * width + other] * inside[right, other]
                        outside[right, other] += wanted[one * width + other] * inside[left, one]
                    outside[left, one] += reached
                    found[edge] += reached * inside[left, one]
    return found
