"""The fine pass: all derivations from fragments that a coarse chart allows, as a forest."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array, Int32Array, Int64Array
from foldwise.arrays.jit import hot, kernel
from foldwise.em.forests import Forests
from foldwise.parsing.coarse import Chart
from foldwise.parsing.fragments.growing import SITE
from foldwise.parsing.fragments.reduction import Rules

SYMBOL, NODE = range(2)  # the rows of a list of symbols
PARENT, LEFT, RIGHT, ORIGIN = range(4)  # the rows of the edges


class Fine(NamedTuple):
    forest: Forests  # each edge has a weight of its own; it has no edges if there was no room
    log_weights: Float64Array
    origin: Int32Array  # per edge: the chart's edge, or -1 where a fragment begins


@hot
def _seek(values: Int32Array, start: int, end: int, least: int) -> int:
    """The first place in a sorted stretch with a value so large. It gallops, so near places are found soonest."""
    stride = 1
    while start + stride <= end and values[start + stride - 1] < least:
        start, stride = start + stride, 2 * stride
    while stride > 1:
        stride //= 2
        if start + stride <= end and values[start + stride - 1] < least:
            start += stride
    return start


@hot
def _meet(one: Int32Array, i: int, i_end: int, other: Int32Array, j: int, j_end: int) -> tuple[int, int]:
    """The next places at which two sorted stretches agree, or else the end of the second."""
    while i < i_end and j < j_end:
        if one[i] == other[j]:
            return i, j
        if one[i] < other[j]:
            i = _seek(one, i + 1, i_end, other[j])
        else:
            j = _seek(other, j + 1, j_end, one[i])
    return i, j_end


@kernel
def refine(rules: Rules, chart: Chart, allowed: BoolArray, room: int) -> Fine:
    """Each node of the chart becomes a node for each symbol that it can be, and after them one for its site."""
    coarse, items = chart.forest, len(chart.label)
    lists, first = np.empty((2, room + items + 1), np.int32), np.zeros(items + 2, np.int64)  # item i's are list i + 1
    symbols, nodes = lists[SYMBOL], lists[NODE]
    symbols[0], nodes[0], first[1] = SITE, -1, 1  # list 0 is that of an absent child
    found, edges, weights = np.empty((4, room), np.int32), np.empty((4, room), np.int32), np.empty(room)
    first_edge, made, at = np.empty(room + items + 1, np.int64), 0, 0
    first_edge[0] = 0
    for item in range(items):
        count, unknown = 0, -1
        for edge in range(coarse.first_edge[item], coarse.first_edge[item + 1]):
            production, one, other = chart.production[edge], coarse.left[edge] + 1, coarse.right[edge] + 1
            unknown = edge if production < 0 else unknown
            if production < 0 or not allowed[edge]:
                continue
            i, rule, last = first[one], rules.first[production], rules.first[production + 1]
            while True:
                i, rule = _meet(symbols, i, first[one + 1], rules.left, rule, last)
                if rule == last:
                    break
                j, end = first[other], _seek(rules.left, rule, last, symbols[i] + 1)
                if at + 2 * (count + end - rule) + items >= room:
                    return Fine(Forests(first[:1], first[:1], nodes[:0], nodes[:0], nodes[:0]), weights[:0], nodes[:0])
                while True:
                    j, rule = _meet(symbols, j, first[other + 1], rules.right, rule, end)
                    if rule == end:
                        break
                    found[PARENT, count], found[ORIGIN, count] = rules.symbol[rule], edge
                    found[LEFT, count], found[RIGHT, count] = nodes[i], nodes[j]
                    count, rule = count + 1, rule + 1
        site = listed = first[item + 1]
        for k in np.argsort(found[PARENT, :count], kind="mergesort"):
            if listed == site or symbols[listed] != found[PARENT, k]:
                listed, made = listed + 1, made + 1
                symbols[listed], nodes[listed] = found[PARENT, k], made - 1
            edge = edges[ORIGIN, at] = found[ORIGIN, k]
            edges[LEFT, at], edges[RIGHT, at] = found[LEFT, k], found[RIGHT, k]
            weights[at] = rules.factors[chart.production[edge]] + chart.log_factor[edge]
            first_edge[made] = at = at + 1
        for k in range(site + 1, listed + 1):
            if rules.weights[symbols[k]] > -np.inf:
                edges[LEFT, at], edges[RIGHT, at], edges[ORIGIN, at], weights[at] = (
                    nodes[k],
                    -1,
                    -1,
                    rules.weights[symbols[k]],
                )
                at += 1
        if unknown >= 0:
            edges[LEFT, at], edges[RIGHT, at], edges[ORIGIN, at], weights[at] = (
                -1,
                -1,
                unknown,
                chart.log_factor[unknown],
            )
            at += 1
        symbols[site], nodes[site], first[item + 2] = SITE, made, listed + 1
        made += 1
        first_edge[made] = at
    every: Int64Array = np.array([0, made], np.int64)
    forest = Forests(every, first_edge[: made + 1], np.arange(at, dtype=np.int32), edges[LEFT, :at], edges[RIGHT, :at])
    return Fine(forest, weights[:at], edges[ORIGIN, :at])
