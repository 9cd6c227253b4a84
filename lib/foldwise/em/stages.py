"""The one EM loop (Mylonakis 2012, section 3.2.3).

It is CV-EM when the forests give estimated parameters only to the fragments that `forests.usable` admits, and fixed
weights to the rest. Each E-step is a jitted pass per block, and each M-step sums counts by key across blocks.
"""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array
from foldwise.arrays.keys import hash_columns, sum_by, uniform
from foldwise.arrays.tally import ONE, Tally, Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import NO_CHECKPOINTS, Checkpoints, Iterations
from foldwise.cluster.exchanges import all_reduce
from foldwise.em.forests import EmParameters, Forests, inside_outside
from foldwise.em.settings import EmSettings
from foldwise.progress import log

LEAST = 1e-30  # the probability of a parameter whose expected count is too small for fixed point


class Estimate(NamedTuple):
    log_weights: Blocks[Float64Array]  # per block, laid out as its `Parameters.log_factor`
    likelihoods: list[float]  # per iteration, of the most likely run


def _tallies(parameters: EmParameters, counts: Array) -> list[Tally]:
    """Return a block's counts of its estimated parameters, and of their groups."""
    estimated = counts[: len(parameters.keys)]
    group_counts = sum_by(parameters.group, estimated, len(parameters.group_keys))
    return [Tally(parameters.keys, (estimated,)), Tally(parameters.group_keys, (group_counts,))]


def _relative_frequencies(parameters: EmParameters, totals: list[Totals]) -> Float64Array:
    """Return a block's log weights, from the totals of `_tallies` over all blocks."""
    parameter_totals, group_totals = totals
    denominators = np.maximum(group_totals.sums[0], 1).astype(np.float64)
    probabilities = parameter_totals.sums[0] / denominators[parameters.group]
    log_weights = parameters.log_factor.copy()
    log_weights[: len(probabilities)] += np.log(np.maximum(probabilities, LEAST))
    return log_weights


def _start(parameters: Blocks[EmParameters], seed: int | None) -> Blocks[Float64Array]:
    """Return the first weights: equal within each group, or random if there is a seed.

    Many blocks have the same parameter. Only the one that owns it counts it, so that it is counted once.
    """

    def pseudo_counts(block: EmParameters, claimed: list[Totals]) -> list[Tally]:
        sizes = 1 if seed is None else 1 + (1000 * uniform(hash_columns(block.keys, seed=seed))).astype(np.int64)
        return _tallies(block, claimed[0].owned * sizes)

    claims = all_reduce(parameters.map(lambda block: [Tally(block.keys)]))
    return parameters.map(_relative_frequencies, all_reduce(parameters.map(pseudo_counts, claims)))


def _e_step(forests: Forests, log_weights: Float64Array) -> tuple[Array, int]:
    posteriors = inside_outside(forests, log_weights)
    return posteriors.counts, posteriors.likelihood


def _m_step(parameters: Blocks[EmParameters], expected: Blocks[tuple[Array, int]]) -> Blocks[Float64Array]:
    def block_tallies(block: EmParameters, expectation: tuple[Array, int]) -> list[Tally]:
        counts, _ = expectation
        return _tallies(block, counts)

    tallies = parameters.map(block_tallies, expected)
    return parameters.map(_relative_frequencies, all_reduce(tallies))


def _run_em(
    forests: Blocks[Forests],
    parameters: Blocks[EmParameters],
    start: Callable[[], Blocks[Float64Array]],
    settings: EmSettings,
    name: str,
    checkpoints: Checkpoints,
) -> Estimate:
    """Run EM once, from the weights that `start` returns or from the last checkpoint."""
    iterations: Iterations[tuple[Array, int]] = Iterations(checkpoints, "EM", forests)

    def has_ended() -> bool:
        scores = iterations.scores
        if len(scores) >= settings.iterations:
            return True
        return len(scores) > 1 and scores[-1] - scores[-2] <= settings.tolerance * abs(scores[-2])

    def current_weights() -> Blocks[Float64Array]:
        return _m_step(parameters, iterations.last) if iterations.last else start()

    while not has_ended():
        likelihood = iterations.add(lambda: forests.map(_e_step, current_weights()), operator.itemgetter(1)) / ONE
        log.info(f"  iteration {len(iterations.scores)}: {name} {likelihood:,.1f}")
    return Estimate(current_weights(), [score / ONE for score in iterations.scores])


def estimate(
    forests: Blocks[Forests],
    parameters: Blocks[EmParameters],
    settings: EmSettings,
    seed: int,
    name: str = "cross-validated log-likelihood",
    checkpoints: Checkpoints = NO_CHECKPOINTS,
) -> Estimate:
    """Return the most likely of all runs of EM. Every iteration reads the forests and parameters, so cache them."""
    runs = []
    for run in range(settings.restarts + 1):
        if run:
            log.info(f"  restart {run} of {settings.restarts}")
        start = functools.partial(_start, parameters, seed + run if run else None)
        runs.append(_run_em(forests, parameters, start, settings, name, checkpoints.given(run)))
    return max(runs, key=lambda run: run.likelihoods[-1])
