"""The default settings on eight language pairs, against what Moses made of the same files, where that is known."""

import json

import numpy as np

from foldwise.metrics.scores import scores_of
from tests.benchmarks.corpora import SUITE, compile_kernels, foldwise, lines, megabytes, note
from tests.benchmarks.measure import DATA
from tests.samples import write_lines

MOSES_OUTPUTS = {"europarl": "fr-en-europarl", "multi30k-de": "de-en-multi30k"}
WITHOUT_MOSES = {"en-zul"}
METRICS = ["bleu", "chrf"]


def _moses_output(name):
    if name in WITHOUT_MOSES:
        return None
    return lines(DATA / "reference/moses-outputs" / f"{MOSES_OUTPUTS.get(name, name)}.txt")


def _words(text):
    return sum(len(line.split()) for line in text)


def _letters(text):
    """Every character but spaces, as chrF counts them."""
    return sum(len(word) for line in text for word in line.split())


def _run(options, name, seed):
    corpus, model, output = SUITE[name], options.work / f"{name}-{seed}", options.work / f"{name}-{seed}.out"
    sources, references = corpus.test_sides()
    training, facts = foldwise(options, "train", *corpus.flags(), *corpus.dev_flags(), "--seed", seed, "--model", model)
    source = write_lines(options.work / "test.in", sources)
    decoding, _ = foldwise(options, "translate", "--model", model, "--input", source, "--output", output)
    translations = lines(output)
    return {
        **scores_of(METRICS, translations, references, "none", _moses_output(name)),
        "length ratio": round(_words(translations) / _words(references), 3),
        "letter ratio": round(_letters(translations) / _letters(references), 3),
        "dev BLEU": [facts["dev_bleu_by_round"][0], facts["dev_bleu"]],
        "warnings": facts.get("tuning_warnings", []),
        "seconds": round(training.seconds),
        "stages": facts["seconds"],
        "sentences per second": round(len(sources) / decoding.seconds),
        "phrase pairs": facts["phrase_pairs"],
        "megabytes": megabytes(model),
        "choices": {choice["setting"]: choice["value"] for choice in facts["choices"]},
    }


def languages(options):
    compile_kernels(options)
    results = {}
    for name in options.corpora or SUITE:
        runs = {}
        for seed in options.seeds:
            note(runs, f"{name}, seed {seed}", _run(options, name, seed))
        means = {own: round(float(np.mean([run[own]["score"] for run in runs.values()])), 2) for own in METRICS}
        results[name] = means | runs
        (options.work / "languages.json").write_text(json.dumps(results, indent=1))
    return results
