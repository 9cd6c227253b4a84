import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from foldwise import InputError, Translator


@pytest.fixture(scope="module")
def translator(natural_model, tmp_path_factory):
    memory = tmp_path_factory.mktemp("memory") / "m.tsv"
    memory.write_text("en\tfr\nsum\t=SUM(A1)\ncat\tchat\nzoe\tж\n")
    return Translator.load(natural_model, memory=memory)


@pytest.mark.parametrize(
    ("name", "encodings", "text", "expected"),
    [
        (
            "a.csv",
            ("cp1252", "utf-8-sig"),
            'id;"Text";é\r\n"1";"Ann;\nAnn";x\r\n2;sum\r\n\r\n3;zoe;""',
            'id;"Text";é;translation;translation_origin;translation_confidence;translation_doubts\r\n'
            '"1";"Ann;\nAnn";x;"Ann;\nAnn";model;0.25;\r\n'
            '2;sum;;\'=SUM(A1);memory 100%;1.00;\r\n\r\n3;zoe;"";ж;memory 100%;1.00;',
        ),
        (
            "a.tsv",
            ("utf-16", "utf-16"),
            'translation\ttext\n\tcat\nkept\t"cat\n\t\n',
            "translation\ttext\ttranslation_origin\ttranslation_confidence\ttranslation_doubts\n"
            'chat\tcat\tmemory 100%\t1.00\t\nkept\t"cat\t\t\t\n\t\n',
        ),
        (
            "a.jsonl",
            ("utf-8", "utf-8"),
            '{"text":"cat", "n":1.50}\n{"text": null}\n\n{"text":"cat","translation":"kept"}',
            '{"text":"cat", "n":1.50, "translation": "chat", "translation_origin": "memory 100%", '
            '"translation_confidence": 1.0, "translation_doubts": ""}\n'
            '{"text": null}\n\n{"text":"cat","translation":"kept"}',
        ),
    ],
    ids=["csv", "tsv", "jsonl"],
)
def test_only_empty_cells_of_the_output_column_change(translator, tmp_path, name, encodings, text, expected):
    (searched,) = translator.segments(["Ann;\nAnn"])
    expected = expected.replace("0.25;", f"{int(100 * searched.confidence) / 100:.2f};")
    (tmp_path / name).write_bytes(text.encode(encodings[0]))
    translator.translate_file(tmp_path / name, tmp_path / "out", column="text")
    assert (tmp_path / "out").read_bytes() == expected.encode(encodings[1])
    with pytest.raises(InputError, match=r"cannot translate body into translation\. The columns are"):
        translator.translate_file(tmp_path / name, tmp_path / "never", column="body")
    assert not (tmp_path / "never").exists()


@pytest.mark.parametrize("line", ["[1]", "7", "null", "{"])
@pytest.mark.parametrize("fields", [1, 1200])
def test_a_line_that_is_no_json_object_is_named(translator, tmp_path, line, fields):
    first = json.dumps({"text": "cat"} | {f"field {number}": 0 for number in range(fields)})
    (tmp_path / "a.jsonl").write_text(f"{first}\n{line}\n")
    with pytest.raises(InputError, match="line 2: this is not a JSON object"):
        translator.translate_file(tmp_path / "a.jsonl", tmp_path / "out", column="text")


def test_parquet(translator, tmp_path):
    table = pa.table({"n": [[1], [], None], "en": ["cat", None, "cat"], "fr": [None, None, "kept"]})
    pq.write_table(table, tmp_path / "a.parquet")
    translator.translate_file(tmp_path / "a.parquet", tmp_path / "b.parquet", column="en", output_column="fr")
    changed = {"fr": ["chat", None, "kept"], "fr_origin": ["memory 100%", None, None]}
    changed |= {"fr_confidence": [1.0, None, None], "fr_doubts": [None, None, None]}
    assert pq.read_table(tmp_path / "b.parquet").to_pydict() == table.to_pydict() | changed
    with pytest.raises(InputError, match="the column n holds list"):
        translator.translate_file(tmp_path / "a.parquet", tmp_path / "c.parquet", column="n")


def test_a_folder_gives_a_folder_here_and_on_spark(job, natural_model, tmp_path):
    files = {
        "a.html": "<p>A dog</p>",
        "po/b.po": 'msgid "A cat"\nmsgstr ""\n',
        "c.txt": "A boat\n\n",
        "_static/d.png": "\0",
    }
    files["e.jsonl"] = json.dumps({"en": "A green dog"})
    for name, text in files.items():
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / name).write_text(text)
    (tmp_path / "g.tsv").write_text("en\tfr\ndog\ttoutou\n")
    (tmp_path / "m.tsv").write_text("en\tfr\nA cat\tMinou\n")
    flags = ["--model", natural_model, "--input", tmp_path / "in", "--column", "en"]
    flags += ["--glossary", tmp_path / "g.tsv", "--memory", tmp_path / "m.tsv", "--output", tmp_path / "out"]
    results = []
    for more in ([], ["--partitions", 2, "--max-table-mb", 0]):
        facts = job("translate", *flags, *more)
        results.append({name: (tmp_path / "out" / name).read_text() for name in files})
        assert (facts["files"], facts["origins"]["memory"], facts["glossary_terms"]) == (4, 1, 2)
    assert results[0] == results[1] and 'msgstr "Minou"' in results[0]["po/b.po"]
    assert [results[0][name] for name in ("a.html", "c.txt", "_static/d.png")] == [
        "<p>Un toutou</p>",
        "Un bateau\n\n",
        "\0",
    ]
