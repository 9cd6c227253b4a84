"""Kills, interrupts, full disks and overlapping runs, with real processes."""

import json
import os
import shutil
import signal
import subprocess
import sys

import pytest

from foldwise import Translator
from tests.processes import Started, is_alive, wait_until
from tests.samples import checksums, command, retraining_config, sentence_pairs, write_corpus

pytestmark = pytest.mark.slow
DAEMON = "foldwise.cluster.local.daemon"  # the module that Python workers are forked from


@pytest.fixture
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("t")


@pytest.fixture
def train(tmp_path, scratch):
    flags = ["train", *write_corpus(tmp_path, sentence_pairs(400)), "--tokenizer", "none", "--partitions", 2]

    def start(model=tmp_path / "out/m"):
        return Started.foldwise(tmp_path / "log", *flags, "--model", model, env=os.environ | {"TMPDIR": str(scratch)})

    return start


@pytest.fixture
def earlier(toy_model, tmp_path):
    """A model already in the place of the next, to which its owner has added a file."""
    folder = shutil.copytree(toy_model, tmp_path / "out/m")
    (folder / "notes.txt").write_text("mine")
    os.utime(folder / "manifest.json", (0, 0))
    return folder


def is_the_earlier_model(folder):
    return (folder / "manifest.json").stat().st_mtime == 0


def test_killing_the_driver_anywhere_loses_nothing_and_the_same_command_resumes(train, earlier, toy_model, scratch):
    for moment in ("Model 2, iteration 2", "  iteration 2: cross", "language model of classes", "report"):
        with train() as run:
            run.wait_for(moment)
            others = run.descendants()
            run.process.kill()
            wait_until(lambda others=others: not any(map(is_alive, others)))
        assert is_the_earlier_model(earlier) and Translator.load(earlier).translate(["le chat"]) == ["the cat"]
        assert ("resuming: EM iteration" in run.said) == (moment == "language model of classes")
    with train() as run:
        assert run.finish() == 0, run.said
    assert all(
        f"resuming: {name} is done" in run.said
        for name in ("alignment", "the phrase table", "the language model of words")
    )
    assert not is_the_earlier_model(earlier) and checksums(earlier) == checksums(toy_model)
    assert (earlier / "notes.txt").read_text() == "mine"
    assert [path.name for path in earlier.parent.iterdir()] == ["m"]
    assert not list(scratch.glob("foldwise-run-*"))


@pytest.mark.parametrize("moment", ["while Java starts", "HMM, iteration 1"])
def test_ctrl_c_leaves_no_jvm(train, earlier, moment):
    with train() as run:
        others = wait_until(
            lambda: [p for p in run.descendants() if is_alive(p) and "SparkSubmit" in " ".join(p.cmdline())]
        )
        if moment != "while Java starts":
            run.wait_for(moment)
        os.killpg(run.process.pid, signal.SIGINT)  # as a terminal does
        assert run.finish() == 1
        assert not any(map(is_alive, others))
    assert "interrupted" in run.said and "Traceback" not in run.said and is_the_earlier_model(earlier)


def test_killing_a_python_worker_changes_nothing(train, toy_model, tmp_path):
    with train() as run:
        run.wait_for("  iteration 1: cross")
        workers = [p for p in run.descendants() if is_alive(p) and DAEMON in p.cmdline() and not p.children()]
        assert workers
        for worker in workers:
            worker.kill()
        assert run.finish() == 0, run.said
    assert checksums(tmp_path / "out/m") == checksums(toy_model)


def test_a_jvm_out_of_memory_is_an_error_and_not_a_hang(tmp_path):
    script = """
from foldwise.cluster.job import launch
from foldwise.settings import RunSettings
launch(RunSettings, lambda run, _: run.spark.parallelize([0], 1).map(lambda _: bytes(200_000_000)).collect())
"""
    environment = os.environ | {"SPARK_DRIVER_MEMORY": "512m"}
    with Started(tmp_path / "log", sys.executable, "-c", script, env=environment) as run:
        assert run.finish() == 1
    assert "ran out of memory" in run.said and "Traceback" not in run.said


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_leaves_the_model_and_the_outputs_whole(train, toy_model, small_disk, tmp_path):
    model, output = shutil.copytree(toy_model, small_disk / "m"), small_disk / "out"
    output.write_text("earlier\n")
    with train(model) as run:
        run.wait_for("  iteration 1: cross")
        with pytest.raises(OSError, match="No space"), (small_disk / "filler").open("wb", buffering=0) as filler:
            while filler.write(bytes(4096)):
                pass
        assert run.finish() in (1, 2)
    assert "No space left" in run.said and "Traceback" not in run.said
    assert Translator.load(model).translate(["le chat"]) == ["the cat"]
    result = command("translate", "--model", model, "--output", output, input="le chat " * 50_000)
    assert result.returncode == 1 and "No space left" in result.stderr and output.read_text() == "earlier\n"


def test_overlapping_and_dead_retraining_runs(tmp_path):
    arguments = ["retrain", "--config", retraining_config(tmp_path), "--json"]

    def outcome():
        result = command(*arguments)
        return result.returncode, json.loads(result.stdout)["status"]

    write_corpus(tmp_path, sentence_pairs(200))
    with Started.foldwise(tmp_path / "log", *arguments) as first:
        first.wait_for("prepare")
        first.process.suspend()
        assert outcome() == (1, "failed")
        first.process.kill()
        first.process.wait()
    assert [outcome(), outcome()] == [(0, "promoted"), (0, "unchanged")]

    write_corpus(tmp_path, sentence_pairs(300))
    with Started.foldwise(tmp_path / "log", *arguments, "--keep", 1) as second:
        while second.process.poll() is None:  # a reader all through a promotion
            assert Translator.load(tmp_path / "store").translate(["le chat"], threads=1) == ["the cat"]
    assert (second.process.returncode, (tmp_path / "store/current").read_text()) == (0, "0002\n")

    write_corpus(tmp_path, [(source, "nonsense") for source, _ in sentence_pairs(50)])
    assert outcome() == (3, "rejected")
