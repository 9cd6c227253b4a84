"""What people's texts have in them, from end to end. The model is English to French, where adjectives change sides."""

import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from foldwise import Translator
from foldwise.text.checks import is_sound
from foldwise.translation.confidence.estimate import ADAPTED
from tests.samples import STORED, natural_pairs, write_corpus, write_lines
from tests.text.test_tokenizer import KEPT


@pytest.fixture(scope="module")
def translator(natural_model):
    return Translator.load(natural_model)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (
            'The <a href="/x y" class=big>green</a> dog sees Zoe.',
            'Le chien <a href="/x y" class=big>vert</a> voit Zoe.',
        ),
        ("Zoe sees <b>a <i>slow</i> cat</b>!", "Zoe voit <b>un chat <i>lent</i></b> !"),
        ("<g>Zoe sees </g><g>a cat</g>", "<g>Zoe voit </g><g>un chat</g>"),
        ("The dog<br />The cat <x/> a boat", "Le chien<br />Le chat <x/> un bateau"),
        ("<b>The dog sees Zoe. A cat</b> sees Zoe.", "<b>Le chien voit Zoe. Un chat</b> voit Zoe."),
        ("Zoe sees a (green) dog", "Zoe voit un (vert) chien"),
        ("Zoe sees 'a slow cat'.", "Zoe voit « un chat lent »."),
        ("The %s dog sees %d.", "Le chien %s voit %d."),
        ("{n, plural, one {# dog} other {Zoe sees #}}", "{n, plural, one {# chien} other {Zoe voit #}}"),
        ("Zoe sees %1$sthe green dog%2$s", "Zoe voit %1$sle chien vert%2$s"),
        ("The dog sees 1,234.5 m²", "Le chien voit 1,234.5 m²"),
        ("5 $ sees the dog", "5 $ voit le chien"),
        ("The dog sees $5", "Le chien voit $5"),
        ("Zoe sees 34 ℃, 82 µm, 60 ㎡, 7 ‰", "Zoe voit 34 ℃, 82 µm, 60 ㎡, 7 ‰"),
        ("THE GREEN DOG SEES A CAT", "LE CHIEN VERT VOIT UN CHAT"),
        ("The WHO sees 5 mM of a QUIET cat", "Le WHO voit 5 mM of un chat CALME"),
        ("the dog sees Zoe", "le chien voit Zoe"),
        ("C# sees the dog of plan B.", "C# voit le chien of plan B."),
        ("&Open the boat", "&Ouvrir le bateau"),
        ("Open the green bo_at", "Ouvrir le _bateau vert"),
        ("  The dog sees\nthe cat.\n\nA boat:\t\n", "  Le chien voit\nle chat.\n\nUn bateau :\t\n"),
        ("The d\u200bog sees \u200fZoe\u200f.", "Le chien voit \u200fZoe\u200f."),
        ("The dog sees Zoe\u0308 and Ann\xadie.", "Le chien voit Zoe\u0308 and Ann\xadie."),
        ("<b>12,5</b> (*)", "<b>12,5</b> (*)"),
    ],
)
def test_markup_comes_through(translator, source, expected):
    assert translator.translate([source]) == [expected]


def test_a_number_is_kept_although_the_translators_dropped_it(translator):
    assert "21st" in translator.translate(["The 21st dog sees Zoe"])[0]


def test_whatever_is_kept_is_unchanged(translator):
    assert translator.translate([f"The dog sees {word}." for word in KEPT]) == [
        f"Le chien voit {word}." for word in KEPT
    ]


WORDS = st.sampled_from(["the", "green", "slow", "dog", "cat", "sees", "%s", "%d", "{x}", "12", "<x/>", ",", "Zoe."])
TEXTS = st.recursive(
    st.lists(WORDS, min_size=1, max_size=5).map(" ".join),
    lambda inner: (
        st.lists(inner, min_size=2, max_size=3).map(" ".join)
        | st.tuples(st.sampled_from(["<b>{}</b>", '<g id="1">{}</g>', "({})", '"{}"']), inner).map(
            lambda own: own[0].format(own[1])
        )
    ),
    max_leaves=8,
)


@settings(max_examples=150)
@given(TEXTS, st.sampled_from([1, 5, 72]))
def test_any_nesting_is_translated_soundly(translator, text, pop_limit):
    (found,) = translator.segments([text], pop_limit=pop_limit)
    assert found.origin != "untranslated" and is_sound(text, found.text)
    one, other = (sorted(own.tag for own in etree.fromstring(f"<p>{own}</p>").iter()) for own in (text, found.text))
    assert one == other
    assert "dog" not in found.text


@given(st.text(max_size=30) | st.text("ab <>/&_%{}().'\"\n\u200f\U00100000。猫", max_size=30))
def test_any_text_gets_a_sound_translation_or_none(translator, text):
    (found,), (listed,) = translator.segments([text]), translator.nbest([text], 2)
    assert listed and (found.text == text if found.origin == "untranslated" else is_sound(text, found.text))


