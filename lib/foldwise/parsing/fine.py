"""The fine pass: all derivations from fragments that a coarse chart allows, as a forest."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array, Int32Array, Int64Array
from foldwise.arrays.jit import hot, int64, kernel
from foldwise.em.forests import Forests
from foldwise.parsing.coarse import Chart
from foldwise.parsing.fragments.growing import SITE
from foldwise.parsing.fragments.reduction import Rules

# The rows of a table of edges.
PARENT = 0  # its symbol
LEFT = 1  # its first tail
RIGHT = 2  # its second tail
ORIGIN = 3  # the chart's edge that it refines


class Fine(NamedTuple):
    forest: Forests  # each edge has a separate weight; it has no edges if there was no room
    log_weights: Float64Array
    origin: Int32Array  # per edge: the chart's edge, or -1 where a fragment begins


@hot
def _seek(values: Int32Array, start: int, end: int, least: int) -> int:
    """Return the first place in a sorted range with at least this value. It gallops, so near places come soonest."""
    stride = 1
    while start + stride <= end and values[start + stride - 1] < least:
        start += stride
        stride *= 2
    while stride > 1:
        stride //= 2
        if start + stride <= end and values[start + stride - 1] < least:
            start += stride
    return start


@hot
def _next_match(
    symbols: Int32Array, place: int, end: int, children: Int32Array, rule: int, end_rule: int
) -> tuple[int, int]:
    """Return the next place and rule at which two sorted ranges agree. The rule is `end_rule` if there is none."""
    while place < end and rule < end_rule:
        if symbols[place] == children[rule]:
            return place, rule
        if symbols[place] < children[rule]:
            place = _seek(symbols, place + 1, end, children[rule])
        else:
            rule = _seek(children, rule + 1, end_rule, symbols[place])
    return place, end_rule


@hot
def _set_edge(edges: Int32Array, edge: int, left: int, right: int, origin: int) -> None:
    edges[LEFT, edge] = left
    edges[RIGHT, edge] = right
    edges[ORIGIN, edge] = origin


@kernel
def refine(rules: Rules, chart: Chart, allowed: BoolArray, room: int) -> Fine:
    """Turn each item (a node of the chart) into a node for each symbol that it can be, and then one for its site."""
    coarse = chart.forest
    items = len(chart.label)
    absent = int64(-1)
    # Each item has a sorted list of symbols, with their nodes. Item i has list i + 1, and an absent child list 0.
    symbols = np.empty(room + items + 1, np.int32)
    nodes = np.empty(room + items + 1, np.int32)
    first = np.zeros(items + 2, np.int64)
    symbols[0] = SITE
    nodes[0] = absent
    first[1] = 1
    matches = np.empty((4, room), np.int32)  # the present item's edges, before they are sorted by symbol
    edges = np.empty((4, room), np.int32)
    weights = np.empty(room)
    first_edge = np.empty(room + items + 1, np.int64)
    first_edge[0] = 0
    node_count = 0
    edge_count = 0
    for item in range(items):
        # Find the rules whose children are among the symbols of an edge's tails.
        match_count = 0
        unknown_word_edge = -1
        for edge in range(coarse.first_edge[item], coarse.first_edge[item + 1]):
            production = chart.production[edge]
            if production < 0:
                unknown_word_edge = edge
            if production < 0 or not allowed[edge]:
                continue
            left_list = coarse.left[edge] + 1
            right_list = coarse.right[edge] + 1
            left = first[left_list]
            rule = rules.first[production]
            end_of_production = rules.first[production + 1]
            while True:
                left, rule = _next_match(symbols, left, first[left_list + 1], rules.left, rule, end_of_production)
                if rule == end_of_production:
                    break
                right = first[right_list]
                end_of_left = _seek(rules.left, rule, end_of_production, symbols[left] + 1)
                if edge_count + 2 * (match_count + end_of_left - rule) + items >= room:
                    return Fine(Forests(first[:1], first[:1], nodes[:0], nodes[:0], nodes[:0]), weights[:0], nodes[:0])
                while True:
                    right, rule = _next_match(symbols, right, first[right_list + 1], rules.right, rule, end_of_left)
                    if rule == end_of_left:
                        break
                    matches[PARENT, match_count] = rules.symbol[rule]
                    _set_edge(matches, match_count, int64(nodes[left]), int64(nodes[right]), edge)
                    match_count += 1
                    rule += 1

        # Make a node for each symbol that they derive. The list's first place is kept for the site.
        site = first[item + 1]
        listed = site
        for match in np.argsort(matches[PARENT, :match_count], kind="mergesort"):
            if listed == site or symbols[listed] != matches[PARENT, match]:
                listed += 1
                symbols[listed] = matches[PARENT, match]
                nodes[listed] = node_count
                node_count += 1
            edge = int64(matches[ORIGIN, match])
            _set_edge(edges, edge_count, int64(matches[LEFT, match]), int64(matches[RIGHT, match]), edge)
            weights[edge_count] = rules.factors[chart.production[edge]] + chart.log_factor[edge]
            edge_count += 1
            first_edge[node_count] = edge_count

        # The site derives each symbol that is a whole fragment, or a word that has no production.
        for place in range(site + 1, listed + 1):
            if rules.weights[symbols[place]] > -np.inf:
                _set_edge(edges, edge_count, int64(nodes[place]), absent, absent)
                weights[edge_count] = rules.weights[symbols[place]]
                edge_count += 1
        if unknown_word_edge >= 0:
            _set_edge(edges, edge_count, absent, absent, unknown_word_edge)
            weights[edge_count] = chart.log_factor[unknown_word_edge]
            edge_count += 1
        symbols[site] = SITE
        nodes[site] = node_count
        first[item + 2] = listed + 1
        node_count += 1
        first_edge[node_count] = edge_count
    first_node: Int64Array = np.array([0, node_count], np.int64)
    parameter = np.arange(edge_count, dtype=np.int32)
    forest = Forests(
        first_node, first_edge[: node_count + 1], parameter, edges[LEFT, :edge_count], edges[RIGHT, :edge_count]
    )
    return Fine(forest, weights[:edge_count], edges[ORIGIN, :edge_count])
