"""Through viewfs, where Python's `open` on a path that it was given would fail."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from foldwise import InputError
from foldwise.cluster.run import Run
from foldwise.errors import Busy
from foldwise.files import locks
from foldwise.settings import RunSettings
from foldwise.storage import leases
from foldwise.storage.hadoop import HadoopPath
from tests.samples import checksums, read_lines, retraining_config, sentence_pairs, write_corpus, write_lines


def test_training_and_translating(job, view, tmp_path, toy_model, monkeypatch):
    fetched, download = [], HadoopPath.download
    monkeypatch.setattr(HadoopPath, "download", lambda own, to: [fetched.append(own.name), download(own, to)])
    write_corpus(tmp_path, sentence_pairs(400))
    corpus = ["--source", f"{view}/*.src", "--target", f"{view}/corpus.tgt", "--tokenizer", "none"]
    for _ in range(2):  # the second replaces the first
        job("prepare", *corpus, "--output", f"{view}/prepared")
    job("train", "--corpus", f"{view}/prepared", "--work-dir", f"{view}/work", "--model", f"{view}/m")
    assert checksums(tmp_path / "m") == checksums(toy_model)
    write_lines(tmp_path / "in", ["le chat noir"])
    translate = ["translate", "--model", f"{view}/m", "--input", f"{view}/in", "--output", f"{view}/out"]
    for limit in (100, 0):
        job(*translate, "--partitions", 2, "--max-table-mb", limit)
        assert read_lines(tmp_path / "out") == ["the black cat"]
    assert set(fetched) == {"manifest.json"}, "the driver fetches neither the text nor the model"
    manifest = json.loads((tmp_path / "m/manifest.json").read_text())
    manifest["files"]["lm0.npy"]["crc32"] += 1
    (tmp_path / "m/manifest.json").write_text(json.dumps(manifest))
    (tmp_path / "m/.manifest.json.crc").unlink()
    with pytest.raises(InputError, match=r"m/lm0\.npy has been cut short or changed"):
        job(*translate, "--partitions", 2)
    assert not [*(tmp_path / "work").iterdir(), *tmp_path.glob("*.tmp"), *tmp_path.rglob("*.elsewhere")]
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
    monkeypatch.setattr(leases, "HEARTBEAT_SECONDS", 0.1)
    with Run(RunSettings(), spark) as run:
        with locks.locked(run, view), pytest.raises(Busy), locks.locked(run, view):
            pass
        monkeypatch.setattr(leases, "PATIENCE_SECONDS", 0.5)
        (tmp_path / ".leases/7").touch()
        with locks.locked(run, view):
            assert (tmp_path / ".leases/8").exists()
    assert not list((tmp_path / ".leases").glob("[0-9]*"))


def test_an_unknown_file_system_is_a_clear_error(job):
    with pytest.raises(InputError, match="cannot open nosuchfs:/model"):
        job("lookup", "--model", "nosuchfs:/model", "chat")


def test_of_racing_writers_one_creates_the_file(spark, view):
    with Run(RunSettings(), spark) as run, ThreadPoolExecutor(8) as pool:
        file = run.open(f"{view}/file")
        won = list(pool.map(lambda number: file.write_if(b"%d" % number, None), range(8)))
        assert won.count(True) == 1 and file.read_bytes() == b"%d" % won.index(True)
        assert run.children(view) == ["file"]
