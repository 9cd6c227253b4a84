"""Hill climbing on a grid, for an objective that takes a whole training to evaluate (Haffari 2009, section 5.4.4)."""

import itertools
from collections.abc import Callable

import numpy as np

from foldwise.arrays.flat import Float64Array

FINEST = 1 / 64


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
