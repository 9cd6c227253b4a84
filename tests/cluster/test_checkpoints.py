import os
import time

import pytest

from foldwise import InputError
from foldwise.cluster import checkpoints
from foldwise.cluster.run import Run
from foldwise.settings import RunSettings
from foldwise.storage.leases import temporary_folder
from foldwise.translation.training import steps
from foldwise.translation.versions.store import Store
from tests.samples import as_blocks, checksums, sentence_pairs, write_corpus, write_lines


@pytest.fixture
def interrupted(job, tmp_path, monkeypatch, caplog):
    """The flags of a run that failed while it wrote its phrase table."""
    caplog.set_level("INFO", "foldwise")
    flags = [*write_corpus(tmp_path, sentence_pairs(400)), "--tokenizer", "none", "--model", tmp_path / "a, [b]" / "m"]
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(steps, "packed_layout", lambda *_: 1 / 0)
        job("train", *flags)
    caplog.clear()
    return flags


def test_the_same_command_resumes_to_the_same_model_and_cleans_up(job, interrupted, toy_model, caplog):
    assert len([*interrupted[-1].parent.glob(".m.work/*-iteration-[0-9]*")]) == 2  # the aligner's last, and EM's
    job("train", *interrupted)
    assert all(f"resuming: {name}" in caplog.text for name in ("cleaning is", "alignment is", "EM iteration"))
    assert "HMM" not in caplog.text
    assert checksums(interrupted[-1]) == checksums(toy_model)
    assert [path.name for path in interrupted[-1].parent.iterdir()] == ["m"]


def test_a_changed_setting_reuses_only_what_comes_before_it(job, interrupted, caplog):
    job("train", *interrupted, "--segmentation-prior", 2, "--extras", "none")
    assert "resuming: alignment" in caplog.text and "resuming: EM" not in caplog.text


def test_a_changed_input_reuses_nothing(job, interrupted, tmp_path, caplog):
    (tmp_path / "corpus.tgt").write_text((tmp_path / "corpus.tgt").read_text().replace("cat", "cot"))
    job("train", *interrupted, "--extras", "none")
    assert "resuming" not in caplog.text


def test_on_a_cluster_an_iteration_does_not_depend_on_those_before(spark, tmp_path, monkeypatch):
    """Spark recomputes a lost block from its lineage, so that must not grow."""
    monkeypatch.setattr(checkpoints, "is_local", lambda _: False)
    start, lineages = as_blocks(spark, [1, 2]), []
    with Run(RunSettings(), spark) as run, checkpoints.checkpoints_for(run, str(tmp_path / "m")) as saved:
        done = checkpoints.Iterations(saved, "doubling", start)
        for _ in range(3):
            done.add(lambda: (done.last or start).map(lambda own: 2 * own).relayed(), int)
            lineages.append(done.last.rows(lambda _, own: [own]).toDebugString().count(b"\n"))
        again = checkpoints.Iterations(saved, "doubling", start)
        assert (again.scores, again.last.collect()) == ([6, 12, 24], [8, 16]) and len(set(lineages)) == 1


def test_temporary_folders_of_dead_runs_are_swept(spark, tmp_path):
    for name, age in (("input-" + "a" * 16, 1000), ("input-" + "b" * 16, 5), ("input-of-a-user", 1000)):
        (tmp_path / name).mkdir()
        os.utime(write_lines(tmp_path / name / "alive", []), (time.time() - age,) * 2)
    with Run(RunSettings(), spark) as run, temporary_folder(run.open(tmp_path.as_uri()), "input-") as own:
        assert (tmp_path / own.name / "alive").exists()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["input-" + "b" * 16, "input-of-a-user"]


@pytest.mark.parametrize("location", ["s3a://bucket/store", "abfss://box@account/store", "dbfs:/store", "new://a/b"])
def test_a_store_that_cannot_be_made_safe_is_refused_before_it_is_touched(location):
    with pytest.raises(InputError, match="no conditional writes"), Store(None, location).writing():
        pass
