"""From a prepared corpus to a model folder. Each stage is checkpointed under the settings that it depends on."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from foldwise.align.settings import AlignSettings
from foldwise.align.stages import align
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.compounds import COMPOUNDING, compound_parts, compound_share, split_source
from foldwise.corpus.dropped import write_dropped
from foldwise.corpus.stages import Corpus, corpus_digest
from foldwise.em.settings import EmSettings
from foldwise.lm.stages import estimate_ngrams, stream_text, word_classes
from foldwise.lm.streams import Stream
from foldwise.phrases.scoring import COUNT_FEATURES, FEATURES
from foldwise.phrases.settings import PhraseSettings
from foldwise.phrases.stages import expect, extract, tabulate
from foldwise.pipeline.settings import Extra, ModelSettings
from foldwise.pipeline.weights import initial_weights
from foldwise.report.content import examples_in, write_report
from foldwise.runtime.blocks import Blocks
from foldwise.runtime.checkpoints import Checkpoints
from foldwise.runtime.progress import log
from foldwise.runtime.run import Run
from foldwise.store.data import write_data
from foldwise.store.folder import NO_CLASSES, assemble, ngram_path, write_table, write_words
from foldwise.store.manifest import write_manifest
from foldwise.store.model import SearchRules, TextRules
from foldwise.tune.settings import TuneSettings
from foldwise.tune.tuning import tune

POP_LIMIT = 100  # beyond this, the search finds better scores but no better translations
# The further language models: their stream, their order, and the order from which n-grams seen once are left out.
FURTHER_MODELS: dict[Extra, tuple[Stream, int, int]] = {
    "class-lm": ("classes", 7, 4),
    "class-pair-lm": ("class-pairs", 5, 4),
}


def _aligned(run: Run, corpus: Corpus, settings: AlignSettings, compounds: bool, kept: Checkpoints) -> Blocks[Bitext]:
    vocabulary = corpus.lexicon.vocabulary

    def linked() -> Blocks[Bitext]:
        bitext = corpus.bitext
        if compounds:
            log.info("  the source language forms compounds: splitting the rare ones")
            parts = run.spark.broadcast(compound_parts(vocabulary))
            bitext = bitext.map(lambda block: split_source(block, parts.value)).cache()
        return align(bitext, vocabulary, settings, kept)

    with run.stage("align"):
        return kept.blocks("alignment", corpus.bitext.count, linked, cut_lineage=True)


def _phrase_table(
    run: Run, bitext: Blocks[Bitext], folds: int, settings: ModelSettings, kept: Checkpoints, folder: Path
) -> dict[str, Any]:
    phrases, em, seed = settings.part(PhraseSettings), settings.part(EmSettings), run.settings.seed
    features = FEATURES[settings.estimator] + COUNT_FEATURES * settings.has("counts")
    kept = kept.given(folds, phrases.model_dump(), em.model_dump())

    def learn(place: Path) -> dict[str, Any]:
        with run.stage("extract"):
            extraction = extract(bitext, phrases.max_phrase_length, folds, seed)
        with run.stage("EM"):
            expected, likelihoods = expect(extraction, phrases, em, seed, kept)
        with run.stage("table"):
            shards = tabulate(extraction, expected, phrases, features, settings.has("hierarchical"))
            entry = write_table(place, 0, shards.stream(), features)
            log.info(f"  kept {entry['pairs']:,} phrase pairs")
        by_length = extraction.census.by_source_length[: phrases.max_phrase_length].tolist()
        counts = {
            "extracted_pairs": sum(by_length),
            "usable_pairs": int(extraction.census.usable),
            "phrase_pairs": entry["pairs"],
        }
        return {
            "entry": entry | {"extracted_by_source_length": by_length},
            "counts": counts,
            "likelihoods": likelihoods,
        }

    return kept.given(features, settings.has("hierarchical")).files("the phrase table", folder, learn)


def _language_models(
    run: Run, corpus: Corpus, bitext: Blocks[Bitext], settings: ModelSettings, kept: Checkpoints, folder: Path
) -> list[dict[str, Any]]:
    further = [model for extra, model in FURTHER_MODELS.items() if settings.has(extra)]
    vocabulary, kept = corpus.lexicon.vocabulary, kept.given(settings.classes, bool(further))

    def words(place: Path) -> None:
        write_words(
            place,
            vocabulary,
            word_classes(bitext, vocabulary, settings.classes, run.settings.seed) if further else NO_CLASSES,
        )

    def ngrams(number: int, stream: Stream, order: int, prune_from: int | None, place: Path) -> dict[str, Any]:
        text = stream_text(bitext, corpus.alone, stream, np.load(folder / "word_classes.npy"))
        return {"stream": stream} | estimate_ngrams(
            text, order, ngram_path(place, number), prune_from, warn=stream == "words"
        )

    with run.stage("word classes" if further else "vocabulary"):
        kept.files("the vocabulary", folder, words)
    entries = []
    for number, model in enumerate([("words", settings.order, None), *further]):
        with run.stage(name := f"language model of {model[0]}"):
            entries.append(
                kept.given(number, model).files(f"the {name}", folder, functools.partial(ngrams, number, *model))
            )  # type: ignore[arg-type]
    return entries


def learn_model(
    run: Run,
    corpus: Corpus,
    settings: ModelSettings,
    dev: Sequence[tuple[str, str]],
    inputs: list[dict[str, Any]],
    folder: Path,
    kept: Checkpoints,
) -> tuple[dict[str, Any], Blocks[Bitext]]:
    """Write the model's arrays to an empty folder. Returns its manifest, and the aligned corpus."""
    cleaning, lexicon, aligning = corpus.settings, corpus.lexicon, settings.part(AlignSettings)
    compounds = settings.has("compounds") and not corpus.linked and compound_share(lexicon.vocabulary) >= COMPOUNDING
    kept = kept.given(corpus_digest(corpus), corpus.linked, aligning.model_dump(), compounds)

    bitext = corpus.bitext if corpus.linked else _aligned(run, corpus, aligning, compounds, kept)
    table = _phrase_table(run, bitext, cleaning.folds, settings, kept, folder)
    language_models = _language_models(run, corpus, bitext, settings, kept, folder)

    text = TextRules(
        cleaning.tokenizer_name, cleaning.source_lang, cleaning.target_lang,
        lexicon.spacing, lexicon.capitalises, compounds, verbatim=True,
    )  # fmt: skip
    weights = functools.partial(initial_weights, table["entry"]["features"], settings.has("hierarchical"))
    manifest: dict[str, Any] = {
        "settings": cleaning.model_dump()
        | {"tokenizer": text.tokenizer}
        | settings.model_dump()
        | {"seed": run.settings.seed},
        "inputs": inputs,
        "counts": corpus.counts | table["counts"],
        "scores": {"log_likelihood": table["likelihoods"]},
        "seconds": run.seconds,
        "weights": weights([entry["stream"] for entry in language_models]),
        "moses_weights": weights(["words"]),
        "search": dataclasses.asdict(SearchRules(settings.distortion_limit, pop_limit=POP_LIMIT)),
        "text": dataclasses.asdict(text),
        "tables": [table["entry"]],
        "language_models": language_models,
    }
    if dev:
        with run.stage("tune"):
            manifest["weights"], manifest["moses_weights"], history = kept.given(
                manifest["settings"], manifest["text"], dev
            ).files(
                "tuning",
                folder,
                lambda _: tune(assemble(folder, manifest), dev, settings.part(TuneSettings), run.settings.seed),
            )
        manifest["scores"] |= {"dev_bleu": max(history), "dev_bleu_by_round": history}
    if settings.keep_data:
        with run.stage("keep data"):
            manifest["data"] = write_data(folder, corpus, bitext, dev)
    return manifest, bitext


def train_model(
    run: Run,
    corpus: Corpus,
    settings: ModelSettings,
    dev: Sequence[tuple[str, str]],
    inputs: list[dict[str, Any]],
    folder: Path,
    kept: Checkpoints,
) -> dict[str, Any]:
    """Fill an empty folder, reports included, and return the summary."""
    write_dropped(corpus, folder / "dropped.tsv")
    manifest, bitext = learn_model(run, corpus, settings, dev, inputs, folder, kept)
    with run.stage("report"):
        examples = [example for own in bitext.map(examples_in, bitext.numbers()).collect() for example in own]

        def report(_: object = None) -> dict[str, Any]:
            return write_report(folder / "report.html", assemble(folder, manifest), manifest, examples, dev)

        # Decoding maps much of the model into memory. Where a worker can see the folder, that spares the driver.
        manifest["scores"] |= run.spark.parallelize([0], 1).map(report).collect()[0] if run.is_local else report()
    write_manifest(folder, manifest)
    return {"estimator": settings.estimator, **manifest["counts"], **manifest["scores"], "seconds": run.seconds}
