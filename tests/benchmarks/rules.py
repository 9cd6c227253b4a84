"""Decision lists: word senses from twenty examples of each, and the time of a round."""

import gzip
import random
from collections import Counter, defaultdict
from typing import get_args

import numpy as np
from lxml import etree

from foldwise.rules.settings import Algorithm
from tests.benchmarks.corpora import foldwise, lines, note, one_session
from tests.benchmarks.measure import DATA
from tests.samples import write_lines

WORDS = ("hard", "interest", "line", "serve")
VARIANTS = {
    "seeds alone": ["--algorithm", "dl-0", "--iterations", 0],
    "seeds alone, product": ["--algorithm", "dl-2-s", "--iterations", 0],
}
VARIANTS |= {name: ["--algorithm", name] for name in get_args(Algorithm)}


def instances(word):
    """Each one's sense, and its text with the target marked."""
    root = etree.fromstring(
        gzip.decompress((DATA / f"data/senseval/{word}.pos.gz").read_bytes()), etree.XMLParser(recover=True)
    )
    for instance in root.iter("instance"):
        tokens = [f"[[{own.text}]]" if own.getparent().tag == "head" else own.text or "" for own in instance.iter("wf")]
        yield instance.find("answer").get("senseid"), " ".join(" ".join(tokens).split())


def senses(options):
    """Accuracy on the even and on the odd unlabelled examples, as dev and test. An abstention is an error."""
    found, results = defaultdict(list), {}
    with one_session(options) as job:
        for word, draw in ((word, draw) for draw in range(3) for word in WORDS):
            every, taken, labelled, rest = list(instances(word)), Counter(), [], []
            random.Random(draw).shuffle(every)
            sizes = Counter(sense for sense, _ in every)
            for sense, text in every:
                taken[sense] += 1
                (labelled if taken[sense] <= min(20, sizes[sense] // 2) else rest).append((sense, text))
            command = [
                "yarowsky",
                "--labelled",
                write_lines(options.work / "labelled", map("\t".join, labelled)),
                "--tokenizer",
                "none",
            ]
            command += ["--input", write_lines(options.work / "unlabelled", (text for _, text in rest))]
            answers = {"most frequent sense": [sizes.most_common(1)[0][0]] * len(rest)}
            for name, flags in VARIANTS.items():
                job(*command, *flags, "--model", options.work / "rules", "--output", options.work / "senses")
                answers[name] = [line.split("\t")[0] for line in lines(options.work / "senses")]
            for name, own in answers.items():
                right = np.array(own) == [sense for sense, _ in rest]
                found[name, word].append([100 * right[::2].mean(), 100 * right[1::2].mean()])
                note(results, f"{name}: {word}", np.mean(found[name, word], axis=0).round(1).tolist())
    return results


def rounds(options):
    """A million examples: the words of Europarl's English sentences as features, with eight seeds for four labels."""
    folder, results = DATA / "data/europarl-fr-en", {}
    text = write_lines(options.work / "million.en", lines(folder / "train.en.gz") + lines(folder / "more.en.xz"))
    topics = {"sea": "fisheries fish", "money": "budget euro", "land": "agriculture farmers", "law": "court judicial"}
    seeds = write_lines(
        options.work / "seeds", (f"{word} {label}" for label, words in topics.items() for word in words.split())
    )
    for name in ("cautious", "dl-2-ml", "harmonic", "cotraining"):
        command = [
            "yarowsky",
            "--input",
            text,
            "--seeds",
            seeds,
            "--algorithm",
            name,
            "--iterations",
            4,
            "--first-view",
            *"abcdefghi",
        ]
        measured, facts = foldwise(
            options, *command, "--model", options.work / "rules", "--output", options.work / "topics"
        )
        note(results, name, {"rounds": [own["seconds"] for own in facts["iterations"]], "whole": measured[:3]})
    return results
