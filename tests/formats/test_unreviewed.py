"""Whatever `translate` writes and marks is not learnt from until someone has reviewed it."""

import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from foldwise import InputError, Translator
from foldwise.formats import reading as corpora
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.storage.paths import InputFile
from tests.samples import input_file

HUMAN = ("The kettle", "La bouilloire")
NEW = ["Zoe sees a slow boat", 'Open the "dog"']  # one for the search, and one that the memory has
XLIFF_1 = '<xliff version="1.2"><file source-language="en" target-language="fr"><body>{}</body></file></xliff>'
XLIFF_2 = '<xliff version="2.0" srcLang="en" trgLang="fr"><file id="f">{}</file></xliff>'
SOURCES = [f"<source>{HUMAN[0]}</source><target>{HUMAN[1]}</target>", *(f"<source>{text}</source>" for text in NEW)]
ROWS = [{"en": HUMAN[0], "fr": HUMAN[1]}, *({"en": text, "fr": None} for text in NEW)]
FILES = {
    "a.po": f'msgid "{HUMAN[0]}"\nmsgstr "{HUMAN[1]}"\n'
    + "".join(f'\nmsgid {json.dumps(t)}\nmsgstr ""\n' for t in NEW),
    "one.xlf": XLIFF_1.format("".join(f"<trans-unit>{source}</trans-unit>" for source in SOURCES)),
    "two.xlf": XLIFF_2.format("".join(f"<unit><segment>{source}</segment></unit>" for source in SOURCES)),
    "a.tsv": "en\tfr\n" + "".join(f"{row['en']}\t{row['fr'] or ''}\n" for row in ROWS),
    "a.csv": "en,fr\n" + "".join(f"{row['en']},{row['fr'] or ''}\n" for row in ROWS),
    "a.jsonl": "".join(json.dumps(row) + "\n" for row in ROWS),
    "a.parquet": None,
}


def learnt_and_dropped(path, source="en", target="fr", **settings):
    learnt, dropped = [], []
    for batch in corpora.read(
        InputFile(path.name, path), ReadingState(FormatSettings(**settings), source, target, None)
    ):
        columns = [batch["source"], batch["target"], batch.get("reason", [None] * len(batch["source"]))]
        for *pair, reason in zip(*(c.to_pylist() if isinstance(c, pa.Array) else c for c in columns)):
            dropped.append(reason) if reason else learnt.append(tuple(pair))
    return learnt, dropped


def translated(model, folder, name):
    if FILES[name]:
        input_file(folder, name, FILES[name])
    else:
        pq.write_table(pa.Table.from_pylist(ROWS), folder / name)
    Translator.load(model).translate_file(folder / name, folder / f"out.{name}", column="en", output_column="fr")
    return folder / f"out.{name}"


@pytest.mark.parametrize("name", FILES)
def test_only_what_people_wrote_is_read_back_in_either_direction(natural_model, tmp_path, name):
    output = translated(natural_model, tmp_path, name)
    dropped = ["fuzzy" if name == "a.po" else "unreviewed"] * 2
    assert learnt_and_dropped(output) == ([HUMAN], dropped)
    assert learnt_and_dropped(output, "fr", "en") == ([HUMAN[::-1]], dropped)


@pytest.mark.parametrize(
    ("name", "mark", "reviewed"),
    [
        ("one.xlf", "needs-review-translation", "translated"),
        ("one.xlf", "<trans-unit", '<trans-unit approved="yes"'),
        ("one.xlf", "state-qualifier", "x"),  # as a person's translation that awaits review
        ("two.xlf", 'state="translated"', 'state="reviewed"'),
        ("a.tsv", "memory 100%", ""),
        ("a.jsonl", "memory 100%", "checked by Ana"),
    ],
)
def test_a_reviewed_translation_is_learnt(natural_model, tmp_path, name, mark, reviewed):
    output = translated(natural_model, tmp_path, name)
    output.write_text(output.read_text().replace(mark, reviewed))
    assert NEW[1] in dict(learnt_and_dropped(output)[0])


@pytest.mark.parametrize(
    ("table", "settings"),
    [
        ("en,fr,translation_origin\na,b,\nc,d,near match 83%\n", {}),  # the column was renamed
        ("text,translation,translation_origin\na,b,\nc,d,model\n", {}),
        ("name,out,out_origin\na,b,untranslated\nc,d,model\n", {"columns": ["1", "2"]}),
        ("a,b,\nc,d,model\n", {"columns": ["1", "2"]}),  # the header was cut off
        ("a,b,b_origin,b_confidence,b_doubts\na,b,,0.5,x\nc,d,model,0.5,\n", {}),  # no name tells the sides
        ("en,fr_confidence,fr-CA,fr_origin\na,0.5,b,\nc,0.5,d,model\n", {}),
        ("FR_Origin;fr;en\n;b;a\nModel;d;c\n", {}),
        ("en,fr,de,de_origin,fr_origin\na,b,x,model,\nc,d,y,,model\n", {}),
    ],
)
def test_the_mark_is_found_after_a_table_is_rearranged(tmp_path, table, settings):
    assert learnt_and_dropped(input_file(tmp_path, "a.csv", table).path, **settings) == ([("a", "b")], ["unreviewed"])


def test_the_mark_counts_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["en", "fr", "fr_origin"], ["a", "b"], ["c", "d", "memory 100%"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert learnt_and_dropped(tmp_path / "a.xlsx") == ([("a", "b")], ["unreviewed"])


def test_it_is_counted_and_never_comes_back_as_a_match(job, natural_model, tmp_path):
    outputs = [translated(natural_model, tmp_path, name) for name in ("two.xlf", "a.parquet")]
    facts = job("train", "--corpus", *outputs, "--extras", "none", "--model", tmp_path / "model")
    assert facts["dropped"] == {"unreviewed": 4}
    segments = Translator.load(tmp_path / "model", memory=outputs).segments([HUMAN[0], *NEW])
    assert [segment.origin for segment in segments] == ["memory", "model", "model"]


def test_a_corpus_of_nothing_else_says_how_to_accept_it(job, tmp_path):
    table = input_file(tmp_path, "a.csv", "en,fr,fr_origin\na,b,model\n")
    with pytest.raises(InputError, match=r"(?s)1 unreviewed.*empty the origin cell"):
        job("prepare", "--corpus", table.path, "--output", tmp_path / "prepared")
