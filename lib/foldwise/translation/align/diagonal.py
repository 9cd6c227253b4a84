"""Whether links keep near the diagonal, as Model 2 assumes.

Where they do not, as between Japanese and English, its prior starves the far links before the words can speak for
them, and the HMM never finds them again. Model 1 has no such prior.
"""

from foldwise.arrays.flat import Ragged
from foldwise.translation.align.expectation import IBM1, IBM2, expect
from foldwise.translation.align.maximisation import maximise, tally, uniform

SAMPLE = 200_000  # words of both sides together
WORTHWHILE = 0.05  # the least gain for which the HMM starts from Model 2


def diagonal_gain(source: Ragged, target: Ragged, words: int) -> float:
    """The log-likelihood per word that the prior adds, after two iterations without it."""
    parameters = uniform(source, target, words)
    for _ in range(2):
        counts = tally(source, target, parameters, expect(source, target, parameters, IBM1, agree=True, link=False))
        parameters = maximise(counts.tallies[0].keys, counts.words, counts.tallies, words)
    flat, diagonal = (expect(source, target, parameters, model, agree=True, link=False) for model in (IBM1, IBM2))
    return (diagonal.likelihood - flat.likelihood) / max(len(source.items) + len(target.items), 1)
