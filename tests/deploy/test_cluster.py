"""A standalone master and two workers on loopback, whose Python has nothing but the packed environment."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest

from tests.processes import Started, is_alive, wait_until
from tests.samples import ROOT, STORED, checksums, read_lines, sense_examples, sentence_pairs, write_corpus, write_lines

pytestmark = pytest.mark.slow
SPARK_HOME = Path(pyspark.__file__).parent


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A function that submits a job, and the workers."""
    home = tmp_path_factory.mktemp("cluster")
    subprocess.run([ROOT / "deploy/pack.sh", home / "env"], check=True, env=os.environ | {"PYTHON": sys.executable})
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home / "bare"], check=True)
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYSPARK", "PYTHON"))}
    environment |= {
        "SPARK_HOME": str(SPARK_HOME),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "FOLDWISE_PYTHON": str(home / "bare/bin/python"),
    }
    assert subprocess.run(
        [home / "bare/bin/python", "-c", "import foldwise"], env=environment, capture_output=True
    ).returncode
    port = free_port()
    master, settings = (
        f"spark://127.0.0.1:{port}",
        write_lines(home / "spark.conf", ["spark.master.rest.enabled false"]),
    )

    def daemon(name, kind, *flags):
        common = ["--host", "127.0.0.1", "--webui-port", free_port(), "--properties-file", settings]
        return Started(
            home / f"{name}.log",
            SPARK_HOME / "bin/spark-class",
            f"org.apache.spark.deploy.{kind}",
            *common,
            *flags,
            env=environment,
            cwd=home,
        )

    def submit(log, job, *arguments, conf=()):
        keys = ["spark.pyspark.python=./env/python", f"spark.pyspark.driver.python={home}/env/python", *conf]
        keys += ["spark.driver.host=127.0.0.1", "spark.ui.enabled=false", "spark.executor.memory=600m"]
        flags = [
            "--master",
            master,
            "--archives",
            f"{home}/env.tar.gz#env",
            *(word for key in keys for word in ("--conf", key)),
        ]
        return Started(
            log,
            SPARK_HOME / "bin/spark-submit",
            *flags,
            home / f"env/jobs/{job}.py",
            *arguments,
            env=environment,
            cwd=log.parent,
        )

    with contextlib.ExitStack() as stack:
        stack.enter_context(daemon("master", "master.Master", "--port", port)).wait_for("ALIVE")
        workers = [
            stack.enter_context(
                daemon(name, "worker.Worker", "--cores", 1, "--memory", "1g", "--work-dir", home / name, master)
            )
            for name in ("one", "two")
        ]
        for worker in workers:
            worker.wait_for("Successfully registered")
        yield submit, workers


def executors(worker):
    return [
        p for p in worker.process.children() if is_alive(p) and "CoarseGrainedExecutorBackend" in " ".join(p.cmdline())
    ]


def test_the_cluster_trains_the_local_model_although_an_executor_is_killed(cluster, toy_model, tmp_path):
    submit, workers = cluster
    write_corpus(tmp_path, sentence_pairs(400))
    mount, view = f"spark.hadoop.fs.viewfs.mounttable.shared.link./data={tmp_path.as_uri()}", "viewfs://shared/data"
    flags = ["--source", "corpus.src", "--target", f"{view}/corpus.tgt", "--tokenizer", "none", "--partitions", 2]
    with submit(
        tmp_path / "log", "train", *flags, "--work-dir", f"{view}/work", "--model", f"{view}/m", conf=[mount]
    ) as run:
        run.wait_for("  iteration 2: cross")
        assert all(map(executors, workers))
        (victim,) = executors(workers[0])
        victim.kill()
        assert run.finish() == 0, run.said[-3000:]
    assert "finished with state EXITED" in workers[0].said
    assert checksums(tmp_path / "m") == checksums(toy_model)
    assert not list((tmp_path / "work").iterdir())
    wait_until(lambda: not any(map(executors, workers)))


def test_the_cluster_translates_with_a_model_and_text_that_only_the_driver_has(cluster, toy_model, tmp_path):
    pairs = sentence_pairs(600)[:400]
    write_lines(tmp_path / "in", [source for source, _ in pairs])
    flags = ["--model", toy_model, "--input", "in", "--output", "out", "--max-table-mb", 0]
    with cluster[0](tmp_path / "log", "translate", *flags) as run:
        assert run.finish() == 0, run.said[-3000:]
    assert "the input needs" in run.said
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
