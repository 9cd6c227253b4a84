"""A batch is prepared once, and decoded under any weights."""

import dataclasses

import pytest

from foldwise import Translator
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.segments.engine import Engine, decode, segments_of
from foldwise.translation.segments.examples import Linker
from tests.samples import natural_pairs

STORED = natural_pairs()[0][0]
FUZZY = STORED.replace(" ", " quokka ", 1)
TEXTS = [STORED, "", f"{STORED} Zoe sees a <b>green</b> dog (12).", FUZZY, "%s", "the dog sees a cat, " * 45]


@pytest.fixture(scope="module")
def engine(natural_model):
    return Translator.load(natural_model)._engine


def test_a_prepared_batch_translates_as_a_model_with_those_weights_would(engine):
    prepared = engine.prepare(TEXTS, "line")
    seen = []
    for penalty in (-20.0, 20.0, -20.0):
        model = dataclasses.replace(engine.model, weights=engine.model.weights | {"WordPenalty0": [penalty]})
        seen.append(segments_of(prepared.texts, engine.choose(prepared, Decoder(model))))
        assert seen[-1] == Engine(model).translate(TEXTS)
    assert seen[0] != seen[1]


def test_only_sentences_that_are_not_settled_are_decoded(engine):
    decoder = Decoder(engine.model)
    assert decode(engine.prepare([STORED, "", "%s"], "line"), decoder, 3) == []
    assert len(decode(engine.prepare([STORED, FUZZY], "line"), decoder, 3)) == 1
    assert len(decode(engine.prepare([STORED, FUZZY], "line", search_all=True), decoder, 3)) == 2


def test_fuzzy_matches_are_aligned_once_and_kept_in_the_result(engine, monkeypatch):
    calls = []
    link = Linker.link

    def watched(linker, codec, source, target):
        calls.append(codec.spell(source.items))
        return link(linker, codec, source, target)

    monkeypatch.setattr(Linker, "link", watched)
    (result,) = engine.choose(engine.prepare([FUZZY], "line"), Decoder(engine.model))
    assert ["quokka" in words for words in calls] == [False, True]  # the matches, and the sentence for its confidence
    assert result.fuzzy_matches[0].match.source == STORED
    assert "quokka" in [word for phrase in result.candidate.phrases for word in phrase.words]
