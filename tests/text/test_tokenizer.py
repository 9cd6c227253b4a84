import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise.corpus.spelling import escape, unescape
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.text import tokenizer, verbatim
from foldwise.text.casing import capitalised, lower, upper
from foldwise.text.spacing import join
from foldwise.text.tokenizer import VERBATIM, normalise, spaced_tokens, tokenize
from foldwise.text.verbatim import BLANK, is_kept
from foldwise.translation.words.compounds import split_compound

VERBATIMS = [
    "https://example.org/a_(b)?x=1&y=2#top", "www.example.org/x", "first.last+tag@example.co.uk", "3.14", "1,000.50", "12:30",
    "2024-01-02", "-5", "1\xa0000", "%s", "%1", "%1$s", "%(name)s", "%.2f", "{name}", "{0}", "{}", "${HOME}", "{{count}}",
]  # fmt: skip
KEPT = [
    "%ju", "%-10s", "%*d", "%.*s", "%lld", "%%", "%@", "%1$@", "%PRODUCTNAME", "%count%", "%d:%02d", "%Y-%m-%d", "%<PRIu64>",
    "{ $count }", "{{ user.name }}", "{% if x %}", "{0:>8.2f}", "{n, number}", "%{name}", "#{name}", "$count", "$(ARG1)", "$name$",
    ":attribute", "[X12X]", "&nbsp;", "/home/new/report.txt", "~/.config", "C:\\Program Files\\new\\report.txt", "report.txt",
    "src/new/main.py", "*.png", "example.com/new/house", "new_house_price", "__init__", "std::vector", "fwrite()", "-F",
    "--dry-run", "`ls -l`", "<file>", "https://example.org/a?x=1", "a.b@example.org",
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
        "Use it for {{ name }}.",
        "我有一本书。你呢？",
        "¿Qué tal?",
    ],
)
def test_the_usual_spacing_restores_ordinary_text(line):
    assert join(tokenize(line, "moses", "en"), {}) == line


@pytest.mark.parametrize(
    ("language", "line", "tokens"),
    [
        ("ko", "학교가 큽니다. PDF파일", "학교가 큽니다 . PDF파일"),
        ("am", "ሰላም ነው።", "ሰላም ነው ።"),
        ("ka", "გამარჯობა, მეგობარო", "გამარჯობა , მეგობარო"),
        (None, "П'ять комп’ютерів, l'eau", "П'ять комп’ютерів , l' eau"),
        ("sw", "ng'ombe 'wawili'", "ng'ombe ' wawili '"),
        ("ca", "l'home", "l' home"),
        ("en", "It has 5 m² and/or 50%off, e.g. R&D.", "It has 5 m² and / or 50 % off , e.g. R & D ."),
    ],
)
def test_words_stay_whole_in_every_script_that_has_spaces(language, line, tokens):
    assert " ".join(spaced_tokens(line, "moses", language)[0]) == tokens


@pytest.mark.parametrize("word", KEPT)
def test_what_must_be_copied_is_one_token(word):
    tokens = spaced_tokens(f"See {word}, then ({word}) and {word}.", "moses", "en")[0]
    assert [token.replace(BLANK, " ") for token in tokens] == [
        "See",
        word,
        ",",
        "then",
        "(",
        word,
        ")",
        "and",
        word,
        ".",
    ]
    assert is_kept(tokens[1])


@given(
    st.text(max_size=40) | st.text("ab'’.,%{}$1@:/\\_- <>é中학\u0301\xa0", max_size=30),
    st.sampled_from(["en", "uk", None]),
)
def test_spaced_tokens_give_the_line_back(line, language):
    tokens, spaced = spaced_tokens(line, "moses", language)
    assert "".join(" " * own + token for token, own in zip(tokens, spaced)).replace(BLANK, " ") == normalise(
        line
    ).replace(BLANK, " ")


@pytest.mark.parametrize(
    ("change", "word", "language", "expected"),
    [
        (capitalised, "istanbul", "tr", "İstanbul"),
        (capitalised, "ijs", "nl-BE", "IJs"),
        (capitalised, "ǆep", "hr", "ǅep"),
        (capitalised, "სახლი", "ka", "სახლი"),
        (upper, "ışık bir", "tr", "IŞIK BİR"),
        (upper, "καλημέρα", "el", "ΚΑΛΗΜΕΡΑ"),
        (upper, "straße é", "de", "STRASSE É"),
        (upper, "სახლი", "ka", "სახლი"),
        (lower, "IŞIK İyi", "tr", "ışık iyi"),
    ],
)
def test_case_follows_the_language(change, word, language, expected):
    assert change(word, language) == expected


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


PIECES = [
    "a",
    "Mr",
    "No",
    "etc",
    "é",
    "Ж",
    "ω",
    "Ab",
    " ",
    " ",
    " ",
    " ",
    ".",
    ".",
    ",",
    "'",
    "’",
    "-",
    "1",
    "%s",
    "{x}",
    "{{ a }}",
    "/",
    "_",
    "中",
    "ש",
    "`",
    "(",
    ")",
    ":",
    "@",
    "\\",
    "C",
    "?",
    "=",
    "&",
    "<",
    ">",
    "$",
    "l",
    "s",
    "²",
]


@pytest.mark.parametrize("language", ["en", "fr", "de", None])
def test_the_shortcuts_for_plain_words_change_no_token(language):
    """The oracle applies the slow patterns to the whole line."""
    rules, draw = tokenizer.Tokenizer(language), random.Random(1)
    for _ in range(1500):
        line = normalise("".join(draw.choices(PIECES, k=draw.randint(1, 12))))
        assert rules._words(line) == rules._around(rules._whole_words, line)
        if verbatim._MAY_BE_KEPT.search(line):
            assert [one.span() for one in verbatim.kept_in(line)] == [
                one.span() for one in verbatim._KEPT.finditer(line)
            ]
