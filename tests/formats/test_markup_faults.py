"""Markup that a translation must not damage. The toy model puts adjectives after their nouns."""

import re
import shutil
import subprocess

import pytest

from foldwise import InputError, Translator
from foldwise.formats.common.languages import serves
from foldwise.formats.exchange import po
from foldwise.formats.exchange.plural_forms import plural_forms
from foldwise.text.tokenizer import spaced_tokens
from tests.documents.test_markup_files import through
from tests.editing import by_words, edited
from tests.samples import write_lines


@pytest.fixture(scope="module")
def translator(natural_model):
    return Translator.load(natural_model)


@pytest.mark.parametrize(
    ("opening", "closing"),
    [("**", "**"), ("*", "*"), ("_", "_"), ("[", "](a/b.md)"), ("[", "][the dog]"), ("[b]", "[/b]"),
     ("[url=https://a.org]", "[/url]"), ("`", " <https://a.org>`_"), (":ref:`", " <the-dog>`")],
)  # fmt: skip
def test_light_markup_stays_around_its_word(translator, opening, closing):
    assert translator.translate([f"The {opening}green{closing} dog sees a cat."]) == [
        f"Le chien {opening}vert{closing} voit un chat."
    ]


@pytest.mark.parametrize(
    "code",
    ["<code>the dog. A  cat</code>", "<cmd>a <var>dog</var></cmd>", ":class:`dog`", "``a dog``", "&lt;dog&gt;", "%#@dog@",
     '[dog id="a cat"]', "@:a.dog", "$t(dog)", "::1", "&&", "dog?a=1&cat=2", "新しいファイル", "новый файл"],
)  # fmt: skip
def test_code_and_foreign_names_pass_whole(translator, code):
    assert translator.translate([f"The dog sees {code}."]) == [f"Le chien voit {code}."]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("{0} a green dog|]1,Inf[ a slow cat", "{0} un chien vert|]1,Inf[ un chat lent"),
        ("the green | dog", "le vert | chien"),
        ("A dog. 😆 A green cat. 🐈", "Un chien. 😆 Un chat vert. 🐈"),
        ("The dog(s) sees a cat", "Le chien(s) voit un chat"),
        ("dog → cat", "chien → chat"),
    ],
)
def test_layout(translator, source, expected):
    assert translator.translate([source]) == [expected]


def test_an_apostrophe_is_a_letter_unless_it_shortens():
    assert spaced_tokens("kuimba'e it's l'eau", "moses", None)[0] == ["kuimba'e", "it", "'s", "l'", "eau"]


def test_deep_nesting_ends_well(translator):
    (found,) = translator.translate(["<b>" * 1000 + "a dog" + "</b>" * 1000])
    assert found == "<b>" * 1000 + "un chien" + "</b>" * 1000


@pytest.mark.parametrize(
    "page",
    [
        '<p>{The green dog|Le chien vert} <?php if ($a->b) echo "a dog"; ?><p><a href="{{ url "a dog" }}">{a cat|un chat}</a>',
        "<p>{The green dog<sup><a>1</a></sup> sees|Le chien<sup><a>1</a></sup> vert voit} {a cat|un chat}",
        "<a>{green|vert}</a> <a>{dog|chien}</a>",
        '<select><option{| value="a dog"}>{a dog|un chien}</select>',
        '<meta name=description content="{a dog|un chien}"><input type=submit value="{a cat|un chat}"><input value="a cat">',
        '<textarea title="{a dog|un chien}">a dog</textarea><p lang=de>a dog',
        "<p><code>a dog</p><p translate=no><b>a dog<p>{a dog|un chien} <![dog]> {a cat|un chat}",
        "<font>" * 300 + "<p>{a dog|un chien}",
    ],
    ids=["template", "footnote", "menu", "option", "attributes", "other language", "unclosed", "deep"],
)
def test_pages(translator, tmp_path, page):
    source, expected = (re.sub(r"\{([^{}|]*)\|([^{}]*)\}", side, page) for side in (r"\1", r"\2"))
    assert through(translator, tmp_path, "a.html", source) == expected


def test_a_page_gets_its_language_and_direction(tmp_path):
    assert edited(tmp_path, "a.html", "<html lang=en><p>1", str, ("en", "he")) == '<html lang="he" dir="rtl"><p>1'


def xliff(content, languages='source-language="en"'):
    return (
        f'<xliff version="1.2"><file {languages}><body><trans-unit id="1">{content}</trans-unit></body></file></xliff>'
    )


def target_of(found):
    return re.search("<target[^>]*>(.*)</target>", found)[1]


@pytest.mark.parametrize(
    ("opening", "closing"),
    [('<bpt id="1">b</bpt>', '<ept id="1">b</ept>'), ('<bx id="1" rid="r"/>', '<ex id="2" rid="r"/>'),
     ('<x id="START_LINK_1"/>', '<x id="CLOSE_LINK"/>'), ('<sc id="1"/>', '<ec startRef="1"/>')],
)  # fmt: skip
def test_paired_codes(translator, tmp_path, opening, closing):
    found = through(translator, tmp_path, "a.xlf", xliff(f"<source>The {opening}green{closing} dog</source>"))
    assert target_of(found) == f"Le chien {opening}vert{closing}"


