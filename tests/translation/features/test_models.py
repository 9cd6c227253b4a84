import random

import numpy as np
import pytest
from scipy.special import logsumexp

from foldwise.arrays.flat import ragged
from foldwise.corpus.links import link_positions
from foldwise.translation.features.anchors import anchors_of
from foldwise.translation.features.jumps import LONGEST, TOO_FAR, jump_score, jump_tables, learn_jumps
from foldwise.translation.features.network_rounds import learn_network
from tests.samples import as_blocks, bitext, random_examples
from tests.translation.features import oracle

CLASSES = np.arange(30, dtype=np.int32)
VERB = 3


def test_anchors_follow_their_definition():
    examples = random_examples(1, 200, longest=7)
    pairs = bitext(examples)
    found = anchors_of(pairs.source.first, pairs.target.first, link_positions(pairs.links, pairs.source, pairs.target))
    expected = [own for _, target, links in examples for own in oracle.anchors(len(target), links)]
    assert list(zip(found.position.tolist(), found.kind.tolist())) == expected


def verb_first(seed, count):
    """The verb may be anywhere in the source. It is translated first, and then the rest in order."""
    rng, examples = random.Random(seed), []
    for _ in range(count):
        source = [rng.randrange(4, 30) for _ in range(rng.randint(3, 8))]
        source.insert(at := rng.randint(0, len(source)), VERB)
        order = [at, *(i for i in range(len(source)) if i != at)]
        examples.append((source, [source[i] for i in order], {(i, j) for j, i in enumerate(order)}))
    return examples


@pytest.fixture(scope="module")
def jumps():
    return learn_jumps(bitext(verb_first(0, 1500)), CLASSES, 2, seed=1)


def test_the_jumps_from_each_word_have_probabilities_that_sum_to_one(jumps):
    sentences = ragged([[5], [6, VERB, 99, 7], [8] * (2 * LONGEST + 5)])
    tables = jump_tables(jumps, sentences, CLASSES)
    for base, size in zip(sentences.first, np.diff(sentences.first)):
        for last in range(-1, size):
            scores = {to: jump_score(tables, base, last, to) for to in range(size + 1)}
            assert logsumexp([own for to, own in scores.items() if abs(to - last) <= LONGEST]) == pytest.approx(
                0, abs=1e-4
            )
            assert all(own == TOO_FAR for to, own in scores.items() if abs(to - last) > LONGEST)


def test_jumps_of_every_length_follow_their_definition():
    weights = np.random.default_rng(0).normal(size=1 << 12).astype(np.float32)
    source = [random.Random(position).randrange(3, 30) for position in range(LONGEST + 3)]
    tables = jump_tables(weights, ragged([[5, 6], source]), CLASSES // 3)
    expected = oracle.jump_scores(weights, source, CLASSES // 3)
    assert {jump: jump_score(tables, 2, *jump) for jump in expected} == pytest.approx(expected, abs=1e-3)


def test_the_model_of_jumps_learns_to_fetch_a_verb(jumps):
    for source, _, _ in verb_first(1, 30):
        tables = jump_tables(jumps, ragged([source]), CLASSES)
        assert np.argmax([jump_score(tables, 0, -1, to) for to in range(len(source) + 1)]) == source.index(VERB)


def agreeing(seed, count):
    """Word 3 is translated as 20 or 21, by the word two places after it. Any other word stands for itself."""
    rng, examples = random.Random(seed), []
    for _ in range(count):
        source = [rng.randrange(4, 12), 3, *(rng.randrange(4, 12) for _ in range(3))]
        target = [20 + source[3] % 2 if word == 3 else word for word in source]
        examples.append((source, target, {(i, i) for i in range(5)}))
    return examples


@pytest.mark.parametrize("shards", [1, 4])
def test_the_network_learns_from_later_source_words_and_normalises_itself(spark, shards):
    likeness = np.tile(CLASSES[None, :, None], (2, 1, 3))
    pairs = as_blocks(spark, [bitext(agreeing(10 + shard, 3000)) for shard in range(shards)])
    (network,) = learn_network(pairs, likeness, 128, 4, seed=1).collect()
    sums = []
    for source, target, links in agreeing(1, 30):
        scores = list(oracle.word_scores(network, source, target, oracle.anchors(5, links)))
        assert [own.argmax() for own in scores[:5]] == network.rows[1][target].tolist()
        sums += map(logsumexp, scores)
    assert np.abs(sums).mean() < 0.3
