"""The `foldwise` command: picks a job, and imports nothing else until it has."""

import argparse
import importlib
import sys

from foldwise import __version__

JOBS = {
    "pair": "pair the sentences of documents with those of their translations",
    "prepare": "read, tokenise and clean a corpus, and write it as Parquet",
    "align": "link the words of each sentence pair",
    "lm": "estimate an n-gram language model, and write it as ARPA",
    "train": "learn a translation model from parallel text",
    "translate": "translate text, documents, apps' strings, catalogs or tables with a model",
    "serve": "serve models to translators' tools, and learn from corrections",
    "evaluate": "score translations or parses against references",
    "lookup": "show a phrase's translations in a model",
    "convert": "import a Moses system, or export a model for Moses",
    "filter": "select the lines of a corpus that cover a reference text",
    "pick": "choose the sentences that people should translate next",
    "selftrain": "adapt a model to untranslated text",
    "simulate": "compare ways of picking, with hidden references as the translator",
    "grammar": "learn a grammar of tree fragments from a treebank",
    "parse": "parse sentences with a grammar",
    "label": "learn to tag or chunk from CoNLL columns, and label new text",
    "yarowsky": "learn a decision list from a few seeds, and label examples",
    "retrain": "train on changed data, and promote the result if it passes a gate",
    "versions": "list a store's versions, roll back, or remove old ones",
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="foldwise",
        description="Learn fragment models with Cross-Validated EM on Spark.",
        epilog="`foldwise JOB --help` lists a job's flags.",
    )
    parser.add_argument("--version", action="version", version=f"foldwise {__version__}")
    jobs = parser.add_subparsers(dest="job", required=True, metavar="JOB")
    for name, summary in JOBS.items():
        jobs.add_parser(name, help=summary)
    name = parser.parse_args(sys.argv[1:2] or ["--help"]).job

    from foldwise.cluster.job import launch

    job = importlib.import_module(f"foldwise.jobs.{name}")
    launch(job.Options, job.run, sys.argv[2:], f"foldwise {name}")
