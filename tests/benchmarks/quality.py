"""BLEU after tuning with the default settings."""

import dataclasses
import sys

from foldwise import Translator
from foldwise.metrics.scores import scores_of
from foldwise.translation.model.folder import open_model
from foldwise.translation.phrases.scoring import COUNT_FEATURES
from foldwise.translation.phrases.table import BLOCK_PREVIOUS
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import tune
from tests.benchmarks.corpora import CORPORA, SUITE, foldwise, note, untuned_model
from tests.benchmarks.measure import DATA


def tuned(model, dev, seed=1):
    found = tune(model, list(zip(*dev)), TuneSettings(), seed)
    return dataclasses.replace(model, weights=found.weights), found.bleu


def scores_on_tests(model, corpus):
    sources, references = corpus.test_sides()
    scores = scores_of(["bleu", "chrf"], Translator(model).translate(sources), references, "none")
    return {name: round(own["score"], 2) for name, own in scores.items()}


def quality(options):
    """Two further languages of Multi30k. No Moses output is at hand for them, so our Moses-like model stands in."""
    results = {}
    for name in ("multi30k-fr", "multi30k-cs"):
        for flags in ([], ["--estimator", "heuristic"]):
            model, dev = tuned(open_model(untuned_model(options, name, *flags)), CORPORA[name].sides("dev"))
            note(results, " ".join([name, *flags]), {"dev": dev, **scores_on_tests(model, CORPORA[name])})
    return results


def _without(model, extra):
    others = [feature for feature in model.features if feature.function.extra != extra]
    if len(others) < len(model.features):
        return dataclasses.replace(model, features=others)
    (table,), weights, lms = model.tables, dict(model.weights), list(enumerate(model.language_models))
    if extra == "counts":  # the raw frequencies take back the weights of the smoothed ones
        size = len(table.features) - len(COUNT_FEATURES)
        table = table._replace(
            pairs=table.shard()._replace(scores=table.shard().scores[:, :size]), features=table.features[:size]
        )
        weights["TranslationModel0"] = [0.1] * 4 + [0.03, 0.03, 0.0]
    if extra == "hierarchical":
        table = table._replace(pairs=table.shard()._replace(reordering=table.shard().reordering[:, :BLOCK_PREVIOUS]))
    lms = [
        (number, lm)
        for number, lm in lms
        if lm.stream != {"class-lm": "classes", "class-pair-lm": "class-pairs"}.get(extra)
    ]
    weights |= {f"LM{new}": model.weights[f"LM{old}"] for new, (old, _) in enumerate(lms)}
    return dataclasses.replace(model, tables=[table], weights=weights, language_models=[lm for _, lm in lms])


def features(options):
    """The models that `languages` trained with seed 1, with each extra left out in turn and the rest tuned again."""
    results = {}
    for name in options.corpora or SUITE:
        model = open_model(options.work / f"{name}-1")
        present = [feature.function.extra for feature in model.features]
        note(results, name, scores_on_tests(model, SUITE[name]))
        for extra in ("counts", "hierarchical", "class-lm", "class-pair-lm", *present):
            best, dev = tuned(_without(model, extra), SUITE[name].sides("dev"))
            note(results, f"{name} without {extra}", {"dev": dev, **scores_on_tests(best, SUITE[name])})
    return results


def estimators(options):
    """Each with Moses's features alone, on all test sets as one, and tested against the heuristic."""
    results = {}
    for name in ("multi30k-de", "europarl"):
        corpus, baseline = CORPORA[name], None
        sources, references = corpus.test_sides()
        for estimator in ("heuristic", "cvem-pure", "cvem", "em")[: 2 if name == "europarl" else 4]:
            flags = ["--estimator", estimator, "--extras", "none", "--min-expected-count", "0.2", "--no-pack"]
            folder = untuned_model(options, name, *flags)
            model, dev = tuned(open_model(folder), corpus.sides("dev"))
            translations = Translator(model).translate(sources)
            score = scores_of(["bleu"], translations, references, model.text.tokenizer, baseline)["bleu"]
            results[f"{name} {estimator}"] = score | {"dev": dev, "pairs": len(model.tables[0].shard().keys)}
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
