"""Raising the score that is expected when translations are drawn by their model scores (Rosti et al. 2011).

That is a smooth function of the weights, so L-BFGS finds its maximum without randomness or step sizes. There are two
terms of L2 regularisation. One pulls the weights towards where tuning began, which a small dev set needs. The proximal
one pulls them towards the best that have been tried, since the pool says little about weights far from those that
filled it.
"""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array
from foldwise.arrays.jit import kernel
from foldwise.arrays.threads import in_threads
from foldwise.translation.tune.dev import tuning_objective
from foldwise.translation.tune.pool import NbestPool, dot

SHARPNESS = 12.0  # what scores are multiplied by, once the length of the vector of weights is one
PRIOR_STRENGTH = 500.0  # of the L2 term towards where tuning began, in points times dev sentences
MOST_EVALUATIONS = 40  # of the loss, by L-BFGS
SHARDS = 4  # of the pool, for threads. Their number is fixed, so that sums do not depend on the cores.
NEGLIGIBLE = 1e-4  # a hypothesis that is less probable than this, against its sentence's best, counts as impossible
DIFFERENCE_STEP = 1e-3  # for the numerical derivative of the objective by each statistic


class Regularisation(NamedTuple):
    prior_mean: Float64Array  # the weights that tuning began with
    proximal_strength: float  # of the L2 term towards the best weights so far, in points
    lower_bounds: Float64Array  # per weight, as a share of the length of the vector of weights


@kernel
def _expect(pool: NbestPool, start: int, end: int, weights: Float64Array, posteriors: Float64Array) -> Float64Array:
    """Fill in the posteriors of some sentences' hypotheses. Returns the sum of their expected statistics."""
    totals = np.zeros(pool.statistics.shape[1])
    for sentence in range(start, end):
        first = pool.first[sentence]
        stop = pool.first[sentence + 1]
        best_score = -np.inf
        for hypothesis in range(first, stop):
            posteriors[hypothesis] = dot(pool.features, hypothesis, weights)  # for now, its model score
            best_score = max(best_score, posteriors[hypothesis])
        normaliser = 0.0
        for hypothesis in range(first, stop):
            log_ratio = posteriors[hypothesis] - best_score
            posteriors[hypothesis] = math.exp(log_ratio) if log_ratio > math.log(NEGLIGIBLE) else 0.0
            normaliser += posteriors[hypothesis]
        for hypothesis in range(first, stop):
            posteriors[hypothesis] /= normaliser
            if posteriors[hypothesis]:
                for statistic in range(len(totals)):
                    totals[statistic] += posteriors[hypothesis] * pool.statistics[hypothesis, statistic]
    return totals


@kernel
def _gradient(
    pool: NbestPool, start: int, end: int, by_statistics: Float64Array, posteriors: Float64Array
) -> Float64Array:
    """Return the gradient by the weights, given that by the statistics.

    It is the covariance of each feature with a hypothesis's gain, summed over some sentences.
    """
    gradient = np.zeros(pool.features.shape[1])
    for sentence in range(start, end):
        first = pool.first[sentence]
        stop = pool.first[sentence + 1]
        mean_gain = 0.0
        for hypothesis in range(first, stop):
            if posteriors[hypothesis]:
                mean_gain += posteriors[hypothesis] * dot(pool.statistics, hypothesis, by_statistics)
        for hypothesis in range(first, stop):
            if posteriors[hypothesis]:
                factor = posteriors[hypothesis] * (dot(pool.statistics, hypothesis, by_statistics) - mean_gain)
                for feature in range(len(gradient)):
                    gradient[feature] += factor * pool.features[hypothesis, feature]
    return gradient


def _gradient_by_statistics(totals: Float64Array) -> Float64Array:
    """Differentiate the objective by central differences."""
    steps = DIFFERENCE_STEP * np.eye(len(totals))
    return np.array(
        [(tuning_objective(totals + step) - tuning_objective(totals - step)) / (2 * DIFFERENCE_STEP) for step in steps]
    )


def expected_objective(pool: NbestPool, weights: Float64Array) -> tuple[float, Float64Array]:
    """Return the tuning objective of the expected statistics, and its gradient by the weights."""
    bounds = np.linspace(0, len(pool.first) - 1, SHARDS + 1).astype(int)
    posteriors = np.empty(len(pool.keys))

    def totals_of(shard: int) -> Float64Array:
        return _expect(pool, bounds[shard], bounds[shard + 1], weights, posteriors)

    totals = np.sum(list(in_threads(totals_of, range(SHARDS))), axis=0)
    by_statistics = _gradient_by_statistics(totals)

    def gradient_of(shard: int) -> Float64Array:
        return _gradient(pool, bounds[shard], bounds[shard + 1], by_statistics, posteriors)

    gradient = np.sum(list(in_threads(gradient_of, range(SHARDS))), axis=0)
    return tuning_objective(totals), gradient


def _norm(vector: Float64Array) -> float:
    """Return the vector's length, or 1 for a zero vector, so that it can be divided by."""
    return float(np.linalg.norm(vector)) or 1.0


def maximise_expected(
    pool: NbestPool, start: Float64Array, units: Float64Array, regularisation: Regularisation
) -> Float64Array:
    """Return the weights with the highest expected objective, less the L2 terms.

    Only the weights' direction matters to a translation, so their length stays as it was. Each weight is measured in
    its `units`, and stays as it is if that is 0.
    """
    from scipy.optimize import minimize  # slow to import

    free = units > 0
    weights = start.copy()
    scale = _norm(start[free] / units[free])
    start_direction = start[free] / units[free] / scale
    prior_mean = regularisation.prior_mean[free] / units[free]
    l2_terms = [
        (PRIOR_STRENGTH / (len(pool.first) - 1), prior_mean / _norm(prior_mean)),
        (regularisation.proximal_strength, start_direction),
    ]

    def loss(point: Float64Array) -> tuple[float, Float64Array]:
        length = _norm(point)
        direction = point / length
        weights[free] = scale * direction * units[free]
        value, by_weights = expected_objective(pool, SHARPNESS / scale * weights)
        gradient = SHARPNESS * by_weights[free] * units[free]
        for strength, centre in l2_terms:
            value -= strength * np.sum((direction - centre) ** 2)
            gradient -= 2 * strength * (direction - centre)
        tangent = gradient - direction * np.sum(gradient * direction)  # a step along `point` changes nothing
        return -value, -tangent / length

    bounds = [(lowest, None) for lowest in regularisation.lower_bounds[free]]
    options = {"maxfun": MOST_EVALUATIONS, "ftol": 1e-5}
    optimum = minimize(loss, start_direction, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    weights[free] = scale * optimum / _norm(optimum) * units[free]
    return weights
