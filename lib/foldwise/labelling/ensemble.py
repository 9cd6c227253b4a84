"""The ensemble of the maximum-likelihood grammars of all segmentations (Shen 2011, section 3)."""

import numpy as np

from foldwise.arrays.flat import Float64Array

DEVIATIONS = 12  # beyond these, and a margin for tiny corpora, a binomial has no mass that a float could show


def occurrence_weights(words: int, sentences: int, longest: int) -> Float64Array:
    """[length - 1, ends inside a sentence]: what an occurrence adds to its pattern's L_q (equation 5), exactly.

    That is the chance that it is a token, times the expected inverse of the number of tokens if it is. Two words are
    in the same token with probability q = d / (d + 1), unless a sentence ends between them.
    """
    from scipy.stats import binom  # slow to import

    q, weights = longest / (longest + 1), np.zeros((longest, 3))
    for joins, ends in np.ndindex(weights.shape):
        if (free := words - sentences - joins - ends) >= 0:
            middle, reach = int(free * (1 - q)), int(DEVIATIONS * (free * q * (1 - q)) ** 0.5) + 50
            cuts = np.arange(max(middle - reach, 0), min(middle + reach, free) + 1)
            weights[joins, ends] = (
                q**joins * (1 - q) ** ends * np.sum(binom.pmf(cuts, free, 1 - q) / (sentences + ends + cuts))
            )
    return weights
