"""The coarse pass: CKY with the treebank's PCFG, and the chart of the productions that it finds likely enough."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, offsets, run_starts
from foldwise.arrays.jit import hot, kernel
from foldwise.em.forests import Forests
from foldwise.parsing.fragments.inventory import LABEL, LEFT_LABEL, RIGHT_LABEL, Productions

WORD_SCALE = 12.0  # each word's best reading gets this score, which keeps those of long spans within a float's range


class Pcfg(NamedTuple):
    rows: Int32Array  # the productions, by label
    probability: Float64Array
    first: Int64Array  # per label, plus one end marker
    frequency: Array  # per label
    unary: Int64Array  # those productions, in order
    by_left: Int64Array  # per label, plus one end marker: where the binary productions with that left child start in
    parent: Int32Array  # these three
    right: Int32Array
    weight: Float64Array


class Readings(NamedTuple):
    """The ways to take each word of a sentence."""

    first: Int64Array  # per word, plus one end marker
    label: Int64Array
    production: Int64Array  # -1 where the grammar has none for the word
    log_factor: Float64Array
    score: Float64Array  # for the coarse pass


class Chart(NamedTuple):
    """A forest of one example, whose nodes are labelled spans, and each of whose edges has a weight of its own."""

    forest: Forests
    label: Int64Array  # per node
    start: Int64Array
    end: Int64Array
    production: Int64Array  # per edge
    log_factor: Float64Array


def pcfg_of(productions: Productions, labels: int) -> Pcfg:
    rows, counts = np.array(productions.rows), productions.counts
    frequency = np.bincount(rows[:, LABEL], counts, labels)
    probability, binary = counts / frequency[rows[:, LABEL]], np.flatnonzero(rows[:, RIGHT_LABEL] >= 0)
    binary = binary[np.argsort(rows[binary, LEFT_LABEL], kind="stable")]
    return Pcfg(
        rows,
        probability,
        offsets(np.bincount(rows[:, LABEL], minlength=labels)),
        frequency,
        np.flatnonzero((rows[:, LEFT_LABEL] >= 0) & (rows[:, RIGHT_LABEL] < 0)),
        offsets(np.bincount(rows[binary, LEFT_LABEL], minlength=labels)),
        rows[binary, LABEL],
        rows[binary, RIGHT_LABEL],
        probability[binary],
    )


def readings_of(pcfg: Pcfg, words: list[list[tuple[int, int, float]]]) -> Readings:
    first = offsets(np.array([len(own) for own in words]))
    label, production, factor = (
        np.array(column) for column in zip(*(one for own in words for one in own), strict=True)
    )
    score = np.where(production < 0, 1.0, pcfg.probability[production]) * np.exp(factor)
    score *= WORD_SCALE / np.repeat(np.maximum.reduceat(score, first[:-1]), np.diff(first))
    return Readings(first, label, production, factor, score)


@hot
def cell(words: int, start: int, end: int) -> int:
    """Shorter spans come first."""
    shorter = end - start - 1
    return shorter * words - shorter * (shorter - 1) // 2 + start


@kernel
def inside_scores(pcfg: Pcfg, readings: Readings) -> Float64Array:
    """[cell, label]"""
    words, labels = len(readings.first) - 1, len(pcfg.frequency)
    inside = np.zeros((words * (words + 1) // 2, labels))
    lefts, first_left = np.empty(inside.size, np.int32), np.zeros(len(inside) + 1, np.int64)
    for size in range(1, words + 1):
        for start in range(words - size + 1):
            at = cell(words, start, start + size)
            own, count = inside[at], first_left[at]
            for reading in range(readings.first[start], readings.first[start + (size == 1)]):
                own[readings.label[reading]] = readings.score[reading]
            for middle in range(start + 1, start + size):
                one, other = cell(words, start, middle), inside[cell(words, middle, start + size)]
                for k in range(first_left[one], first_left[one + 1]):
                    left = np.uint32(lefts[k])
                    score = inside[one, left]
                    for rule in range(np.uint64(pcfg.by_left[left]), np.uint64(pcfg.by_left[left + 1])):
                        own[np.uint32(pcfg.parent[rule])] += (
                            score * pcfg.weight[rule] * other[np.uint32(pcfg.right[rule])]
                        )
            for production in pcfg.unary:
                own[pcfg.rows[production, LABEL]] += (
                    pcfg.probability[production] * own[pcfg.rows[production, LEFT_LABEL]]
                )
            for label in range(labels):
                if own[label] > 0 and pcfg.by_left[label] < pcfg.by_left[label + 1]:
                    lefts[count] = label
                    count += 1
            first_left[at + 1] = count
    return inside


@kernel
def _likely(
    pcfg: Pcfg, words: int, inside: Float64Array, first: int, last: int, goal: int, threshold: float
) -> Int64Array:
    """Top down, a row for each edge: start, end, item, production and two tails.

    An item is cell * labels + label. One that is reached always keeps its best edge, so the chart holds a tree.
    """
    labels, rows = inside.shape[1], [0][:0]
    scores, reach = inside.ravel(), np.zeros(inside.size + 1)
    reach[cell(words, first, last) * labels + goal] = 1.0
    edges = [(0.0, 0, 0, 0)][:0]
    for size in range(last - first, 0, -1):
        for start in range(last - size, first - 1, -1):
            base = cell(words, start, start + size) * labels
            for item in range(base + labels - 1, base - 1, -1):
                if not reach[item]:
                    continue
                edges.clear()
                scale, best = reach[item] / scores[item], 0.0
                for production in range(pcfg.first[item - base], pcfg.first[item - base + 1]):
                    left, right = pcfg.rows[production, LEFT_LABEL], pcfg.rows[production, RIGHT_LABEL]
                    if left < 0:
                        break
                    for middle in range(start + 1 if right >= 0 else start + size, start + size + (right < 0)):
                        one = cell(words, start, middle) * labels + left
                        other = cell(words, middle, start + size) * labels + right if right >= 0 else -1
                        weight = pcfg.probability[production] * scores[one] * (scores[other] if right >= 0 else 1.0)
                        if weight > 0 and (weight > best or weight * scale >= threshold):
                            edges.append((weight, production, one, other))
                            best = max(best, weight)
                for weight, production, one, other in edges:
                    if weight == best or weight * scale >= threshold:
                        rows += [start, start + size, item, production, one, other]
                        reach[one] += max(weight * scale, 1e-300)
                        reach[other] += max(weight * scale, 1e-300)
                if not edges:
                    rows += [start, start + size, item, -1, -1, -1]
    return np.array(rows, np.int64).reshape(-1, 6)


def chart_of(
    pcfg: Pcfg, readings: Readings, inside: Float64Array, goal: tuple[int, int, int], threshold: float
) -> Chart:
    """The goal is a start, an end and a label whose inside score is not zero."""
    labels, words = inside.shape[1], len(readings.first) - 1
    start, end, item, production, left, right = _likely(pcfg, words, inside, *goal, threshold)[::-1].T.copy()
    new, leaves, factor = np.flatnonzero(run_starts(item)), np.flatnonzero(production < 0), np.zeros(len(item))
    taken = np.repeat(np.arange(words), np.diff(readings.first)) * labels + readings.label
    order = np.argsort(taken)
    reading = order[np.searchsorted(taken[order], item[leaves])]
    production[leaves], factor[leaves] = readings.production[reading], readings.log_factor[reading]
    tails = (np.where(own < 0, -1, np.searchsorted(item[new], own)).astype(np.int32) for own in (left, right))
    forest = Forests(np.array([0, len(new)]), np.append(new, len(item)), np.arange(len(item), dtype=np.int32), *tails)
    return Chart(forest, item[new] % labels, start[new], end[new], production, factor)


def fewest_pieces(pcfg: Pcfg, inside: Float64Array, words: int, whole: Array) -> list[tuple[int, int, int]]:
    """For a sentence without a parse: the fewest goals that cover it. `whole` is 1 for labels that may stand alone."""
    merit = inside * (pcfg.frequency * whole)
    label, best = merit.argmax(axis=1), merit.max(axis=1)
    covers: list[tuple[int, float, list[tuple[int, int, int]]]] = [(0, 0.0, [])]
    for end in range(1, words + 1):
        cells = [(start, at) for start in range(end) if best[at := cell(words, start, end)]]
        covers.append(
            min(
                (covers[s][0] + 1, covers[s][1] - np.log(best[at]), [*covers[s][2], (s, end, int(label[at]))])
                for s, at in cells
            )
        )
    return covers[-1][2]
