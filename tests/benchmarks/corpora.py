"""The benchmark corpora, and Foldwise's jobs on them."""

import contextlib
import functools
import json
import sys
from pathlib import Path
from typing import NamedTuple

from sacrebleu.metrics import BLEU
from sacremoses import MosesPunctNormalizer, MosesTokenizer

from foldwise.cluster import spark
from foldwise.files.lines import lines_of
from foldwise.storage.paths import InputFile
from tests.benchmarks.measure import DATA, FOLDWISE, measure
from tests.samples import run_job, sentence_pairs, write_corpus, write_lines


class Corpus(NamedTuple):
    folder: Path
    source: str
    train: str = "train.{}"
    tests: tuple[str, ...] = ("test",)
    target: str = "en"

    def files(self, name):
        pattern = self.train if name == "train" else name + ".{}"
        return [self.folder / pattern.format(end) for end in (self.source, self.target)]

    def sides(self, name):
        return [lines(path) for path in self.files(name)]

    def test_sides(self):
        """All its test sets as one."""
        return [[line for test in self.tests for line in self.sides(test)[side]] for side in (0, 1)]

    def dev_flags(self):
        source, target = self.files("dev")
        return ["--dev-source", source, "--dev-target", target]

    def flags(self):
        source, target = self.files("train")
        return ["--source", source, "--target", target, "--tokenizer", "none"]


EUROPARL = Corpus(DATA / "data/europarl-fr-en", "fr", "train.{}.gz", ("test", "test2"))
MILLION = [[EUROPARL.folder / name for name in (f"train.{end}.gz", f"more.{end}.xz")] for end in ("fr", "en")]
CORPORA = {"europarl": EUROPARL} | {
    f"multi30k-{end}": Corpus(DATA / "data/multi30k", end) for end in ("de", "fr", "cs")
}
SUITE = {
    f"{source}-{target}": Corpus(DATA / f"data/languages/{source}-{target}", source, "train.{}.gz", target=target)
    for source, target in (("ja", "en"), ("chr", "en"), ("de", "hsb"), ("en", "swa"), ("en", "zul"), ("gn", "es"))
} | {name: CORPORA[name] for name in ("multi30k-de", "europarl")}


def lines(path):
    return list(lines_of([InputFile(str(path), path)]))


def bleu(translations, references):
    return round(BLEU(tokenize="none", force=True).corpus_score(translations, [references]).score, 2)


def foldwise(options, *arguments, fine=(0,)):
    """A job's measurement, and its summary."""
    measured = measure([*FOLDWISE, *arguments, "--json"], options.work / "foldwise.log", fine=fine)
    return measured, json.loads(measured.output)


def compile_kernels(options):
    corpus = write_corpus(options.work, sentence_pairs(2000), "toy")
    foldwise(options, "train", *corpus, "--partitions", 2, "--model", options.work / "toy")


def megabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*")) // 10**6


def untuned_model(options, name, *flags):
    """Trained once per work folder: delete that to measure new code."""
    folder = options.work / "-".join([name, *(flag.lstrip("-") for flag in flags)])
    if not folder.exists():
        foldwise(options, "train", *CORPORA[name].flags(), *flags, "--hold-out", 0, "--model", folder)
    return folder


@contextlib.contextmanager
def one_session(options):
    """For many small jobs: a function that runs one on a shared Spark context, and returns its summary."""
    context = spark.start("benchmarks", spark.LOCAL, options.work)
    try:
        yield functools.partial(run_job, context)
    finally:
        spark.stop()


def note(results, name, found):
    results[name] = found
    print(name, found, file=sys.stderr, flush=True)


def news(options, year, end, every=1):
    """Tokenised and lowercased, as the Europarl text is."""
    raw, cut, normal = (
        lines(DATA / f"data/newstest/newstest{year}.{end}")[::every],
        MosesTokenizer(end),
        MosesPunctNormalizer(end),
    )
    tokenised = (cut.tokenize(normal.normalize(line.replace("’", "'")), escape=False, return_str=True) for line in raw)
    return write_lines(options.work / f"news{year}.{end}", map(str.lower, tokenised))
