"""Word error rate and position-independent error rate, against the nearest reference (Nießen et al. 2000)."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from foldwise.arrays.flat import Array
from foldwise.arrays.jit import kernel

Words = Sequence[str]


@kernel
def levenshtein(source: Array, target: Array) -> int:
    """Return the fewest insertions, deletions and substitutions that turn one sequence into the other."""
    row = np.arange(len(target) + 1)
    for i in range(len(source)):
        diagonal = row[0]
        row[0] = i + 1
        for j in range(len(target)):
            above = row[j + 1]
            row[j + 1] = min(above + 1, row[j] + 1, diagonal + (source[i] != target[j]))
            diagonal = above
    return row[-1]


def word_errors(hypothesis: Words, reference: Words) -> int:
    ids = {word: i for i, word in enumerate([*hypothesis, *reference])}
    hypothesis_ids = np.array([ids[word] for word in hypothesis], np.int64)
    reference_ids = np.array([ids[word] for word in reference], np.int64)
    return levenshtein(hypothesis_ids, reference_ids)


def position_independent_errors(hypothesis: Words, reference: Words) -> int:
    return max(len(hypothesis), len(reference)) - (Counter(hypothesis) & Counter(reference)).total()


def error_statistics(
    errors: Callable[[Words, Words], int], hypothesis: Words, references: Sequence[Words]
) -> list[float]:
    """Return the fewest errors against any reference, and the references' mean length, as in TER's denominator."""
    fewest = min(errors(hypothesis, reference) for reference in references)
    mean_length = sum(map(len, references)) / len(references)
    return [fewest, mean_length]
