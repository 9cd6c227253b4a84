"""From the counts of fragments to their weights, before these are normalised per root label."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, KeyArray
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import NO_KEY, KeySet, find, hash_columns, key_set
from foldwise.parsing.fragments.growing import SITE, fragment_key
from foldwise.parsing.fragments.inventory import TERMINAL, Inventory, summed
from foldwise.parsing.fragments.settings import FragmentSettings

LEAST = 1e-9  # the weight of a production that an estimator leaves none: every tree keeps a derivation
TRUSTED = 6  # leaving-one-out discounts the counts below this

# The columns of `_splits`, which has a row for each node of a fragment.
LOWER = 0  # the fragment that is rooted at the node
PARENT = 1  # the row of the node's parent
IS_RIGHT = 2  # 1 if the node is a second child
UPPER = 3  # the fragment that remains when the node becomes a site


class _FragmentGraph(NamedTuple):
    """The fragments of an inventory, with their parts, and an index of their keys."""

    keys: KeyArray  # with NO_KEY at the end, for SITE
    production: KeyArray
    left: Int32Array
    right: Int32Array
    known: KeySet
    numbers: Int32Array  # of the known keys, in their order
    largest: int  # the most productions in a fragment


def _graph(inventory: Inventory) -> _FragmentGraph:
    order = np.argsort(inventory.keys).astype(np.int32)
    production_keys = hash_columns(*inventory.productions.rows.T)
    sizes = summed(inventory.left, inventory.right, np.ones(len(order)))
    return _FragmentGraph(
        keys=np.append(inventory.keys, NO_KEY),
        production=production_keys[inventory.production],
        left=inventory.left,
        right=inventory.right,
        known=key_set(inventory.keys[order]),
        numbers=order,
        largest=int(sizes.max()),
    )


@hot
def _splits(graph: _FragmentGraph, fragment: int, rows: Int32Array) -> int:
    """Cut a fragment in two at each inner node. Rows 1 up to the result get the LOWER fragment and the UPPER one."""
    rows[0, LOWER] = fragment
    count = 1
    row = 0
    while row < count:
        for side in range(2):
            child = graph.right[rows[row, LOWER]] if side else graph.left[rows[row, LOWER]]
            if child != SITE:
                rows[count, LOWER] = child
                rows[count, PARENT] = row
                rows[count, IS_RIGHT] = side
                count += 1
        row += 1
    for cut in range(1, count):
        key = NO_KEY
        row = cut
        while row:
            above = rows[rows[row, PARENT], LOWER]
            if rows[row, IS_RIGHT]:
                key = fragment_key(graph.production[above], graph.keys[graph.left[above]], key)
            else:
                key = fragment_key(graph.production[above], key, graph.keys[graph.right[above]])
            row = rows[row, PARENT]
        rows[cut, UPPER] = graph.numbers[find(graph.known, key)]
    return count


@kernel
def _back_off(
    graph: _FragmentGraph, mass: Float64Array, frequency: Float64Array, fragments: Array, discounts: Array
) -> None:
    """Move each fragment's discount from its mass to that of the pairs that it splits into."""
    rows = np.empty((graph.largest, UPPER + 1), np.int32)
    likelihood = np.zeros(graph.largest)
    for fragment, discount in zip(fragments, discounts):  # noqa: B905 (numba's zip has no `strict`)
        count = _splits(graph, fragment, rows) if mass[fragment] else 1
        if count == 1:
            continue
        for cut in range(1, count):
            likelihood[cut] = frequency[rows[cut, UPPER]] * frequency[rows[cut, LOWER]]
        total = likelihood[1:count].sum()
        mass[fragment] -= discount
        for cut in range(1, count):
            mass[rows[cut, UPPER]] += discount * likelihood[cut] / total
            mass[rows[cut, LOWER]] += discount * likelihood[cut] / total


def leaving_one_out(counts: Float64Array) -> Array:
    """Return the discount of each count r, which is r - (r + 1) n(r + 1) / n(r) (Ney, Martin and Wessel 1997).

    Counts are rounded up. As in Katz's back-off, large ones are trusted, which also keeps the estimator consistent.
    """
    whole = np.minimum(np.ceil(counts - 1e-6), TRUSTED + 1).astype(np.int64)
    n = np.bincount(whole, minlength=TRUSTED + 3)
    return np.clip(whole - (whole + 1) * n[whole + 1] / n[whole], 0, 1) * (whole < TRUSTED)


