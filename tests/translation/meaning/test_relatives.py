"""Unknown words of a made-up language, in which "-un" and "-et" are case endings, and "-maz" negates."""

import random

import pytest

from foldwise import Translator
from tests.samples import write_corpus
from tests.translation.meaning.made_up import NOUNS, RARE_VERBS, VERBS

ROOTS = NOUNS + VERBS + RARE_VERBS[:40]
LEARNT_FROM = ROOTS[:-5]
UNSEEN = ROOTS[-5:]  # the corpus has these only without an ending


def pairs():
    rng = random.Random(1)

    def pair(foreign, english):
        other = rng.choice(ROOTS)
        return f"{other.foreign} {foreign}", f"{other.english} {english}"

    result = [pair(root.foreign, root.english) for root in 12 * ROOTS]
    for root in LEARNT_FROM:
        result.append(pair(root.foreign + "un", root.english))
        result.append(pair(root.foreign + "maz", "not " + root.english))
    result += [pair(root.foreign + "o", root.foreign + "o") for root in LEARNT_FROM]  # names, which are copied
    return result


@pytest.fixture(scope="module")
def translator(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("relatives")
    flags = ["--extras", "fidelity", "--hold-out", 0, "--order", 2, "--iterations", 1]
    job("train", *write_corpus(folder, pairs()), *flags, "--model", folder / "model")
    return Translator.load(folder / "model")


def test_a_new_case_form_is_translated_and_less_sure(translator):
    guessed = translator.segments([f"{ROOTS[0].foreign} {root.foreign}un" for root in UNSEEN])
    assert [segment.text for segment in guessed] == [f"{ROOTS[0].english} {root.english}" for root in UNSEEN]
    known = translator.segments([f"{ROOTS[0].foreign} {root.foreign}" for root in UNSEEN])
    assert all(guess.confidence < sure.confidence for guess, sure in zip(guessed, known))


@pytest.mark.parametrize("ending", ["maz", "o", "et"], ids=["negation", "name", "never seen"])
def test_other_endings_are_not_taken_away(translator, ending):
    words = [root.foreign + ending for root in UNSEEN]
    assert translator.translate(words) == words
