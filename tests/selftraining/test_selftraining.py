import dataclasses
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise import Translator
from foldwise.arrays.flat import ragged, row
from foldwise.selftraining import confidence, consensus, draws
from foldwise.selftraining.lists import Lists, decode_all, word_model_scores
from foldwise.selftraining.mixture import mix
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.text import Codec
from foldwise.translation.model.folder import open_model
from foldwise.translation.phrases.table import pair_keys, take

SENTENCE = st.lists(st.integers(3, 6), min_size=1, max_size=6)


def aligned(words, other):
    found = np.empty(len(words), np.int32)
    confidence.align(np.array(words, np.int32), np.array(other, np.int32), np.empty((40, 40), np.int32), found)
    return found.tolist()


def alignments(words, other):
    """Every edit script: its cost, and the word that it gives each of `words`."""
    if not words or not other:
        return [(len(words) + len(other), [-1] * len(words))]
    return (
        [(cost + (words[0] != other[0]), [other[0], *rest]) for cost, rest in alignments(words[1:], other[1:])]
        + [(cost + 1, [-1, *rest]) for cost, rest in alignments(words[1:], other)]
        + [(cost + 1, rest) for cost, rest in alignments(words, other[1:])]
    )


def test_the_levenshtein_alignment_of_the_thesis():
    found = aligned(list(b"ABCDE"), list(b"BCGEF"))
    assert " ".join("-" if word < 0 else chr(word) for word in found) == "- B C G E"


@given(SENTENCE, SENTENCE)
def test_an_alignment_is_one_of_the_cheapest(words, other):
    every = alignments(words, other)
    assert (min(every)[0], aligned(words, other)) in every
    assert confidence.error_rates(ragged([words]), ragged([other]))[0] == min(every)[0] / len(other)


def test_the_signs_of_real_lists(toy_model):
    model, lines = open_model(toy_model), ["le chat noir voit un pont .", "ce zèbre suit le train lent ."]
    codec, decoder = Codec(model.text, model.vocabulary), Decoder(model)
    lists = decode_all(decoder, codec.encode([line.split() for line in lines]), 8, confidence.with_confidence_features)
    scale, expected, per_word = 0.2 / np.abs(decoder.weights[decoder.layout.tunable() > 0]).mean(), [], []
    for found in Translator(dataclasses.replace(model, memory=None)).nbest(lines, 8):
        words = [row(codec.encode([own.text.split()]), 0).tolist() for own in found]
        unknown = "zèbre" in found[0].text
        scores = [scale * (own.score + 100 * unknown) - 5 * unknown for own in found]
        shares = np.exp(scores) / np.exp(scores).sum()
        for own, e, score in zip(found, words, scores):
            of_words = [
                sum(p for p, other in zip(shares, words) if aligned(e, other)[i] == e[i]) for i in range(len(e))
            ]
            of_phrases = [sum(p for p, other in zip(shares, found) if pair in other.phrases) for pair in own.phrases]
            expected.append(
                np.array([np.log(of_words).sum(), np.log(of_phrases).sum(), own.features["LM0"][0]]) / len(e)
            )
            per_word.append(math.exp(score) ** (1 / len(e)))
    assert np.isfinite(lists.features).all()
    np.testing.assert_allclose(lists.features, expected, atol=1e-4)
    np.testing.assert_allclose(np.exp(lists.per_word()), per_word, rtol=1e-4)


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), min_size=1, max_size=12))
def test_the_threshold_has_the_fewest_errors(examples):
    scores, correct = (np.array(column) for column in zip(*examples))
    threshold, error = confidence.best_threshold(scores.astype(float), correct)
    assert (
        error == np.mean((scores > threshold) != correct) == min(np.mean((scores > t) != correct) for t in range(-1, 6))
    )


def test_the_simplex_finds_weights_that_no_single_sign_has():
    signs = np.random.default_rng(0).normal(size=(300, 3))
    found = confidence.fit(signs, signs @ [0.7, 0.0, 0.3] > 0.2)
    assert found.error < 0.02 and found.weights == pytest.approx([0.7, 0, 0.3], abs=0.05)


def test_selection():
    first, rows, scores = np.array([0, 2, 3, 6]), np.array([0, 1, 3]), np.log([0.3, 0.1, 0.2, 0.25, 0.1, 0.05])

    def selected(selection, count=0, threshold=0.0):
        merit = np.insert(draws.sentence_scores(selection, first, scores), 2, np.nan)
        quota = draws.quotas(selection, merit, count, threshold, seed=1)
        return draws.draw(selection, first, scores, rows, quota[rows], seed=1).tolist()

    assert selected("all") == [0, 1, 2, 3, 4, 5]
    assert selected("top", 2) == selected("threshold", threshold=math.log(0.2)) == [0, 3]
    drawn = Counter(selected("sample", 40_000))
    assert drawn.total() == 40_000 and [drawn[i] / 40_000 for i in range(6)] == pytest.approx(np.exp(scores), abs=0.008)


def test_the_mixture_weighs_the_new_table_as_named(toy_model):
    table = open_model(toy_model).tables[0]
    pairs, features = table.shard(), table.features
    original, new = take(pairs, np.arange(0, 60)), take(pairs, np.arange(40, 90))
    new = new._replace(scores=new.scores / 2)
    mixed = mix(original, new, features, 0.1)
    one, other, both = (dict(zip(pair_keys(own), own.scores)) for own in (original, new, mixed))
    assert len(both) == len(mixed.keys) == 90 and (mixed.keys[1:] >= mixed.keys[:-1]).all()
    p, rarity = features.index("p(s|t)"), features.index("rarity")
    for key, scores in both.items():
        assert scores[p] == pytest.approx(0.9 * one.get(key, 0 * scores)[p] + 0.1 * other.get(key, 0 * scores)[p])
        assert scores[rarity] == (other | one)[key][rarity]


def test_consensus_follows_equation_6_2_and_learns_which_language_to_trust(toy_model):
    model, rng, lists = open_model(toy_model), np.random.default_rng(0), []
    for _ in range(3):
        words = [rng.integers(3, 30, rng.integers(5, 9)).tolist() for _ in range(40)]
        lists.append(Lists(np.full(20, 2), ragged(words), -rng.uniform(1, 9, 40), np.zeros((40, 0))))
    found, weights = consensus.candidates(lists, model), np.array([0.3, 1.0, -0.2, 0.1, 0.0, -0.1])

    def worth(language, h):
        e = row(lists[language].words, h).tolist()
        fluency = word_model_scores(model, ragged([e]))[0]
        return 0.3 * fluency / len(e) + lists[language].scores[h] / len(e) - 0.2 * (h % 2) + weights[3 + language], e

    expected = [max(worth(d, h) for d in range(3) for h in (2 * s, 2 * s + 1))[1] for s in range(20)]
    np.testing.assert_equal(consensus.consensus(found, weights), ragged(expected))
    np.testing.assert_equal(consensus.consensus(found, consensus.tuned(found, lists[2].best(), 1)), lists[2].best())
