"""Admitting only so many rules or examples in a round. Blocks offer their best, and the driver chooses."""

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array
from foldwise.rules.algorithms import ExampleGraph, State, precise, restricted_to
from foldwise.rules.prediction import TIE, UNLABELLED, distributions, gather, logs, predict


def _best(groups: Array, scores: Array, names: Array, quotas: Array) -> Array:
    """Return records of group, score and name: the best few of each group, with the least name first among equals."""
    order = np.lexsort((names, -scores, groups))
    sorted_groups = groups[order]
    rank_in_group = np.arange(len(order)) - np.searchsorted(sorted_groups, sorted_groups)
    kept = order[rank_in_group < quotas[sorted_groups]]
    columns = {"group": groups[kept], "score": scores[kept], "name": names[kept]}
    return np.rec.fromarrays(list(columns.values()), [(name, column.dtype) for name, column in columns.items()])


def best_of(parts: list[Array], quotas: Array) -> Array:
    """Choose the best of all blocks' candidates."""
    candidates = np.concatenate(parts)
    return _best(candidates["group"], candidates["score"], candidates["name"], quotas)


def candidate_rules(graph: ExampleGraph, totals: Array, among: BoolArray, threshold: float, quotas: Array) -> Array:
    """Offer, per label, the precise rules that the most labelled examples have (Collins and Singer 1999)."""
    rows = np.flatnonzero(graph.owned & among & precise(totals, threshold))
    return _best(totals[rows].argmax(axis=1), totals[rows].sum(axis=1), graph.keys[rows], quotas)


def _lead(scores: Float64Array) -> Float64Array:
    """Return how far each row's best score is above its next best."""
    ascending = np.sort(scores, axis=1)
    return ascending[:, -1] - ascending[:, -2]


def predicted_sizes(graph: ExampleGraph, rules: Float64Array) -> Array:
    """Count, per label, the examples that are given it or that the rules give it.

    The seeds alone say little about that ratio. Their rules often tie, and a tie counts for no label:
    it would otherwise favour those whose names come first.
    """
    scores = predict(graph.rows, rules, "max")
    predicted = np.where(_lead(scores) > TIE, scores.argmax(axis=1), UNLABELLED)
    labels = np.where(graph.given != UNLABELLED, graph.given, predicted)
    return np.bincount(labels[labels != UNLABELLED], minlength=rules.shape[1])


def _labels_and_log_odds(graph: ExampleGraph, rules: Float64Array) -> tuple[Array, Float64Array]:
    """Return each example's best label by the product of its rules (equation 3.13), and its log-odds to the next best.

    The strongest rule alone would be as sure of an example that other rules contradict as of one that they confirm.
    Log-odds still rank the examples whose probabilities round to 1.
    """
    log_scores = gather(graph.rows, logs(rules), largest=False)
    return log_scores.argmax(axis=1), _lead(log_scores)


def candidate_examples(graph: ExampleGraph, state: State, rules: Float64Array, quotas: Array) -> Array:
    """Offer, per view and label, the unlabelled examples that the view is most confident of (Algorithm 3)."""
    label_count = rules.shape[1]
    candidates = []
    for view, in_view in enumerate((graph.in_first_view, ~graph.in_first_view)):
        labels, log_odds = _labels_and_log_odds(graph, restricted_to(rules, in_view))
        rows = np.flatnonzero((state.labels == UNLABELLED) & (log_odds > TIE))
        groups = view * label_count + labels[rows]
        candidates.append(_best(groups, log_odds[rows], graph.offset + rows, quotas))
    return np.concatenate(candidates)


def with_examples(graph: ExampleGraph, state: State, rules: Float64Array, chosen: Array) -> State:
    """Label the block's chosen examples. Where both views chose an example, the more confident one labels it."""
    label_count = rules.shape[1]
    chosen = chosen[np.argsort(-chosen["score"], kind="stable")]
    labels = state.labels.copy()
    rows, first = np.unique(chosen["name"] - graph.offset, return_index=True)
    in_block = (rows >= 0) & (rows < len(labels))
    labels[rows[in_block]] = chosen["group"][first[in_block]] % label_count
    return State(labels, distributions(labels, label_count), rules)
