"""Reading dictionaries: their senses, LIFT and Toolbox."""

import pytest

from foldwise.errors import InputError
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.dictionaries.senses import UnusableEntry, sense_pairs, term_translations
from foldwise.formats.whole import all_records
from tests.samples import input_file

LIFT = """<?xml version="1.0"?>
<lift version="0.13">
<entry><lexical-unit><form lang="swh-fonipa"><text>kiˈkapu</text></form><form lang="swh"><text>kikapu</text></form>
  </lexical-unit>
  <sense><gloss lang="en"><text>basket</text></gloss><gloss lang="fr"><text>panier</text></gloss>
    <definition><form lang="en"><text>a woven container</text></form></definition>
    <example><form lang="swh"><text>Kikapu kizuri.</text></form></example>
    <subsense><definition><form lang="en"><text>shopping <span>bag</span></text></form></definition></subsense></sense>
</entry>
<entry><lexical-unit><form lang="swh"><text>shuk</text></form></lexical-unit>
  <citation><form lang="swh"><text>shuka</text></form></citation>
  <sense><gloss lang="en"><text>go.down</text></gloss></sense></entry>
<entry><lexical-unit><form lang="swh"><text>ki</text></form></lexical-unit><trait name="morph-type" value="prefix"/>
  <sense><gloss lang="en"><text>class 7</text></gloss></sense></entry>
<entry dateDeleted="2020-01-01"/>
</lift>
"""
TOOLBOX = r"""\_sh v3.0  400  MDF 4.0

\lx kikapu
\ps n
\ge basket
\de a woven container
\gn panier
\xv Kikapu kizuri.
\xe A fine basket.
\sn 2
\de shopping
bag

\lx shuk
\lc shuka
\ge go_down
\se mshuko
\re *
"""
PAIRS = [("kikapu", "basket"), ("kikapu", "shopping bag"), ("shuka", "go down")]


def read(file, source_lang, target_lang):
    records = list(all_records([file], ReadingState(FormatSettings(), source_lang, target_lang, None)))
    pairs = [(record.source, record.target) for record in records if not record.reason]
    return pairs, [(record.position, record.reason) for record in records if record.reason]


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("spoon", "kijiko (pl. vijiko; dim. (rare) kijijiko)", [("spoon", "kijiko")]),
        ("basket [n]", "kikapu; pakacha", [("basket", "kikapu"), ("basket", "pakacha")]),
        ("colo(u)r, hue", "rangi", [("color", "rangi"), ("hue", "rangi")]),
        ("yes, please", "ndiyo, tafadhali", [("yes, please", "ndiyo, tafadhali")]),
        ("thousand", "1,000 / elfu", [("thousand", "1,000"), ("thousand", "elfu")]),
        ("read", "-soma; kusoma", [("read", "kusoma")]),
    ],
)
def test_senses_are_alternatives_and_notes_are_not_text(source, target, expected):
    assert sense_pairs(source, target) == expected


@pytest.mark.parametrize(
    ("target", "reason"),
    [("kijiko (pl.", "bracket"), ("(see ladle)", "empty"), ("-soma", "affix"), ("a b c d e f g", "more than 6")],
)
def test_an_entry_without_a_sense_says_why(target, reason):
    with pytest.raises(UnusableEntry, match=reason):
        sense_pairs("spoon", target)


def test_a_glossary_has_alternatives_only_at_bare_semicolons():
    assert term_translations("basket", "kikapu; pakacha") == ["kikapu", "pakacha"]
    for term, translation in [("R&D", "F&amp;E"), ("VAT", "MwSt. (7%; 19%)"), ("a; b", "c; d"), ("why", "γιατί;")]:
        assert term_translations(term, translation) == [translation]


@pytest.mark.parametrize(
    ("name", "text", "dropped"),
    [
        ("words.lift", LIFT, [(13, "affix or stem"), (15, "deleted")]),
        ("words.db", TOOLBOX, [(17, "missing language")]),
    ],
)
def test_a_lexicon_is_read_in_either_direction(tmp_path, name, text, dropped):
    file = input_file(tmp_path, name, text)
    assert read(file, "sw", "en") == read(file, None, None) == (PAIRS, dropped)
    assert read(file, "en-GB", "swa")[0] == [pair[::-1] for pair in PAIRS]
    assert read(file, "sw", "fr")[0] == [("kikapu", "panier")]


def test_a_lexicon_of_other_languages_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"words\.lift has no entry in both en and de: its languages are sw, en, fr"):
        read(input_file(tmp_path, "words.lift", LIFT), "en", "de")
    with pytest.raises(InputError, match=r"words\.sfm has no glosses under \\gn"):
        read(input_file(tmp_path, "words.sfm", "\\lx kikapu\n\\ge basket\n"), "sw", "fr")
    with pytest.raises(InputError, match=r"words\.db, line 1: no entry begins with \\lx"):
        read(input_file(tmp_path, "words.db", "\\_sh v3.0\n\\w kikapu\n"), "sw", "en")
