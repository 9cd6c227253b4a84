import io
import zipfile

import pytest

from foldwise import InputError, Translator


@pytest.fixture(scope="module")
def translator(natural_model):
    return Translator.load(natural_model)


def office_file():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("word/document.xml", "<document/>")
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "format_name"),
    [
        ("messages", '{"dog": "A dog"}', "JSON"),
        ("long", "{" + '"dog": "A dog",' * 9000 + '"a": 1}', "JSON"),
        ("rows.jsonl", '{"text": "A dog"}\n', "JSON Lines"),
        ("a.toml", 'dog = "A dog"', "TOML"),
        ("settings", "[animals]\ndog = A dog", "INI"),
        ("feed", '<?xml version="1.0"?><a>A dog</a>', "XML"),
        ("apple", '/* a */\n"dog" = "A dog";'.encode("utf-16"), r"Apple \.strings"),
        ("app.ts", 'export const dog = "A dog";\n', "source code"),
        ("App.cs", "using System;\nclass Dog\n{\n}\n", "source code"),
        ("run.pl", 'use strict;\nprint "A dog";\n', "source code"),
        ("a.rst", "A dog\n=====", "reStructuredText"),
        ("paper", "\\documentclass{article}", "LaTeX"),
        ("memory", '<?xml version="1.0"?>\n<tmx version="1.4"/>', "TMX"),
        ("letter", office_file(), "an office file"),
        ("robots.txt", "Disallow: /", "a file for programs"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_structured_file_is_refused_by_name(translator, tmp_path, name, content, format_name):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=rf"(?s) is {format_name}.*--format text"):
        translator.translate_file(tmp_path / name, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_format_text_is_the_way_round(translator, tmp_path):
    (tmp_path / "page.md").write_text("A dog\n")
    translator.translate_file(tmp_path / "page.md", tmp_path / "out", format="text")
    assert (tmp_path / "out").read_text() == "Un chien\n"


@pytest.mark.parametrize(
    "name", ["test.en", "corpus.pl", "news.ts", "data.cs", "dev.arb", "README", "requirements.txt"]
)
def test_prose_stays_line_for_line(translator, tmp_path, name):
    for first in ("[Applause]", "{name} sees a cat;", "<b>A cat</b>", "1", "Ann: a cat", '{"a": 1} is a cat', "[1]"):
        (tmp_path / name).write_text(f"{first}\nthe cat (the green one);\nA dog\n")
        assert translator.translate_file(tmp_path / name, tmp_path / "out")["lines"] == 3
        assert (tmp_path / "out").read_text().endswith("\nUn chien\n")


def test_tagged_prose_is_not_source_code(translator, tmp_path):
    (tmp_path / "law.cs").write_text('<g id="1">A dog</g>;\nA cat <x id="2"/>\nthe cat = 5 dogs\n')
    assert translator.translate_file(tmp_path / "law.cs", tmp_path / "out")["lines"] == 3


@pytest.mark.parametrize(
    "line",
    [
        '{"name":"A dog","price":1.10,"amount":12345678901234567.89,"translation":@}',
        '{ "translation" : @ , "more": {"translation": "", "e": "\\u00e9\\/"}, "n": 1E400,"name":"A dog" }',
        '{"name":"A dog","n":' + "9" * 5000 + ',"n":-0.0,"tr\\u0061nslation":@}',
    ],
    ids=["numbers", "nested", "long"],
)
@pytest.mark.parametrize("empty", ['""', "null"])
def test_other_fields_of_json_lines_keep_their_bytes(translator, tmp_path, line, empty):
    (tmp_path / "a.jsonl").write_text(line.replace("@", empty) + "\n")
    translator.translate_file(tmp_path / "a.jsonl", tmp_path / "out", column="name")
    written = (tmp_path / "out").read_text()
    start, _, origin = written.partition(', "translation_origin": ')
    assert start + origin[origin.rindex('"') + 1 :] == line.replace("@", '"Un chien"') + "\n"
