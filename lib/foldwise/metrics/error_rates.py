"""Word error rate and position-independent error rate, against the nearest reference (Nießen et al. 2000)."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from foldwise.arrays.flat import Array
from foldwise.arrays.jit import kernel

Words = Sequence[str]


@kernel
def levenshtein(one: Array, other: Array) -> int:
    row = np.arange(len(other) + 1)
    for i in range(len(one)):
        diagonal, row[0] = row[0], i + 1
        for j in range(len(other)):
            diagonal, row[j + 1] = row[j + 1], min(row[j + 1] + 1, row[j] + 1, diagonal + (one[i] != other[j]))
    return row[-1]


def word_errors(hypothesis: Words, reference: Words) -> int:
    ids = {word: i for i, word in enumerate([*hypothesis, *reference])}
    return levenshtein(*(np.array([ids[word] for word in side], np.int64) for side in (hypothesis, reference)))


def position_independent_errors(hypothesis: Words, reference: Words) -> int:
    return max(len(hypothesis), len(reference)) - (Counter(hypothesis) & Counter(reference)).total()


def error_statistics(
    errors: Callable[[Words, Words], int], hypothesis: Words, references: Sequence[Words]
) -> list[float]:
    """The fewest errors against any reference, and the references' mean length, which is TER's denominator too."""
    return [min(errors(hypothesis, one) for one in references), sum(map(len, references)) / len(references)]
