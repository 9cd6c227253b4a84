import json
import shutil

import pytest
from foldwise.jobs import retrain

from foldwise import InputError, Translator
from foldwise.cluster.job import parse
from foldwise.errors import Busy
from foldwise.formats.tables.corrections import Journal
from foldwise.storage import paths
from tests.samples import ROOT, command, read_lines, retraining_config, sentence_pairs, write_corpus

GOOD = sentence_pairs(300)
SWAPPED = [(source, target.replace("the", "thy").replace("this", "yon")) for source, target in GOOD]


@pytest.fixture(scope="module")
def history(job, tmp_path_factory):
    """A store after a weak corpus, a better one and a spoilt one, and what each run said."""
    folder = tmp_path_factory.mktemp("retrain")
    config, runs = retraining_config(folder), []
    for pairs in (GOOD[:4], [*GOOD, (read_lines(folder / "heldout.src")[0].upper(), "leaked")], SWAPPED):
        write_corpus(folder, pairs)
        runs.append(job("retrain", "--config", config))
    return folder, runs


@pytest.fixture
def copy(history, tmp_path):
    return shutil.copytree(history[0], tmp_path / "copy")


def test_better_candidates_are_promoted_and_worse_ones_leave_no_trace(history):
    folder, runs = history
    assert [(run["status"], run["current"]) for run in runs] == [
        ("promoted", "0001"),
        ("promoted", "0002"),
        ("rejected", "0002"),
    ]
    assert runs[1]["heldout"]["baseline"] == runs[0]["heldout"]["score"] < runs[1]["heldout"]["score"]
    assert runs[2]["heldout"]["p_value"] < 0.05
    assert sorted(path.name for path in (folder / "store").iterdir()) == [".lock", "current", "store.json", "versions"]
    assert sorted(path.name for path in (folder / "store/versions").iterdir()) == ["0001", "0002"]
    assert Translator.load(folder / "store").translate(["le chat noir"]) == ["the black cat"]


def test_held_out_sentences_are_removed_from_training_and_reported(history):
    folder, runs = history
    held_out = set(read_lines(folder / "heldout.src"))
    expected = [n for n, (source, _) in enumerate(GOOD, 1) if source in held_out] + [301]
    assert runs[1]["heldout_removed"] == len(expected)
    assert [line.split("\t")[:2] for line in read_lines(folder / "store/versions/0002/dropped.tsv")[1:]] == [
        [str(n), "held out"] for n in expected
    ]


def test_unchanged_data_exits_without_java_even_after_a_move(copy):
    result = command(
        "retrain", "--config", copy / "retraining.toml", "--json", "--unchanged-exit-code", 99, env={"PATH": ""}
    )
    assert (result.returncode, json.loads(result.stdout)) == (
        99,
        {"status": "unchanged", "current": "0002", "last_status": "rejected"},
    )


def test_a_folder_without_corrections_so_far_changes_nothing(job, copy):
    folder = copy / "corrections"
    for step in (lambda: None, folder.mkdir, lambda: Journal(folder, "fr", "en")):
        step()
        assert job("retrain", "--config", copy / "retraining.toml", "--corpus", folder)["status"] == "unchanged"


def test_a_missing_file_or_main_corpus_is_still_an_error(job, copy):
    Journal(copy / "corrections", "fr", "en").add("un yak", "a yak")
    with pytest.raises(InputError, match=r"memory\.tmx"):
        job("retrain", "--config", copy / "retraining.toml", "--corpus", copy / "memory.tmx")
    held_out = ["--heldout-source", copy / "heldout.src", "--heldout-target", copy / "heldout.tgt"]
    with pytest.raises(InputError, match="memoriez"):
        job("retrain", "--store", copy / "store", *held_out, "--corpus", copy / "memoriez", copy / "corrections")


def test_changed_settings_count_as_a_change(copy):
    result = command("retrain", "--config", copy / "retraining.toml", "--json", "--order", 3, env={"PATH": ""})
    assert (result.returncode, json.loads(result.stdout)["status"]) == (2, "failed")
    assert "Java" in result.stderr and (copy / "store/current").read_text() == "0002\n"


@pytest.mark.parametrize(
    ("gate", "difference", "p_value", "promoted"),
    [
        ("not-worse", 0.0, 1.0, True), ("not-worse", -0.3, 0.4, True), ("not-worse", -0.3, 0.01, False), ("not-worse", -4, 0.4, False),
        ("better", 0.3, 0.4, False), ("better", 0.3, 0.01, True), ("better", -0.3, 0.01, False),
    ],
)  # fmt: skip
def test_the_gates(gate, difference, p_value, promoted):
    options = parse(retrain.Options, {"config": ROOT / "conf/retraining.toml", "gate": gate})
    assert retrain.passes({"baseline": 30, "difference": difference, "p_value": p_value}, options) == promoted


def test_list_rollback_and_prune(job, copy):
    store = ["--store", copy / "store"]
    assert [entry["version"] for entry in job("versions", *store)["versions"]] == ["0001", "0002"]
    assert job("versions", "rollback", *store)["current"] == "0001"
    assert job("retrain", "--config", copy / "retraining.toml")["current"] == "0001"
    with pytest.raises(InputError, match="no earlier version"):
        job("versions", "rollback", *store)
    assert job("versions", "prune", *store, "--keep", 1)["removed"] == []
    assert job("versions", "rollback", *store, "--to", 2)["current"] == "0002"
    assert job("versions", "prune", *store, "--keep", 1)["removed"] == ["0001"]
    assert job("lookup", "--model", copy / "store", "chat")["translations"][0]["target"] == "cat"


def test_rollback_refuses_a_damaged_version(job, copy):
    (copy / "store/versions/0001/lm0.npy").unlink()
    with pytest.raises(InputError, match="damaged"):
        job("versions", "rollback", "--store", copy / "store")
    assert (copy / "store/current").read_text() == "0002\n"


def test_a_locked_newer_or_foreign_store_is_left_alone(job, copy):
    config = ["--config", copy / "retraining.toml"]
    with paths.held(copy / "store/.lock"), pytest.raises(Busy):
        job("retrain", *config)
    with pytest.raises(InputError, match="is not a store"):
        job("retrain", *config, "--store", copy)
    (copy / "store/store.json").write_text('{"format": "foldwise-store", "format_version": 2}')
    with pytest.raises(InputError, match="newer"):
        Translator.load(copy / "store")
