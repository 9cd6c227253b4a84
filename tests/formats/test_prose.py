"""Markdown, subtitles and office files, against what other libraries read in the result."""

import io
import random
import re
import shutil
import subprocess
import zipfile

import docx
import html5lib
import openpyxl
import pptx
import pytest
import srt
import webvtt
from hypothesis import given, settings
from lxml import etree
from markdown_it import MarkdownIt
from odf import opendocument, teletype
from odf import style as odf_style
from odf import text as odf_text

from foldwise import InputError, Translator
from foldwise.formats.common import archives
from foldwise.formats.prose.subtitles import shared_out
from tests.editing import by_words, edit_file, edited
from tests.formats.test_apps import AWKWARD

GERMAN = by_words(dog="Hund", cat="Katze")
MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])
PAGE = """---
title: "A DOG"
slug: dog
---
# A DOG {#dog}

A *DOG*, **a CAT**, ~~DOG~~ and `dog` in [a DOG](dog.md "dog"), ![CAT](cat.png) or <https://dog.org>.[^dog]\\
A DOG &amp; \\* <kbd>dog</kbd> <b>CAT</b> {{ dog }} $dog$

> 1. [x] DOG
>    - CAT

| DOG | `dog` \\| CAT |
|---|---|
| DOG | DOG |

```dog
dog
```

    dog

<p align="dog">DOG</p>

[^dog]: A DOG

[dog]: dog.md
"""


def test_markdown_keeps_code_targets_and_keys(tmp_path):
    source = PAGE.replace("DOG", "dog").replace("CAT", "cat")
    assert edited(tmp_path, "a.md", source, str) == source
    expected = PAGE.replace("DOG", "Hund").replace("CAT", "Katze").replace("&amp; \\*", "& *")
    assert edited(tmp_path, "a.md", source, GERMAN) == expected


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_front_matter_is_found_with_any_line_end(tmp_path, end):
    page = end.join(["---", "dog: dog", "title: A DOG", "---", "A DOG", ""])
    assert edited(tmp_path, "a.md", page.replace("DOG", "dog"), GERMAN) == page.replace("DOG", "Hund")


def test_a_wrapped_paragraph_is_one_text_and_a_short_link_keeps_its_label(tmp_path):
    assert edited(tmp_path, "a.md", "> a dog\r\n> and [cat]\r\n\r\n[cat]: x\r\n", GERMAN) == (
        "> a Hund and [Katze][cat]\r\n\r\n[cat]: x\r\n"
    )


@pytest.mark.parametrize("text", ["A dog\n\nx\n", "# A dog\n", "- A dog\n- x\n", "| A dog | x |\n|-|-|\n"])
@given(translation=AWKWARD)
def test_an_awkward_translation_adds_nothing_to_markdown(tmp_path, text, translation):
    found = edited(tmp_path, "a.md", text, lambda source: translation + "z" if source == "A dog" else source)
    before, after = (html5lib.parseFragment(MARKDOWN.render(one)) for one in (text, found))
    assert [element.tag for element in after.iter()] == [element.tag for element in before.iter()]
    shown = "".join(before.itertext()).replace("A dog", translation.replace("\x01", " ") + "z")
    assert "".join(after.itertext()).split() == shown.split()


@given(translation=AWKWARD)
def test_an_awkward_translation_adds_nothing_to_a_page(tmp_path, translation):
    found = edited(tmp_path, "a.html", "<p title='A dog'>A dog</p>", lambda _: f"x{translation}x")
    (paragraph,) = html5lib.parseFragment(found)
    wanted = f"x{translation}x".replace("\x01", " ")
    assert (paragraph.attrib, len(paragraph), paragraph.text) == ({"title": wanted}, 0, wanted)


CUES = """1
00:00:01,000 --> 00:00:02,000 X1:1
<i>The dog sees</i>

2
00:00:02,100 --> 00:00:04,000
{\\an8}the <b>cat</b> that we
all know.

3
00:00:09,000 --> 00:00:10,000
- A dog?
- A cat
"""


def test_a_sentence_over_several_cues_is_translated_whole(tmp_path):
    asked = []
    found = edited(tmp_path, "a.srt", CUES, lambda text: asked.append(re.sub("<.*?>", "", text)) or GERMAN(text))
    assert asked == ["The dog sees the cat that we all know.", "A dog?", "A cat"]
    assert found == GERMAN(CUES)


def test_shares_keep_every_word_and_every_pair():
    rng = random.Random(1)
    for _ in range(300):
        words = rng.choices(["a", "bbb,", "cccccc", "<\ufdd01>x y</\ufdd01>"], k=rng.randint(1, 9))
        shares = shared_out(" ".join(words), [rng.randint(1, 40) for _ in range(rng.randint(1, 5))])
        assert " ".join(filter(None, shares)) == " ".join(words)
        assert all(share.count("<") % 2 == 0 for share in shares) and (all(shares) or len(words) < len(shares))


