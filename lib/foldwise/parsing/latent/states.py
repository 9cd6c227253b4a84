"""The rules that have hidden states, and how those are split and estimated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, offsets
from foldwise.arrays.keys import hash_columns, uniform
from foldwise.parsing.fragments.inventory import LABEL, TERMINAL, Productions
from foldwise.parsing.latent.sums import Tensors
from foldwise.parsing.trees.binary import Label

NOISE = 0.3  # how far the two halves of a split state start from each other
PRIOR = 1.0  # uses added to each rule, and shared among states as if they did not matter


class Plain(NamedTuple):
    """The productions without Markovisation, which the states replace."""

    rule: Int32Array  # per production
    rows: Array  # per rule, with the columns of a production

    def first(self, states: int) -> Int64Array:
        return offsets(states ** (self.rows[:, :TERMINAL] >= 0).sum(axis=1))

    def by_arity(self, states: int) -> list[tuple[Array, Array]]:
        """For no, one and two children: the rules' categories, and their places in `values` as [rule, own, ...]."""
        first, arity, found = self.first(states), (self.rows[:, 1:TERMINAL] >= 0).sum(axis=1), []
        for children in range(3):
            own = np.flatnonzero(arity == children)
            places = first[own, None] + np.arange(states ** (children + 1))
            found.append((self.rows[own, : children + 1], places.reshape(-1, *[states] * (children + 1))))
        return found


def plain_of(labels: Sequence[Label], productions: Productions) -> Plain:
    ids: dict[object, int] = {}
    category = np.array([*(ids.setdefault(label[:2], len(ids)) for label in labels), -1])
    rows = np.column_stack([category[productions.rows[:, :TERMINAL]], productions.rows[:, TERMINAL]])
    rows, rule = np.unique(rows, axis=0, return_inverse=True)
    return Plain(rule.ravel().astype(np.int32), rows)


def estimated(plain: Plain, counts: Float64Array, states: int) -> Tensors:
    """The M-step."""
    first = plain.first(states)
    sizes = np.repeat(np.diff(first) // states, states)
    own = (plain.rows[:, LABEL, None] * states + np.arange(states)).ravel()

    def totals() -> Float64Array:
        return np.bincount(own, np.add.reduceat(counts, offsets(sizes)[:-1])) + np.float64(1e-9)

    shares, counts = totals().reshape(-1, states), counts.copy()
    shares /= shares.sum(axis=1, keepdims=True)
    for categories, places in plain.by_arity(states):
        added = np.full(len(categories), PRIOR * (states > 1) or 1e-9)
        for column in categories.T:
            added = np.einsum("r...,rs->r...s", added, shares[column])
        counts[places] += added
    return Tensors(first, (counts / np.repeat(totals()[own], sizes)).astype(np.float32), states)


def split(plain: Plain, model: Tensors, seed: int) -> Tensors:
    """Each state in two, which differ a little (Petrov et al. 2006)."""
    first = plain.first(states := 2 * model.states)
    values = 1 + NOISE * (2 * uniform(hash_columns(np.arange(first[-1]), seed=seed + states)) - 1)
    for (_, old), (_, new) in zip(plain.by_arity(model.states), plain.by_arity(states), strict=True):
        for axis in range(1, new.ndim):
            old = old.repeat(2, axis)
        values[new] *= model.values[old] / 2 ** (new.ndim - 2)
    return Tensors(first, values.astype(np.float32), states)
