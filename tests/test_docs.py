"""The manual: its links lead somewhere, and its commands run as they are written."""

import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import openpyxl
import pytest

import foldwise
from foldwise.cli import JOBS
from foldwise.cluster.job import flag_parser
from tests.samples import ROOT, STORED, command, conll, sample_trees, sense_examples, sentence_pairs, write_lines

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language=""):
    return [text for own, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S) if own == language]


def commands(page):
    lines = (line for text in blocks(page) for line in text.replace("\\\n", " ").splitlines())
    return [line for line in lines if re.match(r"(echo .* \| )?foldwise ", line)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / target if target else page).read_text()
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in re.findall(r"^#+ (.*)", text, re.M)
        ]
    for line in commands(page):
        name, *arguments = shlex.split(
            line.rpartition("foldwise ")[2] if line.startswith("echo") else line[9:], comments=True
        )
        flag_parser(importlib.import_module(f"foldwise.jobs.{name}").Options, name).parse_args(arguments)


@pytest.mark.parametrize("name", JOBS)
def test_every_job_has_the_same_frame_and_is_in_the_manual(name):
    text = flag_parser(importlib.import_module(f"foldwise.jobs.{name}").Options, name).format_help()
    assert all(flag in text for flag in ("--config", "--json", "--master", "--seed"))
    assert text.rstrip().endswith("reach") and "pydantic" not in text.lower()
    assert any(f"foldwise {name}" in page.read_text() for page in PAGES)


def test_the_table_of_methods_names_real_flags_and_choices():
    rows = [line.split("|") for line in (ROOT / "docs/methods.md").read_text().splitlines() if "`--" in line]
    assert rows
    for *_, jobs, flags, _ in rows:
        for name in re.findall(r"`(\w+)`", jobs):
            fields = importlib.import_module(f"foldwise.jobs.{name}").Options.model_fields
            for word in " ".join(re.findall(r"`(.*?)`", flags)).split():
                if word.startswith("--"):
                    choices = get_args(fields[word[2:].replace("-", "_")].annotation)
                else:
                    assert word in choices


def test_the_list_of_jobs_imports_nothing_heavy():
    loaded = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "foldwise", "--help"], capture_output=True, text=True, check=True
    )
    assert "yarowsky" in loaded.stdout and not re.search("numpy|numba|pyspark|pydantic", loaded.stderr)


def test_the_public_names_are_all_documented():
    assert set(re.findall(r"^\| `foldwise\.(\w+)`", (ROOT / "docs/python.md").read_text(), re.M)) == set(
        foldwise.__all__
    )


def sample_files(folder):
    """All that the manual's commands name."""
    for seed, (name, count) in enumerate({"train": 1500, "dev": 30, "test": 30, "new": 300, "text": 50}.items()):
        for end, side in zip(("fr", "en"), zip(*sentence_pairs(count, seed))):
            write_lines(folder / f"{name}.{end}", side)
    units = "".join(
        f'<tu><tuv xml:lang="fr"><seg>{fr}</seg></tuv><tuv xml:lang="en"><seg>{en}</seg></tuv></tu>'
        for fr, en in sentence_pairs(200)
    )
    (folder / "memories").mkdir()
    for name in ("memory.tmx", "memories/one.tmx"):
        write_lines(folder / name, [f'<tmx version="1.4"><header srclang="en"/><body>{units}</body></tmx>'])
    book = openpyxl.Workbook()
    for row in [("en", "fr"), ("cat", "chat")]:
        book.active.append(row)
    book.save(folder / "glossary.xlsx")
    for seed, name in enumerate(("train", "test")):
        write_lines(folder / f"{name}.mrg", sample_trees(100, seed))
        write_lines(folder / f"{name}.conll", conll(sample_trees(100, seed)))
    write_lines(folder / "messages.pot", ['msgid "the cat sees a bridge ."', 'msgstr ""'])
    write_lines(folder / "products.csv", ["id,name", "1,the cat"])
    write_lines(folder / "en.json", ['{"cat": "the cat", "bridge": "the bridge", "new": "the cat sees a bridge ."}'])
    write_lines(folder / "de.json", ['{"cat": "die Katze", "bridge": "die Brücke"}'])
    (folder / "site").mkdir()
    write_lines(folder / "site/index.html", ["<p>the cat</p>"])
    (folder / "site-fr").mkdir()
    write_lines(folder / "site-fr/index.html", ["<p>le chat</p>"])
    write_lines(folder / "uses.txt", (text for _, text in sense_examples(100)))
    write_lines(folder / "seeds.txt", ["0.99 left=river shore", "near=loan money"])
    for copy, original in {"other.out": "test.en", "text.de": "text.fr", "text.cs": "text.fr"}.items():
        shutil.copy(folder / original, folder / copy)
    for name in ("model", "de-en", "cs-en"):
        shutil.copytree(STORED / "model-1", folder / name)
    command("convert", "--model", STORED / "store-1", "--to-moses", folder / "system", check=True)
    write_lines(
        folder / "retraining.toml",
        [
            'store = "store"',
            'source = "train.en"',
            'target = "train.fr"',
            'heldout-source = "test.en"',
            'heldout-target = "test.fr"',
        ],
    )
    shutil.copytree(STORED / "store-1", folder / "store")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_the_commands_run(page, tmp_path):
    sample_files(tmp_path)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for line in commands(page):
        result = subprocess.run(
            line.replace("/srv/foldwise/", ""),
            shell=True,
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0 and "Traceback" not in result.stderr, (line, result.stderr)


@pytest.mark.slow
def test_the_python_examples_run(spark, tmp_path, monkeypatch):
    from pyspark.sql import SparkSession

    session = SparkSession(spark)
    shutil.copytree(STORED / "model-1", tmp_path / "model")
    shutil.copytree(STORED / "grammar-1", tmp_path / "grammar")
    session.createDataFrame(sentence_pairs(600), "fr string, en string").write.parquet(str(tmp_path / "memories"))
    names = {"spark": session, "documents": session.createDataFrame([("le chat voit un pont .",)], "text string")}
    monkeypatch.chdir(tmp_path)
    for name in ("terms.tsv", "more.tsv"):
        write_lines(tmp_path / name, ["source\ttarget", "fichier\tfile"])
    write_lines(tmp_path / "page.html", ["<p>le chat</p>"])
    for text in (text for page in PAGES for text in blocks(page, "python")):
        exec(text.replace("hdfs:///", f"{tmp_path}/"), names)
    assert names["translated"].first()["english"] == "the cat sees a bridge ."
