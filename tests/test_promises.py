"""What a release has stored still opens, and what it has offered is still there."""

import dataclasses
import importlib
import inspect
import json
import re
import shutil

import pytest

import foldwise
from foldwise.cli import JOBS
from foldwise.cluster.job import flag_parser
from tests.samples import STORED, read_lines, write_lines


def _as_promised(parameter, position):
    """A parameter's position is promised only if callers can rely on it."""
    if parameter.kind == parameter.VAR_KEYWORD:
        return f"**{parameter.name}"
    return parameter.name if parameter.kind == parameter.KEYWORD_ONLY else f"{position}: {parameter.name}"


def interface():
    """Each job's flags, with each choice that they have, and the parameters or fields of each public name."""
    found = {}
    for name in JOBS:
        actions = flag_parser(importlib.import_module(f"foldwise.jobs.{name}").Options, name)._actions
        flags = [
            (flag, re.findall(r"[{,]([^,}]+)", own.metavar or "")) for own in actions for flag in own.option_strings
        ]
        found[f"foldwise {name}"] = [
            one for flag, choices in flags for one in [flag, *(f"{flag} {own}" for own in choices)]
        ]
    for name in foldwise.__all__:
        value = getattr(foldwise, name)
        found[name] = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        if name == "InputError":  # its methods are Python's own
            continue
        methods = {
            f"{name}.{own}": getattr(value, own)
            for own in dir(value)
            if inspect.isroutine(getattr(value, own)) and own[0] != "_"
        }
        for title, function in ({name: value} if inspect.isfunction(value) else methods).items():
            parameters = inspect.signature(function).parameters.values()
            found[title] = [_as_promised(parameter, position) for position, parameter in enumerate(parameters)]
    return found


def test_the_interface_is_the_promised_one():
    """After adding to it, run `python -m tests.stored`. Nothing may be taken away."""
    promised = json.loads((STORED / "interface.json").read_text())
    assert {name: set(own) for name, own in interface().items()} == {name: set(own) for name, own in promised.items()}


def examples(kind):
    return pytest.mark.parametrize(
        "stored", sorted(STORED.glob(f"{kind}-*")) or [STORED / "missing"], ids=lambda path: path.name
    )


@examples("model")
def test_a_model(job, stored, tmp_path):
    assert foldwise.Translator.load(stored).translate(["le chat voit un pont ."]) == ["the cat sees a bridge ."]
    pool = write_lines(
        tmp_path / "pool", ["un cheval noir suit un cheval noir .", "un bateau noir quitte un jardin lourd ."]
    )
    facts = job("pick", "--model", stored, "--pool", pool, "--count", 5, "--output", tmp_path / "batch")
    assert (facts["sentences"], facts["skipped"]) == (1, {"already translated": 1})


@examples("store")
def test_a_store(job, stored, tmp_path):
    assert foldwise.Translator.load(stored).translate(["le chat voit un pont ."]) == ["the cat sees a bridge ."]
    assert job("versions", "--store", shutil.copytree(stored, tmp_path / "store"))["current"] == "0001"


@examples("corpus")
def test_a_prepared_corpus(job, stored, tmp_path):
    assert (
        job("train", "--corpus", stored, "--estimator", "heuristic", "--model", tmp_path / "model")["pairs_kept"] == 80
    )
    assert foldwise.Translator.load(tmp_path / "model").translate(["le chat voit un pont."]) == [
        "the cat sees a bridge ."
    ]


@examples("grammar")
def test_a_grammar(stored):
    expected = "(ROOT (S (NP (DT the) (NN cat)) (VP (VBZ sees) (NP (DT a) (NN zebra))) (. .)))"
    assert foldwise.Parser.load(stored).parse(["the/DT cat/NN sees/VBZ a/DT zebra/NN ./."], tagged=True) == [expected]


@examples("labeller")
def test_a_labeller(job, stored, tmp_path):
    job(
        "label",
        "--model",
        stored,
        "--input",
        write_lines(tmp_path / "in", ["the", "cat", "sees"]),
        "--output",
        tmp_path / "out",
    )
    assert read_lines(tmp_path / "out") == ["the\tDT", "cat\tNN", "sees\tVBZ"]


@examples("rules")
def test_a_decision_list(job, stored, tmp_path):
    lines = write_lines(tmp_path / "in", ["mud by the [[bank]]", "the [[bank]] wants cash"])
    job("yarowsky", "--model", stored, "--input", lines, "--output", tmp_path / "out")
    assert [line.split("\t")[0] for line in read_lines(tmp_path / "out")] == ["shore", "money"]


@pytest.mark.parametrize(("kind", "name"), [("grammar", "parse"), ("labeller", "label"), ("rules", "yarowsky")])
def test_newer_and_damaged_folders_are_refused(job, tmp_path, kind, name):
    folder = shutil.copytree(STORED / f"{kind}-1", tmp_path / "model")
    manifest, text = json.loads((folder / "manifest.json").read_text()), write_lines(tmp_path / "in", ["[[a]]"])
    for change, message in [
        ({"format_version": 99}, "newer than this Foldwise"),
        ({"labels": manifest["labels"][1:]}, "is damaged"),
    ]:
        (folder / "manifest.json").write_text(json.dumps(manifest | change))
        with pytest.raises(foldwise.InputError, match=message):
            job(name, "--model", folder, "--input", text, "--output", tmp_path / "out")


@examples("corrections")
def test_corrections(stored, tmp_path):
    translator = foldwise.Translator.load(STORED / "model-1", corrections=shutil.copytree(stored, tmp_path / "kept"))
    assert translator.translate(["un zèbre ."]) == ["one zebra ."]
