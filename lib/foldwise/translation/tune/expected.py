"""Raising the score that is expected when translations are drawn by their model scores (Rosti et al. 2011).

That is a smooth function of the weights, so L-BFGS finds its maximum without chance or step sizes. Two springs hold the
weights: one to where tuning began, which a small dev set needs, and one to the best that have been tried, since the
pool says little about weights far from those that filled it.
"""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array
from foldwise.arrays.jit import kernel
from foldwise.arrays.threads import in_threads
from foldwise.translation.tune.dev import merit
from foldwise.translation.tune.pool import Pool, dot

SHARPNESS = 12.0  # what scores are multiplied by, once the length of the vector of weights is one
PRIOR = 500.0  # the strength of the first spring, in points times dev sentences
STEPS = 40
PARTS = 4  # of the pool, for threads. Their number is fixed, so that sums do not depend on the cores.
NEGLIGIBLE = 1e-4


class Springs(NamedTuple):
    origin: Float64Array
    caution: float  # the strength of the second spring, in points
    lowest: Float64Array  # per weight, as a share of the length of the vector of weights


@kernel
def _expect(pool: Pool, start: int, end: int, weights: Float64Array, chances: Float64Array) -> Float64Array:
    """Fill in the probabilities of some sentences' translations. Returns the sum of their expected statistics."""
    totals = np.zeros(pool.statistics.shape[1])
    for sentence in range(start, end):
        top, whole = -np.inf, 0.0
        for h in range(pool.first[sentence], pool.first[sentence + 1]):
            chances[h] = dot(pool.features, h, weights)
            top = max(top, chances[h])
        for h in range(pool.first[sentence], pool.first[sentence + 1]):
            chances[h] = math.exp(chances[h] - top) if chances[h] - top > math.log(NEGLIGIBLE) else 0.0
            whole += chances[h]
        for h in range(pool.first[sentence], pool.first[sentence + 1]):
            chances[h] /= whole
            for k in range(len(totals) if chances[h] else 0):
                totals[k] += chances[h] * pool.statistics[h, k]
    return totals


@kernel
def _gradient(pool: Pool, start: int, end: int, slope: Float64Array, chances: Float64Array) -> Float64Array:
    """By the weights, given that by the statistics: the covariance of each feature with a translation's gain."""
    gradient = np.zeros(pool.features.shape[1])
    for sentence in range(start, end):
        mean = 0.0
        for h in range(pool.first[sentence], pool.first[sentence + 1]):
            mean += chances[h] * dot(pool.statistics, h, slope) if chances[h] else 0.0
        for h in range(pool.first[sentence], pool.first[sentence + 1]):
            if chances[h]:
                pull = chances[h] * (dot(pool.statistics, h, slope) - mean)
                for k in range(len(gradient)):
                    gradient[k] += pull * pool.features[h, k]
    return gradient


def expected_merit(pool: Pool, weights: Float64Array) -> tuple[float, Float64Array]:
    """The merit of the expected statistics, and its gradient."""
    ends, chances = np.linspace(0, len(pool.first) - 1, PARTS + 1).astype(int), np.empty(len(pool.keys))
    totals = np.sum(list(in_threads(lambda i: _expect(pool, ends[i], ends[i + 1], weights, chances), range(PARTS))), 0)
    slope = np.array([(merit(totals + step) - merit(totals - step)) / 2e-3 for step in 1e-3 * np.eye(len(totals))])
    parts = in_threads(lambda i: _gradient(pool, ends[i], ends[i + 1], slope, chances), range(PARTS))
    return merit(totals), np.sum(list(parts), axis=0)


def raise_expected(pool: Pool, start: Float64Array, tunable: Float64Array, springs: Springs) -> Float64Array:
    """Only the weights' direction matters to a translation, so their length stays as it was."""
    from scipy.optimize import minimize  # slow to import

    free = tunable > 0
    size, weights = np.linalg.norm(start[free]) or 1.0, start.copy()
    here, origin = (own[free] / (np.linalg.norm(own[free]) or 1.0) for own in (start, springs.origin))
    prior = PRIOR / (len(pool.first) - 1)

    def loss(point: Float64Array) -> tuple[float, Float64Array]:
        length = np.linalg.norm(point) or 1.0
        direction = point / length
        weights[free] = size * direction
        value, gradient = expected_merit(pool, SHARPNESS / size * weights)
        slope = SHARPNESS * gradient[free]
        for strength, anchor in ((prior, origin), (springs.caution, here)):
            value -= strength * np.sum((direction - anchor) ** 2)
            slope -= 2 * strength * (direction - anchor)
        return -value, -(slope - direction * np.sum(slope * direction)) / length

    bounds = [(low, None) for low in springs.lowest[free]]
    found = minimize(loss, here, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": STEPS, "ftol": 1e-5}).x
    weights[free] = size * found / (np.linalg.norm(found) or 1.0)
    return weights
