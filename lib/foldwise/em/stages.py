"""The one EM loop (Mylonakis 2012, section 3.2.3).

It is CV-EM when the forests give estimated parameters only to the fragments that `forests.usable` admits, and fixed
weights to the rest. Each E-step is a jitted pass per block, and each M-step sums counts by key across blocks.
"""

import functools
import math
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
from foldwise.em.forests import Forests, Parameters, inside_outside
from foldwise.em.settings import EmSettings
from foldwise.progress import log

LEAST = 1e-30  # the probability of a parameter whose expected count is too small for fixed point


class Estimate(NamedTuple):
    log_weights: Blocks[Float64Array]  # per block, laid out as its `Parameters.log_factor`
    likelihoods: list[float]  # per iteration, of the most likely run


def _tallies(parameters: Parameters, counts: Array) -> list[Tally]:
    estimated = counts[: len(parameters.keys)]
    group_counts = sum_by(parameters.group, estimated, len(parameters.group_keys))
    return [Tally(parameters.keys, (estimated,)), Tally(parameters.group_keys, (group_counts,))]


def _relative_frequencies(parameters: Parameters, totals: list[Totals]) -> Float64Array:
    probabilities = totals[0].sums[0] / np.maximum(totals[1].sums[0], 1).astype(np.float64)[parameters.group]
    log_weights = parameters.log_factor.copy()
    log_weights[: len(probabilities)] += np.log(np.maximum(probabilities, LEAST))
    return log_weights


def _start(parameters: Blocks[Parameters], seed: int | None) -> Blocks[Float64Array]:
    """The first weights: equal within each group, or random if there is a seed.

    Many blocks have the same parameter. Only the one that owns it counts it, so that it is counted once.
    """

    def pseudo_counts(own: Parameters, claimed: list[Totals]) -> list[Tally]:
        sizes = 1 if seed is None else 1 + (1000 * uniform(hash_columns(own.keys, seed=seed))).astype(np.int64)
        return _tallies(own, claimed[0].owned * sizes)

    claims = all_reduce(parameters.map(lambda own: [Tally(own.keys)]))
    return parameters.map(_relative_frequencies, all_reduce(parameters.map(pseudo_counts, claims)))


def _e_step(forests: Forests, log_weights: Float64Array) -> tuple[Array, int]:
    posteriors = inside_outside(forests, log_weights)
    return posteriors.counts, posteriors.likelihood


def _m_step(parameters: Blocks[Parameters], expected: Blocks[tuple[Array, int]]) -> Blocks[Float64Array]:
    tallies = parameters.map(lambda own, found: _tallies(own, found[0]), expected)
    return parameters.map(_relative_frequencies, all_reduce(tallies))


def _climb(
    forests: Blocks[Forests],
    parameters: Blocks[Parameters],
    start: Callable[[], Blocks[Float64Array]],
    settings: EmSettings,
    name: str,
    checkpoints: Checkpoints,
) -> Estimate:
    done: Iterations[tuple[Array, int]] = Iterations(checkpoints, "EM", forests)

    def has_ended() -> bool:
        *_, before, now = -math.inf, -math.inf, *done.scores
        return len(done.scores) >= settings.iterations or (
            len(done.scores) > 1 and now - before <= settings.tolerance * abs(before)
        )

    def now() -> Blocks[Float64Array]:
        return _m_step(parameters, done.last) if done.last else start()

    while not has_ended():
        likelihood = done.add(lambda: forests.map(_e_step, now()), operator.itemgetter(1)) / ONE
        log.info(f"  iteration {len(done.scores)}: {name} {likelihood:,.1f}")
    return Estimate(now(), [own / ONE for own in done.scores])


def estimate(
    forests: Blocks[Forests],
    parameters: Blocks[Parameters],
    settings: EmSettings,
    seed: int,
    name: str = "cross-validated log-likelihood",
    checkpoints: Checkpoints = NO_CHECKPOINTS,
) -> Estimate:
    """Both lists are read in every iteration, so they should be cached."""
    runs = []
    for run in range(settings.restarts + 1):
        if run:
            log.info(f"  restart {run} of {settings.restarts}")
        runs.append(
            _climb(
                forests,
                parameters,
                functools.partial(_start, parameters, seed + run if run else None),
                settings,
                name,
                checkpoints.given(run),
            )
        )
    return max(runs, key=lambda run: run.likelihoods[-1])
