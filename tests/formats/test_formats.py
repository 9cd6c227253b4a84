import csv
import gzip
import io
import json
import shutil
import subprocess
from xml.sax.saxutils import escape

import openpyxl
import polib
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise import InputError
from foldwise.cluster.run import Run
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CorpusSettings
from foldwise.formats.common.records import ReadingState, best_match
from foldwise.formats.tables import delimited
from foldwise.settings import RunSettings
from tests.samples import input_file

PAIRS = [
    ("Hello, world", "Bonjour, le monde"),
    ('Say "yes"; go', "Dis « oui » ; va"),
    ("NULL", "NaN"),
    ("1 < 2 &amp; <s>", "déjà | là"),
]


def read(path, **settings):
    with Run(RunSettings()) as run:
        tables = CorpusFiles(run, CorpusSettings(corpus=[str(path)], **settings)).pairs()
        rows = [row for table in tables for row in table.to_pylist()]
    return [row["reason"] or (row["source"], row["target"]) for row in rows]


def saved(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def table(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(write_only=True), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def parquet(rows):
    buffer = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(rows), buffer)
    return buffer.getvalue()


def catalog(pairs):
    found = polib.POFile()
    found.metadata = {"Content-Type": "text/plain; charset=UTF-8", "Language": "fr_FR"}
    found.extend(polib.POEntry(msgid=source, msgstr=target) for source, target in pairs)
    return found


def tmx(units, start="", lang="xml:lang"):
    body = "".join(
        f'<tu><tuv {lang}="EN-us"><seg>{s}</seg></tuv><tuv {lang}="fr"><seg>{t}</seg></tuv></tu>\n' for s, t in units
    )
    return f'<?xml version="1.0"?>{start}<tmx version="1.4"><header srclang="EN-us"/><body>\n{body}</body></tmx>'


def xliff1(body):
    return f'<xliff xmlns="urn:oasis:names:tc:xliff:document:1.2"><file source-language="en" target-language="fr"><body>{body}</body></file></xliff>'


def xliff2(body):
    return f'<xliff xmlns="urn:oasis:names:tc:xliff:document:2.0" srcLang="en" trgLang="fr"><file><unit>{body}</unit></file></xliff>'


XML_PAIRS = [tuple(map(escape, pair)) for pair in PAIRS]
TEXT_FILES = {
    "bare.tsv": "".join(f"{s}\t{t}\n" for s, t in PAIRS),
    "quoted.tsv": table([("en", "fr"), *PAIRS], delimiter="\t"),
    "tabs.txt": "".join(f"{s}\t{t}\n" for s, t in PAIRS),
    "plain.csv": table(PAIRS),
    "semicolons.csv": table([("source", "target"), *PAIRS], delimiter=";"),
    "excel.csv": "sep=;\n" + table(PAIRS, delimiter=";", quoting=csv.QUOTE_ALL),
    "titled.csv": table(
        [("Our memory", "", ""), (), ("ID", "English (US)", "French"), *[(i, *p) for i, p in enumerate(PAIRS)]]
    ),
    "numbered.csv": table([(i, *p, "") for i, p in enumerate(PAIRS)]),
    "pipes.txt": "".join(f"{s} ||| {t}\n" for s, t in PAIRS),
    "flat.jsonl": "".join(json.dumps({"id": 1, "target": t, "source": s}) + "\n" for s, t in PAIRS),
    "nested.json": "".join(json.dumps({"translation": {"en": s, "fr": t}}) + "\n" for s, t in PAIRS),
    "new.tmx": tmx(XML_PAIRS),
    "old.xml": tmx(XML_PAIRS, '<!DOCTYPE tmx SYSTEM "tmx11.dtd">', "lang"),
    "one.xlf": xliff1(
        "".join(f"<trans-unit><source>{s}</source><target>{t}</target></trans-unit>" for s, t in XML_PAIRS)
    ),
    "two.xliff": xliff2("".join(f"<segment><source>{s}</source><target>{t}</target></segment>" for s, t in XML_PAIRS)),
    "fr.po": str(catalog(PAIRS)),
}
BINARY_FILES = {
    "book.xlsx": workbook([("About this file",)], [("Title",), ("en", "fr", "notes"), *PAIRS]),
    "flat.parquet": parquet([{"en": s, "fr": t} for s, t in PAIRS]),
    "nested.parquet": parquet([{"id": 1, "translation": {"en": s, "fr": t}} for s, t in PAIRS]),
    "fr.mo": catalog(PAIRS).to_binary(),
}
FILES = {name: text.encode() for name, text in TEXT_FILES.items()} | BINARY_FILES


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_pairs(tmp_path, name):
    assert sorted(read(saved(tmp_path, name, FILES[name]))) == sorted(PAIRS)
    assert sorted(read(saved(tmp_path, name + ".gz", gzip.compress(FILES[name])))) == sorted(PAIRS)


@pytest.mark.parametrize("name", TEXT_FILES)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("cp1252", "\r")])
def test_text_formats_survive_other_encodings_and_line_ends(tmp_path, name, encoding, end):
    text = TEXT_FILES[name].replace("\r\n", "\n").rstrip("\n").replace("\n", end)
    assert read(saved(tmp_path, name, text.encode(encoding))) == PAIRS


