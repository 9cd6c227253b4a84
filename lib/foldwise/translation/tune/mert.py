"""Minimum error rate training with exact line search (Och 2003)."""

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array
from foldwise.arrays.jit import kernel
from foldwise.arrays.threads import in_threads
from foldwise.metrics.bleu import STATISTICS, bleu
from foldwise.translation.tune.pool import NbestPool, dot, pool_bleu

STARTS = 4  # the current weights, and random points near them
SWEEPS = 10  # the most passes over all directions, from each start
RANDOM_DIRECTIONS = 4  # in each sweep, beside the axes
LEAST_GAIN = 1e-5  # in BLEU, from 0 to 1, for which a step is taken
LEAST_SWEEP_GAIN = 10 * LEAST_GAIN  # for which another sweep is made
PARALLEL = 1e-9  # lines whose slopes differ by no more than this never cross
NARROWEST = 1e-7  # a narrower interval of steps is not chosen
MARGIN = 0.1  # how far a step goes beyond the first or the last crossing


@kernel
def _upper_envelope(slopes: Float64Array, intercepts: Float64Array, lines: Int64Array, starts: Float64Array) -> int:
    """Fill in the lines that are highest somewhere, from left to right, and where each starts to be.

    Returns their number.
    """
    size = 0
    for line in np.argsort(slopes):
        start = -np.inf
        while size:
            last = lines[size - 1]
            slope_difference = slopes[line] - slopes[last]
            if slope_difference > PARALLEL:
                start = (intercepts[last] - intercepts[line]) / slope_difference
            elif intercepts[line] > intercepts[last]:
                start = -np.inf
            else:
                start = np.inf
            if start > starts[size - 1]:
                break
            size -= 1
        if start < np.inf:
            lines[size] = line
            starts[size] = start if size else -np.inf
            size += 1
    return size


@kernel
def line_search(pool: NbestPool, weights: Float64Array, direction: Float64Array) -> tuple[float, float]:
    """Return the step along a direction that gives the highest BLEU, and that BLEU."""
    # A crossing is a step at which a sentence's best hypothesis changes, from a loser to a winner.
    steps = np.empty(len(pool.features))
    losers = np.empty(len(pool.features), np.int64)
    winners = np.empty(len(pool.features), np.int64)
    crossings = 0
    totals = np.zeros(STATISTICS)  # of the best hypotheses, at first to the left of all crossings
    for sentence in range(len(pool.first) - 1):
        first = pool.first[sentence]
        count = pool.first[sentence + 1] - first
        slopes = np.empty(count)
        intercepts = np.empty(count)
        for line in range(count):
            slopes[line] = dot(pool.features, first + line, direction)
            intercepts[line] = dot(pool.features, first + line, weights)
        lines = np.empty(count, np.int64)
        starts = np.empty(count)
        envelope_size = _upper_envelope(slopes, intercepts, lines, starts)
        for segment in range(1, envelope_size):
            steps[crossings] = starts[segment]
            losers[crossings] = first + lines[segment - 1]
            winners[crossings] = first + lines[segment]
            crossings += 1
        for statistic in range(STATISTICS):
            totals[statistic] += pool.statistics[first + lines[0], statistic]

    order = np.argsort(steps[:crossings])
    best_step = steps[order[0]] - MARGIN if crossings else 0.0
    best_bleu = bleu(totals)
    for rank in range(crossings):
        crossing = order[rank]
        winner = winners[crossing]
        loser = losers[crossing]
        for statistic in range(STATISTICS):
            totals[statistic] += pool.statistics[winner, statistic] - pool.statistics[loser, statistic]
        low = steps[crossing]
        high = steps[order[rank + 1]] if rank + 1 < crossings else low + 2 * MARGIN
        if high - low > NARROWEST and bleu(totals) > best_bleu:
            best_step = (low + high) / 2
            best_bleu = bleu(totals)
    return best_step, best_bleu


def _climb(pool: NbestPool, start: Float64Array, tunable: Float64Array, random: np.random.Generator) -> Float64Array:
    """Return the local optimum that line searches reach from one start."""
    weights = start
    best_bleu = pool_bleu(pool, start)
    axes = np.eye(len(start))[tunable > 0]
    for _ in range(SWEEPS):
        bleu_before = best_bleu
        # Random directions get past ridges that no single axis can (Cer, Jurafsky and Manning 2008).
        random_directions = random.normal(size=(RANDOM_DIRECTIONS, len(start))) * tunable
        for direction in random.permutation(np.vstack([axes, random_directions])):
            step, step_bleu = line_search(pool, weights, direction)
            if step_bleu > best_bleu + LEAST_GAIN:
                weights = weights + step * direction
                best_bleu = step_bleu
        if best_bleu - bleu_before < LEAST_SWEEP_GAIN:
            break
    return weights


def mert(pool: NbestPool, start: Float64Array, tunable: Float64Array, random: np.random.Generator) -> Float64Array:
    """Return the weights with the highest BLEU on the pool, of the optima from several starts."""
    l1_norm = np.abs(start * tunable).sum()
    noise = random.normal(0, l1_norm / tunable.sum() / 2, (STARTS, len(start))) * tunable
    noise[0] *= 0  # the first start is the current weights
    starts = start + noise
    generators = random.spawn(STARTS)
    optima = in_threads(lambda index: _climb(pool, starts[index], tunable, generators[index]), range(STARTS))
    best = max(optima, key=lambda weights: pool_bleu(pool, weights))
    # BLEU ignores the weights' scale. Keep it as it was, beside the one weight that is fixed.
    return np.where(tunable > 0, best * l1_norm / np.abs(best * tunable).sum(), start)
