"""Confidence and doubts in files, `--review` and `--min-confidence`. The translations are laid down by the tests."""

import csv
import gzip
import json
import tracemalloc

import openpyxl
import polib
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from lxml import etree

from foldwise import InputError, Segment, Translator
from foldwise.translation.segments.engine import Engine
from tests.formats.test_unreviewed import XLIFF_1, XLIFF_2, learnt_and_dropped
from tests.samples import STORED, read_lines, write_lines

AWKWARD = '=1+1 & <b>"x"</b>,\tor\n\x01so'
FLAT = '=1+1 & <b>"x"</b>, or  so'
SEGMENTS = {
    "sure": Segment("sûr", "memory", 100, confidence=1.0),
    "fair": Segment("moyen", "near match", 83, confidence=0.5),
    "poor": Segment("=faible", "model", confidence=0.499, doubts=(AWKWARD, 'no trace of "not"')),
    "broken": Segment("broken", "untranslated"),
    "": Segment("", "model"),
}
DOUBTS = f'{FLAT}; no trace of "not"'
TEXTS = ["sure", "poor", "broken", "fair"]
FILES = {
    "a.txt": "".join(f"{text}\n" for text in TEXTS),
    "a.po": "".join(f'msgid "{text}"\nmsgstr ""\n\n' for text in TEXTS),
    "one.xlf": XLIFF_1.format("".join(f"<trans-unit><source>{text}</source></trans-unit>" for text in TEXTS)),
    "two.xlf": XLIFF_2.format(f"<unit>{''.join(f'<segment><source>{t}</source></segment>' for t in TEXTS)}</unit>"),
    "a.html": "".join(f"<p>{text}</p>" for text in TEXTS),
    "a.csv": "en\n" + "".join(f"{text}\n" for text in TEXTS),
    "a.jsonl": "".join(json.dumps({"en": text}) + "\n" for text in TEXTS),
}


@pytest.fixture
def translator(monkeypatch):
    def translate(self, texts, *_):
        return [SEGMENTS.get(text) or Segment(text, "model", confidence=len(text) % 10 / 10) for text in texts]

    monkeypatch.setattr(Engine, "translate", translate)
    return Translator.load(STORED / "model-1")


@pytest.fixture
def through(translator, tmp_path):
    """Translates a file, and gives the output's text and the summary."""

    def through(name, text=None, **settings):
        (tmp_path / name).write_text(text or FILES[name])
        column = "en" if name.endswith((".csv", ".jsonl")) else None
        facts = translator.translate_file(tmp_path / name, tmp_path / "out", column=column, **settings)
        return (tmp_path / "out").read_text(), facts

    return through


def rows_of(path):
    if path.suffix == ".xlsx":
        sheets = openpyxl.load_workbook(path).worksheets
        assert all(cell.data_type != "f" for sheet in sheets for row in sheet for cell in row)
        return [dict(zip(next(sheet.values), row)) for sheet in sheets for row in list(sheet.values)[1:]]
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter="," if path.suffix == ".csv" else "\t"))


def test_a_catalog_has_comments_which_replace_earlier_ones(through):
    text, _ = through("a.po")
    assert [entry.tcomment.split("\n") for entry in polib.pofile(text)] == [
        ["Foldwise: memory 100%", "Foldwise confidence: 1.00"],
        [
            "Foldwise: model",
            "Foldwise confidence: 0.49",
            f"Foldwise doubt: {FLAT}",
            'Foldwise doubt: no trace of "not"',
        ],
        [""],
        ["Foldwise: near match 83%", "Foldwise confidence: 0.50"],
    ]
    assert through("a.po", text.replace("=faible", ""))[0] == text


def test_plural_forms_share_the_lowest_confidence_and_are_withheld_together(through, tmp_path):
    entry = 'msgid "sure"\nmsgid_plural "poor"\nmsgstr[0] ""\nmsgstr[1] ""\n'
    assert "confidence: 0.49" in through("a.po", entry)[0]
    text, facts = through("a.po", entry, min_confidence=0.5, review=tmp_path / "r.csv")
    assert text.endswith(entry) and (facts["withheld"], facts["origins"]["untranslated"]) == (2, 0)
    assert [row["translation"] for row in rows_of(tmp_path / "r.csv")] == ["'=faible", "sûr"]