@pytest.mark.parametrize(
    "name",
    [
        "quoted.tsv",
        "titled.csv",
        "nested.json",
        "new.tmx",
        "one.xlf",
        "two.xliff",
        "fr.po",
        "flat.parquet",
        "book.xlsx",
    ],
)
def test_the_languages_choose_the_direction(tmp_path, name):
    path = saved(tmp_path, name, FILES[name])
    assert read(path, source_lang="fr", target_lang="en") == [pair[::-1] for pair in PAIRS]
    with pytest.raises(InputError, match=name):
        read(path, source_lang="de", target_lang="ja")


def test_columns_by_name_or_number(tmp_path):
    path = saved(
        tmp_path, "t.csv", table([("Exported", "today"), ("key", "old", "new", "draft"), ("k1", "a b", "c d", "e f")])
    )
    assert read(path, columns=["draft", "OLD"]) == [("e f", "a b")]
    path = saved(tmp_path, "t.csv", table([("one", "two", "three"), ("a b", "c d", "e f")]))
    assert read(path, columns=["3,1"], header=True) == [("e f", "a b")]
    assert read(path, columns=[2, 3]) == [("two", "three"), ("c d", "e f")]
    with pytest.raises(InputError, match=r"(?s)cannot tell the source.*--columns"):
        read(path)
    with pytest.raises(InputError, match="has 3 columns"):
        read(path, columns=["1", "4"])


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("t.tsv", '"Yes," he said\t"Oui\n"No\tNon"\n', [('"Yes," he said', '"Oui'), ('"No', 'Non"')]),
        ("t.tsv", '"open\tun\nplain\tdeux\nshut"\ttrois\n', [('"open', "un"), ("plain", "deux"), ('shut"', "trois")]),
        ("t.tsv", "a\tb\nc\td\te\nf\ng\th\n", [("a", "b"), "too many columns", ("f", ""), ("g", "h")]),
        ("t.csv", 'a,"two\nlines"\nb\rc,d\u2028e\n', [("a", "two\nlines"), ("b\rc", "d\u2028e")]),
        ("t.csv", "Yes, sir;Oui, chef\nNo;Non\n", [("Yes, sir", "Oui, chef"), ("No", "Non")]),
        ("t.csv", "ID,English （US）,Quechua\n1,a,b\n", [("a", "b")]),
        ("t.txt", "a\xa0|||\xa0b\n", [("a", "b")]),
        ("t.jsonl", '{"id":1,"source":"a"}\n{"id":2,"source":"b","target":"c"}', [("", ""), ("b", "c")]),
        ("t.csv", "en,fr\na,b\nen,fr\n", [("a", "b"), "repeated header"]),
        ("t.txt", "a|b ||| c\nx ||| y ||| z\n||| lone\n", [("a|b", "c"), "too many columns", ("", "lone")]),
        (
            "t.jsonl",
            '{"en":"a"}\n{"en":5,"fr":"\\ud83d\\ude00"}\n{"en":"\\ud83d","fr":"x"}\n{"en":[],"fr":null}',
            [("", ""), ("5", "😀"), "broken Unicode escape", "not text"],
        ),
        (
            "t.tmx",
            tmx(
                [('A <bpt i="1">&lt;b></bpt>big<ept i="1">&lt;/b></ept> <hi>cat</hi>', "Un<ph>&lt;br/></ph>chat&#x1F;")]
            ),
            [("A big cat", "Un chat ")],
        ),
        (
            "t.xlf",
            xliff1(
                '<trans-unit><source>a <g id="1">b</g><x id="2"/></source><target>c</target><alt-trans><target>no</target></alt-trans></trans-unit>'
            ),
            [("a b", "c")],
        ),
        (
            "t.xlf",
            xliff1('<group translate="no"><trans-unit><source>a</source><target>a</target></trans-unit></group>'),
            ["not to be translated"],
        ),
        (
            "t.xlf",
            xliff1('<trans-unit><source>a</source><target state="new">a</target></trans-unit>'),
            ["untranslated"],
        ),
        (
            "t.xlf",
            xliff2(
                '<segment><source><pc id="1">a</pc><ph id="2"/></source></segment><ignorable><source>x</source></ignorable>'
            ),
            [("a", "")],
        ),
        (
            "t.po",
            '#, fuzzy\nmsgid "a"\nmsgstr "b"\n\nmsgid "cat"\nmsgid_plural "cats"\nmsgstr[0] "chat"\nmsgstr[1] "ch\u2028ats"\n',
            ["fuzzy", ("cat", "chat"), ("cats", "ch\u2028ats")],
        ),
        ("t.xlsx", workbook([("one", 1), (2.5, "deux")]), [("one", "1"), ("2.5", "deux")]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 9 else "",
)
def test_awkward_records(tmp_path, name, content, expected):
    assert read(saved(tmp_path, name, content)) == expected


