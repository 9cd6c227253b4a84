import itertools
import math
import random

import numpy as np
import pytest

from foldwise.arrays.flat import offsets
from foldwise.arrays.tally import ONE
from foldwise.em.forests import Forests, inside_outside

PARAMETERS = 5


def random_forest(rng):
    """Per node, its edges as (parameter, left, right). Node 0 is a leaf."""
    return [[]] + [
        [
            (rng.randrange(PARAMETERS), rng.randrange(-1, node), rng.randrange(-1, node))
            for _ in range(rng.randint(1, 2))
        ]
        for node in range(1, rng.randint(2, 5))
    ]


def derivations(forest, node):
    if node < 0 or not forest[node]:
        return [[]]
    return [
        [parameter, *a, *b]
        for parameter, left, right in forest[node]
        for a, b in itertools.product(derivations(forest, left), derivations(forest, right))
    ]


def packed(forests):
    nodes = [node for forest in forests for node in forest]
    columns = np.array([edge for node in nodes for edge in node], np.int32).T.copy()
    return Forests(offsets(np.array(list(map(len, forests)))), offsets(np.array(list(map(len, nodes)))), *columns)


@pytest.mark.parametrize("seed", range(20))
def test_expected_counts_equal_enumeration(seed):
    rng = random.Random(seed)
    forests, weights = [random_forest(rng) for _ in range(3)], [rng.uniform(0.05, 2) for _ in range(PARAMETERS)]
    counts, likelihood = np.zeros(PARAMETERS), 0.0
    for forest in forests:
        every = derivations(forest, len(forest) - 1)
        masses = [math.prod(weights[parameter] for parameter in derivation) for derivation in every]
        likelihood += math.log(sum(masses))
        for derivation, mass in zip(every, masses):
            np.add.at(counts, derivation, mass / sum(masses))
    found = inside_outside(packed(forests), np.log(weights))
    assert found.counts / ONE == pytest.approx(counts, abs=1e-7)
    assert found.likelihood / ONE == pytest.approx(likelihood, abs=1e-7)


def test_a_long_chain_does_not_underflow_and_a_dead_example_is_left_out():
    chain, dead = [[]] + [[(0, node, -1)] for node in range(500)], [[], [(1, 0, -1)]]
    found = inside_outside(packed([chain, dead]), np.array([math.log(1e-10), -np.inf]))
    assert (found.counts / ONE).tolist() == [500, 0]
    assert found.likelihood / ONE == pytest.approx(500 * math.log(1e-10))
    assert found.likelihoods[1] == -np.inf