def test_xliff_1_has_notes_after_the_target(through):
    text, _ = through("one.xlf")
    _, poor, broken, fair = etree.fromstring(text).iter("trans-unit")
    assert [child.tag for child in fair] == ["source", "target", "note", "note"] and len(broken) == 1
    assert [note.text for note in fair.iter("note")] == ["near match 83%", "confidence: 0.50"]
    assert [note.text for note in poor.iter("note")][:2] == ["confidence: 0.49", f"doubt: {FLAT}"]
    assert through("one.xlf", text.replace("=faible", ""))[0] == text


@pytest.mark.parametrize("notes", ["", "<x:notes><x:note>mine</x:note></x:notes>"])
def test_xliff_2_has_one_list_of_notes_at_the_start_of_a_unit(through, notes):
    segments = "".join(f"<x:segment><x:source>{text}</x:source></x:segment>" for text in ("broken", "poor"))
    unit = f'<x:unit id="1">{notes}<x:originalData><x:data id="d"/></x:originalData>{segments}</x:unit>'
    namespace = 'xmlns:x="urn:oasis:names:tc:xliff:document:2.0"'
    text, _ = through("a.xlf", f'<x:xliff {namespace} version="2.0" srcLang="en"><x:file>{unit}</x:file></x:xliff>')
    (unit,) = etree.fromstring(text).iter("{*}unit")
    assert [etree.QName(child).localname for child in unit] == ["notes", "originalData", "segment", "segment"]
    ours = ["confidence: 0.49", f"doubt: {FLAT}", 'doubt: no trace of "not"']
    assert [note.text for note in unit[0]] == ["mine"] * bool(notes) + [f"segment 2, {remark}" for remark in ours]
    assert {note.prefix for note in unit[0].iter()} == {"x"}
    assert through("a.xlf", text.replace("=faible", ""))[0] == text


def test_tables_get_two_more_columns(through, translator, tmp_path):
    def assessed(rows):
        return [(row["translation_confidence"], row["translation_doubts"]) for row in rows]

    rows = csv.DictReader(through("a.csv")[0].splitlines())
    assert assessed(rows) == [("1.00", ""), ("0.49", f"'{DOUBTS}"), ("", ""), ("0.50", "")]
    expected = [(1.0, ""), (0.49, DOUBTS), (None, ""), (0.5, "")]
    assert assessed(map(json.loads, through("a.jsonl")[0].splitlines())) == expected
    earlier = {"translation_doubts": ["old"] * 4, "translation_confidence": [None] * 4}
    pq.write_table(pa.table({"en": TEXTS, **earlier}), tmp_path / "a.parquet")
    translator.translate_file(tmp_path / "a.parquet", tmp_path / "b.parquet", column="en")
    assert assessed(pq.read_table(tmp_path / "b.parquet").to_pylist()) == expected


@pytest.mark.parametrize("name", FILES)
def test_what_is_withheld_is_left_out_counted_apart_and_listed(through, tmp_path, name):
    text, facts = through(name)
    assert "faible" in text and (facts["withheld"], facts["with_doubts"]) == (0, 1)
    text, facts = through(name, min_confidence=0.5, review=tmp_path / "r.xlsx")
    assert "faible" not in text and "trace" not in text and "poor" in text and "moyen" in text
    assert facts["origins"] == {"memory": 1, "near match": 1, "model": 0, "untranslated": 1}
    assert (facts["withheld"], facts["with_doubts"]) == (1, 0)
    rows = rows_of(tmp_path / "r.xlsx")
    assert [list(row.values())[1:7] for row in rows] == [
        ["broken", None, "untranslated", 0, None, None],
        ["poor", "=faible", "model", 0.49, DOUBTS, "yes"],
        ["fair", "moyen", "near match 83%", 0.5, None, None],
        ["sure", "sûr", "memory 100%", 1, None, None],
    ]
    assert {row["file"] for row in rows} == {str(tmp_path / name)}
    assert [row["line"] for row in rows] == ([3, 2, 4, 1] if name == "a.txt" else [None] * 4)


