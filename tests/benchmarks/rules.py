"""Decision lists: word senses from twenty examples of each, and the time of a round."""

import gzip
import random
from collections import Counter, defaultdict
from typing import get_args

import numpy as np
from lxml import etree

from foldwise.rules.examples import TEXT_VIEW
from foldwise.rules.settings import Algorithm, ExampleSettings, RuleSettings
from tests.benchmarks.corpora import foldwise, lines, note
from tests.benchmarks.measure import DATA
from tests.rules.one_process import learn_and_label, read
from tests.samples import write_lines

WORDS = ("hard", "interest", "line", "serve")
REPORTED_DRAWS = range(5)  # develop on others
SEEDS_PER_SENSE = 20
READING = ExampleSettings(input_format="text", tokenizer="none")
VARIANTS = {
    "seeds alone": RuleSettings(algorithm="dl-0", iterations=0),
    "seeds alone, product": RuleSettings(algorithm="dl-2-s", iterations=0),
}
VARIANTS |= {name: RuleSettings(algorithm=name) for name in get_args(Algorithm)}


def instances(word):
    """Each one's sense, and its text with the target marked."""
    root = etree.fromstring(
        gzip.decompress((DATA / f"data/senseval/{word}.pos.gz").read_bytes()), etree.XMLParser(recover=True)
    )
    for instance in root.iter("instance"):
        tokens = [f"[[{own.text}]]" if own.getparent().tag == "head" else own.text or "" for own in instance.iter("wf")]
        yield instance.find("answer").get("senseid"), " ".join(" ".join(tokens).split())


def draw_seeds(gold: list[str], draw: int) -> tuple[list[int], list[int]]:
    """Shuffle the instances, and return the places of those to label and of the rest."""
    places = list(range(len(gold)))
    random.Random(draw).shuffle(places)
    sizes = Counter(gold)
    taken = Counter[str]()
    labelled = []
    rest = []
    for place in places:
        sense = gold[place]
        taken[sense] += 1
        if taken[sense] <= min(SEEDS_PER_SENSE, sizes[sense] // 2):
            labelled.append(place)
        else:
            rest.append(place)
    return labelled, rest


def accuracies(every: list[tuple[str, str]], draw: int, variants: dict[str, RuleSettings]) -> dict[str, list[float]]:
    """Each method's accuracy on dev and on test. An abstention is an error.

    Dev is the even instances of the corpus and test the odd ones, so that no draw's dev overlaps another's test.
    """
    gold = [sense for sense, _ in every]
    labelled, rest = draw_seeds(gold, draw)
    texts = [every[place][1] for place in rest]
    examples = read([every[place] for place in labelled], texts, READING, TEXT_VIEW)
    commonest, _ = Counter(gold).most_common(1)[0]
    answers = {"most frequent sense": [commonest] * len(rest)}
    for name, settings in variants.items():
        answers[name] = learn_and_label(examples, texts, READING, settings)
    is_test = np.array(rest) % 2 == 1
    found = {}
    for name, labels in answers.items():
        right = np.array(labels) == np.array(gold)[rest]
        found[name] = [100 * right[~is_test].mean(), 100 * right[is_test].mean()]
    return found


def senses(options):
    """Mean accuracies over the draws, as dev and test, and how often a method is below the seeds alone on test."""
    found = defaultdict(list)
    results = {}
    for word in WORDS:
        every = list(instances(word))
        draws = [accuracies(every, draw, VARIANTS) for draw in REPORTED_DRAWS]
        for name in draws[0]:
            by_draw = [draw[name] for draw in draws]
            found[name] += by_draw
            note(results, f"{name}: {word}", np.mean(by_draw, axis=0).round(1).tolist())
    for name, by_run in found.items():
        below_seeds = np.less(by_run, found["seeds alone"])[:, 1]
        note(results, f"{name}: mean", np.mean(by_run, axis=0).round(1).tolist())
        note(results, f"{name}: runs below the seeds", int(below_seeds.sum()))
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
