"""From the rules of an example's features to its label (Haffari 2009, equations 3.3, 3.6 and 3.13)."""

from typing import Literal

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Ragged, lengths
from foldwise.arrays.jit import kernel

Combination = Literal["max", "sum", "product"]
UNLABELLED = -1
TIE = 1e-12
SMALLEST = 1e-300


@kernel
def gather(rows: Ragged, table: Float64Array, largest: bool) -> Float64Array:
    """[example, label]: the sum of its features' rows of a table, or their maximum with zero."""
    found = np.zeros((len(rows.first) - 1, table.shape[1]))
    for example in range(len(found)):
        for feature in rows.items[rows.first[example] : rows.first[example + 1]]:
            for label in range(table.shape[1]):
                now, value = found[example, label], table[feature, label]
                found[example, label] = max(now, value) if largest else now + value
    return found


@kernel
def scatter(rows: Ragged, values: Array, features: int) -> Array:
    """[feature, label]: the sum of its examples' rows."""
    found = np.zeros((features, values.shape[1]), values.dtype)
    for example in range(len(values)):
        for feature in rows.items[rows.first[example] : rows.first[example + 1]]:
            for label in range(values.shape[1]):
                found[feature, label] += values[example, label]
    return found


def logs(values: Array) -> Float64Array:
    return np.log(np.maximum(values, SMALLEST))


def log_normalised(values: Float64Array) -> Float64Array:
    """Logarithms, shifted so that each row's exponentials sum to one."""
    values = values - values.max(axis=1, keepdims=True)
    return values - np.log(np.exp(values).sum(axis=1, keepdims=True))


def predict(rows: Ragged, rules: Float64Array, combination: Combination) -> Float64Array:
    """[example, label]. Under `max` it is the best rule's own score, and else a distribution."""
    if combination == "product":
        return np.exp(log_normalised(gather(rows, logs(rules), False)))
    found = gather(rows, rules, combination == "max")
    found[lengths(rows) == 0] = 1 / rules.shape[1]
    return found if combination == "max" else found / found.sum(axis=1, keepdims=True)


def decided(scores: Array) -> BoolArray:
    """Which rows are not uniform."""
    return scores.max(axis=1) > scores.min(axis=1) + TIE


def relabelled(scores: Array, labels: Array) -> Array:
    """The best label of each row that has one. A row keeps its label unless another is better, so no tie can cycle."""
    present = np.where(labels == UNLABELLED, scores.min(axis=1), scores[np.arange(len(labels)), labels])
    return np.where(scores.max(axis=1) > present + TIE, scores.argmax(axis=1), labels)


def distributions(labels: Array, size: int) -> Float64Array:
    """All on its label, or uniform."""
    return np.vstack([np.eye(size), np.full(size, 1 / size)])[labels]
