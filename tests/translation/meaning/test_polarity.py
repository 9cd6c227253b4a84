"""From training to translation, when the memory has only the opposite of what is asked for."""

import pytest

from foldwise import Translator
from tests.samples import write_corpus
from tests.translation.meaning.made_up import NEGATED_VERB, VERBS, clauses

CLAUSES = clauses(1200)


@pytest.fixture(scope="module", params=NEGATED_VERB)
def negation(request):
    return request.param


@pytest.fixture(scope="module")
def translator(job, tmp_path_factory, negation):
    folder = tmp_path_factory.mktemp(negation)
    corpus = write_corpus(folder, [(clause.english(), clause.foreign(negation)) for clause in CLAUSES])
    flags = ["--estimator", "heuristic", "--extras", "fidelity", "--hold-out", 0]
    job("train", *corpus, *flags, "--model", folder / "model")
    return Translator.load(folder / "model")


def is_negative(text, negation):
    forms = {NEGATED_VERB[negation].format(stem=verb.foreign).split()[-1] for verb in VERBS}
    return not forms.isdisjoint(text.split())


@pytest.mark.parametrize("asks_for_negative", [True, False])
def test_a_near_match_of_the_other_polarity_reverses_nothing(translator, negation, asks_for_negative, request):
    if asks_for_negative and negation != "word":
        reason = "where the table renders the negation only by its company, losing it is no worse than inventing that"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    stored = {clause.english() for clause in CLAUSES}
    opposites = [clause.opposite() for clause in CLAUSES if clause.verb in VERBS]
    sources = [clause.english() for clause in opposites if clause.is_negative == asks_for_negative]
    sources = [source for source in sources if source not in stored][:100]
    segments = translator.segments(sources)
    assert {segment.origin for segment in segments} == {"near match"}
    reversals = [
        (source, segment.text)
        for source, segment in zip(sources, segments, strict=True)
        if is_negative(segment.text, negation) != asks_for_negative
    ]
    assert reversals == []
