"""Hidden states, against the enumeration of all trees with all their states."""

import itertools
from collections import Counter

import numpy as np
import pytest

from foldwise import InputError, Parser
from foldwise.em.forests import Forests
from foldwise.parsing.latent.sums import Tensors, sums
from tests.samples import write_lines

# Three words, the last of which fits any state or takes rule 0, under either bracketing and a unary root.
EDGES = [
    [(0, -1, -1)],
    [(1, -1, -1)],
    [(-1, -1, -1), (0, -1, -1)],
    [(2, 0, 1)],
    [(3, 1, 2)],
    [(2, 3, 2), (3, 0, 4)],
    [(4, 5, -1)],
]
CHILDREN = [0, 0, 2, 2, 1]


@pytest.mark.parametrize("states", [2, 4])
def test_posteriors_and_counts_against_enumeration(states):
    rng, first_edge = np.random.default_rng(states), np.cumsum([0, *map(len, EDGES)])
    first = np.cumsum([0, *(states ** (1 + own) for own in CHILDREN)])
    model = Tensors(first, rng.uniform(0.01, 1, first[-1]).astype(np.float32), states)
    factors = rng.uniform(0.1, 1, first_edge[-1])

    def derivations(node, state):
        for edge, (rule, *tails) in enumerate(EDGES[node], first_edge[node]):
            tails = [own for own in tails if own >= 0]
            for place, below in enumerate(itertools.product(range(states), repeat=len(tails))):
                place = first[rule] + state * states ** len(tails) + place if rule >= 0 else None
                for parts in itertools.product(*map(list, map(derivations, tails, below))):
                    yield [(edge, place), *itertools.chain(*parts)]

    edges, uses, total = Counter(), Counter(), 0
    for own in (own for state in range(states) for own in derivations(len(EDGES) - 1, state)):
        weight = np.prod([factors[edge] * (1 if place is None else model.values[place]) for edge, place in own])
        total += weight
        for edge, place in own:
            edges[edge] += weight
            uses[place] += weight
    columns = np.array([edge for own in EDGES for edge in own], np.int32).T.copy()
    forest = Forests(np.array([0, len(EDGES)]), first_edge, *columns)
    found = sums(forest, np.log(factors), model, np.zeros(0))
    assert found == pytest.approx([edges[edge] / total for edge in range(len(found))], abs=1e-6)
    sums(forest, np.log(factors), model, counts := np.zeros(first[-1]))
    assert counts == pytest.approx([uses[place] / total for place in range(len(counts))], abs=1e-6)


def test_states_carry_what_no_fragment_spans(job, tmp_path):
    """A word in the first phrase decides the category of the second."""
    trees = [f"(ROOT (S (P (A a) (W {word})) ({name} (B b) (B b))))" for word, name in ("xX", "yY")]
    command = ["grammar", "--treebank", write_lines(tmp_path / "trees", trees * 50), "--max-fragment-size", 1]
    found = []
    for flags in ([], ["--latent-states", 1]):
        job(*command, *flags, "--model", tmp_path / "model")
        found.append(Parser.load(tmp_path / "model").parse(["a x b b", "a y b b"]))
    assert found[0] == trees != found[1]
    with pytest.raises(InputError, match="split in two"):
        job(*command, "--latent-states", 3, "--model", tmp_path / "model")
