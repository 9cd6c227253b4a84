"""Installed as users install it, and run away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest

from foldwise.cli import JOBS
from tests.samples import (
    ROOT,
    STORED,
    checksums,
    command,
    conll,
    read_lines,
    sample_trees,
    sentence_pairs,
    write_corpus,
    write_lines,
)

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_trains_and_translates(tmp_path, origin):
    package = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        subprocess.run(
            [sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT], check=True, capture_output=True
        )
        (package,) = (tmp_path / "dist").glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(("PYSPARK", "PYTHON", "SPARK"))
    }

    def run(program, *arguments):
        command = [tmp_path / "venv/bin" / program, *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    run("pip", "install", "--quiet", package)
    assert run("python", "-c", "import foldwise; print(foldwise.__file__)").startswith(str(tmp_path))
    run("foldwise", "train", *write_corpus(tmp_path, sentence_pairs(100)), "--estimator", "heuristic", "--model", "m")
    assert (
        run("foldwise", "translate", "--model", "m", "--input", write_lines(tmp_path / "in", ["le chat noir ."]))
        == "the black cat .\n"
    )


@pytest.mark.parametrize("name", sorted(set(JOBS) - {"convert", "retrain", "serve", "versions"}))
def test_spark_submit_runs_each_job(toy_model, tmp_path, name):
    corpus, out = write_corpus(tmp_path, sentence_pairs(30)), tmp_path / "out"
    new = write_lines(tmp_path / "new", (source for source, _ in sentence_pairs(9, seed=5)))
    flags = {
        "lm": ["--input", corpus[3], "--output", out],
        "train": [*corpus, "--estimator", "heuristic", "--model", out],
        "translate": ["--model", toy_model, "--input", corpus[1], "--output", out, "--master", "local[1]"],
        "evaluate": ["--hypothesis", corpus[3], "--reference", corpus[3]],
        "lookup": ["--model", toy_model, "chat"],
        "filter": ["--input", corpus[1], "--against", corpus[1], "--top", "3", "--decay", "0.5", "--output", out],
        "pick": ["--model", toy_model, "--pool", new, "--count", "3", "--output", out],
        "selftrain": ["--model", toy_model, "--monolingual", new, "--rounds", "1", "--output", out],
        "simulate": [
            *corpus,
            *write_corpus(tmp_path, sentence_pairs(5), "test", "test-"),
            "--initial",
            "20",
            "--rounds",
            "1",
            "--strategies",
            "decay",
            "--output",
            out,
        ],
        "grammar": ["--treebank", write_lines(tmp_path / "trees", sample_trees(9)), "--model", out],
        "parse": ["--model", STORED / "grammar-1", "--input", corpus[3], "--output", out, "--master", "local[1]"],
        "label": ["--train", write_lines(tmp_path / "conll", conll(sample_trees(9))), "--model", out],
        "yarowsky": [
            "--seeds",
            write_lines(tmp_path / "seeds", ["chat a", "pont b"]),
            "--input",
            new,
            "--model",
            out,
            "--output",
            tmp_path / "labels",
            "--master",
            "local[1]",
        ],
    }.get(name, [*corpus, "--output", out])
    home = Path(pyspark.__file__).parent
    environment = os.environ | {"SPARK_HOME": str(home), "PYSPARK_PYTHON": sys.executable}
    result = subprocess.run(
        [home / "bin/spark-submit", ROOT / f"jobs/{name}.py", *flags, "--json"],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout
    assert result.stdout.splitlines()[-1].startswith("{") and out.exists() == (name not in ("evaluate", "lookup"))
    if name == "translate":
        assert read_lines(out) == read_lines(corpus[3])


def submitted(*arguments, **variables):
    home = Path(pyspark.__file__).parent
    environment = os.environ | {"SPARK_HOME": str(home), "PYSPARK_PYTHON": sys.executable} | variables
    return subprocess.run(
        [home / "bin/spark-submit", *arguments], env=environment, capture_output=True, text=True
    ).stdout


def test_a_submitted_task_gets_three_tries(tmp_path):
    script = [
        "import pathlib, pyspark", "from foldwise.cluster import spark", "context = spark.start('tries', None, pathlib.Path(__file__).parent)",
        "print('gave', context.parallelize([6], 1).map(lambda own: own // (pyspark.TaskContext.get().attemptNumber() // 2)).collect())",
    ]  # fmt: skip
    assert "gave [6]" in submitted(write_lines(tmp_path / "tries.py", script))


def test_under_yarn_even_a_short_job_starts_spark(tmp_path):
    logged = ["--conf", "spark.eventLog.enabled=true", "--conf", f"spark.eventLog.dir={tmp_path}"]
    job = [*logged, ROOT / "jobs/lookup.py", "--model", STORED / "model-1", "chat"]
    assert "cat" in submitted(*job) and not list(tmp_path.iterdir())
    assert "cat" in submitted(*job, SPARK_YARN_STAGING_DIR="hdfs:///staging") and list(tmp_path.iterdir())


def test_the_oldest_spark_trains_the_same_model(toy_model, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--quiet", "--target", tmp_path / "old", "pyspark==3.5.*"], check=True
    )
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYSPARK", "SPARK"))}
    environment["PYTHONPATH"] = str(tmp_path / "old")
    version = subprocess.run(
        [sys.executable, "-c", "import pyspark; print(pyspark.__version__)"],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert version.stdout.startswith("3.5")
    command(
        "train",
        *write_corpus(tmp_path, sentence_pairs(400)),
        "--tokenizer",
        "none",
        "--model",
        tmp_path / "m",
        env=environment,
        check=True,
    )
    assert checksums(tmp_path / "m") == checksums(toy_model)
