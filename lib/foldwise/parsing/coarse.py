"""The coarse pass: CKY with the treebank's PCFG, and the chart of the productions that it finds likely enough."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, offsets, run_starts
from foldwise.arrays.jit import hot, kernel
from foldwise.em.forests import Forests
from foldwise.parsing.fragments.inventory import LABEL, LEFT_LABEL, RIGHT_LABEL, Productions

WORD_SCALE = 12.0  # each word's best reading gets this score, which keeps those of long spans within a float's range


LEAST_POSTERIOR = 1e-300  # keeps an item that is reached from looking unreached through underflow

Goal = tuple[int, int, int]  # the start, the end and the label of a span to parse


class Pcfg(NamedTuple):
    rows: Int32Array  # the productions, by label
    probability: Float64Array  # per production
    first: Int64Array  # per label, plus one end marker: its first production
    frequency: Array  # per label
    unary: Int64Array  # the productions with one child, in order
    by_left: Int64Array  # per label, plus one end marker: the first binary rule with that left child
    parent: Int32Array  # per binary rule: its label
    right: Int32Array  # per binary rule: its right child's label
    weight: Float64Array  # per binary rule: its probability


class Readings(NamedTuple):
    """The ways to take each word of a sentence."""

    first: Int64Array  # per word, plus one end marker
    label: Int64Array
    production: Int64Array  # -1 where the grammar has none for the word
    log_factor: Float64Array
    score: Float64Array  # for the coarse pass


class Chart(NamedTuple):
    """A forest of one example, whose nodes are labelled spans, and in which each edge has a separate weight."""

    forest: Forests
    label: Int64Array  # per node
    start: Int64Array
    end: Int64Array
    production: Int64Array  # per edge
    log_factor: Float64Array


def pcfg_of(productions: Productions, labels: int) -> Pcfg:
    """Estimate a PCFG by relative frequency. `labels` is the number of labels."""
    rows = np.array(productions.rows)
    frequency = np.bincount(rows[:, LABEL], productions.counts, labels)
    probability = productions.counts / frequency[rows[:, LABEL]]
    binary = np.flatnonzero(rows[:, RIGHT_LABEL] >= 0)
    binary = binary[np.argsort(rows[binary, LEFT_LABEL], kind="stable")]
    return Pcfg(
        rows=rows,
        probability=probability,
        first=offsets(np.bincount(rows[:, LABEL], minlength=labels)),
        frequency=frequency,
        unary=np.flatnonzero((rows[:, LEFT_LABEL] >= 0) & (rows[:, RIGHT_LABEL] < 0)),
        by_left=offsets(np.bincount(rows[binary, LEFT_LABEL], minlength=labels)),
        parent=rows[binary, LABEL],
        right=rows[binary, RIGHT_LABEL],
        weight=probability[binary],
    )


def readings_of(pcfg: Pcfg, words: list[list[tuple[int, int, float]]]) -> Readings:
    """Flatten and score each word's readings, which are triples of label, production and log factor."""
    first = offsets(np.array([len(readings) for readings in words]))
    flat = [reading for readings in words for reading in readings]
    label, production, log_factor = map(np.array, zip(*flat, strict=True))
    score = np.where(production < 0, 1.0, pcfg.probability[production]) * np.exp(log_factor)
    best_of_word = np.maximum.reduceat(score, first[:-1])
    score *= WORD_SCALE / np.repeat(best_of_word, np.diff(first))
    return Readings(first, label, production, log_factor, score)


@hot
def cell(words: int, start: int, end: int) -> int:
    """Return the number of a span's cell in the chart. Shorter spans come first."""
    shorter = end - start - 1
    return shorter * words - shorter * (shorter - 1) // 2 + start


