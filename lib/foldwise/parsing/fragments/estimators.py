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
FRAGMENT, UP, IS_RIGHT, TOP = range(4)  # the columns of `_splits`


class _Graph(NamedTuple):
    keys: KeyArray  # with NO_KEY at the end, for SITE
    production: KeyArray
    left: Int32Array
    right: Int32Array
    known: KeySet
    numbers: Int32Array  # of the known keys, in their order
    largest: int


def _graph(found: Inventory) -> _Graph:
    order, production = np.argsort(found.keys).astype(np.int32), hash_columns(*found.productions.rows.T)
    largest = int(summed(found.left, found.right, np.ones(len(order))).max())
    index = key_set(found.keys[order])
    return _Graph(
        np.append(found.keys, NO_KEY), production[found.production], found.left, found.right, index, order, largest
    )


@hot
def _splits(graph: _Graph, fragment: int, rows: Int32Array) -> int:
    """Cut a fragment in two at each inner node. Rows 1 up to the result get the lower FRAGMENT and the TOP one."""
    rows[0, FRAGMENT], at, count = fragment, 0, 1
    while at < count:
        for side in range(2):
            child = graph.right[rows[at, FRAGMENT]] if side else graph.left[rows[at, FRAGMENT]]
            if child != SITE:
                rows[count, FRAGMENT], rows[count, UP], rows[count, IS_RIGHT] = child, at, side
                count += 1
        at += 1
    for cut in range(1, count):
        key, at = NO_KEY, cut
        while at:
            above = rows[rows[at, UP], FRAGMENT]
            left, right = graph.keys[graph.left[above]], graph.keys[graph.right[above]]
            key = fragment_key(
                graph.production[above], left if rows[at, IS_RIGHT] else key, key if rows[at, IS_RIGHT] else right
            )
            at = rows[at, UP]
        rows[cut, TOP] = graph.numbers[find(graph.known, key)]
    return count


@kernel
def _backed_off(graph: _Graph, mass: Float64Array, frequency: Float64Array, fragments: Array, given_up: Array) -> None:
    rows, likelihood = np.empty((graph.largest, 4), np.int32), np.zeros(graph.largest)
    for fragment, lost in zip(fragments, given_up):  # noqa: B905
        count = _splits(graph, fragment, rows) if mass[fragment] else 1
        for cut in range(1, count):
            likelihood[cut] = frequency[rows[cut, TOP]] * frequency[rows[cut, FRAGMENT]]
        freed, total = lost * (count > 1), likelihood[1:count].sum()
        mass[fragment] -= freed
        for cut in range(1, count):
            mass[rows[cut, TOP]] += freed * likelihood[cut] / total
            mass[rows[cut, FRAGMENT]] += freed * likelihood[cut] / total


def leaving_one_out(counts: Float64Array) -> Array:
    """The discount of each count r, which is r - (r + 1) n(r + 1) / n(r) (Ney, Martin and Wessel 1997).

    Counts are rounded up. As in Katz's back-off, large ones are trusted, which also keeps the estimator consistent.
    """
    whole = np.minimum(np.ceil(counts - 1e-6), TRUSTED + 1).astype(np.int64)
    n = np.bincount(whole, minlength=TRUSTED + 3)
    return np.clip(whole - (whole + 1) * n[whole + 1] / n[whole], 0, 1) * (whole < TRUSTED)


def backed_off(found: Inventory, start: Float64Array, discount: float | None) -> Float64Array:
    """Prescher et al. (2004, section 6), and Sima'an and Buratto (2003).

    From the largest down, each fragment gives up a discount. The pairs that it splits into share that in proportion to
    their relative frequencies, as in Katz's back-off. Unless one is given, each size has discounts of its own.
    """
    frequency = found.counts / np.bincount(found.labels, found.counts)[found.labels]
    graph, mass, sizes = _graph(found), start.copy(), summed(found.left, found.right, np.ones(len(start)))
    for size in range(graph.largest, 1, -1):
        own = np.flatnonzero(sizes == size)
        lost = leaving_one_out(mass[own]) if discount is None else discount
        _backed_off(graph, mass, frequency, own, lost * np.minimum(mass[own], 1))
    return mass


@kernel
def _pulled(graph: _Graph, score: Float64Array, counts: Float64Array, nodes: Array, bias: float) -> Float64Array:
    rows = np.empty((graph.largest, 4), np.int32)
    for fragment in range(len(score)):
        count, expected = _splits(graph, fragment, rows), 0.0
        for cut in range(1, count):
            lower = rows[cut, FRAGMENT]
            expected = max(expected, counts[rows[cut, TOP]] * counts[lower] / nodes[lower])
        for cut in range(1, count):
            top, lower, wanted = (
                rows[cut, TOP],
                rows[cut, FRAGMENT],
                counts[fragment] - expected - bias - score[fragment],
            )
            pulled = max(wanted, 0) * score[top] / counts[top] * score[lower] / counts[lower]
            pulled = min(pulled, score[top] / 2) if top == lower else pulled
            score[fragment] += pulled
            score[top] -= pulled
            score[lower] -= pulled
    return score


def parsimonious(found: Inventory, bias: float) -> Float64Array:
    """After Zuidema (2007), in one pass from the PCFG upwards.

    A fragment that occurs more often than any two parts of it predict, by more than the bias, pulls that excess from
    the pairs that derive it, as far as those are still in use.
    """
    start = found.counts * found.is_rule
    return _pulled(_graph(found), start, found.counts, np.bincount(found.labels, start)[found.labels], bias)


def ensemble(found: Inventory, q: float) -> Float64Array:
    """Shen (2011, section 3.5): q for each word of a fragment, and 1 - q for each site."""
    words = summed(found.left, found.right, (found.productions.rows[found.production, TERMINAL] >= 0) * 1.0)
    sites = summed(
        found.left,
        found.right,
        found.productions.arities[found.production] - (found.left != SITE) - (found.right != SITE),
    )
    return found.counts * q ** (words - 1) * (1 - q) ** sites


def smoothed(found: Inventory, strength: float) -> Float64Array:
    """The uses, and for each fragment of a label so many more, shared out by frequency (Witten and Bell 1991).

    What is added does not grow with repeats of the same trees, so a consistent estimator stays so.
    """
    types, tokens = (np.bincount(found.labels, own)[found.labels] for own in (found.counts > 0, found.counts))
    return found.uses + strength * types * found.counts / tokens


def weights_of(found: Inventory, settings: FragmentSettings) -> Float64Array:
    match settings.estimator:
        case "pcfg" | "dop1":
            weights = found.counts
        case "bonnema":
            weights = found.counts * 0.5 ** summed(found.left, found.right, found.productions.arities[found.production])
        case "ensemble":
            weights = ensemble(found, settings.ensemble_q)
        case "backoff" | "backoff-dop1":
            start = found.uses if settings.estimator == "backoff" else found.counts
            weights = backed_off(found, start, None if settings.leaving_one_out else settings.discount)
        case "parsimonious":
            weights = parsimonious(found, settings.discount)
        case _:
            weights = smoothed(found, settings.smoothing)
    return np.maximum(weights, LEAST * found.is_rule)
