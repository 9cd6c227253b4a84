"""The manual's example of a feature function works as it is written there, and costs no compiling."""

import os
import re
import shutil

import pytest

from tests.samples import ROOT, command, read_lines, sentence_pairs, write_corpus, write_lines
from tests.test_architecture import FILES, imports, loaded_with

MANUAL = (ROOT / "docs/architecture.md").read_text()


def copy_package_with_the_example(folder):
    package = folder / "foldwise"
    for source, target in {"lib/foldwise": package, "jobs": package / "jobs", "conf": package / "conf"}.items():
        shutil.copytree(ROOT / source, target, ignore=shutil.ignore_patterns("__pycache__"))
    features = package / "translation/features"
    example = re.search(r"## Adding a feature function.*?```py\n(.*?)```", MANUAL, re.S)[1]
    (features / "length_ratio.py").write_text(example)
    registry = (features / "registry.py").read_text()
    registry = registry.replace("features import ", "features import length_ratio, ")
    (features / "registry.py").write_text(registry.replace("\n]", "\n    length_ratio.FEATURE,\n]"))


def span_length(span):
    first, _, last = span.partition("-")
    return int(last or first) - int(first) + 1


def test_the_example_is_trained_and_shown_in_an_nbest_list(tmp_path):
    copy_package_with_the_example(tmp_path / "copy")
    search_path = os.pathsep.join(filter(None, [str(tmp_path / "copy"), os.environ.get("PYTHONPATH")]))

    def run(*arguments):
        result = command(*arguments, cwd=tmp_path, env=os.environ | {"PYTHONPATH": search_path})
        assert result.returncode == 0, result.stderr

    pairs = sentence_pairs(200)
    flags = ["--tokenizer", "none", "--no-deduplicate", "--hold-out", 0, "--master", "local[1]"]
    run("train", *write_corpus(tmp_path, pairs), *flags, "--extras", "length-ratio", "--model", "model")
    write_lines(tmp_path / "input", ["le chat noir cherche un pont .", "ce chien voit le train lent ."])
    run(
        "translate",
        "--model",
        "model",
        "--input",
        "input",
        "--output",
        "output",
        "--nbest",
        5,
        "--nbest-output",
        "nbest",
    )

    ratio = sum(len(target.split()) for _, target in pairs) / sum(len(source.split()) for source, _ in pairs)
    values = []
    for line in read_lines(tmp_path / "nbest"):
        _, _, features, _, segmentation = line.split(" ||| ")
        phrases = [map(span_length, phrase.split("=")) for phrase in segmentation.split()]
        values.append(float(re.search(r"LengthRatio0= (\S+)", features)[1]))
        assert values[-1] == pytest.approx(-sum(abs(target - ratio * source) for source, target in phrases), abs=1e-5)
    assert len(values) == 10
    assert len(set(values)) > 1


def test_no_module_with_kernels_imports_the_registry():
    registry = "foldwise.translation.features.registry"
    kernels = [module for module in FILES if "foldwise.arrays.jit" in imports(module, True)]
    assert "foldwise.translation.decode.search" in kernels
    assert registry in loaded_with("foldwise.translation.training.pipeline")
    assert [module for module in kernels if registry in loaded_with(module)] == []
