"""From a prepared corpus to a model folder. `learn_model` is the algorithm, and `steps.py` has its Spark stages."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from foldwise.corpus.dropped import write_dropped
from foldwise.corpus.stages import Corpus
from foldwise.files.manifest import Fingerprint, write_manifest
from foldwise.translation.model.data import write_data
from foldwise.translation.model.folder import assemble
from foldwise.translation.model.manifest import MODEL, LanguageModelEntry, ModelManifest, Scores
from foldwise.translation.model.model import SearchRules, TextRules
from foldwise.translation.model.weights import initial_weights
from foldwise.translation.report.content import examples_in, write_report
from foldwise.translation.steps import (
    Aligned,
    LearntTable,
    Training,
    align_words,
    learn_language_models,
    learn_phrase_table,
)
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import Tuned, tune

POP_LIMIT = 100  # beyond this, the search finds better scores but no better translations


class TrainingData(NamedTuple):
    corpus: Corpus
    dev: Sequence[tuple[str, str]] = ()  # pairs to tune on, as they were written
    inputs: Sequence[Fingerprint] = ()  # the files that both came from


class Learnt(NamedTuple):
    manifest: ModelManifest
    aligned: Aligned


def learn_model(training: Training, data: TrainingData) -> Learnt:
    """Write the model's arrays. The folder is a model once the manifest is written too."""
    aligned = align_words(training, data.corpus)
    table = learn_phrase_table(training, aligned)
    language_models = learn_language_models(training, aligned)
    manifest = _untuned(training, aligned, table, language_models).changed(inputs=list(data.inputs))
    if data.dev:
        manifest = _tuned(training, aligned, manifest, data.dev)
    if training.settings.keep_data:
        with training.run.stage("keep data"):
            manifest = manifest.changed(data=write_data(training.folder, data.corpus, aligned.bitext, data.dev))
    return Learnt(manifest, aligned)


def train_model(training: Training, data: TrainingData) -> ModelManifest:
    """Fill the folder with a whole model, its report and the list of dropped lines."""
    write_dropped(data.corpus, training.folder / "dropped.tsv")
    manifest, aligned = learn_model(training, data)
    manifest = _reported(training, aligned, manifest, data.dev).changed(seconds=training.run.seconds)
    write_manifest(training.folder, manifest, MODEL)
    return manifest


def summary_of(manifest: ModelManifest) -> dict[str, Any]:
    """What `foldwise train --json` prints."""
    facts = {**manifest.counts, **manifest.scores.as_json(), "seconds": manifest.seconds}
    return {"estimator": manifest.settings["estimator"], **facts}


def _untuned(
    training: Training, aligned: Aligned, table: LearntTable, language_models: list[LanguageModelEntry]
) -> ModelManifest:
    settings, cleaning, lexicon = training.settings, aligned.corpus.settings, aligned.corpus.lexicon
    features, hierarchical = table.entry.features, settings.has("hierarchical")
    used = cleaning.model_dump() | settings.model_dump()
    return ModelManifest(
        settings=used | {"tokenizer": cleaning.tokenizer_name, "seed": training.run.settings.seed},
        counts={**aligned.corpus.counts, **table.counts},
        scores=Scores(log_likelihood=table.likelihoods),
        weights=initial_weights(features, hierarchical, [entry.stream for entry in language_models]),
        moses_weights=initial_weights(features, hierarchical, ["words"]),
        search=SearchRules(settings.distortion_limit, pop_limit=POP_LIMIT),
        text=TextRules(
            tokenizer=cleaning.tokenizer_name,
            source_lang=cleaning.source_lang,
            target_lang=cleaning.target_lang,
            spacing=lexicon.spacing,
            capitalises=lexicon.capitalises,
            compounds=aligned.compounds,
            verbatim=True,
        ),
        tables=[table.entry],
        language_models=language_models,
    )


def _tuned(
    training: Training, aligned: Aligned, manifest: ModelManifest, dev: Sequence[tuple[str, str]]
) -> ModelManifest:
    run, settings, folder, checkpoints = training

    def search(_: object) -> Tuned:
        return tune(assemble(folder, manifest), dev, settings.part(TuneSettings), run.settings.seed)

    with run.stage("tune"):
        saved = checkpoints.given(aligned.key, manifest.settings, manifest.as_json()["text"], dev)
        found = saved.files("tuning", folder, search, Tuned)
    scores = manifest.scores.changed(dev_bleu=max(found.history), dev_bleu_by_round=found.history)
    return manifest.changed(weights=found.weights, moses_weights=found.moses_weights, scores=scores)


def _reported(
    training: Training, aligned: Aligned, manifest: ModelManifest, dev: Sequence[tuple[str, str]]
) -> ModelManifest:
    """Write report.html, and add the dev scores that it shows to the manifest."""
    run, folder, bitext = training.run, training.folder, aligned.bitext
    with run.stage("report"):
        examples = [example for own in bitext.map(examples_in, bitext.numbers()).collect() for example in own]
        so_far = manifest.changed(seconds=run.seconds)

        def report(_: object = None) -> dict[str, Any]:
            return write_report(folder / "report.html", assemble(folder, so_far), so_far, examples, dev)

        # Decoding maps much of the model into memory. Where a worker can see the folder, that spares the driver.
        scores = run.spark.parallelize([0], 1).map(report).collect()[0] if run.is_local else report()
    return manifest.changed(scores=manifest.scores.changed(dev=scores)) if scores else manifest
