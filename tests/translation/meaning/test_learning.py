"""What is learnt from made-up languages, in which it is known what must leave a trace."""

import numpy as np
import pytest

from foldwise.arrays.flat import ragged
from foldwise.translation.meaning.checks import find_gaps
from foldwise.translation.meaning.learning import learn_traces
from foldwise.translation.meaning.traces import no_excuses
from tests.samples import bitext
from tests.translation.meaning.made_up import NEGATED_VERB, RARE_VERBS, clauses

CLAUSES = clauses(1500)
COMMON = CLAUSES[:300]
SEEN_ONCE = CLAUSES[-len(RARE_VERBS) :]


class Judge:
    """The traces of a corpus that has no word links."""

    def __init__(self, pairs):
        self.words = sorted({word for pair in pairs for side in pair for word in side.split()})
        self.ids = {word: number for number, word in enumerate(self.words)}
        examples = [(self.encode(source), self.encode(target), set()) for source, target in pairs]
        self.traces = learn_traces(bitext(examples), self.words)

    def encode(self, text):
        return [self.ids.setdefault(word, len(self.ids)) for word in text.split()]

    def gaps(self, source, target):
        sentences = ragged([self.encode(source)])
        targets = ragged([self.encode(target)])
        return find_gaps(self.traces, sentences, no_excuses(sentences), np.array([0]), targets)[0]


class Language:
    """It judges English against a made-up language, whichever of the two is the source."""

    def __init__(self, negation, is_source):
        self.negation = negation
        self.is_source = is_source
        self.judge = Judge([self._pair(clause.english(), clause.foreign(negation)) for clause in CLAUSES])

    def _pair(self, english, foreign):
        return (foreign, english) if self.is_source else (english, foreign)

    def untraced(self, in_english, in_foreign, only_firm=True):
        """The words of two clauses, one in each language, that the other has no trace of."""
        source, target = self._pair(in_english.english(), in_foreign.foreign(self.negation))
        gaps = [gap for gap in self.judge.gaps(source, target) if gap.is_firm or not only_firm]
        return {(source if gap.is_omission else target).split()[gap.position] for gap in gaps}

    def negating_word(self, clause):
        return clause.foreign(self.negation).split()[-1]


@pytest.fixture(
    scope="module",
    params=[(negation, is_source) for negation in NEGATED_VERB for is_source in (False, True)],
    ids=lambda param: f"{'from' if param[1] else 'into'}-{param[0]}",
)
def language(request):
    return Language(*request.param)


def negative(clauses):
    return [clause for clause in clauses if clause.is_negative]


def test_a_right_translation_has_no_firm_gap(language):
    assert [clause for clause in COMMON + SEEN_ONCE if language.untraced(clause, clause)] == []


@pytest.mark.parametrize("sample", [COMMON, SEEN_ONCE], ids=["common", "seen once"])
def test_not_demands_a_negation_although_its_company_is_there(language, sample):
    assert {clause.has_yet for clause in negative(sample)} == {True, False}
    missed = [clause for clause in negative(sample) if "not" not in language.untraced(clause, clause.opposite())]
    assert missed == []


@pytest.mark.parametrize("sample", [COMMON, SEEN_ONCE], ids=["common", "seen once"])
def test_a_negation_demands_not_although_its_company_is_there(language, sample):
    missed = [
        language.negating_word(clause)
        for clause in negative(sample)
        if language.negating_word(clause) not in language.untraced(clause.opposite(), clause)
    ]
    assert missed == []


def test_a_negation_needs_no_company(language):
    alone = [clause._replace(has_yet=False) for clause in negative(COMMON + SEEN_ONCE)]
    assert [clause for clause in alone if language.untraced(clause, clause)] == []


def test_an_article_demands_nothing(language):
    for clause, unrelated in zip(COMMON, reversed(COMMON)):
        assert language.untraced(clause, unrelated, only_firm=False).isdisjoint({"the", "a"})


def test_a_common_noun_demands_its_translation(language):
    for clause in COMMON:
        without_thing = clause._replace(thing=clause.noun)
        assert clause.thing.english in language.untraced(clause, without_thing, only_firm=False)


@pytest.mark.parametrize(
    "pairs",
    [
        [],
        [("", "")],
        [("not", "nak")],
        [("1 %s", "2 ."), ("", "nak"), ("not", "")],
        [("will not go", "gitdi nak"), ("will go", "gitdi")],
        [("will not go", "gitdi nak")] * 50 + [(f"stay {number}", f"kaldi {number}") for number in range(200)],
    ],
    ids=["empty", "blank", "one pair", "no words", "two pairs", "copies"],
)
def test_too_little_evidence_makes_no_demand(pairs):
    assert Judge(pairs).gaps("will not go", "unheard") == []
