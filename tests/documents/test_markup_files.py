"""XLIFF and HTML, against what lxml and translate-toolkit make of the result."""

import dataclasses
import re

import pytest
from lxml import etree
from translate.storage import xliff, xliff2

from foldwise import InputError, Translator
from foldwise.translation.model.folder import open_model

VERSION_1 = """<?xml version='1.0' encoding='UTF-16'?>
<xliff version='1.2' xmlns="urn:oasis:names:tc:xliff:document:1.2"><!-- <source>a cat</source> -->
 <file original="a" source-language="en-GB" datatype="plaintext" target-language="fr"><body>
  <trans-unit id='1'>
    <source>The <g id="1">green</g> dog sees <ph id="2">&lt;cat/&gt;</ph> &amp; Zoe.</source>
    <note>a dog</note>
  </trans-unit>
  <trans-unit id="2"><source>Open the cat:</source><target state="new">Open the cat:</target></trans-unit>
  <trans-unit id="3"><source>a dog</source><target>a dog</target></trans-unit>
  <group translate="no"><trans-unit id="4"><source>a dog</source></trans-unit></group>
  <trans-unit id="5"><source><![CDATA[a <dog>]]></source><seg-source><mrk mtype="seg" mid="1">A dog.</mrk> <mrk mtype="seg" mid="2">A cat.</mrk></seg-source><target/></trans-unit>
 </body></file>
</xliff>
"""
VERSION_2 = """<xliff xmlns="urn:oasis:names:tc:xliff:document:2.0" version="2.1" srcLang="en"><file id="f"><unit id="1">
<segment><source>The <pc id="1">slow</pc> cat sees <mrk id="m" translate="no">the dog</mrk>.</source></segment>
<ignorable><source> </source></ignorable>
<segment state="initial"><source><sc id="2"/>A boat<ec startRef="2"/></source><target>A boat</target></segment>
<segment state="final"><source>A cat</source><target>Un minou</target></segment>
</unit></file></xliff>"""
PAGE = """<!DOCTYPE html>
<html lang="{en|fr}"><head><meta charset="utf-8"><title>{The dog|Le chien}</title>
<style>p > a { content: "a dog" }</style><script>if (a<b) say("<p>a cat</p>")</script></head>
<BODY><!-- a boat -->
<h1 title='{A cat|Un chat}' id=dog>{THE GREEN DOG|LE CHIEN VERT}</h1>
<p>
  {The <A HREF="a?b=1&c" title="a boat">green</A>   dog sees <code>a <b>cat</b></code>.|Le chien <A HREF="a?b=1&c" title="un bateau">vert</A> voit <code>a <b>cat</b></code>.}
<p translate="no">A dog <b translate=yes>{a cat|un chat}</b>
<ul><li>{Zoe sees <span class="x notranslate">the boat</span>|Zoe voit <span class="x notranslate">the boat</span>}<li><img src=a.png alt={dog|"chien"}></ul>
<pre>a   dog</pre><p>&copy;&nbsp;2024</p>
<div>{A dog<br>A cat &lt;script&gt;|Un chien<br>Un chat &lt;script&gt;}</div></BODY></html>
"""


def through(translator, folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    translator.translate_file(folder / name, folder / f"out-{name}")
    return (folder / f"out-{name}").read_bytes().decode(encoding)


def without_targets(text):
    return re.sub(
        r'\s*<target[^>]*/>|\s*<target.*?</target>|\s*<note (?:from|category)="Foldwise">.*?</note>'
        r'|<notes>(?:\s*<note category="Foldwise">[^<]*</note>)+\s*</notes>\s*| (?:state|subState|trgLang)="[^"]*"',
        "",
        text,
    )


def test_xliff_1(natural_model, tmp_path):
    found = through(Translator.load(natural_model), tmp_path, "a.xlf", VERSION_1, "utf-16")
    assert without_targets(found) == without_targets(VERSION_1)
    assert '>Le chien <g id="1">vert</g> voit <ph id="2">&lt;cat/&gt;</ph> &amp; Zoe.</target>' in found
    assert '><mrk mtype="seg" mid="1">Un chien.</mrk> <mrk mtype="seg" mid="2">Un chat.</mrk></target>' in found
    units = xliff.xlifffile.parsestring(found.encode("utf-16")).units
    assert [unit.isreview() for unit in units] == [True, True, False, False, True]
    assert [unit.target for unit in units[1:4]] == ["Ouvrir le chat :", "a dog", None]


def test_xliff_2(natural_model, tmp_path):
    found = through(Translator.load(natural_model), tmp_path, "a.xliff", VERSION_2)
    assert without_targets(found) == without_targets(VERSION_2) and 'trgLang="fr"' in found
    assert re.findall("<target>(.*?)</target>", found) == [
        'Le chat <pc id="1">lent</pc> voit <mrk id="m" translate="no">the dog</mrk>.',
        '<sc id="2"/>Un bateau<ec startRef="2"/>',
        "Un minou",
    ]
    assert re.findall(' state="(.*?)"', found) == ["translated", "translated", "final"]
    assert "Un minou" in [unit.target for unit in xliff2.Xliff2File.parsestring(found.encode()).units]


def test_public_xliff_files_change_in_their_targets_alone(natural_model, data, tmp_path):
    model = open_model(natural_model)
    translator = Translator(dataclasses.replace(model, text=dataclasses.replace(model.text, target_lang=None)))
    for path in (data / "formats").rglob("*.xlf"):
        text = path.read_bytes().decode()
        found = through(translator, tmp_path, path.name, text)
        assert without_targets(re.sub(r"(?s)\s*<target.*?</target>", "", found)) == without_targets(
            re.sub(r"(?s)\s*<target.*?</target>", "", text)
        )
        assert len(etree.fromstring(found.encode()).findall(".//{*}target")) >= text.count("<source") - text.count(
            'translate="no"'
        )


def test_a_page(natural_model, tmp_path):
    source, expected = (re.sub(r"\{([^{}|]*)\|([^{}]*)\}", own, PAGE) for own in (r"\1", r"\2"))
    assert through(Translator.load(natural_model), tmp_path, "a.html", source) == expected


def test_a_translation_adds_no_element_and_fits_the_page_s_encoding(natural_model, tmp_path):
    (tmp_path / "g.tsv").write_text('en\tfr\ndog\tж" onload="x & y\ncat\t<img src=x>\n')
    page = '<meta charset="windows-1252"><p title="a dog">a cat</p><p>a dog é</p>'
    found = through(Translator.load(natural_model, glossary=tmp_path / "g.tsv"), tmp_path, "a.htm", page, "cp1252")
    one, other = etree.HTML(found).iter("p")
    assert (dict(one.attrib), len(one), other.text) == ({"title": 'un ж" onload="x & y'}, 0, 'un ж" onload="x & y é')


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.html", "<html lang=de>", "from de, but the model translates from en"),
        ("a.xlf", VERSION_2[:200], "not well-formed"),
        ("a.xlf", VERSION_2.replace('"en"', '"de"'), "from de, but the model translates from en"),
        ("a.xlf", "<tmx/>", "not XLIFF"),
    ],
    ids=["page", "cut", "language", "other"],
)
def test_bad_files_are_refused(natural_model, tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        through(Translator.load(natural_model), tmp_path, name, text)
    assert [path.name for path in tmp_path.iterdir()] == [name]
