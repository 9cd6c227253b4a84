"""Learning from a model's own translations."""

import json
import shutil

from sacremoses import MosesPunctNormalizer, MosesTokenizer

from foldwise import Translator
from foldwise.metrics.scores import scores_of
from foldwise.translation.model.folder import open_model
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import tune
from tests.benchmarks.corpora import CORPORA, foldwise, lines, note, untuned_model
from tests.benchmarks.measure import DATA
from tests.benchmarks.selection import POP_LIMIT, paired_test, three_languages
from tests.samples import write_lines

VARIANTS = {
    "additional, length, sample": [],
    "additional, length, top": ["--selection", "top"],
    "additional, all": ["--selection", "all"],
    "additional, confidence, threshold": ["--scoring", "confidence", "--selection", "threshold"],
    "mixture, length, sample": ["--training", "mixture"],
    "full, length, sample": ["--training", "full"],
    "transductive mixture, length, sample": ["--training", "mixture", "--transductive"],
}


def _news(options, year, end, every=1):
    """Tokenised and lowercased, as the Europarl text is."""
    raw, cut, normal = (
        lines(DATA / f"data/newstest/newstest{year}.{end}")[::every],
        MosesTokenizer(end),
        MosesPunctNormalizer(end),
    )
    tokenised = (cut.tokenize(normal.normalize(line.replace("’", "'")), escape=False, return_str=True) for line in raw)
    return write_lines(options.work / f"news{year}.{end}", map(str.lower, tokenised))


def self_training(options):
    """One round each, from a Europarl model that is already tuned on the news dev set."""
    dev, text = [_news(options, 2011, end, every=3) for end in ("fr", "en")], _news(options, 2012, "fr")
    test, references = _news(options, 2013, "fr"), lines(_news(options, 2013, "en"))
    base, results = shutil.copytree(untuned_model(options, "europarl"), options.work / "news", dirs_exist_ok=True), {}
    manifest = json.loads((base / "manifest.json").read_text())
    manifest["search"]["pop_limit"] = POP_LIMIT
    (base / "manifest.json").write_text(json.dumps(manifest))
    manifest["weights"] = tune(open_model(base), list(zip(*map(lines, dev))), TuneSettings(), 1).weights
    (base / "manifest.json").write_text(json.dumps(manifest))
    baseline, rules = Translator.load(base).translate(lines(test)), open_model(base).text
    note(results, "baseline", scores_of(["bleu"], baseline, references, rules)["bleu"])
    for name, flags in VARIANTS.items():
        command = ["selftrain", "--model", base, "--monolingual", test if "--transductive" in flags else text]
        command += ["--dev-source", dev[0], "--dev-target", dev[1], "--rounds", 1, "--tune-iterations", 4]
        measured, facts = foldwise(options, *command, *flags, "--output", options.work / "adapted")
        found = Translator.load(options.work / "adapted").translate(lines(test)) if facts["kept_round"] else baseline
        score = scores_of(["bleu"], found, references, rules, baseline)["bleu"]
        note(results, name, score | {"dev": facts["dev_bleu_by_round"], "seconds": measured.seconds})
    return results


def co_training(options):
    """Multi30k from three languages: 5,000 pairs, 500 more at random, and a second table from 9,500 other sentences."""
    command = three_languages("dev", "test")
    command += ["--strategies", "random", "--count", 500, "--rounds", 1, "--pool-size", 10_000, "--tune-iterations", 4]
    results, references = {}, CORPORA["multi30k-de"].sides("test")[1]
    folders = {name: options.work / f"auxiliary-{name}" / "translations" for name in ("none", "self", "consensus")}
    for name, folder in folders.items():
        foldwise(options, *command, "--auxiliary", name, "--output", folder.parent)
        for number, language in enumerate(("de", "fr", "cs"), 1):
            pattern, before = f"*language{number}*", folders["self" if name == "consensus" else "none"]
            note(results, f"{name} {language}", paired_test(references, folder, pattern, before, pattern))
    return results
