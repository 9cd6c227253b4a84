"""`retrain --incremental`, against what a full training makes of the same files."""

import json
import shutil

import pytest

from foldwise import Translator
from foldwise.translation.model.folder import open_system
from tests.samples import STORED, checksums, retraining_config, sentence_pairs, write_corpus

OLD = sentence_pairs(300)
ZEBRAS = [
    (source.replace("chat", "zèbre"), target.replace("cat", "zebra"))
    for source, target in sentence_pairs(200, seed=5)
    if "chat" in source
][:30]
DEFAULT_MODEL = ["--estimator", "cvem", "--hold-out", 0, "--order", 3, "--iterations", 2]


@pytest.fixture(scope="module")
def retrain(job):
    def run(folder, pairs, *flags):
        write_corpus(folder, pairs)
        return job("retrain", "--config", folder / "retraining.toml", "--incremental", *DEFAULT_MODEL, *flags)

    return run


@pytest.fixture(scope="module")
def first(retrain, tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    retraining_config(folder)
    assert retrain(folder, OLD)["why_full"] == "the store has no version yet"
    return folder


@pytest.fixture(scope="module")
def second(retrain, first, tmp_path_factory):
    """The new pairs stand before the old ones, as they do in a file whose name comes first."""
    folder = shutil.copytree(first, tmp_path_factory.mktemp("second") / "copy")
    return folder, retrain(folder, ZEBRAS + OLD)


def test_new_words_are_learnt_and_the_slow_parts_are_reused(second):
    folder, facts = second
    assert (facts["status"], facts["training"], facts["pairs_added"]) == ("promoted", "incremental", len(ZEBRAS))
    before, after = (open_system(folder / "store/versions" / version) for version in ("0001", "0002"))
    reused = [name for name in before.manifest.files if name.startswith(("network", "jumps", "traces", "letters"))]
    assert reused and all(after.manifest.files[name] == before.manifest.files[name] for name in reused)
    known = len(before.model.vocabulary)
    assert after.model.vocabulary.words[:known] == before.model.vocabulary.words
    assert (after.model.classes[:, :known] == before.model.classes).all()
    ids = after.model.vocabulary.ids
    assert after.model.vocabulary.source_counts[ids["zèbre"]] == sum(source.count("zèbre") for source, _ in ZEBRAS)

    translator = Translator.load(folder / "store")
    assert translator.translate(["le zèbre noir"]) == ["the black zebra"]
    assert translator.segments([ZEBRAS[0][0]])[0].origin == "memory"


def test_an_increment_does_not_depend_on_how_the_work_is_cut(retrain, first, second, tmp_path):
    folder = shutil.copytree(first, tmp_path / "copy")
    retrain(folder, ZEBRAS + OLD, "--partitions", 3)
    assert checksums(folder / "store/versions/0002") == checksums(second[0] / "store/versions/0002")


class Stopped(Exception):
    pass


@pytest.mark.parametrize(
    ("pairs", "flags", "reason"),
    [
        (ZEBRAS[1:] + OLD, [], "1 of the current version's pairs have been changed or removed"),
        ([(ZEBRAS[0][0], "a horse ."), *ZEBRAS[1:], *OLD], [], "1 of the current version's pairs have been changed"),
        (ZEBRAS + OLD + [(f"mot{n} .", f"word{n} .") for n in range(40)], [], "70 pairs have been added to the"),
        (ZEBRAS + OLD, ["--classes", 7], "trained with another --classes"),
        (ZEBRAS + OLD, ["--dev-corpus", "dev.tsv"], "the dev set has changed"),
    ],
    ids=["removed", "changed", "too many with the last increment's", "settings", "dev set"],
)
def test_it_trains_in_full_and_says_why(retrain, second, tmp_path, monkeypatch, pairs, flags, reason):
    from foldwise.jobs import retrain as module

    def stop(training, data):
        raise Stopped

    said = []
    monkeypatch.setattr(module, "train_model", stop)
    monkeypatch.setattr(module.log, "info", said.append)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dev.tsv").write_text("le chat\tthe cat\nle chien\tthe dog\n")
    with pytest.raises(Stopped):
        retrain(shutil.copytree(second[0], tmp_path / "copy"), pairs, *flags)
    assert sum(line.startswith("training in full") and reason in line for line in said) == 1


def test_a_store_of_an_earlier_release_is_trained_in_full(job, tmp_path):
    shutil.copytree(STORED / "store-1", tmp_path / "store")
    settings = json.loads((tmp_path / "store/versions/0001/manifest.json").read_text())["settings"]
    write_corpus(tmp_path, sentence_pairs(85))
    flags = ["--max-phrase-length", settings["max_phrase_length"], "--order", settings["order"], "--incremental"]
    assert job("retrain", "--config", retraining_config(tmp_path), *flags)["training"] == "full"


def test_a_new_word_is_cut_into_the_models_subwords(retrain, tmp_path):
    retraining_config(tmp_path)
    flags = ["--subwords", 60, "--subword-sides", "both", "--extras", "none"]
    retrain(tmp_path, OLD, *flags)
    assert retrain(tmp_path, OLD + ZEBRAS, *flags, "--min-gain", -100, "--significance", 1e-9)["pairs_added"] == 30
    (best,) = Translator.load(tmp_path / "store").translate(["le zèbre"])
    assert best == "the zebra"
