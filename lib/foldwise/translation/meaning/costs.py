"""What an omission or an invention costs, given the rate of the demand that it leaves unmet."""

import math

import numpy as np

from foldwise.arrays.flat import Float32Array, Float64Array, Int64Array
from foldwise.arrays.jit import hot, kernel

HIGHEST_RATE = 0.98
FREE_SURPRISE = 0.5  # in nats
# A demand that is met this often is firm: breaking it is taken for a change of meaning. Articles lie near or below the
# first rate, and negations reach the second. They were chosen on the English-German catalogs' dev set.
FIRM_FROM = 0.88
FIRM_RATE = 0.9


@hot
def surprise(rate: float) -> float:
    """In nats."""
    return max(-math.log1p(-min(rate, HIGHEST_RATE)) - FREE_SURPRISE, 0.0)


@hot
def firmness(rate: float) -> float:
    """From 0 to 1."""
    return min(max((rate - FIRM_FROM) / (FIRM_RATE - FIRM_FROM), 0.0), 1.0)


@kernel
def surprise_and_firmness(first: Int64Array, rates: Float32Array) -> tuple[Float64Array, Float64Array]:
    """Their sums over each row of words."""
    surprises = np.zeros(len(first) - 1)
    firmnesses = np.zeros(len(first) - 1)
    for row in range(len(surprises)):
        for word in range(first[row], first[row + 1]):
            if rates[word]:
                surprises[row] += surprise(rates[word])
                firmnesses[row] += firmness(rates[word])
    return surprises, firmnesses
