"""Choosing training data: by coverage, and by active learning."""

from typing import get_args

import pandas as pd

from foldwise import Translator
from foldwise.metrics.scores import scores_of
from foldwise.selection.settings import Protocol
from foldwise.selection.simulation.curves import summary
from foldwise.selection.strategies import STRATEGIES
from foldwise.translation.model.folder import open_model
from tests.benchmarks.corpora import CORPORA, EUROPARL, foldwise, lines, news, note, one_session, untuned_model
from tests.samples import write_corpus, write_lines

POP_LIMIT = 25
LIGHT = ["--auxiliary", "none", "--extras", "counts", "hierarchical"]  # for simulations, which train dozens of models
FILTERS = {"coverage": [], "deduplicated": ["--deduplicate"], "decay": ["--deduplicate", "--decay", "0.5"]}


def filtering(options):
    """Each selection's untuned model, on the test set that it was selected for, against that of 100,000 random pairs."""
    work, (sources, references) = options.work, EUROPARL.sides("test")
    whole = [
        write_lines(work / f"million.{end}", lines(path) + lines(EUROPARL.folder / f"more.{end}.xz"))
        for end, path in zip(("fr", "en"), EUROPARL.files("train"))
    ]
    command = ["filter", "--input", whole[0], "--against", EUROPARL.files("test")[0], "--tokenizer", "none"]
    command += ["--output", work / "selected.fr"]
    results = {"random words": [sum(len(line.split()) for line in side) for side in EUROPARL.sides("train")]}
    foldwise(options, "filter", "--input", command[4], *command[3:], "--top", 5, "--decay", 0.5)  # compiles the kernels
    note(results, "scoring", foldwise(options, *command, "--top", 100_000, "--scores", work / "scores")[0][:3])
    baseline = Translator.load(untuned_model(options, "europarl")).translate(sources, pop_limit=POP_LIMIT)
    for name, flags in FILTERS.items():
        parallel = ["--target", whole[1], "--target-output", work / "selected.en"]
        measured, facts = foldwise(options, *command, *parallel, "--words", 2_800_000, *flags)
        corpus = ["--source", work / "selected.fr", "--target", work / "selected.en", "--tokenizer", "none"]
        foldwise(options, "train", *corpus, "--hold-out", 0, "--model", work / "selected")
        model = open_model(work / "selected")
        translations = Translator(model).translate(sources, pop_limit=POP_LIMIT)
        score = scores_of(["bleu"], translations, references, "none", baseline)["bleu"]
        note(
            results, name, score | {"lines": facts["lines_kept"], "measured": measured[:3], "stages": facts["seconds"]}
        )
    return results


def _test_sets(options):
    """Europarl's two as one."""
    sides = [[line for name in EUROPARL.tests for line in EUROPARL.sides(name)[side]] for side in (0, 1)]
    return [write_lines(options.work / f"tests.{end}", side) for end, side in zip(("fr", "en"), sides)]


def _simulate(options, name, *flags):
    source, target = _test_sets(options)
    command = ["simulate", *EUROPARL.flags(), "--test-source", source, "--test-target", target, *LIGHT]
    facts = foldwise(options, *command, *flags, "--output", options.work / name)[1]
    return facts["strategies"], options.work / name / "translations", lines(target)


