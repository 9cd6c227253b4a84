"""From the evidence on a pair to a verdict and a score.

A logistic regression learns to tell a sample of the corpus's pairs from decoys that are made of the same sentences
(Munteanu and Marcu 2005). So it asks of a pair no more than this corpus's pairs usually show.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray
from foldwise.noise.evidence import KINDS, LONE_NUMBER

PENALTY = 1.0  # on the squares of the weights
NEWTON_STEPS = 8
ROUNDS = 3  # of fitting, each without the pairs that the last took for noise
LENGTH_SLACK = 10  # characters that are added to both sides. Short strings differ more.
COST_OF_LOSS = 0.5  # of dropping a good pair, where keeping a misaligned one costs 1
PLAINEST_DECOYS = 0.1  # a pair that scores like this share of the decoys is dropped, however clean the sample is
FREE_TRANSLATIONS = 0.003  # the share of a clean corpus that looks misaligned
LONE_NUMBER_PENALTY = 2.0  # on the score's log odds. Decoys cannot teach it in a corpus with few numbers.
DECIMALS = 4  # of the weights, so that rounding errors of the machine's linear algebra change no verdict


def _sigmoid(log_odds: Array) -> Array:
    """SciPy has one, but would take every worker half a second to import."""
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2))


class Observations(NamedTuple):
    kinds: Array  # by row, side and kind of word
    characters: Array  # by row and side


class Classifier(NamedTuple):
    usual_ratio: float  # the logarithm of the ratio of lengths
    related: Array  # the weights that tell a pair from two unrelated sentences
    whole: Array  # and those that tell it from one that is half wrong
    threshold: float  # on the first

    def verdicts(self, observed: Observations) -> tuple[BoolArray, Array]:
        """Return which rows are misaligned, and scores from 0 to 1."""
        features = _features(observed, self.usual_ratio)
        margin = (features * self.related).sum(axis=1) - self.threshold
        lone_numbers = observed.kinds[:, :, LONE_NUMBER].sum(axis=1, dtype=np.int64)
        wholeness = (features * self.whole).sum(axis=1) - LONE_NUMBER_PENALTY * lone_numbers
        return margin < 0, _sigmoid(margin) * _sigmoid(wholeness)


def _length_ratios(observed: Observations) -> Array:
    return np.asarray(np.diff(np.log(observed.characters + LENGTH_SLACK), axis=1)[:, 0])


def _features(observed: Observations, usual_ratio: float) -> Array:
    kinds = observed.kinds.reshape(-1, 2 * KINDS)
    words = kinds.sum(axis=1, keepdims=True, dtype=np.int64)
    deviation = np.abs(_length_ratios(observed) - usual_ratio)
    lengths = [np.minimum(deviation, limit) for limit in (0.15, 0.4, 1.0)]
    return np.column_stack([kinds / np.sqrt(words + 1), *lengths, 1 / np.sqrt(words + 1), np.ones(len(kinds))])


def _logistic_regression(positive: Array, negative: Array) -> Array:
    features = np.concatenate([positive, negative])
    labels = np.arange(len(features)) < len(positive)
    weights = np.zeros(features.shape[1])
    for _ in range(NEWTON_STEPS):
        predicted = _sigmoid(features @ weights)
        gradient = features.T @ (predicted - labels) + PENALTY * weights
        curvature = (features.T * (predicted * (1 - predicted))) @ features
        weights -= np.linalg.solve(curvature + PENALTY * np.eye(len(weights)), gradient)
    return weights.round(DECIMALS)


def _threshold(scores: Array, decoy_scores: Array) -> float:
    """Return the one that costs least. In a clean corpus it is so low that a hard sentence stays.

    Half of the misaligned pairs score below the median decoy, and hardly any others do: that gives their number.
    """
    candidates = np.sort(decoy_scores)[int(PLAINEST_DECOYS * len(decoy_scores)) :]
    misaligned = max(2 * np.sum(scores < np.median(decoy_scores)) - FREE_TRANSLATIONS * len(scores), 0)
    caught = misaligned * np.linspace(PLAINEST_DECOYS, 1, len(candidates))
    dropped = np.searchsorted(np.sort(scores), candidates)
    gain = np.minimum(caught, dropped) - COST_OF_LOSS * np.maximum(dropped - caught, 0)
    return round(float(candidates[np.argmax(gain)]), DECIMALS)


def fit(pairs: Observations, unrelated: Observations, half_wrong: Observations) -> Classifier:
    usual_ratio = float(np.median(_length_ratios(pairs)))
    real, wrong, spliced = (_features(observed, usual_ratio) for observed in (pairs, unrelated, half_wrong))
    clean = real
    for _ in range(ROUNDS):
        related = _logistic_regression(clean, wrong)
        threshold = _threshold(real @ related, wrong @ related)
        clean = real[real @ related >= threshold]
    return Classifier(usual_ratio, related, _logistic_regression(clean, spliced), threshold)