def test_entities_are_never_expanded(tmp_path):
    own = saved(tmp_path, "own.txt", "from another file")
    start = f'<!DOCTYPE tmx [<!ENTITY outer SYSTEM "{own.as_uri()}"><!ENTITY inner "text">]>'
    assert read(saved(tmp_path, "t.tmx", tmx([("&outer;", "a"), ("&inner;", "b"), ("c", "d")], start))) == [
        "unexpanded entity", "unexpanded entity", ("c", "d"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", 'a,b\nc,"never closed\nd,e\n', "line 2: the quoting"),
        ("t.jsonl", '{"en":"a","fr":"b"}\n{"en":\n', "line 2: this is not a JSON value"),
        ("t.csv", "id,target\n1,un\n", "cannot tell the source"),
        ("t.csv", "1,un\n2,deux\n", "cannot tell the source"),
        ("t.csv", "1,un,0.5\n2,deux,0.7\n", "cannot tell the source"),
        ("t.tsv", "one side\nalone, with\na stray\ncomma\n", "cannot tell the source"),
        ("t.jsonl", "[" * 100_000, "nested too deeply"),
        ("t.tmx", tmx(XML_PAIRS)[:-40], "not well-formed XML"),
        ("t.tmx", tmx([("<hi>" * 220 + "</hi>" * 220, "")]), "nested more than 200"),
        ("t.tmx", tmx([("x" * 1_000_001, "y")]), "longer than the limit"),
        ("t.po", 'msgid "a"\nnonsense\n', "line 2: this is not valid gettext"),
        ("t.txt", "only one side\nof a corpus\n", "--source and --target"),
        *[(name, content[: len(content) // 2], name) for name, content in BINARY_FILES.items()],
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_broken_files_are_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, name, content))


def test_a_folder_may_mix_formats_and_hold_other_files(tmp_path):
    for name in ("bare.tsv", "new.tmx", "fr.po", "fr.mo"):
        saved(tmp_path, name, FILES[name])
    saved(tmp_path, "logo.png", b"\x89PNG\0\0")
    saved(tmp_path, "README.md", "About these files")
    assert read(tmp_path) == PAIRS * 3
    assert read(tmp_path / "*.t??") == PAIRS * 2


@pytest.mark.parametrize("name", FILES)
@given(
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 12),
            st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b"<", b"\t", b"{", b","]),
        ),
        max_size=3,
    )
)
def test_any_damage_gives_records_or_a_clear_error(tmp_path, name, edits):
    content = FILES[name]
    for place, removed, added in edits:
        at = int(place * len(content))
        content = content[:at] + added + content[at + removed :]
    try:
        assert all(
            isinstance(record, str) or all(isinstance(side, str) for side in record)
            for record in read(saved(tmp_path, name, content))
        )
    except InputError as error:
        assert name in str(error)


CELL = st.text('ab ,;"\n\té|', max_size=8).map(lambda text: f"x{text}x")


@given(st.lists(st.tuples(CELL, CELL), min_size=1, max_size=6), st.sampled_from(",;"))
def test_what_a_csv_writer_wrote_is_read_back(tmp_path, pairs, delimiter):
    assert read(saved(tmp_path, "t.csv", table([("en", "fr"), *pairs], delimiter=delimiter))) == pairs