def paired_test(references, folder, pattern, baseline_folder, baseline_pattern):
    """All the matching translations as one test set."""
    found, baseline = (
        [line for path in sorted(place.glob(own)) for line in lines(path)]
        for place, own in ((folder, pattern), (baseline_folder, baseline_pattern))
    )
    return scores_of(["bleu"], found, references * (len(found) // len(references)), "none", baseline)["bleu"]


def _savings(options, pool, test, words):
    """The share of random's words that the default saves, without a sample and with the text that is to be translated."""
    command = ["simulate", *EUROPARL.flags(), *pool, "--test-source", test[0], "--test-target", test[1], *LIGHT]
    runs = {
        "random": ["--strategies", "random", "--words", 4 * words, "--rounds", 1],
        "pool alone": ["--strategies", "decay", "--words", words, "--rounds", 4],
        "against the text": ["--strategies", "decay", "--words", words, "--rounds", 3, "--against", test[0]],
    }
    tables, results = [], {}
    with one_session(options) as job:
        for name, flags in runs.items():
            job(*command, *flags, "--repeats", 3, "--output", folder := options.work / "active")
            tables.append(pd.read_csv(folder / "curves.tsv", sep="\t").assign(strategy=name))
            note(results, name, tables[-1].groupby("round")[["words", "bleu"]].mean().round(2).to_numpy().tolist())
    table = pd.concat(tables)
    for seed, own in [("mean", table), *table.groupby("seed")]:
        note(results, f"saved, {seed}", {name: one.get("words_saved") for name, one in summary(own).items()})
    return results


def active(options):
    """From 5,000 pairs, with a pool of 20,000."""
    return _savings(options, [], _test_sets(options), 35_000)


def new_domain(options):
    """From 5,000 pairs of Europarl, with two years of news as the pool and a third as the test set."""
    source, target = ([news(options, year, end) for year in (2011, 2012)] for end in ("fr", "en"))
    test = [news(options, 2013, end) for end in ("fr", "en")]
    return _savings(options, ["--pool-source", *source, "--pool-target", *target], test, 10_000)


def _climbed(options):
    """The weights of `combined`, from the first 5,000 pairs and the dev set."""
    corpus = write_corpus(options.work, list(zip(*EUROPARL.sides("train")))[:5000], "small")
    foldwise(options, "train", *corpus, "--tokenizer", "none", "--hold-out", 0, "--model", options.work / "small")
    source, target = EUROPARL.files("dev")
    command = ["pick", "--model", options.work / "small", "--pool", source, "--strategy", "combined", "--words", 100]
    command += ["--dev-source", source, "--dev-target", target, "--output", options.work / "batch.tsv"]
    return foldwise(options, *command)[1]["combination"]


def strategies(options):
    """All of them, with one seed and a narrower search."""
    flags = ["--words", 35_000, "--rounds", 4, "--pop-limit", 10, "--nbest", 20, "--combination", *_climbed(options)]
    results, folder, references = _simulate(options, "strategies", *flags, "--strategies", *STRATEGIES)
    tests = {name: paired_test(references, folder, f"{name}.*", folder, "random.*") for name in results}
    return {name: own | tests[name] for name, own in results.items()} | {"flags": flags}


def three_languages(*roles):
    """The start of a simulation on Multi30k, from German, French and Czech, with the dev set, the test set or both."""
    first, *others = (CORPORA[f"multi30k-{end}"] for end in ("de", "fr", "cs"))
    command = ["simulate", *first.flags(), "--other-source", *(own.files("train")[0] for own in others)]
    for role in roles:
        command += [f"--{role}-source", first.files(role)[0], f"--{role}-target", first.files(role)[1]]
        command += [f"--other-{role}-source", *(own.files(role)[0] for own in others)]
    return command


def protocols(options):
    """Each against random, on the three languages' test sets as one."""
    command = [*three_languages("test"), "--words", 12_000, "--rounds", 3, "--auxiliary", "none", "--pop-limit", 10]
    runs = {"random": ["--strategies", "random"]}
    runs |= {name: ["--strategies", "decay", "--protocol", name] for name in get_args(Protocol)}
    results, references = {}, CORPORA["multi30k-de"].sides("test")[1]
    folders = {name: options.work / f"protocol-{name}" / "translations" for name in runs}
    for name, flags in runs.items():
        (facts,) = foldwise(options, *command, *flags, "--output", folders[name].parent)[1]["strategies"].values()
        note(results, name, facts | paired_test(references, folders[name], "*", folders["random"], "*"))
    return results
