"""`retrain --incremental`, against what a full training makes of the same files."""

import json
import shutil

import pyarrow.parquet as pq
import pytest

from foldwise import Translator
from foldwise.arrays.flat import row
from foldwise.errors import InputError
from foldwise.translation.increments import learning, novelties
from foldwise.translation.model.folder import open_system
from tests.samples import STORED, checksums, natural_pairs, retraining_config, sentence_pairs, write_corpus

OLD = sentence_pairs(300)
ZEBRAS = [
    (source.replace("chat", "zèbre"), target.replace("cat", "zebra"))
    for source, target in sentence_pairs(200, seed=5)
    if "chat" in source
][:30]
DEFAULT_MODEL = ["--estimator", "cvem", "--hold-out", 0, "--order", 3, "--iterations", 2]


@pytest.fixture(scope="module", autouse=True)
def small_sample():
    """So that most of these few pairs are passed over, as they are in a corpus of the usual size."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(novelties, "FEWEST_FOR_COMPANY", 20)
        patch.setattr(novelties, "LEARNT_PER_UNKNOWN", 0)
        yield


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

    added_links = after.model.aligner.pair_counts.sum() - before.model.aligner.pair_counts.sum()
    new_pairs = pq.read_table(after.folder / "data" / after.manifest.data.parts[-1].name).to_pylist()
    assert len(new_pairs) == len(ZEBRAS) and added_links == sum(len(pair["links"]) for pair in new_pairs)

    translator = Translator.load(folder / "store")
    assert translator.translate(["le zèbre noir"]) == ["the black zebra"]
    assert translator.segments([ZEBRAS[0][0]])[0].origin == "memory"


def test_an_increment_does_not_depend_on_how_the_work_is_cut(retrain, first, second, tmp_path):
    folder = shutil.copytree(first, tmp_path / "copy")
    retrain(folder, ZEBRAS + OLD, "--partitions", 3)
    assert checksums(folder / "store/versions/0002") == checksums(second[0] / "store/versions/0002")


def pair_counts(version):
    """Return how often each phrase pair was seen, by its spelling."""
    model = open_system(version).model
    table = model.tables[0].shard()

    def spelt(side, number):
        return " ".join(model.vocabulary.words[word] for word in row(side, number))

    return {(spelt(table.source, n), spelt(table.target, n)): count for n, count in enumerate(table.counts[:, 2])}


@pytest.mark.parametrize("most_recent", [1000, 10], ids=["learnt together", "on a new base"])
def test_two_increments_learn_what_one_does(retrain, first, second, tmp_path, monkeypatch, most_recent):
    monkeypatch.setattr(learning, "MOST_RECENT_PAIRS", most_recent)
    folder = shutil.copytree(first, tmp_path / "copy")
    retrain(folder, ZEBRAS[:15] + OLD)
    assert (folder / "store/versions/0002/data/base").is_dir() == (most_recent > 15)
    assert retrain(folder, ZEBRAS + OLD)["pairs_added"] == 15
    twice = pair_counts(folder / "store/versions/0003")
    once = pair_counts(second[0] / "store/versions/0002")
    assert twice["zèbre", "zebra"] == sum(source.count("zèbre") for source, _ in ZEBRAS)
    shared = twice.keys() & once
    assert len(shared) > 0.95 * len(once)
    if most_recent > 15:  # a new base has lost the counts of what it pruned
        assert {pair: twice[pair] for pair in shared} == {pair: once[pair] for pair in shared}


def test_a_damaged_base_is_reported(retrain, second, tmp_path):
    folder = shutil.copytree(second[0], tmp_path / "copy")
    (folder / "store/versions/0002/data/base/stream.bin").write_bytes(b"cut short")
    with pytest.raises(InputError, match=r"data/base/stream\.bin is missing or changed"):
        retrain(folder, [*ZEBRAS, *OLD, ("un lion .", "a lion .")])


def test_raw_text_is_remembered_counted_and_cased_as_in_a_full_training(job, tmp_path):
    old = [*natural_pairs()[:300], ("The dog", ""), ("A " + "very " * 120 + "long one", "Un long")]
    old.append(("The theatre", "Le thÃ©Ã¢tre"))
    new = [("Dog sees zebra.", "Chien voit zèbre."), ("", "Rien"), (old[0][0], "Une autre phrase."), old[1]]
    flags = ["--config", retraining_config(tmp_path), "--tokenizer", "moses", "--source-lang", "en"]
    flags += ["--target-lang", "fr", "--extras", "none", "--no-deduplicate", "--hold-out", 0, "--order", 2]
    flags += ["--min-gain", -100, "--significance", 1e-9]
    write_corpus(tmp_path, old)
    job("retrain", *flags)
    write_corpus(tmp_path, old[:100] + new + old[100:])
    assert job("retrain", *flags, "--incremental")["pairs_added"] == 2
    job("retrain", *flags, "--force")

    versions = [tmp_path / "store/versions" / name for name in ("0002", "0003")]
    increment, full = map(open_system, versions)
    for name in ("pairs_read", "pairs_kept", "dropped"):
        assert increment.manifest.counts[name] == full.manifest.counts[name]
    memories = [{name: crc for name, crc in checksums(one).items() if name.startswith("memory")} for one in versions]
    assert memories[0] and memories[0] == memories[1]
    assert (versions[0] / "dropped.tsv").read_text() == (versions[1] / "dropped.tsv").read_text()
    assert not increment.model.vocabulary.source_count("Dog") and not full.model.vocabulary.source_count("Dog")


class Stopped(Exception):
    pass


@pytest.mark.parametrize(
    ("pairs", "flags", "reason"),
    [
        (ZEBRAS[1:] + OLD, [], "1 of the current version's pairs have been changed or removed"),
        ([(ZEBRAS[0][0], "a horse ."), *ZEBRAS[1:], *OLD], [], "1 of the current version's pairs have been changed"),
        (ZEBRAS + OLD + [(f"mot{n} .", f"word{n} .") for n in range(40)], [], "70 pairs have been added to the"),
        (ZEBRAS + [pair for pair in OLD if pair != OLD[7]], [], "have been changed or removed"),
        (ZEBRAS + OLD, ["--heldout-source", "new.src", "--heldout-target", "new.tgt"], "changed or removed"),
        (ZEBRAS + OLD, ["--classes", 7], "trained with another --classes"),
        (ZEBRAS + OLD, ["--dev-corpus", "dev.tsv"], "the dev set has changed"),
    ],
    ids=[
        "removed",
        "changed",
        "too many with the last increment's",
        "passed over",
        "now held out",
        "settings",
        "dev set",
    ],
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
    write_corpus(tmp_path, OLD[:1], "new")
    with pytest.raises(Stopped):
        retrain(shutil.copytree(second[0], tmp_path / "copy"), pairs, *flags)
    assert sum(line.startswith("training in full") and reason in line for line in said) == 1


def test_a_store_of_an_earlier_release_is_trained_in_full(job, tmp_path):
    shutil.copytree(STORED / "store-1", tmp_path / "store")
    settings = json.loads((tmp_path / "store/versions/0001/manifest.json").read_text())["settings"]
    write_corpus(tmp_path, sentence_pairs(85))
    flags = ["--max-phrase-length", settings["max_phrase_length"], "--order", settings["order"], "--incremental"]
    assert job("retrain", "--config", retraining_config(tmp_path), *flags)["training"] == "full"


def test_a_stored_increment_takes_another(job, tmp_path):
    shutil.copytree(STORED / "increment-3", tmp_path / "store")
    write_corpus(tmp_path, [*sentence_pairs(85), ("le loup", "the wolf")])
    flags = ["--max-phrase-length", 3, "--order", 2, "--extras", "none", "--incremental"]
    assert job("retrain", "--config", retraining_config(tmp_path), *flags)["pairs_added"] == 1
    manifest = open_system(tmp_path / "store/versions/0003").manifest
    assert (manifest.counts["added_pairs"], manifest.data.base.last_line) == (6, 80)


def test_a_new_word_is_cut_into_the_models_subwords(retrain, tmp_path):
    retraining_config(tmp_path)
    flags = ["--subwords", 60, "--subword-sides", "both", "--extras", "none"]
    retrain(tmp_path, OLD, *flags)
    assert retrain(tmp_path, OLD + ZEBRAS, *flags, "--min-gain", -100, "--significance", 1e-9)["pairs_added"] == 30
    (best,) = Translator.load(tmp_path / "store").translate(["le zèbre"])
    assert best == "the zebra"
