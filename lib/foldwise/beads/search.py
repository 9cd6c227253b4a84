"""The best chain of beads through a table of their scores, and the probability of each of its beads.

A chain may skip sentences of either side. It is in one of two states, so that a passage that one side lacks costs less
than as many single sentences do.
"""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float32Array, Float64Array, Int64Array
from foldwise.arrays.jit import hot, kernel
from foldwise.beads.scores import SHAPES

PAIRED = 0  # the states: what the last step did
SKIPPED = 1
STEPS = np.concatenate([SHAPES, [(1, 0), (0, 1)]])
BEAD_STEPS = len(SHAPES)
SKIP_FIRST = 0.005  # the probability of skipping a sentence of one side, after a bead
SKIP_MORE = 0.45  # and after a skip
NEGLIGIBLE = 20.0  # a difference of logarithms


class Beads(NamedTuple):
    source_start: Int64Array
    target_start: Int64Array
    shape: Int64Array  # an index into SHAPES
    probability: Float64Array

    @property
    def source_end(self) -> Int64Array:
        return np.asarray(self.source_start + SHAPES[self.shape, 0])

    @property
    def target_end(self) -> Int64Array:
        return np.asarray(self.target_start + SHAPES[self.shape, 1])


def step_priors(shape_priors: Float64Array) -> Float64Array:
    """Return the log probability of each step by [state, step]."""
    return np.log([[*(1 - 2 * skip) * shape_priors, skip, skip] for skip in (SKIP_FIRST, SKIP_MORE)])


@hot
def _combined(one: float, other: float, sums: bool) -> float:
    """Return the logarithm of the sum, or else the greater."""
    high = max(one, other)
    low = min(one, other)
    return high + math.log1p(math.exp(low - high)) if sums and low > high - NEGLIGIBLE else high


@kernel
def forward(scores: Float32Array, priors: Float64Array, sums: bool, starts_anywhere: bool) -> Float64Array:
    """Return the score of the best chain, or of all together, by [rows before, columns before, state]."""
    rows, columns, _ = scores.shape
    table = np.full((rows, columns, 2), -np.inf)
    table[0, : columns if starts_anywhere else 1, PAIRED] = 0.0
    for i in range(rows):
        for j in range(columns):
            for step in range(len(STEPS)):
                row = i - STEPS[step, 0]
                column = j - STEPS[step, 1]
                if row < 0 or column < 0:
                    continue
                state = PAIRED if step < BEAD_STEPS else SKIPPED
                score = scores[i, j, step] if step < BEAD_STEPS else 0.0
                for before in range(2):
                    arriving = table[row, column, before] + priors[before, step] + score
                    table[i, j, state] = _combined(table[i, j, state], arriving, sums)
    return table


@kernel
def _backward(scores: Float32Array, priors: Float64Array) -> Float64Array:
    """Return the score of all ways to the end, by [rows before, columns before, state]."""
    rows, columns, _ = scores.shape
    table = np.full((rows, columns, 2), -np.inf)
    table[rows - 1, columns - 1] = 0.0
    for i in range(rows - 1, -1, -1):
        for j in range(columns - 1, -1, -1):
            for step in range(len(STEPS)):
                row = i + STEPS[step, 0]
                column = j + STEPS[step, 1]
                if row >= rows or column >= columns:
                    continue
                if step < BEAD_STEPS:
                    rest = scores[row, column, step] + table[row, column, PAIRED]
                else:
                    rest = table[row, column, SKIPPED]
                for state in range(2):
                    table[i, j, state] = _combined(table[i, j, state], priors[state, step] + rest, True)
    return table


@kernel
def trace_back(scores: Float32Array, priors: Float64Array, best: Float64Array, last_column: int) -> Int64Array:
    """Return the beads of the best chain that ends in a column of the last row, as rows of (row, column, shape)."""
    i = len(best) - 1
    j = last_column
    state = PAIRED if best[i, j, PAIRED] >= best[i, j, SKIPPED] else SKIPPED
    beads = np.zeros((i, 3), np.int64)
    first = i
    while i > 0:
        highest = -np.inf
        chosen_step = chosen_state = 0
        for step in range(BEAD_STEPS) if state == PAIRED else range(BEAD_STEPS, len(STEPS)):
            if STEPS[step, 0] > i or STEPS[step, 1] > j:
                continue
            score = scores[i, j, step] if state == PAIRED else 0.0
            for before in range(2):
                arriving = best[i - STEPS[step, 0], j - STEPS[step, 1], before] + priors[before, step] + score
                if arriving > highest:
                    highest = arriving
                    chosen_step = step
                    chosen_state = before
        i -= STEPS[chosen_step, 0]
        j -= STEPS[chosen_step, 1]
        if state == PAIRED:
            first -= 1
            beads[first, 0] = i
            beads[first, 1] = j
            beads[first, 2] = chosen_step
        state = chosen_state
    return beads[first:]


def best_beads(scores: Float32Array, priors: Float64Array) -> Beads:
    """Return the best chain from corner to corner (Viterbi), with its beads' posteriors (forward-backward)."""
    best = forward(scores, priors, False, False)
    row, column, shape = trace_back(scores, priors, best, scores.shape[1] - 1).T
    before = forward(scores, priors, True, False)
    after = _backward(scores, priors)
    end_row = row + SHAPES[shape, 0]
    end_column = column + SHAPES[shape, 1]
    arriving = np.logaddexp.reduce(before[row, column] + priors[:, shape].T, axis=1)
    through = arriving + scores[end_row, end_column, shape] + after[end_row, end_column, PAIRED]
    return Beads(row, column, shape, np.exp(through - after[0, 0, PAIRED]).clip(max=1))
