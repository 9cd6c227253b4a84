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


def _rules(found: Inventory, rows: Int32Array, weights: Float64Array, factors: Float64Array) -> Rules:
    """From rows of fragment, left and right. Symbols are numbered by production, so that a label's lie together."""
    used = np.unique(rows[:, 0])
    used = used[np.argsort(found.production[used], kind="stable")]
    renumbered = np.full(len(weights) + 1, SITE, np.int32)
    renumbered[used] = np.arange(len(used))
    production, (symbol, left, right) = found.production[rows[:, 0]], renumbered[rows.T]
    order = np.lexsort(((left.astype(np.int64) << 32) + right, production))
    first = offsets(np.bincount(production, minlength=len(factors)))
    return Rules(first, left[order], right[order], symbol[order], weights[used], factors)


def listed(found: Inventory, weights: Float64Array) -> Rules:
    with np.errstate(divide="ignore"):
        logs = np.log(weights / np.bincount(found.labels, weights)[found.labels])
    needed = np.flatnonzero(with_parts(weights > 0, found.left, found.right)).astype(np.int32)
    rows = np.column_stack([needed, found.left[needed], found.right[needed]])
    return _rules(found, rows, logs, np.zeros(len(found.productions.counts)))


@kernel
def _fragments_at(left: Int32Array, right: Int32Array) -> Float64Array:
    """Per subtree, the logarithm of the number of fragments with its root."""
    logs = np.full(len(left) + 1, -np.inf)
    for node in range(len(left)):
        logs[node] = np.logaddexp(0, logs[left[node]]) + np.logaddexp(0, logs[right[node]])
    return logs[:-1]


def goodman(subtrees: Inventory, bonnema: bool) -> Rules:
    """DOP1, or that of Bonnema, Buying and Scha (1999), which halves a fragment's count for each child in it."""
    own, logs = (
        np.column_stack([np.arange(len(subtrees.left), dtype=np.int32), subtrees.left, subtrees.right]),
        np.log(subtrees.counts),
    )
    for column in (1, 2):
        cut = own[own[:, column] != SITE]
        cut[:, column] = SITE
        own = np.concatenate([own, cut])
    totals = np.full(subtrees.labels.max() + 1, -np.inf)
    np.logaddexp.at(totals, subtrees.labels, logs + (0 if bonnema else _fragments_at(subtrees.left, subtrees.right)))
    return _rules(subtrees, own, logs - totals[subtrees.labels], bonnema * math.log(0.5) * subtrees.productions.arities)