@kernel
def inside_scores(pcfg: Pcfg, readings: Readings) -> Float64Array:
    """Run CKY, and return the inside scores as [cell, label]."""
    words = len(readings.first) - 1
    labels = len(pcfg.frequency)
    inside = np.zeros((words * (words + 1) // 2, labels))
    # Cell by cell, the labels that have a score and can be a left child.
    left_labels = np.empty(inside.size, np.int32)
    first_left = np.zeros(len(inside) + 1, np.int64)
    for size in range(1, words + 1):
        for start in range(words - size + 1):
            parent_cell = cell(words, start, start + size)
            scores = inside[parent_cell]
            if size == 1:
                for reading in range(readings.first[start], readings.first[start + 1]):
                    scores[readings.label[reading]] = readings.score[reading]
            for middle in range(start + 1, start + size):
                left_cell = cell(words, start, middle)
                right_scores = inside[cell(words, middle, start + size)]
                for listed in range(first_left[left_cell], first_left[left_cell + 1]):
                    # Unsigned indices spare numba's check for negative ones in this innermost loop.
                    left = np.uint32(left_labels[listed])
                    left_score = inside[left_cell, left]
                    for rule in range(np.uint64(pcfg.by_left[left]), np.uint64(pcfg.by_left[left + 1])):
                        right_score = right_scores[np.uint32(pcfg.right[rule])]
                        scores[np.uint32(pcfg.parent[rule])] += left_score * pcfg.weight[rule] * right_score
            for production in pcfg.unary:
                child_score = scores[pcfg.rows[production, LEFT_LABEL]]
                scores[pcfg.rows[production, LABEL]] += pcfg.probability[production] * child_score
            count = first_left[parent_cell]
            for label in range(labels):
                if scores[label] > 0 and pcfg.by_left[label] < pcfg.by_left[label + 1]:
                    left_labels[count] = label
                    count += 1
            first_left[parent_cell + 1] = count
    return inside


@kernel
def _pruned_edges(
    pcfg: Pcfg, words: int, inside: Float64Array, first: int, last: int, goal: int, threshold: float
) -> Int64Array:
    """Return, top down, a row for each edge whose posterior reaches the threshold.

    A row has start, end, item, production and two tails. An item is cell * labels + label. One that is reached always
    keeps its best edge, so the chart holds a tree.
    """
    labels = inside.shape[1]
    scores = inside.ravel()
    posterior = np.zeros(inside.size + 1)  # per item; the extra entry is that of tail -1
    posterior[cell(words, first, last) * labels + goal] = 1.0
    # numba takes an empty list's type from the element that is sliced off.
    rows = [0][:0]
    edges = [(0.0, 0, 0, 0)][:0]
    for size in range(last - first, 0, -1):
        for start in range(last - size, first - 1, -1):
            end = start + size
            base = cell(words, start, end) * labels
            for item in range(base + labels - 1, base - 1, -1):
                if not posterior[item]:
                    continue
                edges.clear()
                scale = posterior[item] / scores[item]
                best = 0.0
                for production in range(pcfg.first[item - base], pcfg.first[item - base + 1]):
                    left_label = pcfg.rows[production, LEFT_LABEL]
                    right_label = pcfg.rows[production, RIGHT_LABEL]
                    if left_label < 0:
                        break
                    is_binary = right_label >= 0
                    middles = range(start + 1, end) if is_binary else range(end, end + 1)
                    for middle in middles:
                        left = cell(words, start, middle) * labels + left_label
                        right = -1
                        weight = pcfg.probability[production] * scores[left]
                        if is_binary:
                            right = cell(words, middle, end) * labels + right_label
                            weight *= scores[right]
                        if weight > 0 and (weight > best or weight * scale >= threshold):
                            edges.append((weight, production, left, right))
                            best = max(best, weight)
                for weight, production, left, right in edges:
                    if weight == best or weight * scale >= threshold:
                        rows += [start, end, item, production, left, right]
                        posterior[left] += max(weight * scale, LEAST_POSTERIOR)
                        posterior[right] += max(weight * scale, LEAST_POSTERIOR)
                if not edges:
                    rows += [start, end, item, -1, -1, -1]
    return np.array(rows, np.int64).reshape(-1, 6)


def chart_of(pcfg: Pcfg, readings: Readings, inside: Float64Array, goal: Goal, threshold: float) -> Chart:
    """Return the pruned chart under a goal, whose inside score must not be zero."""
    labels = inside.shape[1]
    words = len(readings.first) - 1
    bottom_up = _pruned_edges(pcfg, words, inside, *goal, threshold)[::-1]
    start, end, item, production, left, right = bottom_up.T.copy()

    # Each leaf takes the production and the factor of its word's reading.
    leaves = np.flatnonzero(production < 0)
    reading_items = np.repeat(np.arange(words), np.diff(readings.first)) * labels + readings.label
    order = np.argsort(reading_items)
    reading = order[np.searchsorted(reading_items[order], item[leaves])]
    production[leaves] = readings.production[reading]
    log_factor = np.zeros(len(item))
    log_factor[leaves] = readings.log_factor[reading]

    first_edge = np.flatnonzero(run_starts(item))
    node_items = item[first_edge]

    def nodes_of(tails: Array) -> Int32Array:
        return np.where(tails < 0, -1, np.searchsorted(node_items, tails)).astype(np.int32)

    forest = Forests(
        first_node=np.array([0, len(first_edge)]),
        first_edge=np.append(first_edge, len(item)),
        parameter=np.arange(len(item), dtype=np.int32),
        left=nodes_of(left),
        right=nodes_of(right),
    )
    return Chart(forest, node_items % labels, start[first_edge], end[first_edge], production, log_factor)


def fewest_goals(pcfg: Pcfg, inside: Float64Array, words: int, stands_alone: Array) -> list[Goal]:
    """Cover a sentence that has no parse with the fewest goals. `stands_alone` is 1 for the labels that may be one."""
    scores = inside * (pcfg.frequency * stands_alone)
    best_label = scores.argmax(axis=1)
    best_score = scores.max(axis=1)
    covers: list[tuple[int, float, list[Goal]]] = [(0, 0.0, [])]  # per prefix: how many goals, their cost, and they
    for end in range(1, words + 1):
        candidates = []
        for start in range(end):
            span = cell(words, start, end)
            if best_score[span]:
                count, cost, goals = covers[start]
                goal = (start, end, int(best_label[span]))
                candidates.append((count + 1, cost - np.log(best_score[span]), [*goals, goal]))
        covers.append(min(candidates))
    _, _, goals = covers[-1]
    return goals
