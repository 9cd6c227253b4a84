"""From the rules of an example's features to its label (Haffari 2009, equations 3.3, 3.6 and 3.13)."""

from typing import Literal

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Ragged, lengths
from foldwise.arrays.jit import kernel

Combination = Literal["max", "sum", "product"]
UNLABELLED = -1
TIE = 1e-12  # scores that differ by no more are equal
SMALLEST = 1e-300  # stands for zero under a logarithm


@kernel
def gather(rows: Ragged, table: Float64Array, largest: bool) -> Float64Array:
    """Return [example, label]: the sum of its features' rows of a table, or their maximum with zero."""
    gathered = np.zeros((len(rows.first) - 1, table.shape[1]))
    for example in range(len(gathered)):
        for feature in rows.items[rows.first[example] : rows.first[example + 1]]:
            for label in range(table.shape[1]):
                so_far = gathered[example, label]
                value = table[feature, label]
                gathered[example, label] = max(so_far, value) if largest else so_far + value
    return gathered


@kernel
def scatter(rows: Ragged, values: Array, features: int) -> Array:
    """Return [feature, label]: the sum of its examples' rows of values."""
    sums = np.zeros((features, values.shape[1]), values.dtype)
    for example in range(len(values)):
        for feature in rows.items[rows.first[example] : rows.first[example + 1]]:
            for label in range(values.shape[1]):
                sums[feature, label] += values[example, label]
    return sums


def logs(values: Array) -> Float64Array:
    return np.log(np.maximum(values, SMALLEST))


def log_normalised(values: Float64Array) -> Float64Array:
    """Shift logarithms so that each row's exponentials sum to one."""
    values = values - values.max(axis=1, keepdims=True)
    return values - np.log(np.exp(values).sum(axis=1, keepdims=True))


def predict(rows: Ragged, rules: Float64Array, combination: Combination) -> Float64Array:
    """Score [example, label]. Under `max` a score is that of the best rule, and else each row is a distribution."""
    if combination == "product":
        return np.exp(log_normalised(gather(rows, logs(rules), largest=False)))
    scores = gather(rows, rules, largest=combination == "max")
    scores[lengths(rows) == 0] = 1 / rules.shape[1]
    if combination == "max":
        return scores
    return scores / scores.sum(axis=1, keepdims=True)


def decided(scores: Array) -> BoolArray:
    """Mark the rows that are not uniform."""
    return scores.max(axis=1) > scores.min(axis=1) + TIE


def relabelled(scores: Array, labels: Array) -> Array:
    """Return the best label of each row that has one.

    A row keeps its label unless another is better, so no tie can cycle.
    """
    present_score = np.where(labels == UNLABELLED, scores.min(axis=1), scores[np.arange(len(labels)), labels])
    return np.where(scores.max(axis=1) > present_score + TIE, scores.argmax(axis=1), labels)


def distributions(labels: Array, size: int) -> Float64Array:
    """Return a row for each label with all its probability on that label, or a uniform one for UNLABELLED."""
    return np.vstack([np.eye(size), np.full(size, 1 / size)])[labels]
