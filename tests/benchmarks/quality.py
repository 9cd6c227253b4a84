"""BLEU after tuning with the default settings."""

import dataclasses
import json
import sys
import time

import numpy as np

from foldwise import Translator
from foldwise.metrics.scores import scores_of
from foldwise.translation.model.folder import open_model
from foldwise.translation.phrases.scoring import COUNT_FEATURES
from foldwise.translation.phrases.table import BLOCK_PREVIOUS
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import tune
from tests.benchmarks.corpora import CORPORA, bleu, foldwise, untuned_model
from tests.benchmarks.measure import DATA


def tuned(model, corpus, seed=1):
    found = tune(model, list(zip(*corpus.sides("dev"))), TuneSettings(), seed)
    return dataclasses.replace(model, weights=found.weights), max(found.history)


def bleu_on_tests(model, corpus):
    sets = [corpus.sides(name) for name in corpus.tests]
    return [bleu(Translator(model).translate(sources), references) for sources, references in sets]


def quality(options):
    results = {}
    for name, seeds in {
        "europarl": [1, 2, 3],
        "multi30k-de": [1, 2, 3],
        "multi30k-fr": [1],
        "multi30k-cs": [1],
    }.items():
        corpus, folder = CORPORA[name], untuned_model(options, name)
        model, runs = open_model(folder), []
        for seed in seeds:
            started = time.monotonic()
            best, dev = tuned(model, corpus, seed)
            runs.append(
                {"dev": dev, "tuning seconds": round(time.monotonic() - started), "test": bleu_on_tests(best, corpus)}
            )
            if seed == 1:
                (options.work / f"{name}.weights.json").write_text(json.dumps(best.weights))
        counts = json.loads((folder / "manifest.json").read_text())["counts"]
        results[name] = {
            "mean BLEU": round(float(np.mean([run["test"] for run in runs])), 2),
            "runs": runs,
            "untuned": bleu_on_tests(model, corpus),
            "pairs": [counts["phrase_pairs"], counts["extracted_pairs"]],
            "megabytes": sum(path.stat().st_size for path in folder.rglob("*")) // 10**6,
        }
        if name in (
            "multi30k-fr",
            "multi30k-cs",
        ):  # no Moses figure is at hand for these: our Moses-like model stands in
            plain = open_model(untuned_model(options, name, "--estimator", "heuristic"))
            results[name]["heuristic"] = bleu_on_tests(tuned(plain, corpus)[0], corpus)
    return results


def _without(model, extra):
    (table,), weights, lms = model.tables, dict(model.weights), list(enumerate(model.language_models))
    if extra == "counts":  # the raw frequencies take back the weights of the smoothed ones
        size = len(table.features) - len(COUNT_FEATURES)
        table = table._replace(
            pairs=table.pairs._replace(scores=table.pairs.scores[:, :size]), features=table.features[:size]
        )
        weights["TranslationModel0"] = [0.1] * 4 + [0.03, 0.03, 0.0]
    if extra == "hierarchical":
        table = table._replace(pairs=table.pairs._replace(reordering=table.pairs.reordering[:, :BLOCK_PREVIOUS]))
    lms = [
        (number, lm)
        for number, lm in lms
        if lm.stream != {"class-lm": "classes", "class-pair-lm": "class-pairs"}.get(extra)
    ]
    weights |= {f"LM{new}": model.weights[f"LM{old}"] for new, (old, _) in enumerate(lms)}
    return dataclasses.replace(model, tables=[table], weights=weights, language_models=[lm for _, lm in lms])


def features(options):
    """Dev and test BLEU with each extra left out in turn."""
    results = {}
    for name in ("multi30k-de", "europarl"):
        model = open_model(untuned_model(options, name))
        variants = {extra: _without(model, extra) for extra in ("counts", "hierarchical", "class-lm", "class-pair-lm")}
        if model.text.compounds:
            variants["compounds"] = open_model(untuned_model(options, name, "--extras", *variants))
        for extra, variant in variants.items():
            best, dev = tuned(variant, CORPORA[name])
            results[f"{name} without {extra}"] = {"dev": dev, "test": bleu_on_tests(best, CORPORA[name])}
            print(name, extra, results[f"{name} without {extra}"], file=sys.stderr, flush=True)
    return results


def estimators(options):
    """Each with Moses's features alone, on all test sets as one, and tested against the heuristic."""
    results = {}
    for name in ("multi30k-de", "europarl"):
        corpus, baseline = CORPORA[name], None
        sources, references = ([line for test in corpus.tests for line in corpus.sides(test)[side]] for side in (0, 1))
        for estimator in ("heuristic", "cvem-pure", "cvem", "em")[: 2 if name == "europarl" else 4]:
            folder = untuned_model(options, name, "--estimator", estimator, "--extras", "none")
            model, dev = tuned(open_model(folder), corpus)
            translations = Translator(model).translate(sources)
            score = scores_of(["bleu"], translations, references, model.text.tokenizer, baseline)["bleu"]
            results[f"{name} {estimator}"] = score | {"dev": dev, "pairs": len(model.tables[0].pairs.keys)}
            print(name, estimator, results[f"{name} {estimator}"], file=sys.stderr, flush=True)
            baseline = baseline or translations
    return results


def raw(options):
    """Cased, untokenised text from end to end."""
    folder, model, output = DATA / "data/multi30k/raw", options.work / "raw", options.work / "raw.out"
    corpus = [
        "--source",
        folder / "train.de.gz",
        "--target",
        folder / "train.en.gz",
        "--source-lang",
        "de",
        "--target-lang",
        "en",
    ]
    training, _ = foldwise(
        options,
        "train",
        *corpus,
        "--dev-source",
        folder / "dev.de",
        "--dev-target",
        folder / "dev.en",
        "--model",
        model,
    )
    foldwise(options, "translate", "--model", model, "--input", folder / "test.de", "--output", output)
    scores = foldwise(
        options, "evaluate", "--hypothesis", output, "--reference", folder / "test.en", "--metrics", "bleu", "chrf"
    )[1]
    return {"seconds": training.seconds, **scores}
