import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise.text.checks import breaks_c_format, breaks_details, breaks_placeholders, breaks_tags
from foldwise.text.markup import encode, words_alone
from foldwise.text.sentences import parts_of


def parts(text, language="en"):
    encoded = encode(text, lambda *_: True)
    return [(encoded.restored(part), is_sentence) for part, is_sentence in parts_of(encoded, language)]


@pytest.mark.parametrize(
    ("text", "sentences"),
    [
        ("Mr. Smith left. <b>He ran!</b> Why? no idea.", ["Mr. Smith left.", "<b>He ran!</b>", "Why? no idea."]),
        ('He said "Stop. Go." (See it. Now.) Yes.', ['He said "Stop. Go."', "(See it. Now.)", "Yes."]),
        ("猫だ。犬だ！", ["猫だ。", "犬だ！"]),
        (" -v, --verbose    say more\n    than usual\n", ["-v, --verbose", "say more\n    than usual"]),
        ("Title\n\n* One\n* Two\tThree ", ["Title", "One", "Two", "Three"]),
        ("{n, plural, =0 {none} one {# {kind} book} other {books}} here", ["none", "# {kind} book", "books", "here"]),
    ],
)
def test_sentences(text, sentences):
    assert [part for part, is_sentence in parts(text) if is_sentence] == sentences


@given(
    st.lists(st.sampled_from([*"aB. \n\t_&{}(。\u200f\U00100001", "<b>", "</b>", "<br/>", "{n, select, a {"])).map(
        "".join
    )
)
def test_the_parts_of_a_text_add_up_to_it(text):
    assert "".join(part for part, _ in parts(text)) == text


@pytest.mark.parametrize(
    ("text", "other", "words"),
    [
        ('Re<i x="a>b">ad</i> one<br/>two\u200e', "", "Read one two"),
        ("Res_ume", "_Fortsetzen", "Resume"),
        ("Fenster an_passen", "Shrink _Wrap", "Fenster anpassen"),
        ("Set max_size", "max_size setzen", "Set max_size"),
        ("Open &Recent, R&D & ~5", "", "Open Recent, R&D & ~5"),
        ("開く(_O)", "_Open", "開く"),
        ("_one_ or **two** /a/_b_", "", "one or two /a/_b_"),
        ("*.txt or *.md, 2 * 3 * 4, __init__, a[i][j]", "", "*.txt or *.md, 2 * 3 * 4, __init__, a[i][j]"),
    ],
)
def test_training_sees_no_markup(text, other, words):
    assert words_alone(text, other) == words


@pytest.mark.parametrize(
    ("check", "source", "sound", "broken"),
    [
        (
            breaks_tags,
            "<b>a</b> <i>b</i>",
            "<i>x</i> <b>y</b>",
            ["</b>a<b> <i>b</i>", "<b>a<i></b>b</i>", "<b>a</b>", "<b><i>a</i></b>"],
        ),
        (breaks_tags, '<a href="x">a</a>', '<a href="x"></a>', ['<a href="y">a</a>', '< a href="x">a</a>']),
        (breaks_placeholders, "%s has %d", "%2$d de %1$s", ["%d de %s", "%s", "%s %d %d", "%S %d"]),
        (breaks_placeholders, "{a} $b %ju", "%ju $b {a}", ["{à} $b %ju", "{a} b $ %ju", "{a} $b %Ju"]),
        (breaks_details, "open <file>", "<Datei> öffnen", ["<file> <Datei> öffnen"]),
        (breaks_details, "(7:30)", "(٧h٣٠)", ["(7)", ")7:30(", "7:30", "(7:30 11)"]),
        (
            breaks_details,
            "<b>a <i>b</i></b> <b>c</b> <u>*</u>",
            "<b>z</b><u></u> <b><i>y</i></b>",
            ["<b>x <i></i></b> <b>z</b>", "<b><i>y</i></b> <b> , </b>z", '<b><i>y</i></b> <b><x id="a"/></b>z'],
        ),
        (breaks_c_format, "100% done: %s", "100% d: %s", ["100 %: %s", "100% fait: %s", "100% done: %s %"]),
    ],
)
def test_checks(check, source, sound, broken):
    assert [check(source, own) for own in (sound, *broken)] == [False] + [True] * len(broken)
