import itertools
import math

import numpy as np
import pytest

from foldwise.translation.align.models import EMPTY, JUMPS, MAX_JUMP, TENSION, hmm_posteriors, independent_posteriors


def enumerate_alignments(emit, empty, prior):
    """Posteriors and likelihood, from the probability of every alignment. None is the empty word."""
    m, n = emit.shape
    links, empties, total = np.zeros((m, n)), np.zeros(m), 0.0
    weights = {}
    for alignment in itertools.product([None, *range(n)], repeat=m):
        weight = prior(alignment) * math.prod(
            float(empty[j] if i is None else emit[j, i]) for j, i in enumerate(alignment)
        )
        weights[alignment] = weight
        total += weight
        for j, i in enumerate(alignment):
            if i is None:
                empties[j] += weight
            else:
                links[j, i] += weight
    return links / total, empties / total, math.log(total), {key: weight / total for key, weight in weights.items()}


def case(seed):
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 6, 2)
    return (random.uniform(0.01, 1, shape).astype(np.float32) for shape in ((m, n), m, JUMPS))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("diagonal", [False, True])
def test_models_1_and_2_equal_enumeration(seed, diagonal):
    emit, empty, _ = case(seed)
    m, n = emit.shape

    def position(j, i):
        if not diagonal:
            return 1 / (n + 1)
        closeness = [math.exp(-TENSION * abs((k + 1) / n - (j + 1) / m)) for k in range(n)]
        return EMPTY if i is None else (1 - EMPTY) * closeness[i] / sum(closeness)

    links, empties, likelihood, _ = enumerate_alignments(
        emit, empty, lambda a: math.prod(itertools.starmap(position, enumerate(a)))
    )
    assert independent_posteriors(emit, empty, diagonal) == pytest.approx(likelihood, abs=1e-4)
    assert emit == pytest.approx(links, abs=1e-5)
    assert empty == pytest.approx(empties, abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_hmm_equals_enumeration(seed):
    emit, empty, jumps = case(seed)
    n = emit.shape[1]

    def moves(alignment):
        return list(itertools.pairwise([-1, *(i for i in alignment if i is not None), n]))

    def prior(alignment):
        chances = [
            jumps[to - at + MAX_JUMP] / sum(jumps[k - at + MAX_JUMP] for k in range(n + 1))
            for at, to in moves(alignment)
        ]
        return EMPTY ** alignment.count(None) * math.prod((1 - EMPTY) * float(chance) for chance in chances)

    links, empties, likelihood, posterior = enumerate_alignments(emit, empty, prior)
    expected, counts = np.zeros(JUMPS), np.zeros(JUMPS)
    for alignment, weight in posterior.items():
        for at, to in moves(alignment):
            expected[to - at + MAX_JUMP] += weight
    assert hmm_posteriors(emit, empty, jumps, counts) == pytest.approx(likelihood, abs=1e-4)
    assert emit == pytest.approx(links, abs=1e-4)
    assert empty == pytest.approx(empties, abs=1e-4)
    assert counts == pytest.approx(expected, abs=1e-4)