@pytest.mark.parametrize("name", ["r.tsv", "r.csv", "r.xlsx"])
def test_a_review_is_unreviewed_until_its_origins_are_emptied(through, tmp_path, name):
    through("a.txt", 'sure\n\npoor\n"fair, or\tnot\n', review=tmp_path / name)
    assert len(rows_of(tmp_path / name)) == 3
    assert learnt_and_dropped(tmp_path / name) == ([], ["unreviewed"] * 3)
    assert learnt_and_dropped(tmp_path / name, None, None) == ([], ["unreviewed"] * 3)
    if name != "r.xlsx":
        (tmp_path / name).write_text((tmp_path / name).read_text().replace("memory 100%", ""))
        assert learnt_and_dropped(tmp_path / name)[0] == [("sure", "sûr")]


def test_a_review_shows_a_documents_elements_and_survives_broken_unicode(through, tmp_path):
    through("a.html", '<p>a <a href="x">b</a> c</p>', review=tmp_path / "r.tsv")
    assert rows_of(tmp_path / "r.tsv")[0]["source"] == "a <0>b</0> c"
    through("a.jsonl", '{"en": "a\\ud800"}', review=tmp_path / "r.tsv.gz")
    assert "\ta\ufffd\t" in gzip.decompress((tmp_path / "r.tsv.gz").read_bytes()).decode()


def test_a_long_review_goes_on_in_further_sheets(through, tmp_path, monkeypatch):
    monkeypatch.setattr("foldwise.formats.tables.workbook.ROWS_IN_A_SHEET", 4)
    through("a.txt", review=tmp_path / "r.xlsx")
    assert [sheet.max_row for sheet in openpyxl.load_workbook(tmp_path / "r.xlsx")] == [4, 2]


@pytest.mark.slow
def test_a_review_is_not_held_in_memory(translator, tmp_path, monkeypatch):
    monkeypatch.setattr("foldwise.documents.translator.AT_ONCE", 100)
    text = write_lines(tmp_path / "a.txt", [f"{number} {'word ' * 200}" for number in range(30_000)])
    peaks = []
    for review in (None, tmp_path / "r.tsv"):
        tracemalloc.start()
        translator.translate_file(text, tmp_path / "out", review=review)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < (tmp_path / "r.tsv").stat().st_size / 10


@pytest.mark.parametrize(
    ("output", "settings", "message"),
    [
        ("out.txt", {"review": "in/a.txt"}, "would destroy the input"),
        ("out.txt", {"review": "out.txt"}, "two outputs"),
        ("out/", {"review": "out/a.txt"}, "two outputs"),
        ("out.txt", {"review": "in"}, "is a folder"),
        ("out.txt", {"review": "r.json"}, r"End its name with \.tsv"),
        ("out.txt", {"min_confidence": 50}, "min.confidence"),
        ("out.txt", {"min_confidence": float("nan")}, "min.confidence"),
    ],
)
def test_a_mistake_is_refused_and_changes_no_file(translator, tmp_path, monkeypatch, output, settings, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    text = write_lines(tmp_path / "in" / "a.txt", ["sure"])
    with pytest.raises(InputError, match=message):
        translator.translate_file("in", output, **settings)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [text] and read_lines(text) == ["sure"]


def test_a_folder_has_one_review_which_a_failed_run_leaves_alone(translator, tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("a.po", "a.html"):
        (tmp_path / "in" / name).write_text(FILES[name])
    review = tmp_path / "out" / "r.tsv"
    translator.translate_file(tmp_path / "in", tmp_path / "out", review=review)
    rows = rows_of(review)
    assert [row["confidence"] for row in rows] == sorted(["0.00", "0.49", "0.50", "1.00"] * 2)
    (tmp_path / "in" / "b.po").write_text('msgid "a\n')
    with pytest.raises(InputError, match="not closed"):
        translator.translate_file(tmp_path / "in", tmp_path / "out", review=review)
    assert rows_of(review) == rows


def test_texts_are_withheld_in_python(translator, caplog):
    texts = ["poor", "", "fair"]
    assert translator.translate(iter(texts), min_confidence=0.5) == ["poor", "", "moyen"] and not caplog.text
    poor, blank, _ = translator.segments(texts, min_confidence=0.5)
    assert (poor.text, poor.origin, poor.confidence, poor.doubts[0]) == ("poor", "untranslated", 0.499, AWKWARD)
    assert blank == SEGMENTS[""]
    with pytest.raises(InputError, match="from 0 to 1"):
        translator.translate(texts, min_confidence=50)
