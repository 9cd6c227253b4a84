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
    """Per rule, P(children's states | parent's state), as [parent, left, right] less any absent child."""

    first: Int64Array  # per rule, plus one end marker
    values: Float32Array
    states: int


@hot
def _pairs(left: Float64Array, right: Float64Array, size: int, pairs: Float64Array) -> None:
    """Fill `pairs` with the product of the children's scores, for each of the `size` combinations of their states."""
    width = len(right) if size > len(left) else 1
    for left_state in range(size // width):
        for right_state in range(width):
            pairs[left_state * width + right_state] = left[left_state] * right[right_state]


@kernel
def sums(forests: Forests, log_factor: Float64Array, model: Tensors, counts: Float64Array) -> Float64Array:
    """Return each edge's posterior, and add the expected uses of the model's values to `counts`, unless it is empty.

    An edge's parameter is a rule, or -1 if all states fit.
    """
    states = model.states
    posteriors = np.zeros(len(forests.parameter))  # until the outside pass reaches an edge, its log scale
    any_state = np.ones(states, np.float32)
    pair_inside = np.empty(states * states)  # per combination of the children's states
    pair_outside = np.empty(states * states)
    for example in range(len(forests.first_node) - 1):
        base = forests.first_node[example]
        nodes = forests.first_node[example + 1] - base
        # A node's inside scores add up to one, and `log_scale` has the logarithm of what they were divided by.
        inside = np.zeros((nodes + 1, states))
        outside = np.zeros((nodes + 1, states))
        log_scale = np.zeros(nodes + 1)
        inside[-1] = 1.0  # that of an absent child

        for node in range(nodes):
            edges = range(forests.first_edge[base + node], forests.first_edge[base + node + 1])
            largest = -1e300
            scores = inside[node]
            for edge in edges:
                posteriors[edge] = log_scale[forests.left[edge]] + log_scale[forests.right[edge]] + log_factor[edge]
                largest = max(largest, posteriors[edge])
            for edge in edges:
                rule = forests.parameter[edge]
                factor = np.exp(posteriors[edge] - largest)
                values = model.values[model.first[rule] : model.first[rule + 1]] if rule >= 0 else any_state
                size = len(values) // states
                _pairs(inside[forests.left[edge]], inside[forests.right[edge]], size, pair_inside)
                for pair in range(size):
                    if pair_inside[pair] > SLIGHT:
                        weight = factor * pair_inside[pair]
                        for state in range(states):
                            # An unsigned index spares numba's check for a negative one.
                            scores[state] += weight * values[np.uint64(state * size + pair)]
            total = scores.sum()
            log_scale[node] = largest + np.log(total)
            scores /= max(total, 1e-300)

        outside[nodes - 1] = 1.0
        for node in range(nodes - 1, -1, -1):
            for edge in range(forests.first_edge[base + node], forests.first_edge[base + node + 1]):
                rule = forests.parameter[edge]
                left = forests.left[edge]
                right = forests.right[edge]
                factor = np.exp(posteriors[edge] - log_scale[node])
                posteriors[edge] = 0.0
                values = model.values[model.first[rule] : model.first[rule + 1]] if rule >= 0 else any_state
                size = len(values) // states
                _pairs(inside[left], inside[right], size, pair_inside)
                pair_outside[:size] = 0.0
                for state in range(states):
                    if outside[node, state] * inside[node, state] > SLIGHT:
                        weight = factor * outside[node, state]
                        row = values[state * size : (state + 1) * size]
                        for pair in range(size):
                            pair_outside[pair] += weight * row[pair]
                        if len(counts) and rule >= 0:
                            uses = counts[model.first[rule] + state * size :]
                            for pair in range(size):
                                uses[pair] += (weight * row[pair] * pair_inside[pair] + ROUNDER) - ROUNDER
                width = states if size > states else 1
                for left_state in range(size // width):
                    left_outside = 0.0
                    for right_state in range(width):
                        from_above = pair_outside[left_state * width + right_state]
                        left_outside += from_above * inside[right, right_state]
                        outside[right, right_state] += from_above * inside[left, left_state]
                    outside[left, left_state] += left_outside
                    posteriors[edge] += left_outside * inside[left, left_state]
    return posteriors
