"""Jobs on a standalone cluster, and on HDFS."""

import json

import pytest

from foldwise.cluster.run import Run
from foldwise.settings import RunSettings
from tests.clusters import executors
from tests.processes import wait_until
from tests.samples import (
    STORED,
    checksums,
    read_lines,
    retraining_config,
    sense_examples,
    sentence_pairs,
    write_corpus,
    write_lines,
)

pytestmark = pytest.mark.slow
COUNTING = """
from foldwise.cluster.job import launch
from foldwise.jobs import train
from foldwise.translation.phrases import counting, stages

def count_pairs(*arguments):
    with open({!r}, "a") as file:
        file.write("1")
    return counting.count_pairs(*arguments)

stages.count_pairs = count_pairs
launch(train.Options, train.run)
"""


def test_the_cluster_trains_the_local_model_although_an_executor_is_killed(cluster, toy_model, tmp_path):
    submit, workers = cluster
    write_corpus(tmp_path, sentence_pairs(400))
    mount, view = f"spark.hadoop.fs.viewfs.mounttable.shared.link./data={tmp_path.as_uri()}", "viewfs://shared/data"
    flags = ["--source", "corpus.src", "--target", f"{view}/corpus.tgt", "--tokenizer", "none", "--partitions", 2]
    flags += ["--work-dir", f"{view}/work", "--model", f"{view}/m"]
    script = write_lines(tmp_path / "counting.py", [COUNTING.format(str(tmp_path / "extractions"))])
    with submit(tmp_path / "log", script, *flags, conf=[mount]) as run:
        run.wait_for("  iteration 2: cross")
        assert all(map(executors, workers))
        (victim,) = executors(workers[0])
        victim.kill()
        assert run.finish() == 0, run.said[-3000:]
    assert "finished with state EXITED" in workers[0].said
    assert (tmp_path / "extractions").read_text() == "11", "each block is extracted once"
    assert checksums(tmp_path / "m") == checksums(toy_model)
    assert not list((tmp_path / "work").iterdir())
    wait_until(lambda: not any(map(executors, workers)))


def test_the_cluster_translates_with_a_model_and_text_that_only_the_driver_has(cluster, toy_model, tmp_path):
    pairs = sentence_pairs(600)[:400]
    write_lines(tmp_path / "in", [source for source, _ in pairs])
    flags = ["--model", toy_model, "--input", "in", "--output", "out", "--max-table-mb", 0]
    with cluster[0](tmp_path / "log", "translate", *flags) as run:
        assert run.finish() == 0, run.said[-3000:]
    assert "the input needs" in run.said and "Exception" not in run.said
    assert read_lines(tmp_path / "out") == [target for _, target in pairs]


@pytest.mark.parametrize("name", ["filter", "pick", "selftrain", "parse", "yarowsky"])
def test_the_cluster_gives_what_one_machine_does(cluster, job, toy_model, tmp_path, name):
    new = write_lines(tmp_path / "new", (source for source, _ in sentence_pairs(40, seed=5)))
    uses = write_lines(tmp_path / "uses", (text for _, text in sense_examples(40)))
    flags = {
        "filter": ["--input", new, "--against", new, "--top", 5, "--decay", 0.5, "--max-broadcast-mb", 0],
        "pick": ["--model", toy_model, "--pool", new, "--count", 5, "--strategy", "reverse"],
        "selftrain": ["--model", toy_model, "--monolingual", new, "--rounds", 1, "--training", "mixture"],
        "parse": [
            "--model",
            STORED / "grammar-1",
            "--input",
            write_lines(tmp_path / "text", ["the cat sees a dog."] * 50),
        ],
        "yarowsky": [
            "--model",
            tmp_path / "rules",
            "--input",
            uses,
            "--seeds",
            write_lines(tmp_path / "seeds", ["near=mud a", "near=fee b"]),
        ],
    }[name]
    job(name, *flags, "--output", tmp_path / "here")
    with cluster[0](tmp_path / "log", name, *flags, "--output", "there") as run:
        assert run.finish() == 0, run.said[-3000:]
    content = checksums if name == "selftrain" else read_lines
    assert content(tmp_path / "there") == content(tmp_path / "here")


@pytest.fixture
def files(spark):
    with Run(RunSettings(), spark) as run:
        yield run


def test_from_hdfs_to_hdfs_through_a_killed_driver_and_a_killed_executor(cluster, hdfs, files, toy_model, tmp_path):
    (submit, workers), pairs, home = cluster, sentence_pairs(400), f"{hdfs}/one"
    for side, path in zip(("src", "tgt"), write_corpus(tmp_path, pairs)[1::2]):
        files.open(f"{home}/{side}").upload(path)
    flags = ["--source", f"{home}/src", "--target", f"{home}/tgt", "--tokenizer", "none", "--partitions", 2]
    flags += ["--work-dir", f"{home}/work", "--model", f"{home}/m"]
    with submit(tmp_path / "first", "train", *flags) as run:
        run.wait_for("HMM, iteration 2")
    files.write_text(f"{home}/.m.foldwise-0123abcd.tmp", "as a driver leaves it that is killed while it uploads")
    assert files.children(f"{home}/work")
    wait_until(lambda: not any(map(executors, workers)))
    with submit(tmp_path / "log", "train", *flags) as run:
        run.wait_for("  iteration 2: cross")
        executors(workers[0])[0].kill()
        assert run.finish() == 0 and "resuming: alignment iteration" in run.said, run.said[-3000:]
    assert checksums(files.fetch_one(f"{home}/m").path) == checksums(toy_model)
    flags = ["--model", f"{home}/m", "--input", f"{home}/src", "--output", f"{home}/out", "--work-dir", f"{home}/work"]
    with submit(tmp_path / "log", "translate", *flags) as run:
        assert run.finish() == 0, run.said[-3000:]
    assert files.read_text(f"{home}/out").splitlines() == [target for _, target in pairs]
    assert files.children(home) == ["m", "out", "src", "tgt", "work"] and not files.children(f"{home}/work")


def test_retraining_with_all_its_files_on_hdfs(cluster, hdfs, files, tmp_path):
    (tmp_path / "files").mkdir()
    write_corpus(tmp_path / "files", sentence_pairs(100))
    name, home = retraining_config(tmp_path / "files").name, f"{hdfs}/two"
    files.open(home).upload(tmp_path / "files")
    flags = ["--config", f"{home}/{name}", "--status", f"{home}/status", "--unchanged-exit-code", 9]
    for status, code in (("promoted", 0), ("unchanged", 9)):
        with cluster[0](tmp_path / "log", "retrain", *flags) as run:
            assert run.finish() == code, run.said[-3000:]
        assert {"status": status, "exit_code": code}.items() <= json.loads(files.read_text(f"{home}/status")).items()


def test_tasks_act_as_the_user_who_submitted(cluster, hdfs, files, toy_model, tmp_path):
    home = files.open(f"{hdfs}/guest")
    (home / "in").write_bytes(b"le chat noir\n")
    home._system.setOwner(home._path, "guest", None)
    flags = ["--model", toy_model, "--input", home / "in", "--output", home / "out"]
    variables = {"HADOOP_USER_NAME": "guest", "SPARK_USER": "guest"}
    with cluster[0](tmp_path / "log", "translate", *flags, variables=variables) as run:
        assert run.finish() == 0, run.said[-3000:]
    assert (home / "out").read_bytes() == b"the black cat\n"
    assert home._system.getFileStatus((home / "out")._path).getOwner() == "guest"
