"""Pairing sentences: against people's pairing of an article, and on books with a missing passage."""

import json
from collections import Counter

from tests.benchmarks.corpora import foldwise, lines, note
from tests.benchmarks.measure import DATA
from tests.samples import write_lines

BOOKS = (5_000, 20_000, 80_000)  # sentences


def article_pairs(folder):
    """The pairs that people made of the Text+Berg article, without the sentences that they left alone."""
    sides = [lines(folder / f"dev.{end}") for end in ("de", "fr")]
    beads = [list(map(json.loads, line.split(":"))) for line in lines(folder / "dev.defr")]
    return [
        tuple(" ".join(side[number] for number in numbers) for side, numbers in zip(sides, bead))
        for bead in beads
        if all(bead)
    ]


def strict_scores(output, expected):
    """A pair is right only if both of its sides are exactly those of an expected pair."""
    found = [(row["source"], row["target"]) for row in map(json.loads, lines(output))]
    ours, theirs = (
        Counter(tuple("".join(side.split()) for side in pair) for pair in pairs) for pairs in (found, expected)
    )
    right = (ours & theirs).total()
    scores = {"precision": right / len(found), "recall": right / len(expected)}
    scores["f1"] = 2 * right / (len(found) + len(expected))
    return {name: round(score, 3) for name, score in scores.items()}


def pairing(options):
    output, results = options.work / "pairs.jsonl", {}

    def paired(name, source, target, expected):
        flags = ["--source", source, "--target", target, "--sentence-per-line", "--output", output]
        measured, _ = foldwise(options, "pair", *flags)
        cost = {"seconds": measured.seconds, "peak_gb": measured.peak_gb}
        note(results, name, strict_scores(output, expected) | cost)

    folder = DATA / "data/text-berg"
    paired("text-berg", folder / "dev.de", folder / "dev.fr", article_pairs(folder))
    french, english = (lines(DATA / f"data/europarl-fr-en/train.{end}.gz") for end in ("fr", "en"))
    for size in BOOKS:
        kept = [*range(size // 5), *range(2 * size // 5, size)]
        source = write_lines(options.work / "book.fr", french[:size])
        target = write_lines(options.work / "book.en", (english[line] for line in kept))
        paired(f"book of {size}", source, target, [(french[line], english[line]) for line in kept])
    return results
