"""k-best batch MIRA (Cherry and Foster 2012, algorithm 1)."""

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array
from foldwise.arrays.jit import kernel
from foldwise.metrics.bleu import REFERENCE, STATISTICS, bleu
from foldwise.translation.tune.pool import Pool, dot, pool_bleu

EPOCHS = 30
STEP = 0.01  # C, the largest step
DECAY = 0.999  # of the background corpus, against which one sentence's BLEU is measured


@kernel
def _epoch(
    pool: Pool, order: Int64Array, tunable: Float64Array, weights: Float64Array, background: Float64Array
) -> Float64Array:
    """Update the weights and the background on each sentence in turn. Returns the mean of the weights on the way."""
    mean, trial, change = np.zeros(len(weights)), np.empty(STATISTICS), np.empty(len(weights))
    for sentence in order:
        hope = fear = pool.first[sentence]
        hope_value = fear_value = -np.inf
        hope_gain = fear_gain = 0.0
        for h in range(pool.first[sentence], pool.first[sentence + 1]):
            for k in range(STATISTICS):
                trial[k] = background[k] + pool.statistics[h, k]
            score, gain = dot(pool.features, h, weights), bleu(trial) * trial[REFERENCE]
            if score + gain > hope_value:
                hope, hope_value, hope_gain = h, score + gain, gain
            if score - gain > fear_value:
                fear, fear_value, fear_gain = h, score - gain, gain
        loss, norm = hope_gain - fear_gain, 0.0
        for k in range(len(weights)):
            difference = pool.features[hope, k] - pool.features[fear, k]
            loss -= weights[k] * difference
            change[k] = tunable[k] * difference
            norm += change[k] * change[k]
        step = min(STEP, loss / norm) if loss > 0 and norm > 0 else 0.0
        for k in range(len(weights)):
            weights[k] += step * change[k]
            mean[k] += weights[k] / len(order)
        for k in range(STATISTICS):
            background[k] = DECAY * background[k] + pool.statistics[hope, k]
    return mean


def mira(pool: Pool, start: Float64Array, tunable: Float64Array, random: np.random.Generator) -> Float64Array:
    weights, background, means = start.copy(), np.ones(STATISTICS), []
    for _ in range(EPOCHS):
        means.append(_epoch(pool, random.permutation(len(pool.first) - 1), tunable, weights, background))
    averages = np.cumsum(means, axis=0) / np.arange(1, EPOCHS + 1)[:, None]
    return np.where(tunable > 0, max(averages, key=lambda average: pool_bleu(pool, average)), start)