def test_the_tmx_compliance_kit(data):
    kit = data / "formats" / "tmx-compliance-kit"
    assert read(kit / "ImportTest2A.tmx")[0] == ("The big black cat sleeps.", "Le gros chat noir dors.")
    assert read(kit / "ImportTest1C.tmx", source_lang="en-GB", target_lang="fr")[2] == (
        "Third entry in UK English",
        "Third entry in French Canadian",
    )
    assert read(kit / "ImportTest1F.tmx")[0] == ("à=agrave, é=eacute, æ=aelig",) * 2
    assert read(kit / "ImportTest1K.tmx", source_lang="de", target_lang="en")[1] == "missing language"
    with pytest.raises(InputError, match="--source-lang and --target-lang"):
        read(kit / "ImportTest1C.tmx")


def test_public_xliff_files(data):
    assert read(data / "formats/xliff/en-ca.xlf")[2:] == [
        ("This is a house", "Això és una casa"),
        "not to be translated",
    ]
    assert ("High Altitude Birds", "Oiseaux de haute altitude") in read(data / "formats/xliff/ex.9.5.xlf")


def test_a_batch_after_editors_and_spreadsheets(tmp_path):
    text = "7.0\t '-le chat\tthe cat\n\n 12 \tun pont\n3\tce chien\tthis dog\textra\n"
    reading = ReadingState(CorpusSettings(), None, None, None)
    rows = list(delimited.read_tsv(input_file(tmp_path, "t.tsv", "1\tun\ta\n" * 20 + text), reading))[20:]
    assert [row[1:4] for row in rows] == [
        ("-le chat", "the cat", None),
        ("", "", None),
        ("un pont", "", None),
        ("ce chien", "this dog", "too many columns"),
    ]


PLURAL_PO = r"""msgid ""
msgstr "Plural-Forms: nplurals=4; plural=(n%100==1 ? 1 : n%100==2 ? 2 : n%100==3 || n%100==4 ? 3 : 0);\n"
#no space
msgid "%d day" msgid_plural "%d days"
msgstr[0] "%d dni" msgstr[1] "%d dan" msgstr[2] "%d dneva" msgstr[3] "%d dnevi"

msgid "tea\t\x41"
msgstr "\304" "\215aj\\n"
"""


def test_a_catalog_is_read_as_msgfmt_compiles_it(tmp_path):
    expected = [("%d day", "%d dan"), ("%d days", "%d dni"), ("tea\tA", "čaj\\n")]
    assert read(saved(tmp_path, "a.po", PLURAL_PO)) == expected
    if shutil.which("msgfmt"):
        subprocess.run(["msgfmt", "-o", tmp_path / "a.mo", tmp_path / "a.po"], check=True)
        assert read(tmp_path / "a.mo") == expected


def test_a_copy_in_an_initial_segment_is_untranslated(tmp_path):
    units = "".join(
        f'<unit><segment state="{state}"><source>OK</source><target>OK</target></segment></unit>'
        for state in ("initial", "final")
    )
    assert read(saved(tmp_path, "a.xlf", f"<xliff><file>{units}</file></xliff>")) == ["untranslated", ("OK", "OK")]


def test_bars_need_no_spaces(tmp_path):
    assert read(saved(tmp_path, "a.txt", "a|||b\nc.||| d\ne|||f ||| g\n")) == [("a", "b"), ("c.", "d"), ("e|||f", "g")]


@pytest.mark.parametrize(
    ("wanted", "offered", "found"),
    [
        ("zh-Hans", ["zh-Hant-TW", "zh-Hans-CN"], 1),
        ("zh-Hans-CN", ["zh", "zh-Hans"], 1),
        ("zh-CN", ["zh-Hans-CN"], 0),
        ("en-US", ["en-GB"], None),
    ],
)
def test_a_language_tag_matches_a_longer_or_shorter_one(wanted, offered, found):
    assert best_match(wanted, offered) == found


@pytest.mark.parametrize(
    "names", [("martif", "termEntry", "langSet", "tig"), ("tbx", "conceptEntry", "langSec", "termSec")]
)
def test_a_term_base_gives_its_allowed_terms(tmp_path, names):
    root, entry, section, group = names
    status = '<termNote type="administrativeStatus">deprecatedTerm-admn-sts</termNote>'
    terms = {"de": ["<term>Ordner</term>", f"<term>Mappe</term>{status}"], "fr": [], "en-US": ["<term>folder</term>"]}
    sections = "".join(
        f'<{section} xml:lang="{language}">{"".join(f"<{group}>{term}</{group}>" for term in own)}</{section}>'
        for language, own in terms.items()
    )
    path = saved(tmp_path, "terms.xml", f"<{root}><text><body><{entry}>{sections}</{entry}></body></text></{root}>")
    assert read(path, source_lang="en", target_lang="de") == [("folder", "Ordner")]
