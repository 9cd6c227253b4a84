import math
import random
from collections import Counter, defaultdict

import numpy as np
import pytest

from foldwise.arrays.flat import ragged
from foldwise.translation.features.letters import UNIT, learn_letters, letter_scores
from tests.samples import bitext

WORDS = ["", "", "", "ko", "Mba", "\tté", "\tra", "mbate", "house", "dog", "the", "runs"]


def runs_of(sentence):
    text = " ".join(WORDS[i] for i in sentence).replace(" \t", "").lower().replace("é", "e")
    words = [f" {word} " for word in text.split()]
    return [word[i : i + n] for word in words for n in (3, 4, 5) for i in range(len(word) - n + 1)] + [""] * 3


def test_the_scores_are_those_of_model_1_on_runs_of_letters():
    rng = random.Random(0)
    meanings = {(3,): 10, (4, 5): 8, (7, 6): 8, (3, 6): 9, (4,): 11}
    sentences = [rng.choices(list(meanings), k=rng.randint(1, 3)) for _ in range(60)]
    pairs = [([i for word in words for i in word], [meanings[word] for word in words], set()) for words in sentences]
    chance = defaultdict(lambda: 1.0)
    for _ in range(6):
        counts, totals = Counter(), Counter()
        for source, target, _ in pairs:
            for word in target:
                whole = sum(chance[run, word] for run in runs_of(source))
                for run in runs_of(source):
                    counts[run, word] += chance[run, word] / whole
                    totals[run] += chance[run, word] / whole
        chance = defaultdict(float, {(run, word): count / (totals[run] + 2) for (run, word), count in counts.items()})
    seen, new = Counter(word for _, target, _ in pairs for word in target), [[7], [4, 6, 3], [3, 5]]
    found, columns = letter_scores(learn_letters(bitext(pairs), WORDS), ragged(new), np.array([9, 8, 11, 10, 50]))
    for source, scores in zip(new, found[:, columns] / UNIT):
        means = {word: np.mean([chance[run, word] for run in runs_of(source)]) for word in (9, 8, 11, 10, 50)}
        expected = [math.log(0.1 + 0.9 * mean * seen.total() / (seen[word] + 0.5)) for word, mean in means.items()]
        assert scores == pytest.approx(expected, abs=0.1)
