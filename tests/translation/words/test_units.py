import random

import pytest

from foldwise.arrays.flat import ragged
from foldwise.translation.words.units import UNLISTED, join_tokens, learn_units


def splits(tokens, scores):
    if not tokens:
        yield 0, []
    for size in range(1, len(tokens) + 1):
        if size == 1 or tokens[:size] in scores:
            for score, rest in splits(tokens[size:], scores):
                yield score + scores.get(tokens[:size], UNLISTED), [tokens[:size], *rest]


@pytest.mark.parametrize("seed", range(5))
def test_the_best_of_all_ways_to_join_is_found(seed):
    rng = random.Random(seed)
    scores = {"".join(rng.choices("山川田", k=rng.randint(1, 4))): -rng.randint(100, 900) / 100 for _ in range(25)}
    listing = "\n".join(f"{score} {' '.join(unit)}" for unit, score in scores.items())
    for _ in range(20):
        text = "".join(rng.choices("山川田x", k=rng.randint(0, 9)))
        found = join_tokens(list(text), listing)
        assert "".join(found) == text
        assert sum(scores.get(unit, UNLISTED) for unit in found) == pytest.approx(max(splits(text, scores))[0])


def test_the_words_of_a_text_are_discovered_and_other_tokens_stay_apart():
    rng, lexicon = random.Random(0), ["学校", "先生", "図書館", "電車", "天気", "OK"]
    tokens = ["OK", *"".join(lexicon[:-1])]
    spelt = {word: [0] if word == "OK" else [*map(tokens.index, word)] for word in lexicon}
    text = ragged([i for word in rng.choices(lexicon, k=6) for i in spelt[word]] for _ in range(500))
    listing = learn_units(text, tokens, 5)
    assert join_tokens([*"天気図書館", "OK", *"先生"], listing) == ["天気", "図書館", "OK", "先生"]
