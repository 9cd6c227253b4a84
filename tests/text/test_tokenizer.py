import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise.corpus.spelling import escape, unescape
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.text.spacing import capitalise_like, join
from foldwise.text.tokenizer import VERBATIM, normalise, tokenize
from foldwise.translation.words.compounds import split_compound

VERBATIMS = [
    "https://example.org/a_(b)?x=1&y=2#top", "www.example.org/x", "first.last+tag@example.co.uk", "3.14", "1,000.50", "12:30",
    "2024-01-02", "-5", "1\xa0000", "%s", "%1", "%1$s", "%(name)s", "%.2f", "{name}", "{0}", "{}", "${HOME}", "{{count}}",
]  # fmt: skip
ORDINARY = [
    "|",
    "|||",
    "[NOTE]",
    "<b>",
    "&amp;",
    "<s>",
    "</s>",
    "<unk>",
    "NULL",
    "NaN",
    "👩‍👩‍👧",
    "👍🏽",
    "🇫🇷",
    "שלום",
    "می‌خواهم",
    "हिन्दी",
]


@pytest.mark.parametrize(
    ("language", "line", "tokens"),
    [
        ("en", "Mr. Smith doesn't know (yet).", "Mr. Smith doesn 't know ( yet ) ."),
        ("fr", "L’homme n'a pas vu\xa0: «\xa0oui\xa0» !", "L’ homme n' a pas vu : « oui » !"),
        (None, "l'homme qu'il voit isn't here", "l' homme qu' il voit isn 't here"),
        ("FR-ca", "e\u0301te\u0301", "été"),
        ("zh", "我有3个iPhone。", "我 有 3 个 iPhone 。"),
        (None, "これはテストです", "こ れ は テスト で す"),
        ("th", "ฉันไปเรียน", "ฉั น ไป เรี ย น"),
        ("en", "a\u2028b\x0cc\rd\x85e", "a b c d e"),
        ("en", "\x1b[32mco\xadlour\x1b[0m", "colour"),
        ("en", "Wait... DOTMULTI", "Wait ... DOTMULTI"),
    ],
)
def test_tokens(language, line, tokens):
    assert " ".join(tokenize(line, "moses", language)) == tokens


@pytest.mark.parametrize("word", VERBATIMS + ORDINARY)
def test_what_must_stay_whole_does(word):
    assert tokenize(f"See {word}, then {word}.", "moses", "en") == ["See", word, ",", "then", word, "."]
    assert bool(VERBATIM.fullmatch(word)) == (word in VERBATIMS)


def test_none_splits_at_spaces_and_tabs_alone():
    assert tokenize(" a\xa0b\tc\u2028d  e\u0301,\r ", "none", None) == ["a\xa0b", "c\u2028d", "e\u0301,\r"]


@given(
    st.text(max_size=40) | st.text("ab'’.,%{}1@:/ <>é中ก\u0301\u200d\xa0", max_size=30),
    st.sampled_from(["en", "fr", "de", None]),
)
def test_tokenising_only_adds_spaces(line, language):
    tokens = tokenize(line, "moses", language)
    assert "".join(tokens) == normalise(line).replace(" ", "")
    assert all(token and " " not in token for token in tokens)


@pytest.mark.parametrize(
    "line",
    [
        'He said "no", and it isn\'t (quite) over.',
        "It costs $5, or 50%!",
        "Use <b>bold</b> for {{ name }}.",
        "我有一本书。你呢？",
        "¿Qué tal?",
    ],
)
def test_the_usual_spacing_restores_ordinary_text(line):
    assert join(tokenize(line, "moses", "en"), {}) == line


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("Le chat", '" the cat', '" The cat'),
        ("le chat", "the cat", "the cat"),
        ("Voir", "www.a.org/b", "www.a.org/b"),
        ("Un", "iPhone", "iPhone"),
        ("猫", "cat", "Cat"),
    ],
)
def test_capitals_follow_the_source(source, target, expected):
    assert capitalise_like(source.split(), target.split()) == expected.split()


@given(st.lists(st.sampled_from(["&", "amp;", "lt;", "#124;", "|", "<", "]", "a", "\r"])).map("".join))
def test_escaping_for_moses_loses_nothing(word):
    assert unescape(escape(word)) == word
    assert not set(escape(word)) & set("|<>[]\r")


def test_compounds_split_by_the_geometric_mean():
    counts = {"aktionsplan": 5, "aktion": 960, "aktions": 5, "plan": 710, "freitag": 556, "frei": 885, "tage": 1864}
    vocabulary = Vocabulary(["", "", "", *counts], np.array([0, 0, 0, *counts.values()]), np.zeros(10, int))
    assert split_compound("aktionsplan", vocabulary) == ["aktion", "plan"]
    assert split_compound("freitag", vocabulary) == ["freitag"]
    assert split_compound("planaktionstage", vocabulary) == ["plan", "aktion", "tage"]
    assert split_compound("planwirtschaft", vocabulary) == ["planwirtschaft"]
