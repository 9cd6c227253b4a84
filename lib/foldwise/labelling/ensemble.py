"""The ensemble of the maximum-likelihood grammars of all segmentations (Shen 2011, section 3)."""

import numpy as np

from foldwise.arrays.flat import Float64Array

DEVIATIONS = 12  # beyond these, and a margin for tiny corpora, a binomial has no mass that a float could show


def occurrence_weights(words: int, longest: int) -> Float64Array:
    """Return, per length from one word, exactly what an occurrence adds to its pattern's L_q (equation 5).

    That is the probability that it is a token (Lemma 1), times the expected inverse of the number of tokens if it is.
    The corpus is one string, closed to a ring, in which any two words are joined with probability q = d / (d + 1). To
    cut it at each sentence's end for certain would favour the patterns there, and break Theorem 3.
    """
    from scipy.stats import binom  # slow to import

    q = longest / (longest + 1)
    weights = np.zeros(longest)
    for joins in range(longest):
        free = max(words - joins - 2, 0)
        mean = int(free * (1 - q))
        margin = int(DEVIATIONS * (free * q * (1 - q)) ** 0.5) + 50
        cuts = np.arange(max(mean - margin, 0), min(mean + margin, free) + 1)
        weights[joins] = q**joins * (1 - q) ** 2 * np.sum(binom.pmf(cuts, free, 1 - q) / (2 + cuts))
    return weights