@given(translation=AWKWARD)
def test_an_awkward_translation_leaves_the_cues_and_their_times(tmp_path, translation):
    def translate(text):
        return f"x --> {translation}" + "".join(re.findall("<.*?>", text))

    def times(cues):
        return [(cue.start, cue.end) for cue in cues]

    assert times(srt.parse(edited(tmp_path, "a.srt", CUES, translate))) == times(srt.parse(CUES))
    vtt = "WEBVTT\n\nNOTE a dog\n\n" + re.sub(r"(?<=\d),", ".", CUES)
    found = edited(tmp_path, "a.vtt", vtt, translate)
    assert times(webvtt.from_string(found)) == times(webvtt.from_string(vtt)) and "NOTE a dog" in found


def word_file(path):
    document = docx.Document()
    paragraph = document.add_paragraph()
    for text, is_bold in (
        ("The ", False),
        ("gr", True),
        ("een", True),
        (" d", False),
        ("o", True),
        ("g sees a cat.", False),
    ):
        paragraph.add_run(text).bold = is_bold or None
    document.add_table(1, 1).cell(0, 0).text = "A dog"
    document.sections[0].header.paragraphs[0].text = "A cat"
    document.save(path)
    return path


def test_formatting_follows_the_words(natural_model, tmp_path):
    Translator.load(natural_model).translate_file(word_file(tmp_path / "a.docx"), tmp_path / "out.docx")
    document = docx.Document(tmp_path / "out.docx")
    runs = [(run.text, bool(run.bold)) for run in document.paragraphs[0].runs]
    assert runs == [("Le chien ", False), ("vert", True), (" voit un chat.", False)]
    assert (document.tables[0].cell(0, 0).text, document.sections[0].header.paragraphs[0].text) == (
        "Un chien",
        "Un chat",
    )


def test_footnotes_fields_and_text_boxes(tmp_path):
    def run(content):
        return f"<w:r>{content}</w:r>"

    field = "".join(run(f'<w:fldChar w:fldCharType="{mark}"/>') + run(rest) for mark, rest in (
        ("begin", "<w:instrText>REF dog</w:instrText>"), ("separate", "<w:t>dog</w:t>"), ("end", "<w:t>, cat</w:t>"),
    ))  # fmt: skip
    box = run(f"<w:pict><w:txbxContent><w:p>{run('<w:t>dog</w:t>')}</w:p></w:txbxContent></w:pict>")
    body = run("<w:t>A cat</w:t>") + run('<w:footnoteReference w:id="1"/>') + field + box
    with zipfile.ZipFile(tmp_path / "a.docx", "w") as archive:
        for name, content in {"document": body, "footnotes": run("<w:t>A dog</w:t>")}.items():
            archive.writestr(f"word/{name}.xml", f'<w:x xmlns:w="w"><w:p>{content}</w:p></w:x>')
    edit_file(tmp_path / "a.docx", tmp_path / "out.docx", GERMAN)
    with zipfile.ZipFile(tmp_path / "out.docx") as archive:
        texts = [list(etree.fromstring(archive.read(name)).itertext()) for name in archive.namelist()]
    assert texts == [["A Katze", "REF dog", "dog", ", Katze", "Hund"], ["A Hund"]]


def test_the_spaces_beside_a_long_link_do_not_take_its_style(tmp_path):
    link = "<w:hyperlink><w:r><w:rPr><w:u/></w:rPr><w:t>the very long name of a dog</w:t></w:r></w:hyperlink>"
    body = f'<w:r><w:t xml:space="preserve">A cat </w:t></w:r>{link}'
    with zipfile.ZipFile(tmp_path / "a.docx", "w") as archive:
        archive.writestr("word/document.xml", f'<w:x xmlns:w="w"><w:p>{body}</w:p></w:x>')
    edit_file(tmp_path / "a.docx", tmp_path / "out.docx", GERMAN)
    root = etree.fromstring(zipfile.ZipFile(tmp_path / "out.docx").read("word/document.xml"))
    runs = [("".join(run.itertext()), run.find(".//{w}u") is not None) for run in root.iter("{w}r")]
    assert runs == [("A Katze ", False), ("the very long name of a Hund", True)]


