"""Two ways to find weights, where each trial takes a whole training (Haffari 2009, section 5.4.4)."""

import itertools
from collections.abc import Callable

import numpy as np

from foldwise.arrays.flat import Float64Array

FINEST = 1 / 64
RIDGE = 0.01  # keeps weights finite where they can order all trials rightly


def climb(objective: Callable[[Float64Array], float], start: Float64Array, evaluations: int) -> Float64Array:
    """Improve one weight at a time, and halve the step at each local optimum."""
    best, step = start, 1.0
    seen = {tuple(start): objective(start)}
    while step >= FINEST:
        before = best
        for axis, sign in itertools.product(np.eye(len(start)), (1, -1)):
            while tuple(trial := (best + sign * step * axis).round(6)) not in seen:
                if len(seen) >= evaluations:
                    return best
                seen[tuple(trial)] = objective(trial)
                if seen[tuple(trial)] <= seen[tuple(best)]:
                    break
                best = trial
        step /= 2 if best is before else 1
    return best


def ranking_weights(features: Float64Array, merits: Float64Array) -> Float64Array:
    """Those under which rows of features are ordered most nearly as their merits, by logistic loss over all pairs."""
    from scipy.optimize import minimize  # slow to import

    better, worse = np.nonzero(merits[:, None] > merits)
    gaps = features[better] - features[worse]

    def loss(weights: Float64Array) -> float:
        return float(np.logaddexp(0, -gaps @ weights).sum() + RIDGE * weights @ weights)

    return minimize(loss, np.zeros(features.shape[1])).x
