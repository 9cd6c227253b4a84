"""Minimum error rate training with exact line search (Och 2003)."""

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array
from foldwise.arrays.jit import kernel
from foldwise.arrays.threads import in_threads
from foldwise.metrics.bleu import STATISTICS, bleu
from foldwise.translation.tune.pool import Pool, dot, pool_bleu

STARTS = 4  # the current weights, and random points near them
SWEEPS = 10
LEAST_GAIN = 1e-5


@kernel
def _envelope(slopes: Float64Array, heights: Float64Array, lines: Int64Array, since: Float64Array) -> int:
    """The lines that are highest somewhere, from left to right, and where each starts to be. Returns their number."""
    size = 0
    for line in np.argsort(slopes):
        start = -np.inf
        while size:
            top = lines[size - 1]
            rise = slopes[line] - slopes[top]
            start = (
                (heights[top] - heights[line]) / rise
                if rise > 1e-9
                else -np.inf
                if heights[line] > heights[top]
                else np.inf
            )
            if start > since[size - 1]:
                break
            size -= 1
        if start < np.inf:
            lines[size], since[size] = line, start if size else -np.inf
            size += 1
    return size


@kernel
def line_search(pool: Pool, weights: Float64Array, direction: Float64Array) -> tuple[float, float]:
    """The step along a direction that gives the highest BLEU, and that BLEU."""
    size = len(pool.features)
    steps, losers, winners = np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64)
    totals, changes = np.zeros(STATISTICS), 0
    for sentence in range(len(pool.first) - 1):
        first, count = pool.first[sentence], pool.first[sentence + 1] - pool.first[sentence]
        slopes, heights, lines, since = np.empty(count), np.empty(count), np.empty(count, np.int64), np.empty(count)
        for h in range(count):
            slopes[h], heights[h] = dot(pool.features, first + h, direction), dot(pool.features, first + h, weights)
        for i in range(1, _envelope(slopes, heights, lines, since)):
            steps[changes], losers[changes], winners[changes] = since[i], first + lines[i - 1], first + lines[i]
            changes += 1
        for k in range(STATISTICS):
            totals[k] += pool.statistics[first + lines[0], k]
    order = np.argsort(steps[:changes])
    best_step, best = steps[order[0]] - 0.1 if changes else 0.0, bleu(totals)
    for i in range(changes):
        for k in range(STATISTICS):
            totals[k] += pool.statistics[winners[order[i]], k] - pool.statistics[losers[order[i]], k]
        left = steps[order[i]]
        right = steps[order[i + 1]] if i + 1 < changes else left + 0.2
        if right - left > 1e-7 and bleu(totals) > best:
            best_step, best = (left + right) / 2, bleu(totals)
    return best_step, best


def _climb(pool: Pool, start: Float64Array, tunable: Float64Array, random: np.random.Generator) -> Float64Array:
    weights, reached = start, pool_bleu(pool, start)
    axes = np.eye(len(start))[tunable > 0]
    for _ in range(SWEEPS):
        before = reached
        # Random directions get past ridges that no single axis can (Cer, Jurafsky and Manning 2008).
        for direction in random.permutation(np.vstack([axes, random.normal(size=(4, len(start))) * tunable])):
            step, found = line_search(pool, weights, direction)
            if found > reached + LEAST_GAIN:
                weights, reached = weights + step * direction, found
        if reached - before < 10 * LEAST_GAIN:
            break
    return weights


def mert(pool: Pool, start: Float64Array, tunable: Float64Array, random: np.random.Generator) -> Float64Array:
    size = np.abs(start * tunable).sum()
    noise = random.normal(0, size / tunable.sum() / 2, (STARTS, len(start))) * tunable
    starts = zip(start + noise * (np.arange(STARTS) > 0)[:, None], random.spawn(STARTS), strict=True)
    best = max(in_threads(lambda own: _climb(pool, own[0], tunable, own[1]), starts), key=lambda w: pool_bleu(pool, w))
    # BLEU ignores the weights' scale. Keep it as it was, beside the one weight that is fixed.
    return np.where(tunable > 0, best * size / np.abs(best * tunable).sum(), start)