@pytest.mark.parametrize(("plain", "expected"), [(2, "dog"), (0, "Hund")])
def test_a_monospaced_paragraph_is_code_unless_most_are(tmp_path, plain, expected):
    writing = opendocument.OpenDocumentText()
    code = odf_style.Style(name="P1", family="paragraph")
    code.addElement(odf_style.TextProperties(fontname="Liberation Mono"))
    writing.styles.addElement(code)
    writing.text.addElement(odf_text.P(text="dog", stylename=code))
    for _ in range(plain):
        writing.text.addElement(odf_text.P(text="cat"))
    writing.save(str(tmp_path / "a.odt"))
    edit_file(tmp_path / "a.odt", tmp_path / "out.odt", GERMAN)
    paragraphs = opendocument.load(str(tmp_path / "out.odt")).getElementsByType(odf_text.P)
    assert list(map(teletype.extractText, paragraphs)) == [expected] + ["Katze"] * plain


@pytest.fixture(scope="module")
def office_files(tmp_path_factory):
    """Each has the one text "A dog", and a reader of it."""
    folder = tmp_path_factory.mktemp("office")
    document, slides, book, writing = (
        docx.Document(),
        pptx.Presentation(),
        openpyxl.Workbook(),
        opendocument.OpenDocumentText(),
    )
    document.add_paragraph("A dog")
    slides.slides.add_slide(slides.slide_layouts[6]).notes_slide.notes_text_frame.text = "A dog"
    book.active.append(["name"])
    book.active.append(["A dog"])
    writing.text.addElement(odf_text.P(text="A dog"))
    for name, made in {"docx": document, "pptx": slides, "xlsx": book, "odt": writing}.items():
        made.save(str(folder / f"a.{name}"))
    return folder, {
        "docx": lambda path: docx.Document(path).paragraphs[0].text,
        "pptx": lambda path: pptx.Presentation(path).slides[0].notes_slide.notes_text_frame.text,
        "xlsx": lambda path: openpyxl.load_workbook(path, data_only=True).active["B2"].value,
        "odt": lambda path: teletype.extractText(opendocument.load(path).text),
    }


@pytest.mark.parametrize("suffix", ["docx", "pptx", "xlsx", "odt"])
@settings(max_examples=8)
@given(translation=AWKWARD)
def test_an_awkward_translation_stays_text_in_an_office_file(office_files, tmp_path, suffix, translation):
    folder, readers = office_files
    column = {"column": "name"} if suffix == "xlsx" else {}
    edit_file(folder / f"a.{suffix}", tmp_path / f"out.{suffix}", lambda _: f"={translation}", **column)
    assert readers[suffix](str(tmp_path / f"out.{suffix}")).split() == f"={translation}".replace("\x01", " ").split()


def test_a_workbook_keeps_its_other_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Report"], ["line", "Source", "target", "sum"], [1, "a dog", None, "=A3+1"], [2, "a cat", "Mieze"]):
        book.active.append(row)
    book.create_sheet("cover").append(["dog"])
    book.save(tmp_path / "a.xlsx")
    edit_file(tmp_path / "a.xlsx", tmp_path / "out.xlsx", GERMAN, column="source", output_column="target")
    first, cover = ([row[:5] for row in sheet.values] for sheet in openpyxl.load_workbook(tmp_path / "out.xlsx"))
    assert first[1:] == [
        ("line", "Source", "target", "sum", "target_origin"),
        (1, "a dog", "a Hund", "=A3+1", "model"),
        (2, "a cat", "Mieze", None, None),
    ]
    assert cover == [("dog",)]


def test_an_archive_that_unpacks_to_too_much_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        edit_file(word_file(tmp_path / "a.docx"), tmp_path / "out.docx", str)
    (tmp_path / "cut.docx").write_bytes((tmp_path / "a.docx").read_bytes()[:900])
    with pytest.raises(InputError, match="not a whole office file"):
        edit_file(tmp_path / "cut.docx", tmp_path / "out.docx", str)


def test_real_files_come_back_from_a_translator_that_changes_nothing(data, tmp_path):
    def content(path):
        if not zipfile.is_zipfile(path):
            return path.read_bytes()
        archive = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
        return [(name, archive.read(name)) for name in archive.namelist()]

    paths = [*data.glob("data/apps/*/*.md"), *data.glob("formats/subtitles/*"), *data.glob("formats/office/*")]
    assert len(paths) >= 12
    for path in paths:
        edit_file(path, tmp_path / path.name, str, ("en", None))
        assert content(tmp_path / path.name) == content(path), path


@pytest.mark.slow
def test_libreoffice_lays_out_the_translated_files(data, natural_model, tmp_path):
    if not shutil.which("soffice"):
        pytest.skip("needs LibreOffice")
    Translator.load(natural_model).translate_file(data / "formats/office", tmp_path / "out")
    files = sorted((tmp_path / "out").glob("[!.]*"))
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "pdf", "--outdir", tmp_path, *files], check=True)
    assert len(list(tmp_path.glob("*.pdf"))) == len(files) >= 8
