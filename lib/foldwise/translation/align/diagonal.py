"""Whether links keep near the diagonal, as Model 2 assumes.

Where they do not, as between Japanese and English, its prior starves the far links before the words can speak for
them, and the HMM never finds them again. Model 1 has no such prior.
"""

from foldwise.arrays.flat import Ragged
from foldwise.translation.align.expectation import IBM1, IBM2, expect
from foldwise.translation.align.maximisation import maximise, tally, uniform


def diagonal_gain(source: Ragged, target: Ragged, vocabulary_size: int) -> float:
    """Return the log-likelihood per word that the prior adds, after two iterations without it."""
    parameters = uniform(source, target, vocabulary_size)
    for _ in range(2):
        expectation = expect(source, target, parameters, IBM1, agree=True, link=False)
        counts = tally(source, target, parameters, expectation)
        parameters = maximise(counts, counts.tallies, vocabulary_size)
    without_prior = expect(source, target, parameters, IBM1, agree=True, link=False)
    with_prior = expect(source, target, parameters, IBM2, agree=True, link=False)
    return (with_prior.likelihood - without_prior.likelihood) / max(len(source.items) + len(target.items), 1)
