import dataclasses
import json
import shutil

import numpy as np
import pytest

from foldwise import InputError, Translator
from foldwise.arrays.flat import ragged
from foldwise.corpus.bitext import folds_of
from foldwise.selftraining import rounds
from foldwise.selftraining.pools import Sentences
from foldwise.selftraining.stages import paired
from foldwise.translation.model.folder import open_model
from tests.samples import checksums, sentence_pairs, write_corpus, write_lines

QUICK = ["--tokenizer", "none", "--estimator", "heuristic", "--align-iterations", 2]
TEXT = [source for source, _ in sentence_pairs(60, seed=3)] + ["le zèbre voit un chat .", ""]


@pytest.fixture(scope="module")
def weak(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("weak")
    job("train", *write_corpus(folder, sentence_pairs(25)), *QUICK, "--model", folder / "model")
    return folder / "model"


@pytest.fixture
def selftrain(job, weak, tmp_path):
    def run(*flags, lines=TEXT):
        text = write_lines(tmp_path / "text", lines)
        return job("selftrain", "--model", weak, "--monolingual", text, "--output", tmp_path / "out", *flags)

    return run


def phrases(table, words):
    return {
        " ".join(words[w] for w in table.source.items[a:b]) for a, b in zip(table.source.first, table.source.first[1:])
    }


@pytest.mark.parametrize(("training", "selection"), [("additional", "all"), ("mixture", "top"), ("full", "sample")])
def test_each_training_learns_phrases_of_the_text(selftrain, weak, tmp_path, training, selection):
    facts = selftrain("--rounds", 1, "--training", training, "--selection", selection, "--count", 200)
    before, after = open_model(weak), open_model(tmp_path / "out")
    old, new = (
        phrases(before.tables[0].shard(), before.vocabulary.words),
        phrases(after.tables[-1].shard(), after.vocabulary.words),
    )
    assert facts["lines_dropped"] == 1 and len(after.tables) == 1 + (training == "additional")
    assert new - old and all(any(phrase in line for line in TEXT) for phrase in new - old)
    assert (old <= new) == (training != "additional")
    assert Translator(after).translate(["le zèbre voit un chat ."]) == ["the zèbre sees a cat ."]


def test_confidence_and_retuning_report_the_true_dev_bleu(job, selftrain, tmp_path):
    dev = write_corpus(tmp_path, sentence_pairs(40, seed=8), "dev", "dev-")
    flags = ["--scoring", "confidence", "--selection", "threshold", "--transductive", "--tune-iterations", 2]
    facts = selftrain("--rounds", 1, *flags, *dev)
    job("translate", "--model", tmp_path / "out", "--input", dev[1], "--output", tmp_path / "dev.out")
    scores = job(
        "evaluate",
        "--hypothesis",
        tmp_path / "dev.out",
        "--reference",
        dev[3],
        "--tokenize",
        "none",
        "--metrics",
        "bleu",
    )
    assert scores["bleu"]["score"] == facts["dev_bleu"] == max(facts["dev_bleu_by_round"])
    assert len(facts["dev_bleu_by_round"]) == 2 and facts["lines_read"] == len(TEXT)


def test_rounds_take_the_best_covered_lines_and_worse_ones_are_not_kept(selftrain, weak, tmp_path, monkeypatch):
    seen = []

    def spoil(run, system, pairs, *_):
        seen.append(sorted(~line for own in pairs.blocks.collect() for line in own.line.tolist()))
        return system._replace(model=dataclasses.replace(system.model, weights=system.model.weights | {"LM0": [-5.0]}))

    monkeypatch.setattr(rounds, "with_pairs", spoil)
    dev = write_corpus(tmp_path, [sentence_pairs(60, seed=3)[i] for i in (17, 42)], "dev", "dev-")
    facts = selftrain("--rounds", 2, "--chunk", 2, "--selection", "all", "--training", "mixture", *dev)
    assert seen[0] == [17, 42] and len(seen[1]) == 4 and set(seen[0]) < set(seen[1])
    assert facts["kept_round"] == 0 and facts["dev_bleu"] > max(facts["dev_bleu_by_round"][1:])
    assert checksums(tmp_path / "out") == checksums(weak)
    assert json.loads((tmp_path / "out/manifest.json").read_text())["weights"] == open_model(weak).weights


def test_co_training_teaches_one_language_a_word_from_the_other(job, toy_model, tmp_path):
    def foreign(line):
        return " ".join(word[::-1] + "o" for word in line.split())

    known = [(foreign(source), target) for source, target in sentence_pairs(300) if "chat" not in source]
    job("train", *write_corpus(tmp_path, known), *QUICK, "--model", tmp_path / "other")
    texts = write_lines(tmp_path / "fr", TEXT), write_lines(tmp_path / "xx", map(foreign, TEXT))
    outputs, line = [tmp_path / "out.fr", tmp_path / "out.xx"], foreign("le chat voit un pont .")
    job(
        "selftrain",
        "--model",
        toy_model,
        tmp_path / "other",
        "--monolingual",
        *texts,
        "--output",
        *outputs,
        "--consensus",
        "--rounds",
        1,
    )
    assert Translator.load(tmp_path / "other").translate([line]) != ["the cat sees a bridge ."]
    assert Translator.load(outputs[1]).translate([line]) == ["the cat sees a bridge ."]


@pytest.mark.parametrize("training", ["additional", "mixture"])
def test_a_model_from_moses_is_adapted_and_goes_back(job, weak, tmp_path, training):
    job("convert", "--model", weak, "--to-moses", tmp_path / "system")
    job("convert", "--from-moses", tmp_path / "system/moses.ini", "--model", tmp_path / "imported")
    command = [
        "selftrain",
        "--model",
        tmp_path / "imported",
        "--monolingual",
        write_lines(tmp_path / "text", TEXT),
        "--rounds",
        1,
    ]
    with pytest.raises(InputError, match="does not hold its training pairs"):
        job(*command, "--training", "full", "--output", tmp_path / "out")
    job(*command, "--training", training, "--selection", "all", "--output", tmp_path / "out")
    job("convert", "--model", tmp_path / "out", "--to-moses", tmp_path / "again")
    job("convert", "--from-moses", tmp_path / "again/moses.ini", "--model", tmp_path / "back")
    adapted, back = (
        [own[0].score for own in Translator.load(tmp_path / name).nbest(TEXT[:20], 1)] for name in ("out", "back")
    )
    assert back == pytest.approx(adapted, abs=0.01)
    assert sum(len(table.shard().keys) for table in open_model(tmp_path / "out").tables) > len(
        open_model(weak).tables[0].shard().keys
    )


def test_what_cannot_be_done(selftrain):
    with pytest.raises(InputError, match=r"every line of .*text is blank or too long"):
        selftrain(lines=["mot " * 200, ""])
    for flags, message in [
        (["--selection", "threshold"], "fitted on a dev set"),
        (["--consensus"], "several source languages"),
    ]:
        with pytest.raises(InputError, match=message):
            selftrain(*flags)


def test_draws_of_one_sentence_do_not_vouch_for_each_other():
    drawn = paired(Sentences(np.array([4, 9]), ragged([[3], [4]])), ragged([[5]] * 60), np.array([30, 30]))
    assert [len(set(own)) for own in np.split(folds_of(drawn.line, 10, 1), 2)] == [1, 1]


def test_an_additional_table_keeps_the_phrases_of_a_single_sentence(job, toy_model, tmp_path):
    line, flags = (
        "le chat voit un pont .",
        ["--selection", "all", "--nbest", 1, "--rounds", 1, "--output", tmp_path / "out"],
    )
    plain = shutil.copytree(toy_model, tmp_path / "plain")
    (plain / "data/dev.json").write_text("[]")
    job("selftrain", "--model", plain, "--monolingual", write_lines(tmp_path / "text", [line]), *flags)
    model, words = open_model(tmp_path / "out"), line.split()
    every = {" ".join(words[a:b]) for b in range(len(words) + 1) for a in range(b)}
    assert phrases(model.tables[1].shard(), model.vocabulary.words) == every


def test_a_model_may_be_adapted_in_place(job, weak, tmp_path):
    model = shutil.copytree(weak, tmp_path / "model")
    text = write_lines(tmp_path / "text", TEXT)
    job("selftrain", "--model", model, "--monolingual", text, "--rounds", 1, "--output", model)
    assert len(open_model(model).tables) == 2
