"""Apps' strings, against what other libraries read in the result."""

import json
import re

import javaproperties
import pytest
import yaml
from fluent.syntax import FluentParser, ast
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from translate.storage import aresource, properties, ts2

from foldwise import InputError, Translator
from foldwise.formats.apps.plurals import with_target_branches
from tests.editing import by_words, edit_file, edited
from tests.trees import read_tree, write_tree

GERMAN = by_words(dog="Hund", dogs="Hunde", cat="Katze")
PIECES = [
    *"\"'\\\n\t{}[]<>&@?#:=-*.,%|`! äж😀",
    "<b>",
    "]]>",
    "\\u0041",
    "  ",
    "dog",
    "null",
    "1",
    "\n\n",
    "\u2028",
    "\x01",
]
AWKWARD = st.lists(st.sampled_from(PIECES), min_size=1, max_size=8).map("".join)


def units(kind, text):
    return [unit for unit in kind.parsestring(text.encode()).units if unit.getid()]


def fluent_text(text):
    first, _ = FluentParser().parse(text).body
    return "".join(
        element.value if isinstance(element, ast.TextElement) else element.expression.parse()["value"]
        for element in first.value.elements
    )


# Each has two entries, and a reader of the first one's text.
SAMPLES = {
    "a.json": ('{"a": {"b": "A dog"}, "c": "A cat"}', lambda text: json.loads(text)["a"]["b"]),
    **{
        f"{number}.yml": (f"a:\n  b: {value}\n  c: A cat\n", lambda text: yaml.safe_load(text)["a"]["b"])
        for number, value in enumerate(["A dog # note", "'A dog'", '"A dog"', "|-\n    A dog", "&x >-\n    A\n    dog"])
    },
    "flow.yml": ("a: {b: A dog, c: A cat}", lambda text: yaml.safe_load(text)["a"]["b"]),
    "a.properties": ("a = A dog\nb = A cat\n", lambda text: javaproperties.loads(text)["a"]),
    "a.strings": ('"a" = "A dog";\n"b" = "A cat";\n', lambda text: plist_string(text)),
    "a.xml": (
        '<resources><string name="a">A dog</string><string name="b">A cat</string></resources>',
        lambda text: android_string(etree.fromstring(text.encode())[0]),
    ),
    "a.ts": (
        '<TS version="2.1"><context><name>n</name><message><source>A dog</source><translation/></message></context></TS>',
        lambda text: units(ts2.tsfile, text)[0].target,
    ),
    "a.ftl": ("a = A dog\nb = A cat\n", fluent_text),
}


def as_json_string(written):
    return json.loads('"' + re.sub(r"\\(.)", lambda sign: sign[1] if sign[1] in "'@?" else sign[0], written) + '"')


def plist_string(text):
    return as_json_string(re.match(r'"a" = "((?:[^"\\]|\\.)*)";\n"b"', text)[1].replace("\\U00", "\\u00"))


def android_string(element):
    assert not len(element) and not re.search(r"""^[@? ]|  | $|(?<!\\)(?:\\\\)*['"]""", element.text)
    return as_json_string(element.text)


@pytest.mark.parametrize("name", SAMPLES)
@given(translation=AWKWARD)
def test_an_awkward_translation_stays_text(tmp_path, name, translation):
    text, read = SAMPLES[name]
    if name == "a.ftl":  # it has no spaces at the edges of a text or of its lines
        translation = "\n".join(line.strip() for line in f"x{translation}x".split("\n"))
    found = read(edited(tmp_path, name, text, lambda source: translation if source == "A dog" else source))
    assert found == (translation.replace("\x01", " ") if name == "a.ts" else translation)


def test_json_keeps_all_but_its_texts(tmp_path):
    text = '{\r\n "@@locale": "en", "n": 1.10,\r\n "a": ["dog", "\\u0063at!", "x"],\r\n "@a": {"description": "dog"},\r\n "m": {"message": "dog", "description": "dog"}}\r\n'
    expected = text.replace('"en"', '"de"').replace('["dog", "\\u0063at!"', '["Hund", "Katze!"')
    assert edited(tmp_path, "a.arb", text, GERMAN) == expected.replace('"message": "dog"', '"message": "Hund"')


