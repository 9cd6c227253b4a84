"""Which translations meet a demand without a sign, in a corpus and with a demand that are written out."""

import numpy as np

from foldwise.arrays.flat import ragged
from foldwise.corpus.links import link_positions
from foldwise.translation.meaning.substitutes import find_substitutes, unmet_demands
from foldwise.translation.meaning.traces import Demands
from tests.samples import bitext

WORDS = ["ungültig", "invalid", "bad", "valid", "not", "is", "rare", *(f"noun{number}" for number in range(200))]


def test_only_a_word_that_does_the_job_alone_and_usually_is_a_substitute():
    nouns = iter(WORDS[-200:])
    translations = 30 * [("invalid", "is")]  # the first word is the one that is linked
    translations += 3 * [("bad",)] + 5 * [("valid", "not")] + 3 * [("is",)] + [("rare",)]
    examples = [([0], [WORDS.index(word) for word in (*words, next(nouns))], {(0, 0)}) for words in translations]
    pairs = bitext(examples)
    demands = Demands(
        units=ragged([[0] if word == "ungültig" else [] for word in WORDS]),
        rates=np.array([0.9], np.float32),
        signs=ragged([[0]]),
        carried=ragged([[0] if word == "invalid" else [] for word in WORDS]),
        substitutes=ragged([[]]),
    )
    texts = (pairs.source, pairs.target)
    unmet = unmet_demands(demands, *texts)
    assert unmet.tolist() == 30 * [0] + 12 * [1]
    substitutes = find_substitutes(demands, texts, link_positions(pairs.links, *texts), unmet)
    assert [WORDS[word] for word in substitutes.items] == ["bad"]