def test_codes_that_are_protected_or_keep_their_order(translator, tmp_path):
    fixed = '<ph id="1" canReorder="firstNo"/> {} <ph id="2" canReorder="no"/> {} <sm id="m" translate="no"/>a cat<em startRef="m"/>'
    found = through(translator, tmp_path, "a.xlf", xliff(f"<source>{fixed.format('The green dog', 'sees')}</source>"))
    assert target_of(found) == fixed.format("Le chien vert", "voit")


def test_each_marked_sentence_is_filled_alone(translator, tmp_path):
    marks = '<g id="1"><mrk mtype="seg" mid="1">{}</mrk> <mrk mtype="seg" mid="2">{}</mrk></g>'
    source = f"<source>green dog</source><seg-source>{marks.format('green', 'dog')}</seg-source>"
    for target, expected in {"": "vert", f"<target>{marks.format('verte', '')}</target>": "verte"}.items():
        assert target_of(through(translator, tmp_path, "a.xlf", xliff(source + target))) == marks.format(
            expected, "chien"
        )


def test_a_template_from_english_to_english_needs_a_flag(tmp_path):
    template = xliff("<source>dog</source><target>dog</target>", 'source-language="en" target-language="en"')
    with pytest.raises(InputError, match="--override-languages"):
        edited(tmp_path, "a.xliff", template)
    found = edited(tmp_path, "a.xliff", template, override_languages=True)
    assert 'target-language="de"' in found and target_of(found) == "DOG"


def test_a_script_must_agree_where_the_model_names_one():
    assert [serves(ours, "zh_TW") for ours in ("zh-Hans", "zh-CN", "zh-Hant", "zh")] == [False, False, True, True]
    assert serves("sr-Latn", "sr@latin") and not serves("sr-Latn", "sr") and serves("pt-BR", "pt")


def test_a_catalog_takes_from_the_memory_what_msgfmt_would(natural_model, tmp_path):
    memory = write_lines(tmp_path / "m.tsv", ["en\tfr", "a <dog>\tun <toutou>", "%s dog\ttoutou", "%d cat\tminou"])
    catalog = '#, fuzzy\nmsgid ""\nmsgstr ""\n\nmsgid "a <dog>"\nmsgstr ""\n\nmsgid "%s dog"\nmsgstr ""\n\n#, c-format\nmsgid "%d cat"\nmsgstr ""\n'
    found = through(Translator.load(natural_model, memory=memory), tmp_path, "a.pot", catalog)
    header, *entries = po.entries_of(found, "a.po", "utf-8")
    assert not header.flags and [entry.get("msgstr") for entry in entries][:2] == ["un <toutou>", "toutou"]
    assert "%d" in entries[2].get("msgstr")


@pytest.mark.parametrize(
    "language", ["pt", "pt_BR", "he", "lv", "ga", "fr", "ru", "pl", "cs", "ja", "ro", "sl", "lt", "tr"]
)
def test_plural_forms_are_msginits(tmp_path, language):
    if not shutil.which("msginit"):
        pytest.skip("needs gettext")
    template = write_lines(tmp_path / "a.pot", ['msgid ""', 'msgstr "Content-Type: text/plain; charset=UTF-8\\n"'])
    made = subprocess.run(
        ["msginit", "--no-translator", "-l", language, "-i", template, "-o", "-"], capture_output=True, text=True
    )
    header = po.header_fields(next(po.entries_of(made.stdout, "a.po", "utf-8")).get("msgstr"))
    (count, form_for), (our_count, our_form_for) = map(po.plural_rule, (header["Plural-Forms"], plural_forms(language)))
    assert (our_count, [*map(our_form_for, range(300))]) == (count, [*map(form_for, range(300))])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name\ndog, cat\ncat; dog\n", ["name,French", '"dog, cat","Hund, cat"', '"cat; dog",cat; Hund']),
        ("Report\nid,name\n1,dog\n", ["Report", "id,name,French", "1,dog,Hund"]),
        ("name;french\ncat;Minou\ndog;\n", ["name;french", "cat;Minou", "dog;Hund"]),
    ],
)
def test_a_table_is_read_as_a_corpus_is(tmp_path, text, expected):
    found = edited(tmp_path, "a.csv", text, by_words(dog="Hund"), column="name", output_column="French")
    assert [line[: len(start)] for line, start in zip(found.splitlines(), expected, strict=True)] == expected


def test_advice_on_a_glossary_names_no_flag_of_training(natural_model, tmp_path):
    with pytest.raises(InputError, match="name the two columns `source` and `target`"):
        Translator.load(natural_model, glossary=write_lines(tmp_path / "g.csv", ["Term,Traduction,Remark", "a,b,c"]))