def backed_off(inventory: Inventory, start: Float64Array, discount: float | None) -> Float64Array:
    """Return the weights of back-off DOP: Prescher et al. (2004, section 6), and Sima'an and Buratto (2003).

    From the largest down, each fragment gives up a discount. The pairs that it splits into share that in proportion to
    their relative frequencies, as in Katz's back-off. Unless one is given, each size has discounts of its own.
    """
    frequency = inventory.counts / np.bincount(inventory.labels, inventory.counts)[inventory.labels]
    graph = _graph(inventory)
    mass = start.copy()
    sizes = summed(inventory.left, inventory.right, np.ones(len(start)))
    for size in range(graph.largest, 1, -1):
        fragments = np.flatnonzero(sizes == size)
        discounts = leaving_one_out(mass[fragments]) if discount is None else discount
        _back_off(graph, mass, frequency, fragments, discounts * np.minimum(mass[fragments], 1))
    return mass


@kernel
def _pulled(
    graph: _FragmentGraph, score: Float64Array, counts: Float64Array, nodes: Array, bias: float
) -> Float64Array:
    """Update and return the scores. `nodes` has, per fragment, the number of tree nodes with its root's label."""
    rows = np.empty((graph.largest, UPPER + 1), np.int32)
    for fragment in range(len(score)):
        count = _splits(graph, fragment, rows)
        expected = 0.0
        for cut in range(1, count):
            lower = rows[cut, LOWER]
            expected = max(expected, counts[rows[cut, UPPER]] * counts[lower] / nodes[lower])
        for cut in range(1, count):
            upper = rows[cut, UPPER]
            lower = rows[cut, LOWER]
            excess = counts[fragment] - expected - bias - score[fragment]
            pulled = max(excess, 0) * score[upper] / counts[upper] * score[lower] / counts[lower]
            if upper == lower:
                pulled = min(pulled, score[upper] / 2)
            score[fragment] += pulled
            score[upper] -= pulled
            score[lower] -= pulled
    return score


def parsimonious(inventory: Inventory, bias: float) -> Float64Array:
    """Return the weights of parsimonious DOP, after Zuidema (2007), in one pass from the PCFG upwards.

    A fragment that occurs more often than any two parts of it predict, by more than the bias, pulls that excess from
    the pairs that derive it, as far as those are still in use.
    """
    start = np.where(inventory.is_rule, inventory.counts, 0.0)
    nodes = np.bincount(inventory.labels, start)[inventory.labels]
    return _pulled(_graph(inventory), start, inventory.counts, nodes, bias)


def ensemble(inventory: Inventory, q: float) -> Float64Array:
    """Return the weights of Shen (2011, section 3.5): q for each word of a fragment, and 1 - q for each site."""
    has_word = inventory.productions.rows[inventory.production, TERMINAL] >= 0
    words = summed(inventory.left, inventory.right, has_word.astype(np.float64))
    children = inventory.productions.arities[inventory.production]
    sites_at_top = children - (inventory.left != SITE) - (inventory.right != SITE)
    sites = summed(inventory.left, inventory.right, sites_at_top)
    return inventory.counts * q ** (words - 1) * (1 - q) ** sites


def smoothed(inventory: Inventory, strength: float) -> Float64Array:
    """Return the uses, plus `strength` for each fragment of a label, shared out by frequency (Witten and Bell 1991).

    What is added does not grow with repeats of the same trees, so a consistent estimator stays so.
    """
    labels = inventory.labels
    types = np.bincount(labels, inventory.counts > 0)[labels]
    tokens = np.bincount(labels, inventory.counts)[labels]
    return inventory.uses + strength * types * inventory.counts / tokens


def weights_of(inventory: Inventory, settings: FragmentSettings) -> Float64Array:
    match settings.estimator:
        case "pcfg" | "dop1":
            weights = inventory.counts
        case "bonnema":
            children = summed(inventory.left, inventory.right, inventory.productions.arities[inventory.production])
            weights = inventory.counts * 0.5**children
        case "ensemble":
            weights = ensemble(inventory, settings.ensemble_q)
        case "backoff" | "backoff-dop1":
            start = inventory.uses if settings.estimator == "backoff" else inventory.counts
            weights = backed_off(inventory, start, None if settings.leaving_one_out else settings.discount)
        case "parsimonious":
            weights = parsimonious(inventory, settings.discount)
        case _:
            weights = smoothed(inventory, settings.smoothing)
    return np.maximum(weights, np.where(inventory.is_rule, LEAST, 0.0))
