"""What a fuzzy match excuses and what it rules out, with demands that are written out."""

import numpy as np
import pytest

from foldwise.arrays.flat import ragged
from foldwise.translation.meaning.checks import find_gaps
from foldwise.translation.meaning.precedents import Precedents, excuses_of
from foldwise.translation.meaning.traces import Demands, Traces
from tests.samples import bitext

# Per English word: its rate, and the signs of which it demands one. A foreign word carries each sign that it contains.
DEMANDS = {"not": (0.8, ["ne"]), "or": (0.95, ["nebo"]), "open": (0.95, ["otev"]), "delete": (0.95, ["smaz"])}
DEMANDS |= {"never": (0.8, ["neot"]), "unlock": (0.95, ["otev", "ne"])}
SIGNS = sorted({sign for _, signs in DEMANDS.values() for sign in signs})
WORDS = [*DEMANDS, "it", "now", "then", "to", "ted", "otevri", "neotevri", "nebo", "smaz", "odstran", "nesmaz"]


def ids(text):
    return [WORDS.index(word) for word in text.split()]


def traces():
    nothing = ragged([[] for _ in WORDS])
    of_source = Demands(
        units=ragged([[number] if word in DEMANDS else [] for number, word in enumerate(WORDS)]),
        rates=np.array([rate for rate, _ in DEMANDS.values()], np.float32),
        signs=ragged([[SIGNS.index(sign) for sign in signs] for _, signs in DEMANDS.values()]),
        carried=ragged([[n for n, sign in enumerate(SIGNS) if sign in word and word not in DEMANDS] for word in WORDS]),
        substitutes=ragged([[] for _ in DEMANDS]),
    )
    return Traces(of_source, Demands(nothing, np.zeros(0, np.float32), ragged([]), nothing, ragged([])))


def firm_gaps(source, translation, *matches):
    sentences = ragged([ids(source)])
    pairs = bitext([(ids(stored), ids(target), links) for stored, target, links in matches])
    excuses = excuses_of(traces(), sentences, Precedents(pairs, np.zeros(len(matches), np.int32)))
    (gaps,) = find_gaps(traces(), sentences, excuses, np.array([0]), ragged([ids(translation)]))
    return [WORDS[gap.word] for gap in gaps if gap.is_firm]


UNUSUAL = ("delete it now", "odstran to ted", {(0, 0), (1, 1), (2, 2)})
DROPPED = ("delete it now", "to ted", {(1, 0), (2, 1)})
NEGATIVE = ("not open it or delete", "neotevri to nebo smaz", {(0, 0), (1, 0), (2, 1), (3, 2), (4, 3)})


@pytest.mark.parametrize(
    ("source", "translation", "matches", "expected"),
    [
        ("delete it then", "odstran to", [UNUSUAL], []),
        ("delete it then", "to", [UNUSUAL], ["delete"]),  # another word for it is no licence to drop it
        ("delete it then", "to", [DROPPED], []),
        ("now delete it", "ted to", [DROPPED], ["delete"]),  # between other neighbours
        ("delete it then", "to", [DROPPED, ("delete it", "smaz to", {(0, 0), (1, 1)})], ["delete"]),
        ("not open it", "otevri to", [UNUSUAL], []),  # the corpus alone does not make this demand firm
        ("not open it", "otevri to", [("open it", "otevri to", {(0, 0), (1, 1)})], ["not"]),
        ("open it or delete", "neotevri to nebo smaz", [NEGATIVE], ["neotevri"]),
        ("open it or delete", "otevri to nebo nesmaz", [NEGATIVE], ["nesmaz"]),  # the negation may not move
        ("open it or delete", "otevri to nebo smaz", [NEGATIVE], []),
        ("never open it or delete", "neotevri to nebo smaz", [NEGATIVE], []),  # the new word calls for it
        ("unlock it", "neotevri to", [("not unlock it", "neotevri to", {(1, 0), (2, 1)})], ["neotevri"]),
    ],
)
def test_firm_gaps_beside_fuzzy_matches(source, translation, matches, expected):
    assert firm_gaps(source, translation, *matches) == expected