def test_yaml_gets_the_language_as_its_root(tmp_path):
    text = "# dog\nen:\n  a: &x dog # cat\n  b: *x\n  order: [:day, :month]\n  n: 3\n  list:\n  - cat\n  - k: dog\n"
    expected = (
        '# dog\n"no":\n  a: &x Hund # cat\n  b: *x\n  order: [:day, :month]\n  n: 3\n  list:\n  - Katze\n  - k: Hund\n'
    )
    assert edited(tmp_path, "en.yml", text, GERMAN, ("en", "no")) == expected


def test_the_order_of_a_date_is_no_text_in_rails(tmp_path):
    text = "en:\n  date:\n    order:\n    - dog\n  shop:\n    order:\n    - dog\n"
    assert yaml.safe_load(edited(tmp_path, "en.yml", text, GERMAN)) == {
        "de": {"date": {"order": ["dog"]}, "shop": {"order": ["Hund"]}}
    }


def test_android_keeps_markup_and_what_is_not_translatable(tmp_path):
    text = """<resources xmlns:xliff="urn:x">
  <string name="a" translatable="false">dog</string><string name="r">@string/dog</string>
  <string name="b">The <b>dog</b>\\'s <xliff:g id="n">cat %1$s</xliff:g> &amp; &lt;i></string>
  <string name="c"><![CDATA[<i>dog</i>]]></string>
  <string-array name="d"><item>"cat"</item></string-array>
</resources>"""
    expected = text.replace(">dog</b>", ">Hund</b>").replace("&lt;i>", "&lt;i&gt;").replace("<i>dog", "<i>Hund")
    assert edited(tmp_path, "s.xml", text, by_words(dog="Hund")) == expected


def test_a_message_format_doubles_its_apostrophes(tmp_path):
    text = "a=dog {0}\nb : dog\n"
    assert edited(tmp_path, "a.properties", text, by_words(dog="l'é")) == "a=l''\\u00e9 {0}\nb : l'\\u00e9\n"


def forms_in(name, text):
    if name.endswith("json"):
        return {key.removeprefix("a_"): value for key, value in json.loads(text).items() if key != "z"}
    if name.endswith("yml"):
        return yaml.safe_load(text)["a"]
    if name.endswith("xml"):
        return {item.get("quantity"): item.text for item in etree.fromstring(text)[0]}
    variants = FluentParser().parse(text).body[0].value.elements[0].expression.variants
    assert [variant.key.name for variant in variants if variant.default] == ["other"]
    return {variant.key.name: variant.value.elements[0].value for variant in variants}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", '{\n  "a_one": "A dog",\n  "a_other": "%d dogs",\n  "z": "z"\n}'),
        ("a.yml", "a:\n  one: A dog\n  other: '%d dogs'\nz: z\n"),
        ("a.xml", '<resources><plurals name="a">\n<item quantity="one">A dog</item>\n<item quantity="other">%d dogs</item>\n</plurals></resources>'),
        ("a.ftl", "a = { $n ->\n    [one] A dog\n   *[other] %d dogs\n}\nz = z\n"),
    ],
    ids=["i18next", "yaml", "android", "fluent"],
)  # fmt: skip
def test_plurals_get_the_target_languages_forms(tmp_path, name, text):
    one, many = "A Hund", "%d Hunde"
    for language, expected in {
        "de": {"one": one, "other": many},
        "ja": {"other": many},
        "pl": {"one": one, "few": many, "many": many, "other": many},
        "ru": {"one": many, "few": many, "many": many, "other": many},  # its `one` serves 21 too
    }.items():
        assert forms_in(name, edited(tmp_path, name, text, GERMAN, ("en", language))) == expected


def test_icu_branches():
    message = "Has {n, plural, =0 {none} one {# dog} other {# {x} dogs}}."
    assert with_target_branches(message, "de") == message
    assert with_target_branches(message, "ja") == "Has {n, plural, =0 {none} other {# {x} dogs}}."
    assert re.findall(r"(\S+) \{[#n]", with_target_branches(message, "cs"))[1:] == ["=0", "one", "few", "many", "other"]


