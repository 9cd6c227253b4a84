"""Add the examples that are missing: one for each version of each stored format, from the model-written samples.

Run `python -m tests.stored` when a format gets a new version or a job a new flag. What is here already never changes.
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

from foldwise import Translator
from foldwise.formats.tables import corrections
from foldwise.formats.tables.parquet import PREPARED_VERSION
from foldwise.labelling.labeller import LABELLER
from foldwise.parsing.grammar import GRAMMAR
from foldwise.rules.classifier import RULES
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.versions import pointer
from tests.samples import (
    STORED,
    command,
    conll,
    retraining_config,
    sample_trees,
    sense_examples,
    sentence_pairs,
    write_corpus,
    write_lines,
)
from tests.test_promises import interface

with tempfile.TemporaryDirectory() as place, contextlib.chdir(place):
    here = Path()
    corpus, trees = write_corpus(here, sentence_pairs(80)), write_lines(here / "trees", sample_trees(12))
    small, uses = (
        ["--max-phrase-length", 3, "--order", 2],
        write_lines(here / "uses", (text for _, text in sense_examples(12))),
    )
    dev, seeds = (
        write_corpus(here, sentence_pairs(10, seed=9), "dev", "dev-"),
        write_lines(here / "seeds", ["near=river shore", "near=loan money"]),
    )
    jobs = {
        f"corpus-{PREPARED_VERSION}": ["prepare", *corpus, "--source-lang", "fr", "--target-lang", "en", "--output"],
        f"model-{MODEL.version}": ["train", *corpus, *dev, *small, "--classes", 4, "--model"],
        f"store-{pointer.VERSION}": ["retrain", "--config", retraining_config(here), *small, "--store"],
        f"grammar-{GRAMMAR.version}": ["grammar", "--treebank", trees, "--model"],
        f"labeller-{LABELLER.version}": [
            "label",
            "--train",
            write_lines(here / "conll", conll(sample_trees(12))),
            "--model",
        ],
        f"rules-{RULES.version}": ["yarowsky", "--seeds", seeds, "--input", uses, "--algorithm", "dl-0", "--model"],
    }
    for name, arguments in jobs.items():
        if not (STORED / name).exists():
            command(*arguments, name, check=True)
            shutil.copytree(name, STORED / name, ignore=shutil.ignore_patterns("report.html", ".*"))
    if not (STORED / (name := f"increment-{MODEL.version}")).exists():  # a store, whose version has a base
        for count in (80, 85):
            write_corpus(here, sentence_pairs(count))
            flags = ["--extras", "none", "--incremental", "--keep", 1, "--store", name]
            command("retrain", "--config", retraining_config(here), *small, *flags, check=True)
        shutil.copytree(name, STORED / name, ignore=shutil.ignore_patterns("report.html", ".*"))
    if not (STORED / (name := f"corrections-{corrections.VERSION}")).exists():
        Translator.load(STORED / "model-1", corrections=name).learn("un zèbre .", "one zebra .")
        shutil.copytree(name, STORED / name, ignore=shutil.ignore_patterns(".*"))

path = STORED / "interface.json"
promised = json.loads(path.read_text()) if path.exists() else {}
grown = {name: list(dict.fromkeys([*promised.get(name, []), *own])) for name, own in interface().items()}
path.write_text(
    "{\n" + ",\n".join(f" {json.dumps(name)}: {json.dumps(own)}" for name, own in (promised | grown).items()) + "\n}\n"
)
