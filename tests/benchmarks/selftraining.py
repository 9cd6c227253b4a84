"""Learning from a model's own translations."""

import json
import shutil

from foldwise import Translator
from foldwise.metrics.scores import scores_of
from foldwise.translation.model.folder import open_model
from tests.benchmarks.corpora import CORPORA, SUITE, foldwise, lines, news, note, untuned_model
from tests.benchmarks.quality import tuned
from tests.benchmarks.selection import POP_LIMIT, paired_test, three_languages

RECIPE = ["--scoring", "confidence", "--selection", "threshold"]
VARIANTS = {
    "additional, confidence, threshold": RECIPE,
    "additional, length, sample": ["--scoring", "length", "--selection", "sample"],
    "additional, all": ["--scoring", "length", "--selection", "all"],
    "mixture, confidence, threshold": [*RECIPE, "--training", "mixture"],
}


def _tuned_on(folder, dev):
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["search"]["pop_limit"] = POP_LIMIT
    (folder / "manifest.json").write_text(json.dumps(manifest))
    manifest["weights"] = tuned(open_model(folder), map(lines, dev))[0].weights
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder


def _variants(options, base, dev, test, other_text=None):
    """One round each on the test set's source, and Haffari's recipe on any other text too."""
    (sources, references), results = map(lines, test), {}
    baseline = Translator.load(base).translate(sources)
    note(results, "baseline", scores_of(["bleu"], baseline, references, "none")["bleu"])
    runs = {name: ["--transductive", "--monolingual", test[0], *flags] for name, flags in VARIANTS.items()}
    runs |= {"on other text": ["--monolingual", other_text, *RECIPE]} if other_text else {}
    for name, flags in runs.items():
        command = ["selftrain", "--model", base, "--dev-source", dev[0], "--dev-target", dev[1], "--rounds", 1]
        measured, facts = foldwise(
            options, *command, "--tune-iterations", 4, *flags, "--output", options.work / "adapted"
        )
        found = Translator.load(options.work / "adapted").translate(sources) if facts["kept_round"] else baseline
        score = scores_of(["bleu"], found, references, "none", baseline)["bleu"]
        note(results, name, score | {"dev": facts["dev_bleu_by_round"], "seconds": measured.seconds})
    return results


def self_training(options):
    """From Europarl to news, and on Cherokee. Each model is tuned on the dev set beforehand."""
    dev, test = ([news(options, year, end, every) for end in ("fr", "en")] for year, every in ((2011, 3), (2013, 1)))
    base = shutil.copytree(untuned_model(options, "europarl"), options.work / "news", dirs_exist_ok=True)
    results = {"news": _variants(options, _tuned_on(base, dev), dev, test, news(options, 2012, "fr"))}
    pair, base = SUITE["chr-en"], options.work / "cherokee"
    foldwise(options, "train", *pair.flags(), "--hold-out", 0, "--model", base)
    dev, test = pair.files("dev"), pair.files("test")
    return results | {"chr-en": _variants(options, _tuned_on(base, dev), dev, test)}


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