QT = """<TS version="2.1" language="en"><context><name>n</name>
<message numerus="yes"><source>%n dog(s)</source><translation><numerusform>%n dog</numerusform><numerusform>%n dogs</numerusform></translation></message>
<message><source>cat</source><translation type="vanished">x</translation></message></context></TS>"""


def test_a_qt_template_in_the_source_language(tmp_path):
    found = edited(tmp_path, "a.ts", QT, GERMAN, ("en", "pl"))
    plural, gone = units(ts2.tsfile, found)
    assert plural.target.strings == ["%n Hund", "%n Hunde", "%n Hunde"] and plural.isfuzzy() and gone.target == "x"
    assert 'language="pl"' in found and edited(tmp_path, "b.ts", found, str.upper, ("en", "pl")) == found


@pytest.mark.parametrize(
    ("name", "source", "existing", "expected"),
    [
        ("a.json", '{\n  "a": "dog",\n  "g": {\n    "b": "cat",\n    "c": "dog"\n  },\n  "e": "cat"\n}\n',
         '{\n\t"g": {\n\t\t"b": "Mieze"\n\t},\n\t"old": "alt",\n\t"e": ""\n}',
         '{\n\t"a": "Hund",\n\t"g": {\n\t\t"b": "Mieze",\n\t\t"c": "Hund"\n\t},\n\t"old": "alt",\n\t"e": "Katze"\n}'),
        ("a.yml", "en:\n  a: dog\n  # why\n  g:\n    b: cat\n  e: cat\n", "de:\r\n    a: Köter # mine\r\n    e:\r\n",
         "de:\r\n    a: Köter # mine\r\n    # why\r\n    g:\r\n      b: Katze\r\n    e: Katze\r\n"),
        ("a.properties", "a=dog\nb=cat\n", "# mine\nb=Mieze", "a=Hund\n# mine\nb=Mieze"),
        ("a.strings", '"a" = "dog";\n\n/* why */\n"b" = "cat";\n', '"a" = "Köter";\n', '"a" = "Köter";\n/* why */\n"b" = "Katze";\n'),
        ("a.xml", '<resources>\n <string name="a">dog</string>\n <string name="k" translatable="false">dog</string>\n <string name="b">cat</string>\n</resources>',
         '<resources>\n <string name="a">Köter</string>\n</resources>',
         '<resources>\n <string name="a">Köter</string>\n <string name="b">Katze</string>\n</resources>'),
        ("a.ftl", "-t = dog\na = dog\n    .title = cat\nb = cat\n", "a =\n    Köter\n", "-t = dog\na =\n    Köter\n    .title = Katze\nb = Katze\n"),
    ],
    ids=lambda value: value if re.fullmatch(r"a\.\w+", value) else "",
)  # fmt: skip
def test_only_what_is_missing_is_added_to_the_existing_file(tmp_path, name, source, existing, expected):
    assert edited(tmp_path, name, source, GERMAN, existing=existing) == expected
    assert edited(tmp_path, name, source, str.upper, existing=expected) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{\n"a": "dog"\n"b": 1}', "line 3: this is not valid JSON"),
        ("a.json", "[" * 5000 + "]" * 5000, "nested more than"),
        ("a.yml", "a: b\n c: d\n", "line 2: this is not valid YAML"),
        ("a.strings", '"a" = "b";\n"c" = "d"\n', "line 2: "),
        ("a.ftl", "a = b\nc = {\n", "not valid Fluent"),
        ("a.ftl", "a = b\rc = d\r", "CR alone"),
        ("a.properties", "a=\\u12", "no valid escape"),
        ("a.xml", "<resources>\n<string>", "not well-formed"),
    ],
    ids=range(8),
)
def test_a_broken_file_is_refused(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        edited(tmp_path, name, text)


def test_a_folders_settings_and_other_languages_are_copied(tmp_path):
    strings = b'{"a": "dog"}'
    names = ["locales/en.json", "locales/fr.json", "package.json", "data/rows.json"]
    edit_file(write_tree(tmp_path / "in", dict.fromkeys(names, strings)), tmp_path / "out", GERMAN)
    assert [name for name in names if read_tree(tmp_path / "out")[name] != strings] == ["locales/en.json"]


def test_two_files_are_a_corpus_and_a_memory_that_knows_their_keys(job, natural_model, tmp_path):
    english = {"verb": "Open", "adjective": "Open", "a_one": "A dog", "a_other": "{n} dogs", "new": "The cat"}
    french = {
        "adjective": "Ouvert",
        "verb": "Ouvrir",
        "a_one": "{n} chien",
        "a_other": "{n} chiens",
        "a_many": "{n} de chiens",
    }
    write_tree(tmp_path, {"en.json": json.dumps(english).encode(), "fr.json": json.dumps(french).encode()})
    files = [tmp_path / "en.json", tmp_path / "fr.json"]
    job("train", "--source", files[0], "--target", files[1], "--extras", "none", "--model", tmp_path / "m")
    for translator in (Translator.load(tmp_path / "m"), Translator.load(natural_model, memory=files)):
        translator.translate_file(files[0], tmp_path / "out.json")
        assert french.items() < json.loads((tmp_path / "out.json").read_text()).items()


def test_qt_gets_a_stored_translation_that_equals_its_source(natural_model, tmp_path):
    message = '<message><source>Pixel</source><translation type="unfinished"/></message>'
    catalog = f'<TS version="2.1"><context><name>a</name>{message}</context></TS>'
    write_tree(tmp_path, {"a.ts": catalog.encode(), "memory.tsv": b"en\tfr\nPixel\tPixel\n"})
    Translator.load(natural_model, memory=[tmp_path / "memory.tsv"]).translate_file(
        tmp_path / "a.ts", tmp_path / "b.ts"
    )
    assert [unit.target for unit in units(ts2.tsfile, (tmp_path / "b.ts").read_text())] == ["Pixel"]


REAL = {
    "localsend/en.json": lambda text: {
        key: value for key, value in flat(json.loads(text)) if not key.endswith("/zero")
    },
    "devise/en.yml": lambda text: dict(flat(*yaml.safe_load(text).values())),
    "petclinic/messages.properties": lambda text: {
        unit.name: unit.source for unit in units(properties.javautf8file, text)
    },
    "transmission/en.lproj/Localizable.strings": lambda text: {
        unit.name: unit.source for unit in units(properties.stringsutf8file, text)
    },
    "simple-notes/values/strings.xml": lambda text: {
        unit.getid(): str(unit.target) for unit in units(aresource.AndroidResourceFile, text)
    },
    "transmission/transmission_en.ts": lambda text: {
        unit.getid(): str(unit.target or unit.source) for unit in units(ts2.tsfile, text)
    },
    "send/en-US/send.ftl": lambda text: {
        node.id.name: text[node.value.span.start : node.value.span.end]
        for node in FluentParser().parse(text).body
        if hasattr(node, "id")
    },
}


def flat(value, path=""):
    if not isinstance(value, dict | list):
        yield path, value
        return
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield from flat(inner, f"{path}/{key}")


@pytest.mark.parametrize("name", REAL)
def test_real_files(data, natural_model, tmp_path, name):
    path = data / "data/apps" / name
    text = path.read_bytes().decode()
    same = edited(tmp_path, path.name, text, str)
    assert same == text.replace("\nen:", "\nde:").replace('language="en"', 'language="de"')
    Translator.load(natural_model).translate_file(path, tmp_path / "out")
    before, after = REAL[name](text), REAL[name]((tmp_path / "out").read_text())
    assert list(before) == [key for key in after if not key.endswith("/many")] and before != after
    placeholders = r"%\{\w+\}|\{ ?[$-]?[\w-]+ ?\}|%L?\d|%(?:\d\$)?l*[@dsu]|@:[\w.]+\w"
    for key, source in before.items():
        assert set(re.findall(placeholders, source)) == set(re.findall(placeholders, after[key])), key
