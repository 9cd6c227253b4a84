"""Installed as users install it, and run away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest

from tests.samples import ROOT, read_lines, sentence_pairs, write_corpus, write_lines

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


@pytest.mark.parametrize("name", ["prepare", "align", "lm", "train", "translate", "evaluate", "lookup"])
def test_spark_submit_runs_each_job(toy_model, tmp_path, name):
    corpus, out = write_corpus(tmp_path, sentence_pairs(30)), tmp_path / "out"
    flags = {
        "lm": ["--input", corpus[3], "--output", out],
        "train": [*corpus, "--estimator", "heuristic", "--model", out],
        "translate": ["--model", toy_model, "--input", corpus[1], "--output", out, "--master", "local[1]"],
        "evaluate": ["--hypothesis", corpus[3], "--reference", corpus[3]],
        "lookup": ["--model", toy_model, "chat"],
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
