"""Parsing, tagging and chunking the CRAFT treebank."""

import os
from collections import Counter, defaultdict
from typing import get_args

from foldwise.parsing.fragments.settings import TreeEstimator
from foldwise.parsing.sentences import read_sentences
from foldwise.parsing.settings import Objective
from foldwise.storage.paths import InputFile
from tests.benchmarks.corpora import foldwise, lines, note
from tests.benchmarks.measure import DATA
from tests.parsing import oracle
from tests.samples import write_lines

CRAFT = DATA / "data/craft"
LABELLERS = {"no patterns": ["--estimator", "exhaustive", "--max-pattern-length", 1]}
LABELLERS |= {name: ["--estimator", name] for name in ("exhaustive", "ensemble", "em", "cvem")}
LABELLERS |= {f"{name}, joint": [*flags, "--probabilities", "joint"] for name, flags in LABELLERS.items()}


def _parsed(options, model, *flags, given=CRAFT / "test-1000.mrg"):
    measured, facts = foldwise(
        options, "parse", "--model", model, "--input", given, "--output", options.work / "parsed", *flags
    )
    scores = foldwise(
        options, "evaluate", "--hypothesis", options.work / "parsed", "--reference", CRAFT / "test-1000.mrg"
    )[1]
    found = {"f1": scores["f1"]["score"], "interval": scores["f1"]["interval"], "exact": scores["exact_match"]["score"]}
    return found | {"fallbacks": facts["fallbacks"], "parsing": measured[:2]}


def _sentences(name):
    return [own for own in read_sentences([InputFile(name, CRAFT / name)], None, "trees") if own.words]


def parsing(options):
    """The default, also without tags. Then each estimator without latent states, and `cvem` with each objective."""
    results, model = {}, options.work / "grammar"
    learners = {"compiling": [], "default": []}
    learners |= {name: ["--estimator", name, "--latent-states", 1] for name in get_args(TreeEstimator)}
    learners["backoff, leaving one out"] = [*learners["backoff"], "--leaving-one-out"]
    for name, flags in learners.items():
        measured, facts = foldwise(options, "grammar", "--treebank", CRAFT / "train.mrg.gz", *flags, "--model", model)
        found = _parsed(options, model, "--input-format", "trees")
        note(results, name, found | {"fragments": facts["fragments"], "learning": measured[:2]})
        for objective in get_args(Objective)[1:] if name == "cvem" else ():
            found = _parsed(options, model, "--input-format", "trees", "--objective", objective)
            note(results, f"{name} {objective}", found)
        if name == "default":
            text = write_lines(options.work / "words", (" ".join(own.words) for own in _sentences("test-1000.mrg")))
            note(results, f"{name} untagged", _parsed(options, model, "--tokenizer", "none", given=text))
    return results


def labelling(options):
    """Beside each word's most frequent tag, with the most frequent of all for an unknown word."""
    sets, results, tags = (
        {name: _sentences(f"{name}.mrg.gz") for name in ("train", "dev", "test")},
        {},
        defaultdict(Counter),
    )
    for name, sentences in sets.items():
        write_lines(
            options.work / f"{name}.conll", (line for own in sentences for line in [*map("\t".join, zip(*own)), ""])
        )
    for word, tag in (pair for own in sets["train"] for pair in zip(*own)):
        tags[word][tag] += 1
        tags[None][tag] += 1
    right = [tags.get(word, tags[None]).most_common(1)[0][0] == tag for own in sets["test"] for word, tag in zip(*own)]
    results["most frequent tag"] = round(100 * sum(right) / len(right), 2)
    for name, flags in LABELLERS.items():
        command = [
            "label",
            "--train",
            options.work / "train.conll",
            "--input",
            options.work / "test.conll",
            "--score",
            *flags,
        ]
        measured, facts = foldwise(
            options, *command, "--model", options.work / "labeller", "--output", options.work / "labelled"
        )
        size = sum(path.stat().st_size for path in (options.work / "labeller").iterdir()) // 10**6
        found = {"accuracy": facts["accuracy"], "patterns": facts["patterns"]}
        note(results, name, found | {"seconds": measured.seconds, "MB": size})
    return results


def _tagged(tree):
    return [own for own in oracle.nodes(tree) if isinstance(own[-1], str) and own[0] != "-NONE-"]


def _chunked(tree):
    """Rows of word, tag and label. A chunk is a noun phrase with no other inside it."""
    is_noun_phrase = [own[0].split("-")[0] == "NP" for own in oracle.nodes(tree) if _tagged(own)]
    if any(is_noun_phrase[1:]):
        return [row for child in tree[1:] for row in _chunked(child)]
    labels = ["B-NP", "I-NP"] if any(is_noun_phrase) else ["O", "O"]
    return [f"{word}\t{tag}\t{labels[i > 0]}" for i, (tag, word) in enumerate(_tagged(tree))]


def chunking(options):
    """From the gold tags. The joint model without patterns gives each tag its most frequent label: the usual baseline."""
    results, files = {}, []
    for name in ("train", "test"):
        trees = (oracle.read("(ROOT " + line[1:]) for line in lines(CRAFT / f"{name}.mrg.gz"))
        files.append(write_lines(options.work / f"{name}.chunks", (row for t in trees for row in [*_chunked(t), ""])))
    command = ["label", "--train", files[0], "--input", files[1], "--word-column", 2, "--score"]
    for name, flags in LABELLERS.items():
        facts = foldwise(options, *command, *flags, "--model", options.work / "chunker", "--output", os.devnull)[1]
        note(results, name, facts["chunk_f1"])
    return results
