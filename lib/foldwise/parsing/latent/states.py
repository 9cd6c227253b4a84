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
        """Return where each rule's values start, plus one end marker."""
        return offsets(states ** (self.rows[:, :TERMINAL] >= 0).sum(axis=1))

    def by_arity(self, states: int) -> list[tuple[Array, Array]]:
        """Return, for each arity, the rules' categories and their places in `values` as [rule, parent, ...]."""
        first = self.first(states)
        arity = (self.rows[:, 1:TERMINAL] >= 0).sum(axis=1)
        groups = []
        for children in range(3):
            rules = np.flatnonzero(arity == children)
            places = first[rules, None] + np.arange(states ** (children + 1))
            shape = (states,) * (children + 1)
            groups.append((self.rows[rules, : children + 1], places.reshape(-1, *shape)))
        return groups


def plain_of(labels: Sequence[Label], productions: Productions) -> Plain:
    ids: dict[object, int] = {}
    categories = [ids.setdefault((label.kind, label.names), len(ids)) for label in labels]
    category = np.array([*categories, -1])  # an absent child stays -1
    rows = np.column_stack([category[productions.rows[:, :TERMINAL]], productions.rows[:, TERMINAL]])
    rows, rule = np.unique(rows, axis=0, return_inverse=True)
    return Plain(rule.ravel().astype(np.int32), rows)


def estimated(plain: Plain, counts: Float64Array, states: int) -> Tensors:
    """Smooth and normalise the expected counts. This is the M-step."""
    first = plain.first(states)
    # The values come in runs, one for each rule and state of its parent.
    run_sizes = np.repeat(np.diff(first) // states, states)
    parent_state = (plain.rows[:, LABEL, None] * states + np.arange(states)).ravel()

    def state_totals(values: Float64Array) -> Float64Array:
        return np.bincount(parent_state, np.add.reduceat(values, offsets(run_sizes)[:-1])) + np.float64(1e-9)

    shares = state_totals(counts).reshape(-1, states)
    shares /= shares.sum(axis=1, keepdims=True)
    prior = PRIOR if states > 1 else 1e-9
    smoothed = counts.copy()
    for categories, places in plain.by_arity(states):
        added = np.full(len(categories), prior)
        for column in categories.T:
            added = np.einsum("r...,rs->r...s", added, shares[column])
        smoothed[places] += added
    probabilities = smoothed / np.repeat(state_totals(smoothed)[parent_state], run_sizes)
    return Tensors(first, probabilities.astype(np.float32), states)


def split(plain: Plain, model: Tensors, seed: int) -> Tensors:
    """Split each state in two, which differ a little (Petrov et al. 2006)."""
    states = 2 * model.states
    first = plain.first(states)
    values = 1 + NOISE * (2 * uniform(hash_columns(np.arange(first[-1]), seed=seed + states)) - 1)
    for (_, old), (_, new) in zip(plain.by_arity(model.states), plain.by_arity(states), strict=True):
        for axis in range(1, new.ndim):
            old = old.repeat(2, axis)
        children = new.ndim - 2
        values[new] *= model.values[old] / 2**children
    return Tensors(first, values.astype(np.float32), states)
