"""From a prepared corpus to a model folder."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from foldwise.align.settings import AlignSettings
from foldwise.align.stages import align
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.compounds import COMPOUNDING, compound_parts, compound_share, split_source
from foldwise.corpus.stages import Corpus, write_dropped
from foldwise.em.settings import EmSettings
from foldwise.lm.stages import estimate_ngrams, stream_text, word_classes
from foldwise.lm.streams import Stream
from foldwise.phrases.scoring import COUNT_FEATURES, FEATURES
from foldwise.phrases.settings import PhraseSettings
from foldwise.phrases.stages import expect, extract, tabulate
from foldwise.pipeline.settings import Extra, ModelSettings
from foldwise.pipeline.weights import initial_weights
from foldwise.runtime.blocks import Blocks
from foldwise.runtime.progress import log
from foldwise.runtime.run import Run
from foldwise.store.folder import NO_CLASSES, assemble, ngram_path, write_table, write_words
from foldwise.store.manifest import write_manifest
from foldwise.store.model import SearchRules, TextRules
from foldwise.tune.settings import TuneSettings
from foldwise.tune.tuning import tune

# The further language models: their stream, their order, and the order from which n-grams seen once are left out.
FURTHER_MODELS: dict[Extra, tuple[Stream, int, int]] = {
    "class-lm": ("classes", 7, 4),
    "pair-lm": ("pairs", 4, 5),
    "class-pair-lm": ("class-pairs", 5, 4),
}


def _aligned(run: Run, corpus: Corpus, settings: ModelSettings) -> tuple[Blocks[Bitext], bool]:
    """The corpus with links, and whether its source compounds were split."""
    bitext, vocabulary = corpus.bitext, corpus.lexicon.vocabulary
    if corpus.linked:
        return bitext, False
    with run.stage("align"):
        compounds = settings.has("compounds") and compound_share(vocabulary) >= COMPOUNDING
        if compounds:
            log.info("  the source language forms compounds: splitting the rare ones")
            parts = run.spark.broadcast(compound_parts(vocabulary))
            bitext = bitext.map(lambda block: split_source(block, parts.value)).cache()
        return align(bitext, vocabulary, settings.part(AlignSettings)), compounds


def _language_models(
    run: Run, corpus: Corpus, bitext: Blocks[Bitext], settings: ModelSettings, folder: Path
) -> list[dict[str, Any]]:
    further = [model for extra, model in FURTHER_MODELS.items() if settings.has(extra)]
    vocabulary, classes = corpus.lexicon.vocabulary, NO_CLASSES
    if any("class" in stream for stream, _, _ in further):
        with run.stage("word classes"):
            classes = word_classes(bitext, vocabulary, settings.classes, run.settings.seed)
    write_words(folder, vocabulary, classes)
    entries = []
    for number, (stream, order, prune_from) in enumerate([("words", settings.order, None), *further]):
        with run.stage(f"language model of {stream}"):
            text = stream_text(bitext, corpus.alone, stream, classes)
            entry = estimate_ngrams(text, order, ngram_path(folder, number), prune_from, warn=stream == "words")
            entries.append({"stream": stream, **entry})
    return entries


def train_model(
    run: Run,
    corpus: Corpus,
    settings: ModelSettings,
    dev: Sequence[tuple[str, str]],
    inputs: list[dict[str, Any]],
    folder: Path,
) -> dict[str, Any]:
    """Fill an empty folder, and return the summary."""
    seed, phrase_settings = run.settings.seed, settings.part(PhraseSettings)
    features = FEATURES[settings.estimator] + COUNT_FEATURES * settings.has("counts")
    hierarchical = settings.has("hierarchical")
    write_dropped(corpus, folder / "dropped.tsv")

    bitext, compounds = _aligned(run, corpus, settings)
    with run.stage("extract"):
        extraction = extract(bitext, settings.max_phrase_length, corpus.settings.folds, seed)
    with run.stage("EM"):
        expected, likelihoods = expect(extraction, phrase_settings, settings.part(EmSettings), seed)
    with run.stage("table"):
        table = write_table(
            folder, 0, tabulate(extraction, expected, phrase_settings, features, hierarchical).stream(), features
        )
        log.info(f"  kept {table['pairs']:,} phrase pairs")
    language_models = _language_models(run, corpus, bitext, settings, folder)

    cleaning, lexicon = corpus.settings, corpus.lexicon
    text = TextRules(
        cleaning.tokenizer or "moses", cleaning.source_lang, cleaning.target_lang,
        lexicon.spacing, lexicon.capitalises, compounds, verbatim=True,
    )  # fmt: skip
    counts = corpus.counts | {
        "extracted_pairs": extraction.extracted,
        "usable_pairs": extraction.usable,
        "phrase_pairs": table["pairs"],
    }
    manifest: dict[str, Any] = {
        "settings": cleaning.model_dump() | settings.model_dump() | {"seed": seed},
        "inputs": inputs,
        "counts": counts,
        "scores": {"log_likelihood": likelihoods},
        "seconds": run.seconds,
        "weights": initial_weights(features, hierarchical, [entry["stream"] for entry in language_models]),
        "moses_weights": initial_weights(features, hierarchical, ["words"]),
        "search": dataclasses.asdict(SearchRules(settings.distortion_limit)),
        "text": dataclasses.asdict(text),
        "tables": [table],
        "language_models": language_models,
    }
    if dev:
        with run.stage("tune"):
            manifest["weights"], manifest["moses_weights"], history = tune(
                assemble(folder, manifest), dev, settings.part(TuneSettings), seed
            )
        manifest["scores"] |= {"dev_bleu": max(history), "dev_bleu_by_round": history}
    write_manifest(folder, manifest)
    return {"estimator": settings.estimator, **counts, **manifest["scores"], "seconds": run.seconds}
