"""Through viewfs, where Python's `open` on a path that it was given would fail."""

import pytest

from foldwise import InputError
from foldwise.cluster.run import Run
from foldwise.errors import Busy
from foldwise.files import locks
from foldwise.settings import RunSettings
from tests.samples import checksums, read_lines, retraining_config, sentence_pairs, write_corpus, write_lines


@pytest.fixture
def view(spark, tmp_path):
    """A URI under which tmp_path appears."""
    table = tmp_path.name.replace("_", "-").lower()
    spark._jsc.hadoopConfiguration().set(f"fs.viewfs.mounttable.{table}.link./data", tmp_path.as_uri())
    return f"viewfs://{table}/data"


def test_training_and_translating(job, view, tmp_path, toy_model):
    write_corpus(tmp_path, sentence_pairs(400))
    corpus = ["--source", f"{view}/*.src", "--target", f"{view}/corpus.tgt", "--tokenizer", "none"]
    for _ in range(2):  # the second replaces the first
        job("prepare", *corpus, "--output", f"{view}/prepared")
    job("train", "--corpus", f"{view}/prepared", "--work-dir", f"{view}/work", "--model", f"{view}/m")
    assert checksums(tmp_path / "m") == checksums(toy_model)
    write_lines(tmp_path / "in", ["le chat noir"])
    job("translate", "--model", f"{view}/m", "--input", f"{view}/in", "--output", f"{view}/out", "--partitions", 2)
    assert read_lines(tmp_path / "out") == ["the black cat"]
    assert not [*(tmp_path / "work").iterdir(), *tmp_path.glob("*.tmp")]
    with pytest.raises(InputError, match="absent does not exist"):
        job("evaluate", "--hypothesis", f"{view}/out", "--reference", f"{view}/absent")


def test_a_store(job, view, tmp_path):
    config = retraining_config(tmp_path, store=f"{view}/store")
    for size in (20, 200):
        write_corpus(tmp_path, sentence_pairs(size))
        assert job("retrain", "--config", config)["status"] == "promoted"
    assert job("retrain", "--config", config)["status"] == "unchanged"
    assert job("versions", "prune", "--store", f"{view}/store", "--keep", 1)["removed"] == ["0001"]
    assert job("lookup", "--model", f"{view}/store", "chat")["translations"][0]["target"] == "cat"


def test_a_lease_stops_a_second_run_only_while_its_holder_lives(spark, view, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.1)
    with Run(RunSettings(), spark) as run:
        with locks.locked(run, view), pytest.raises(Busy), locks.locked(run, view):
            pass
        monkeypatch.setattr(locks, "PATIENCE_SECONDS", 0.5)
        (tmp_path / ".leases/7").touch()
        with locks.locked(run, view):
            assert (tmp_path / ".leases/8").exists()
    assert not list((tmp_path / ".leases").glob("[0-9]*"))


def test_an_unknown_file_system_is_a_clear_error(job):
    with pytest.raises(InputError, match="cannot open nosuchfs:/model"):
        job("lookup", "--model", "nosuchfs:/model", "chat")
