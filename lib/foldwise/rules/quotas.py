"""Admitting only so many rules or examples in a round. Blocks offer their best, and the driver chooses."""

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array
from foldwise.rules.algorithms import Graph, State, only, precise
from foldwise.rules.prediction import UNLABELLED, decided, distributions, predict


def _best(groups: Array, merit: Array, names: Array, quotas: Array) -> Array:
    """Rows of group, merit and name: the best few of each group, with the least name first among equals."""
    order = np.lexsort((names, -merit, groups))
    kept = order[np.arange(len(order)) - np.searchsorted(groups[order], groups[order]) < quotas[groups[order]]]
    columns = {"group": groups[kept], "merit": merit[kept], "name": names[kept]}
    return np.rec.fromarrays(list(columns.values()), [(name, column.dtype) for name, column in columns.items()])


def best_of(parts: list[Array], quotas: Array) -> Array:
    """The best of all blocks' candidates."""
    every = np.concatenate(parts)
    return _best(every["group"], every["merit"], every["name"], quotas)


def candidate_rules(graph: Graph, totals: Array, among: BoolArray, threshold: float, quotas: Array) -> Array:
    """Collins and Singer (1999): per label, the precise rules that the most labelled examples have."""
    rows = np.flatnonzero(graph.owned & among & precise(totals, threshold))
    return _best(totals[rows].argmax(axis=1), totals[rows].sum(axis=1), graph.keys[rows], quotas)


def predicted_sizes(graph: Graph, state: State, rules: Float64Array) -> Array:
    """Per label, the examples that have it or that the rules give it. The seeds alone say little about that ratio."""
    scores = predict(graph.rows, rules, "max")
    labels = np.where(
        graph.given != UNLABELLED, graph.given, np.where(decided(scores), scores.argmax(axis=1), state.labels)
    )
    return np.bincount(labels[labels != UNLABELLED], minlength=rules.shape[1])


def candidate_examples(graph: Graph, state: State, rules: Float64Array, quotas: Array) -> Array:
    """Algorithm 3: per view and label, the unlabelled examples that it is surest of."""
    size, found = rules.shape[1], []
    for view, own in enumerate((graph.in_first_view, ~graph.in_first_view)):
        scores = predict(graph.rows, only(rules, own), "max")
        rows = np.flatnonzero((state.labels == UNLABELLED) & decided(scores))
        found.append(
            _best(view * size + scores[rows].argmax(axis=1), scores[rows].max(axis=1), graph.offset + rows, quotas)
        )
    return np.concatenate(found)


def with_examples(graph: Graph, state: State, rules: Float64Array, chosen: Array) -> State:
    """Where both views chose an example, the surer one labels it."""
    chosen, labels = chosen[np.argsort(-chosen["merit"], kind="stable")], state.labels.copy()
    rows, first = np.unique(chosen["name"] - graph.offset, return_index=True)
    own = (rows >= 0) & (rows < len(labels))
    labels[rows[own]] = chosen["group"][first[own]] % rules.shape[1]
    return State(labels, distributions(labels, rules.shape[1]), rules)
