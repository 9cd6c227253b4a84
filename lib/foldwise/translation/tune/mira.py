"""k-best batch MIRA (Cherry and Foster 2012, algorithm 1)."""

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array
from foldwise.arrays.jit import kernel
from foldwise.metrics.bleu import REFERENCE, STATISTICS, bleu
from foldwise.translation.tune.pool import NbestPool, dot, pool_bleu

EPOCHS = 30
LARGEST_STEP = 0.01  # C in the paper
DECAY = 0.999  # of the background corpus, against which one sentence's BLEU is measured


@kernel
def _epoch(
    pool: NbestPool, order: Int64Array, tunable: Float64Array, weights: Float64Array, background: Float64Array
) -> Float64Array:
    """Update the weights and the background on each sentence in turn. Returns the mean of the weights on the way."""
    mean = np.zeros(len(weights))
    with_background = np.empty(STATISTICS)
    update = np.empty(len(weights))
    for sentence in order:
        # The hope hypothesis has the highest model score plus gain, and the fear one the highest score less gain.
        hope = fear = pool.first[sentence]
        hope_value = fear_value = -np.inf
        hope_gain = fear_gain = 0.0
        for hypothesis in range(pool.first[sentence], pool.first[sentence + 1]):
            for statistic in range(STATISTICS):
                with_background[statistic] = background[statistic] + pool.statistics[hypothesis, statistic]
            score = dot(pool.features, hypothesis, weights)
            gain = bleu(with_background) * with_background[REFERENCE]
            if score + gain > hope_value:
                hope = hypothesis
                hope_value = score + gain
                hope_gain = gain
            if score - gain > fear_value:
                fear = hypothesis
                fear_value = score - gain
                fear_gain = gain
        loss = hope_gain - fear_gain
        squared_norm = 0.0
        for feature in range(len(weights)):
            difference = pool.features[hope, feature] - pool.features[fear, feature]
            loss -= weights[feature] * difference
            update[feature] = tunable[feature] * difference
            squared_norm += update[feature] * update[feature]
        step = min(LARGEST_STEP, loss / squared_norm) if loss > 0 and squared_norm > 0 else 0.0
        for feature in range(len(weights)):
            weights[feature] += step * update[feature]
            mean[feature] += weights[feature] / len(order)
        for statistic in range(STATISTICS):
            background[statistic] = DECAY * background[statistic] + pool.statistics[hope, statistic]
    return mean


def mira(pool: NbestPool, start: Float64Array, tunable: Float64Array, random: np.random.Generator) -> Float64Array:
    """Return the averaged weights, as of the epoch after which they had the highest BLEU on the pool."""
    weights = start.copy()
    background = np.ones(STATISTICS)
    epoch_means = []
    for _ in range(EPOCHS):
        order = random.permutation(len(pool.first) - 1)
        epoch_means.append(_epoch(pool, order, tunable, weights, background))
    averages = np.cumsum(epoch_means, axis=0) / np.arange(1, EPOCHS + 1)[:, None]
    best = max(averages, key=lambda average: pool_bleu(pool, average))
    return np.where(tunable > 0, best, start)
