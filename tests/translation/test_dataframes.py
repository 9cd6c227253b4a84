import json

import pytest
from pyspark.sql import SparkSession

import foldwise
from tests.samples import sentence_pairs, write_lines


@pytest.fixture(scope="module")
def session(spark):
    return SparkSession(spark)


def test_a_dataframe_trains_the_same_model_as_files(session, toy_model, tmp_path):
    pairs = session.createDataFrame([*sentence_pairs(400), (None, "null")], "fr string, `en.text` string")
    kept = len(session.sparkContext._jsc.getPersistentRDDs())
    facts = foldwise.train(pairs, tmp_path / "m", source_column="fr", target_column="en.text", tokenizer="none")
    ours, theirs = (json.loads((folder / "manifest.json").read_text()) for folder in (tmp_path / "m", toy_model))
    assert ours["files"] == theirs["files"]
    assert facts["dropped"] == {"empty source": 1}
    assert len(session.sparkContext._jsc.getPersistentRDDs()) <= kept


def test_translating_adds_a_column(session, toy_model):
    sentences = session.createDataFrame([(1, "le chat noir"), (2, None), (3, "")], "id int, source string")
    assert [tuple(row) for row in foldwise.translate(sentences, toy_model).collect()] == [
        (1, "le chat noir", "the black cat"), (2, None, None), (3, "", ""),
    ]  # fmt: skip


def test_mistakes_are_input_errors(session, tmp_path):
    pairs = session.createDataFrame([("a", 1)], "source string, target int")
    with pytest.raises(foldwise.InputError, match="no string column 'target'"):
        foldwise.train(pairs, tmp_path / "m")
    with pytest.raises(foldwise.InputError, match="Did you mean 'folds'"):
        foldwise.train(pairs, tmp_path / "m", fold=3)


def test_a_column_is_translated_with_a_glossary_and_a_memory(session, natural_model, tmp_path):
    terms, memory = (
        write_lines(tmp_path / name, ["en\tfr", row]) for name, row in (("g.tsv", "dog\tloup"), ("m.tsv", "Hi\tSalut"))
    )
    texts = session.createDataFrame([("Hi",), ("Zoe,\nthe <b>dog</b> ",), (None,)], "source string")
    found = foldwise.translate(texts, natural_model, glossary=terms, memory=memory, origin_column="from").collect()
    assert [row.translation for row in found] == ["Salut", "Zoe,\nle <b>loup</b> ", None]
    assert (found[0]["from"], found[2]["from"]) == ("memory 100%", None)


def test_confidence_and_doubts_are_added_on_request(session, natural_model):
    text = "Zoe sees a quokka"
    (segment,) = foldwise.Translator.load(natural_model).segments([text])
    texts = session.createDataFrame([(text,), (None,)], "source string")
    rows = foldwise.translate(texts, natural_model, confidence_column="sure", doubts_column="why").collect()
    assert [tuple(row)[2:] for row in rows] == [(segment.confidence, "; ".join(segment.doubts)), (None, None)]
    with pytest.raises(foldwise.InputError, match="already has a column 'translation'"):
        foldwise.translate(texts, natural_model, doubts_column="translation")


def test_unreviewed_translations_are_not_learnt(session, tmp_path):
    rows = [("le chat", "the cat", None), ("le pont", "the bridge", "checked"), ("le chien", "the hound", "model")]
    pairs = session.createDataFrame(rows, "source string, translation string, translation_origin string")
    facts = foldwise.train(pairs, tmp_path / "m", target_column="translation", extras=["none"])
    assert (facts["pairs_kept"], facts["dropped"]) == (2, {"unreviewed": 1})
