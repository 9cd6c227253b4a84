import random

import numpy as np
import pytest

from foldwise.arrays.flat import offsets, ragged
from foldwise.translation.meaning.repeats import repeats_of_spans
from foldwise.translation.meaning.traces import Spans
from tests.translation.features.oracle import repeated_rates, surprise
from tests.translation.meaning.test_traces import ALL_WORDS, PlainDemands, random_demands, some


def repeats(demands, sentences, spans, targets):
    """Each span is a sentence's number, a start and an end. It has the target of its own number."""
    numbers, starts, ends = np.array(spans).T.copy()
    packed = ragged(sentences)
    first = offsets(np.array([len(sentence) for sentence in sentences]))
    placed = Spans(numbers, first[numbers] + starts, ends - starts, np.arange(len(spans)))
    return repeats_of_spans(demands, packed, placed, ragged(targets)).tolist()


def test_a_compound_is_charged_only_beside_its_other_part():
    domain, name = 0, 1
    domaene, domainname = 0, 1
    demands = PlainDemands([[(0, 0.9, [])], [(1, 0.9, [])]], signs=[[0], [1]], carried=[[0], [0, 1]]).packed()
    spans = [(0, 0, 1), (0, 0, 1), (0, 0, 2), (1, 0, 1)]
    targets = [[domainname], [domaene], [domainname], [domaene]]
    found = repeats(demands, [[domain, name], [domain, domain]], spans, targets)
    assert found == pytest.approx([-np.log(0.1) - 0.5, 0, 0, 0], rel=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_repeats_equal_the_definition_with_sets(seed):
    rng = random.Random(seed)
    demands = random_demands(rng).packed()
    sentences = [some(rng, range(ALL_WORDS), 8, fewest=1) for _ in range(5)]
    spans = [(n, *sorted(rng.sample(range(len(sentences[n]) + 1), 2))) for n in some(rng, range(5), 40, fewest=40)]
    targets = [some(rng, range(ALL_WORDS), 3) for _ in spans]
    expected = [
        surprise(repeated_rates(demands, sentences[number], start, end, target))
        for (number, start, end), target in zip(spans, targets)
    ]
    assert any(expected) and repeats(demands, sentences, spans, targets) == pytest.approx(expected, rel=1e-5)
