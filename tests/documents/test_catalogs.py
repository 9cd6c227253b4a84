import dataclasses
import shutil
import subprocess

import polib
import pytest

from foldwise import InputError, Translator
from foldwise.translation.model.folder import open_model

TEMPLATE = r"""# A title
msgid ""
msgstr ""
"Language: \n"
"Content-Type: text/plain; charset=CHARSET\n"
"Plural-Forms: nplurals=INTEGER; plural=EXPRESSION;\n"

# mine
#: a.c:1
#, c-format
msgctxt "menu"
msgid ""
"Zoe sees %s.\n"
"The \"dog\"\n"
msgstr ""

#msgid "Old"
msgid "The cat"
msgstr   "As "
  "it was"

#, c-format
msgid "the dog"
msgid_plural "the %d dog"
msgstr[0] ""
msgstr[1] ""

msgid "The dog sees %d"
msgstr ""

#~ msgid "A boat"
#~ msgstr ""
"""


def filled(translator, folder, text, encoding="utf-8"):
    (folder / "in.pot").write_bytes(text.encode(encoding))
    facts = translator.translate_file(folder / "in.pot", folder / "out.po")
    if shutil.which("msgfmt"):
        subprocess.run(["msgfmt", "-c", "--use-fuzzy", "-o", folder / "out.mo", folder / "out.po"], check=True)
    return (folder / "out.po").read_bytes().decode(), facts


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_only_what_is_untranslated_changes(natural_model, tmp_path, end):
    text, facts = filled(Translator.load(natural_model), tmp_path, TEMPLATE.replace("\n", end))
    assert all(own.replace("\n", end) in text for own in TEMPLATE.split("\n\n")[2::3]) and text.count(
        "\n"
    ) == text.count(end)
    catalog = polib.pofile(text.replace("#msgid", "# msgid"))
    first, kept, plural, known, obsolete = catalog
    assert (first.msgstr, first.msgctxt, first.flags) == ("Zoe voit %s.\nLe « chien »\n", "menu", ["fuzzy", "c-format"])
    assert first.tcomment.startswith("mine\nFoldwise: ") and not kept.fuzzy and not obsolete.msgstr
    assert (known.msgstr, known.fuzzy) == ("Le chien voit %d", True)
    assert known.tcomment == "Foldwise: memory 100%\nFoldwise confidence: 1.00"
    assert (catalog.metadata["Language"], catalog.metadata["Plural-Forms"]) == ("fr", "nplurals=2; plural=(n > 1);")
    assert "%d" in plural.msgstr_plural[1] and facts["origins"]["memory"] == 1
    assert filled(Translator.load(natural_model), tmp_path, text)[0] == text


@pytest.mark.parametrize(
    ("language", "numbered"), [("ja", [1]), ("pl", [0, 1, 1]), ("ru", [1, 1, 1]), ("ar", [1, 0, 1, 1, 1, 1])]
)
def test_each_language_gets_its_plural_forms(natural_model, tmp_path, language, numbered):
    model = open_model(natural_model)
    translator = Translator(dataclasses.replace(model, text=dataclasses.replace(model.text, target_lang=language)))
    (entry,) = polib.pofile(filled(translator, tmp_path, TEMPLATE.split("\n\n")[3])[0])
    assert [own.count("%d") for own in entry.msgstr_plural.values()] == numbered


def test_a_catalog_in_a_code_page_becomes_utf_8(natural_model, tmp_path):
    text = (
        'msgid ""\nmsgstr "Content-Type: text/plain; charset=ISO-8859-2\\n"\n\nmsgid "The dog sees Łukasz"\nmsgstr ""\n'
    )
    assert "Le chien voit Łukasz" in filled(Translator.load(natural_model), tmp_path, text, "iso8859-2")[0]


def test_a_memory_that_would_break_the_program_is_passed_over(natural_model, tmp_path):
    (tmp_path / "m.tsv").write_text("en\tfr\nZoe sees %s\tZoe voit %d\n")
    text, _ = filled(
        Translator.load(natural_model, memory=tmp_path / "m.tsv"),
        tmp_path,
        '#, c-format\nmsgid "Zoe sees %s"\nmsgstr ""',
    )
    assert 'msgstr "Zoe voit %s"' in text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEMPLATE.replace('the dog"', "the dog"), "line 23: .*not closed"),
        (TEMPLATE.replace("Language: ", "Language: de"), "into de"),
    ],
    ids=["syntax", "language"],
)
def test_a_bad_catalog_leaves_no_file(natural_model, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        filled(Translator.load(natural_model), tmp_path, text)
    assert [path.name for path in tmp_path.iterdir()] == ["in.pot"]
