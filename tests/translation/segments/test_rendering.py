"""Where tags go, given a translation's words and links. The translations are written by hand or drawn at random."""

import itertools
import random
import re

import pytest
from lxml import etree

from foldwise import Translator
from foldwise.translation.segments.engine import render
from foldwise.translation.segments.searching import Candidate
from foldwise.translation.segments.sentence import sentences_in
from foldwise.translation.segments.words import AppliedPhrase


@pytest.fixture(scope="module")
def engine(natural_model):
    return Translator.load(natural_model)._engine


def phrases_of(translation):
    """From `2: le/0 chien | 1: vert/0`: each phrase's source length, and its words with their links within it."""
    phrases = []
    start = 0
    for phrase in translation.split(" | "):
        length, *entries = phrase.split()
        words = [entry.split("/")[0] for entry in entries]
        links = [sum(1 << int(source) for source in entry.split("/")[1:]) for entry in entries]
        phrases.append(AppliedPhrase(start, start + int(length[:-1]), words, links))
        start = phrases[-1].end
    return phrases


def first_sentence(engine, text):
    return sentences_in(engine.parts(text, engine.codec(), "document"))[0]


def rendered(engine, text, translation):
    return render(first_sentence(engine, text), Candidate(phrases_of(translation), 0.0), engine.codec())


@pytest.mark.parametrize(
    ("source", "translation", "expected"),
    [
        # No word is linked: an unlinked one at its place, or else one of its phrase.
        ("see <b>dog</b> now", "3: voir/0 le chien ici/2", "voir le <b>chien</b> ici"),
        ("see <b>dog</b> now", "2: voir/0 | 1: maintenant/0", "<b>voir</b> maintenant"),
        ("see <b>dog</b> now", "1: regarder/0 | 2: ici/1", "regarder <b>ici</b>"),
        ("<b>see</b> the dog", "3: le/1 chien/2", "<b>le</b> chien"),
        # Punctuation is no word.
        ("see <b>dog</b> now", "2: voir/0 ,/1 | 1: ici/0", "<b>voir</b>, ici"),
        # One pair's links surround another's.
        ("<b>see</b> <i>dog</i> now", "3: faire/0 chien/1 voir/0 ici/2", "<b>faire</b> <i>chien</i> voir ici"),
        # Two pairs are linked to one word.
        ("see <b>dog</b> <i>boat</i>", "3: voir/0 bateau/1/2", "<b>voir</b> <i>bateau</i>"),
        ("a <u><b>dog</b> <i>cat</i></u> b", "4: un/0 chat/1/2 ici/3", "un <u><b>chat</b> <i>ici</i></u>"),
        # A lone mark would leave no word after itself.
        ("the green <x/> <b>dog</b>", "3: le/0 chien/2 vert/1", "le <x/> <b>chien</b> vert"),
        # The pair ends in the next sentence.
        ("see the <b>dog. A cat</b> too", "4: voir/0 le/1 ./3", "voir <b>le."),
    ],
)
def test_a_pair_gets_the_likeliest_word(engine, source, translation, expected):
    rendering = rendered(engine, source, translation)
    assert rendering.text == expected
    assert rendering.passes_all_checks


def test_too_few_words_fail_the_checks(engine):
    rendering = rendered(engine, "<b>dog</b> <i>boat</i>.", "3: bateau/0/1 ./2")
    assert rendering.is_sound
    assert not rendering.passes_all_checks


def random_markup(rng, names, depth=0):
    parts = []
    for _ in range(rng.randint(1, 3)):
        if depth < 3 and rng.random() < 0.4:
            name = next(names)
            parts.append(f"<{name}>{random_markup(rng, names, depth + 1)}</{name}>")
        else:
            parts.append(rng.choice(["dog", "cat", "sees", "green", "dog ,", "<x/> cat", "cat <x/>"]))
    return " ".join(parts)


def random_phrases(rng, source_length):
    cuts = sorted({0, source_length, *rng.choices(range(source_length), k=rng.randrange(source_length))})
    phrases = []
    for start, end in itertools.pairwise(cuts):
        words = rng.choices(["chien", "chat", "le", "voit", ","], k=rng.randint(1, end - start + 1))
        links = [rng.getrandbits(end - start) & rng.getrandbits(end - start) for _ in words]
        phrases.append(AppliedPhrase(start, end, words, links))
    rng.shuffle(phrases)
    return phrases


def pairs_in(text):
    return [element for element in etree.fromstring(f"<p>{text}</p>").iter() if element.tag not in ("p", "x")]


def test_whatever_the_links_each_pair_holds_a_word_unless_there_are_too_few(engine):
    rng = random.Random(1)
    outcomes = set()
    for _ in range(1500):
        source = random_markup(rng, (f"g{number}" for number in itertools.count()))
        sentence = first_sentence(engine, source)
        phrases = random_phrases(rng, len(sentence.words))
        rendering = render(sentence, Candidate(phrases, 0.0), engine.codec())
        text = rendering.text
        words = [word for phrase in phrases for word in phrase.words if word != ","]
        innermost = [pair for pair in pairs_in(source) if all(child.tag == "x" for child in pair)]
        has_enough = len(words) >= len(innermost)
        outcomes.add(has_enough)
        assert rendering.is_sound
        assert rendering.passes_all_checks == has_enough, (source, text)
        if has_enough:
            assert all(re.search(r"\w", "".join(pair.itertext())) for pair in pairs_in(text)), (source, text)
            assert re.findall(r"\w+", re.sub(r"</?g\d+>", "", text.replace("<x/>", " "))) == words, (source, text)
            assert text == " ".join(text.split()), (source, text)
            assert not re.search(r"<g\d+> | </g", text), (source, text)
    assert outcomes == {True, False}
