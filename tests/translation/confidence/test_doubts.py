"""A doubt names whole words, as the user and the translation write them."""

import dataclasses

import pytest

from foldwise import Translator
from foldwise.translation.confidence.doubts import BRACKETS_DIFFER, doubts_of
from foldwise.translation.meaning.checks import Gap
from foldwise.translation.segments.sentence import sentences_in


@pytest.fixture(scope="module")
def prepared(natural_model):
    engine = Translator.load(natural_model)._engine
    return lambda text: sentences_in(engine.parts(text, engine.codec(), "line"))[0]


def omission(position, is_firm=True):
    return Gap(True, position, 0, 2.0, is_firm)


def invention(position):
    return Gap(False, position, 0, 2.0, True)


@pytest.mark.parametrize(
    ("text", "token", "word"),
    [
        ("The dog sees a cat.", 0, "The"),
        ("THE DOG SEES A GARDEN", 1, "DOG"),
        ("The <b>green</b> dog", 1, "green"),
        ("The dog doesn't see.", 2, "doesn't"),
        ("The dog doesn't see.", 3, "doesn't"),
        ("Open the (dog)", 3, "dog"),
        ("Open the 'dog'.", 3, "dog"),
        ("The gar\xadden", 1, "gar\xadden"),
    ],
)
def test_an_omitted_word_is_spelt_as_it_was_written(prepared, text, token, word):
    sentence = prepared(text)
    gap = omission(sentence.spans.index((token, token + 1)))
    assert doubts_of(sentence, [], "", [gap], True) == ((f'no trace of "{word}"',), (token,))


def test_the_parts_of_a_word_make_one_doubt(prepared):
    in_parts = dataclasses.replace(prepared("The Gardenbridge"), spans=[(0, 1), (1, 2), (1, 2)])
    gaps = [omission(0, is_firm=False), omission(1), omission(2)]
    assert doubts_of(in_parts, [], "", gaps, True) == (('no trace of "Gardenbridge"',), (1,))


def test_a_word_of_a_script_without_spaces_ends_with_its_tokens(prepared):
    sentence = dataclasses.replace(prepared("a b c d"), tokens=list("我没有猫"), spaced=[False] * 4, spans=[(1, 3)])
    assert doubts_of(sentence, [], "", [omission(0)], True) == (('no trace of "没有"',), (1, 2))


@pytest.mark.parametrize(("position", "word"), [(0, "Nie"), (1, "unsichtbar"), (2, "unsichtbar"), (4, "sicht")])
def test_an_invented_subword_is_given_as_its_whole_word(prepared, position, word):
    words = ["nie", "un", "\tsicht", "\tbar", "sicht"]
    doubts = doubts_of(prepared("The dog"), words, "Nie <b>unsichtbar</b> sicht", [invention(position)], True)
    assert doubts == ((f'"{word}" has no source',), ())


@pytest.mark.parametrize(
    ("text", "reasons", "omitted"),
    [
        ("Le (chien) voit 1,5 et 5", (), ()),
        ("Le (chien) voit 5", ('no trace of "1.5"',), (5,)),
        ("Le (chien) voit 1.5 et 6", ('no trace of "5"', '"6" has no source'), (7,)),
        ("Le chien) voit 1.5 et 5", (BRACKETS_DIFFER,), ()),
    ],
)
def test_changed_numbers_and_brackets_are_named(prepared, text, reasons, omitted):
    assert doubts_of(prepared("The (dog) sees 1.5 and 5"), [], text, [], False) == (reasons, omitted)
