"""Cutting two long texts at places that surely correspond, until the stretches between can be searched whole.

A probe is a few sentences from the middle of the shorter stretch. It is looked for where the diagonal puts it, and only
then in the whole of the other stretch. So the time is linear, and n log n for texts that have nothing in common.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float32Array, Float64Array
from foldwise.beads.scores import SHAPES, Side, Stretch, bead_scores
from foldwise.beads.search import forward, trace_back

SMALL_TABLE = 150 * 150  # cells. A larger table is cut if there is an anchor,
LARGEST_TABLE = 700 * 700  # and one larger than this even if there is none.
PROBE = 24  # sentences
PROBED_PLACES = (1 / 2, 1 / 4, 3 / 4, 1 / 16, 15 / 16)
NEAR = 60  # sentences to either side of the diagonal
AT_ONCE = 4000  # sentences in which a probe is looked for
MARGIN = 5.0  # by which a probe's log ratio must exceed the logarithm of the number of places
PER_SENTENCE_AWAY = 1e-4  # of equal matches, as in repeated text, the nearest to the diagonal wins
_MIRRORED = [SHAPES.tolist().index([width, height]) for height, width in SHAPES.tolist()]


class Scorer(NamedTuple):
    source: Side
    target: Side
    variance: float
    priors: Float64Array  # by [state, step]

    def scores(self, rows: Stretch, columns: Stretch) -> Float32Array:
        return bead_scores(self.source, self.target, rows, columns, self.variance)

    def reversed(self) -> "Scorer":
        priors = self.priors.copy()
        priors[:, : len(SHAPES)] = self.priors[:, _MIRRORED]
        return Scorer(self.target, self.source, self.variance, priors)


class Anchor(NamedTuple):
    score: float
    row: int
    column: int


def _match(scorer: Scorer, probe: Stretch, columns: Stretch, expected_end: int) -> Anchor:
    """Find a probe among the columns, and return the surest place between two of its beads."""
    scores = scorer.scores(probe, columns)
    best = forward(scores, scorer.priors, False, True)
    distance = np.abs(np.arange(columns.start, columns.end + 1) - expected_end)
    by_end = best[-1].max(axis=1) - PER_SENTENCE_AWAY * distance
    row, column, shape = trace_back(scores, scorer.priors, best, int(by_end.argmax())).T
    if len(shape) < 2:
        return Anchor(-math.inf, probe.start, columns.start)
    bead_score = scores[row + SHAPES[shape, 0], column + SHAPES[shape, 1], shape]
    sureness = bead_score / SHAPES[shape].sum(axis=1) ** 2
    bead = 1 + np.minimum(sureness[:-1], sureness[1:]).argmax()
    return Anchor(by_end.max(), probe.start + int(row[bead]), columns.start + int(column[bead]))


def _anchor(scorer: Scorer, rows: Stretch, columns: Stretch) -> tuple[int, int] | None:
    if rows.size > columns.size:
        mirrored = _anchor(scorer.reversed(), columns, rows)
        return (mirrored[1], mirrored[0]) if mirrored else None
    least_score = math.log(columns.size) + MARGIN
    everywhere = [
        Stretch(start, min(start + AT_ONCE + 2 * PROBE, columns.end))
        for start in range(columns.start, columns.end, AT_ONCE)
    ]
    for place in PROBED_PLACES:
        start = rows.start + int(place * (rows.size - PROBE))
        probe = Stretch(start, start + PROBE)
        expected_end = columns.start + (probe.end - rows.start) * columns.size // rows.size
        near = Stretch(max(expected_end - PROBE - NEAR, columns.start), min(expected_end + NEAR, columns.end))
        for searched in ([near], everywhere):
            anchor = max(_match(scorer, probe, stretch, expected_end) for stretch in searched)
            if anchor.score >= least_score:
                return anchor.row, anchor.column
    return None


def stretches(scorer: Scorer, rows: Stretch, columns: Stretch) -> Iterator[tuple[Stretch, Stretch]]:
    """Yield corresponding stretches in order. Each pair is small, or has a side that is shorter than a probe."""
    cells = rows.size * columns.size
    cut = None
    if cells > SMALL_TABLE and min(rows.size, columns.size) >= PROBE:
        cut = _anchor(scorer, rows, columns)
        if cut is None and cells > LARGEST_TABLE:
            cut = rows.start + rows.size // 2, columns.start + columns.size // 2
    if cut is None:
        yield rows, columns
        return
    row, column = cut
    yield from stretches(scorer, Stretch(rows.start, row), Stretch(columns.start, column))
    yield from stretches(scorer, Stretch(row, rows.end), Stretch(column, columns.end))
