"""What an omission or an invention costs, given the rate of the demand that it leaves unmet."""

import numpy as np

from foldwise.arrays.flat import Array, Int64Array

HIGHEST_RATE = 0.98
FREE_SURPRISE = 0.5  # in nats
# A demand that is met this often is firm: breaking it is taken for a change of meaning. Articles stay below the first
# rate, and negations reach the second. They were chosen on the English-German catalogs' dev set.
FIRM_FROM = 0.86
FIRM_RATE = 0.89


def surprise(rates: Array) -> Array:
    """In nats."""
    return np.maximum(-np.log1p(-np.minimum(rates, HIGHEST_RATE)) - FREE_SURPRISE, 0)


def firmness(rates: Array) -> Array:
    """From 0 to 1."""
    return np.clip((rates - FIRM_FROM) / (FIRM_RATE - FIRM_FROM), 0, 1)


def surprise_and_firmness(first: Int64Array, rates: Array) -> tuple[Array, Array]:
    """Their sums over each row of words."""
    words = np.flatnonzero(rates)
    rows = np.searchsorted(first, words, "right") - 1
    row_count = len(first) - 1
    return np.bincount(rows, surprise(rates[words]), row_count), np.bincount(rows, firmness(rates[words]), row_count)
