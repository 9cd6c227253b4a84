"""What the noise filter drops: of noise that is put into clean corpora, of those corpora, and of a crawl."""

import csv
import gzip
import random
from collections import Counter

import pyarrow.parquet as pq
from scipy.stats import mannwhitneyu

from tests.benchmarks.corpora import CORPORA, SUITE, lines, note, one_session
from tests.benchmarks.measure import DATA
from tests.samples import write_corpus

MEMORY = DATA / "data/localisation/memory.tmx.gz"
NOISE_SHARE = 0.1


def with_noise(pairs, foreign, seed):
    """Return the pairs with a tenth replaced, and each one's kind."""
    draw = random.Random(seed)
    kinds = ["clean"] * len(pairs)
    noisy = list(pairs)
    for turn, index in enumerate(draw.sample(range(len(pairs)), int(NOISE_SHARE * len(pairs)))):
        source = pairs[index][0]
        targets = {"misaligned": draw.choice(pairs)[1], "foreign": foreign[index % len(foreign)], "copied": source}
        kinds[index] = list(targets)[turn % 3]
        noisy[index] = (source, targets[kinds[index]])
    return noisy, kinds


def injected(name, seed=1):
    """Multi30k's foreign targets are true translations, into French. The others' are unrelated."""
    foreign = (
        CORPORA["multi30k-fr"].sides("train")[0]
        if name == "multi30k-de"
        else lines(DATA / "data/newstest/newstest2012.fr")
    )
    return with_noise(list(zip(*SUITE[name].sides("train"))), foreign, seed)


def crawl():
    with gzip.open(DATA / "data/crawl/en-de.tsv.gz", "rt") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def area_under_curve(rows, scores):
    good, bad = (
        [score for row, score in zip(rows, scores) if row["label"] in labels] for labels in (["V", "F"], ["A", "L"])
    )
    return round(float(mannwhitneyu(good, bad).statistic) / len(good) / len(bad), 3)


def noise(options):
    results, output = {}, options.work / "denoised"
    with one_session(options) as job:
        for name in ("multi30k-de", "en-swa"):
            pairs, kinds = injected(name)
            job("prepare", *write_corpus(options.work, pairs, "noisy"), "--output", output)
            kept = Counter(kinds[line - 1] for line in pq.read_table(output)["line"].to_pylist())
            note(results, f"{name}: kept", {kind: [kept[kind], "of", count] for kind, count in Counter(kinds).items()})
        rows = crawl()
        files = write_corpus(options.work, [(row["en"], row["de"]) for row in rows], "crawl")
        languages = ["--source-lang", "en", "--target-lang", "de"]
        job("prepare", *files, "--corpus", MEMORY, *languages, "--no-drop-noise", "--output", output)
        table = pq.read_table(output).to_pydict()
        # A paragraph that was cut scores as its worst sentence, and a pair that was dropped for its length as 0.
        by_line = dict(sorted(zip(table["line"], table["score"]), reverse=True))
        scores = [by_line.get(line, 0.0) for line in range(1, len(rows) + 1)]
        bicleaner = [float(row["bicleaner"]) for row in rows]
        note(
            results,
            "crawl: area under the curve, and Bicleaner's",
            [area_under_curve(rows, one) for one in (scores, bicleaner)],
        )
        note(results, "memory: dropped", job("prepare", "--corpus", MEMORY, *languages, "--output", output)["dropped"])
    return results
