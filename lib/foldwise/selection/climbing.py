"""Two ways to find weights, where each trial takes a whole training (Haffari 2009, section 5.4.4)."""

import itertools
from collections.abc import Callable

import numpy as np

from foldwise.arrays.flat import Float64Array

SMALLEST_STEP = 1 / 64
L2_REGULARISATION = 0.01  # keeps weights finite where they can order all trials rightly


def climb(objective: Callable[[Float64Array], float], start: Float64Array, evaluations: int) -> Float64Array:
    """Maximise by coordinate ascent: improve one weight at a time, and halve the step at each local optimum."""
    best = start
    step = 1.0
    value_of = {tuple(start): objective(start)}
    while step >= SMALLEST_STEP:
        improved = False
        for axis, sign in itertools.product(np.eye(len(start)), (1, -1)):
            while True:
                trial = (best + sign * step * axis).round(6)
                if tuple(trial) in value_of:
                    break
                if len(value_of) >= evaluations:
                    return best
                value_of[tuple(trial)] = objective(trial)
                if value_of[tuple(trial)] <= value_of[tuple(best)]:
                    break
                best = trial
                improved = True
        if not improved:
            step /= 2
    return best


def ranking_weights(features: Float64Array, scores: Float64Array) -> Float64Array:
    """Return the weights that order rows of features most nearly as their scores, by logistic loss over all pairs."""
    from scipy.optimize import minimize  # slow to import

    better, worse = np.nonzero(scores[:, None] > scores)
    differences = features[better] - features[worse]

    def loss(weights: Float64Array) -> float:
        return float(np.logaddexp(0, -differences @ weights).sum() + L2_REGULARISATION * weights @ weights)

    return minimize(loss, np.zeros(features.shape[1])).x
