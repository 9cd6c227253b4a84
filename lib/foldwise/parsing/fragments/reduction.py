"""Any grammar of fragments as a context-free one, with a symbol for each fragment or part of one.

A rule derives a symbol from a production and, under each child, a symbol or a site. A site derives any symbol with its
label, at that symbol's weight. A listed fragment has one rule. In Goodman's (1996) reduction the symbols are the
treebank's subtrees, and each has a rule for every choice of children to cut off, which covers all fragments exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, Int32Array, Int64Array, offsets
from foldwise.arrays.jit import kernel
from foldwise.parsing.fragments.growing import SITE
from foldwise.parsing.fragments.inventory import Inventory, with_parts


class Rules(NamedTuple):
    """In order of production, left and right."""

    first: Int64Array  # per production, plus one end marker
    left: Int32Array
    right: Int32Array
    symbol: Int32Array
    weights: Float64Array  # per symbol: its logarithm, or -inf for one that is only a part
    factors: Float64Array  # per production: the log weight of its rules


def _rules(inventory: Inventory, rows: Int32Array, weights: Float64Array, factors: Float64Array) -> Rules:
    """Make rules of rows of fragment, left and right. Symbols are numbered by production, so a label's lie together."""
    fragment = rows[:, 0]
    used = np.unique(fragment)
    used = used[np.argsort(inventory.production[used], kind="stable")]
    renumbered = np.full(len(weights) + 1, SITE, np.int32)
    renumbered[used] = np.arange(len(used))
    production = inventory.production[fragment]
    symbol, left, right = renumbered[rows.T]
    order = np.lexsort(((left.astype(np.int64) << 32) + right, production))
    first = offsets(np.bincount(production, minlength=len(factors)))
    return Rules(first, left[order], right[order], symbol[order], weights[used], factors)


def listed(inventory: Inventory, weights: Float64Array) -> Rules:
    """Return a rule for each fragment that has a weight, and for its parts. Weights are normalised per root label."""
    with np.errstate(divide="ignore"):
        log_probabilities = np.log(weights / np.bincount(inventory.labels, weights)[inventory.labels])
    needed = np.flatnonzero(with_parts(weights > 0, inventory.left, inventory.right)).astype(np.int32)
    rows = np.column_stack([needed, inventory.left[needed], inventory.right[needed]])
    return _rules(inventory, rows, log_probabilities, np.zeros(len(inventory.productions.counts)))


@kernel
def _fragments_at(left: Int32Array, right: Int32Array) -> Float64Array:
    """Return, per subtree, the logarithm of the number of fragments with its root."""
    logs = np.full(len(left) + 1, -np.inf)
    for node in range(len(left)):
        logs[node] = np.logaddexp(0, logs[left[node]]) + np.logaddexp(0, logs[right[node]])
    return logs[:-1]


def goodman(subtrees: Inventory, bonnema: bool) -> Rules:
    """Reduce DOP1, or the model of Bonnema, Buying and Scha (1999).

    The latter halves a fragment's count for each child in it.
    """
    rows = np.column_stack([np.arange(len(subtrees.left), dtype=np.int32), subtrees.left, subtrees.right])
    for child_column in (1, 2):
        cut = rows[rows[:, child_column] != SITE]
        cut[:, child_column] = SITE
        rows = np.concatenate([rows, cut])
    log_counts = np.log(subtrees.counts)
    log_fragments = 0 if bonnema else _fragments_at(subtrees.left, subtrees.right)
    log_totals = np.full(subtrees.labels.max() + 1, -np.inf)
    np.logaddexp.at(log_totals, subtrees.labels, log_counts + log_fragments)
    log_factor_per_child = math.log(0.5) if bonnema else -0.0  # stored grammars have the zero with this sign
    factors = log_factor_per_child * subtrees.productions.arities
    return _rules(subtrees, rows, log_counts - log_totals[subtrees.labels], factors)