def test_the_memory_gives_its_translations_as_they_were_written(translator):
    pairs = dict(natural_pairs())
    found = translator.segments(pairs)
    assert [(own.text, own.label) for own in found] == [(target, "memory 100%") for target in pairs.values()]


def test_a_paragraph_uses_the_memory_sentence_by_sentence(translator):
    (source, target), (other, its) = natural_pairs()[:3:2]
    whole, half = translator.segments([f"<p>{source} {other}</p>", f"{source} Zoe Zoe Zoe Zoe Zoe Zoe Zoe Zoe Zoe."])
    assert (whole.text, whole.origin) == (f"<p>{target} {its}</p>", "memory")
    assert half.text.startswith(target) and half.origin == "model"


def test_further_memories_win_and_guide_the_search(natural_model, tmp_path):
    rows = [
        "en\tfr",
        "Open the cat:\tA",
        "Open the cat:\tB",
        "Open the cat:\tB",
        "Open the cat:\tC",
        *["_Go\tAller…"] * 2,
        "_Go\t_Aller",
        "Café\tX",
        "Café\tY",
    ]
    rows += ["_Print page 57\tImprimer la _page 57", "Zoe sees a slow green dog here\tZoe voit un lent chien vert here"]
    translator = Translator.load(natural_model, memory=write_lines(tmp_path / "more.tsv", rows))
    assert translator.translate(["_Go"]) == ["_Aller"]
    texts = ["Open the cat:", unicodedata.normalize("NFD", "Café"), "&Print page 98", "Zoe sees a slow green cat here"]
    assert [(own.text, own.label) for own in translator.segments(texts)] == [
        ("B", "memory 100%"),
        ("Y", "memory 100%"),
        ("&Imprimer la page 98", "near match 99%"),
        ("Zoe voit un lent chat vert here", "near match 85%"),
    ]


def test_a_glossary(natural_model, tmp_path):
    rows = [
        "en,fr",
        "dog,toutou",
        "green dog,molosse d'Irlande",
        "dog sees,X",
        "Boat,Boat",
        "slow cat,iMinou",
        "us,nous",
    ]
    translator = Translator.load(natural_model, glossary=[write_lines(tmp_path / "terms.csv", rows)])
    texts = [
        "Zoe sees a green dog sees",
        "Dog.",
        "Zoe sees the <b>Boat</b>, a boat",
        "Slow cat sees US",
        "THE SLOW DOG",
    ]
    assert [(own.text, own.terms) for own in translator.segments(texts)] == [
        ("Zoe voit un molosse d'Irlande voit", 1),
        ("Toutou.", 1),
        ("Zoe voit le <b>Boat</b>, un bateau", 1),
        ("iMinou voit US", 1),
        ("LE TOUTOU LENT", 1),
    ]


def test_a_model_of_the_first_release_takes_a_memory_and_a_glossary(tmp_path):
    memory, terms = (
        write_lines(tmp_path / name, [row]) for name, row in (("m.tsv", "un mot\ta word"), ("g.tsv", "pont\tviaduct"))
    )
    translator = Translator.load(STORED / "model-1", memory=memory, glossary=terms)
    assert translator.translate(["un mot", "le <b>chat</b> voit un pont"]) == [
        "a word",
        "the <b>cat</b> sees a viaduct",
    ]


def test_scripts_keep_their_words_and_their_spacing(job, tmp_path):
    pairs = [("Save the PDF file.", "PDFファイルを保存します。"), ("Open the PDF file.", "PDFファイルを開きます。")]
    pairs += [
        ("Save 5 files.", "5個のファイルを保存します。"),
        ("Open 3 files.", "3個のファイルを開きます。"),
        *[("Save", "保存")] * 3,
        ("school", "학교가"),
    ]
    corpus = [*write_corpus(tmp_path, pairs * 3), "--estimator", "heuristic", "--no-keep-data", "--target-lang", "ja"]
    job("train", *corpus, "--model", tmp_path / "m")
    found = Translator.load(tmp_path / "m").segments(["Save the PDF file. Save the PDF file.", "_Save", "school"])
    assert [own.text for own in found] == ["PDFファイルを保存します。" * 2, "保存(_S)", "학교가"]
    assert {own.origin for own in found} == {"model"} and not (tmp_path / "m/memory").exists()


@pytest.mark.parametrize(
    ("stored", "is_reused"), [("The Green Dog Sees a Bridge", True), ("The GREEN DOG SEES a bridge", False)]
)
def test_a_match_in_title_case_has_the_same_words(natural_model, tmp_path, stored, is_reused):
    rows = ["en\tfr", f"{stored}\tMédor aperçoit la passerelle"]
    translator = Translator.load(natural_model, memory=write_lines(tmp_path / "more.tsv", rows))
    (segment,) = translator.segments(["The green dog sees a bridge"])
    assert ((segment.text, segment.confidence) == ("Médor aperçoit la passerelle", ADAPTED)) == is_reused
