import math
import random
from collections import Counter

import numpy as np
import pytest

from foldwise.arrays.flat import ragged
from foldwise.arrays.npy import map_array
from foldwise.corpus.vocabulary import BEGIN, END, UNKNOWN
from foldwise.translation.lm.classes import cluster
from foldwise.translation.lm.stages import estimate_ngrams
from foldwise.translation.lm.table import NgramTable, word_scores
from tests.samples import as_blocks


def sentences(seed, count, words=150):
    rng = random.Random(seed)
    return [[3 + min(int(rng.paretovariate(0.6)), words) for _ in range(rng.randint(1, 8))] for _ in range(count)]


def textbook_model(text, order):
    """Chen and Goodman's recursion, on dictionaries."""
    padded = [(BEGIN, *sentence, END) for sentence in text]
    raw = Counter(s[i : i + n] for s in padded for n in range(1, order + 1) for i in range(len(s) - n + 1))
    before = Counter(gram[1:] for gram in raw)
    counts = {g: c if len(g) == order or g[0] == BEGIN else before[g] for g, c in raw.items() if g != (BEGIN,)}
    discounts = {}
    for n in range(1, order + 1):
        t = Counter(c for g, c in counts.items() if len(g) == n)
        discounts[n] = [0] + [k - (k + 1) * t[1] / (t[1] + 2 * t[2]) * t[k + 1] / t[k] for k in (1, 2, 3)]

    def probability(context, word):
        lower = probability(context[1:], word) if context else 1 / (sum(len(g) == 1 for g in counts) + 1)
        following = {g[-1]: c for g, c in counts.items() if g[:-1] == context}
        if not following:
            return lower
        d, own = discounts[len(context) + 1], following.get(word, 0)
        return (own - d[min(own, 3)] + lower * sum(d[min(c, 3)] for c in following.values())) / sum(following.values())

    return probability


def estimate(spark, tmp_path, text, order, **options):
    blocks = as_blocks(spark, [ragged(text[:3]), ragged([]), ragged(text[3:])])
    entry = estimate_ngrams(blocks, order, tmp_path / "lm.npy", **options)
    return NgramTable(map_array(tmp_path / "lm.npy"), entry.homes, order), entry


@pytest.mark.parametrize("order", [1, 2, 4])
def test_scores_equal_the_textbook_recursion(spark, tmp_path, order):
    text, test = sentences(0, 500), sentences(1, 15, words=400)
    table, entry = estimate(spark, tmp_path, text, order)
    probability = textbook_model(text, order)
    padded = [(BEGIN, *sentence, END) for sentence in test]
    expected = [math.log(probability(s[max(i - order + 1, 0) : i], s[i])) for s in padded for i in range(1, len(s))]
    assert entry.fallback_orders == []
    assert word_scores(table, ragged(test)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "prune_from", "falls_back"),
    [(sentences(0, 500), 2, False), (sentences(2, 4), None, True), ([[3, 4, 5]] * 50, None, True), ([[3]], 2, True)],
    ids=["pruned", "four lines", "repeated", "one word"],
)
def test_every_context_sums_to_one(spark, tmp_path, caplog, text, prune_from, falls_back):
    table, entry = estimate(spark, tmp_path, text, 4, prune_from=prune_from)
    assert bool(entry.fallback_orders) == ("Falling back" in caplog.text) == falls_back
    words = [UNKNOWN, END, *{word for sentence in text for word in sentence}]
    for context in [[], [999], *text[:6]]:
        scores = word_scores(table, ragged([*context, word] for word in words)).reshape(len(words), -1)
        assert np.exp(scores[:, len(context)]).sum() == pytest.approx(1, abs=1e-4)


def test_clustering_never_mixes_parts_of_speech():
    rng, groups = random.Random(0), [range(3, 6), range(6, 16), range(16, 22)]
    classes = cluster(ragged([rng.choice(group) for group in groups] for _ in range(500)), 25, 6)
    used = [{int(classes[word]) for word in group} for group in groups]
    assert len(set.union(*used)) == sum(map(len, used))
    assert classes[24] == classes[UNKNOWN]
