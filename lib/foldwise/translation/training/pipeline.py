"""The algorithm of training."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from foldwise.cluster.shipping import with_folder
from foldwise.corpus.mending import Example
from foldwise.corpus.output.dropped import write_dropped
from foldwise.corpus.stages import Corpus
from foldwise.files.manifest import Checksum, Fingerprint, checksums_in, write_manifest
from foldwise.translation.model.folder import assemble
from foldwise.translation.model.manifest import DATA, MODEL, ModelManifest
from foldwise.translation.report.content import alignment_examples, report_of
from foldwise.translation.training.alignment import Aligned, align_words, learn_word_classes
from foldwise.translation.training.description import describe_training, untuned_model
from foldwise.translation.training.runner import StepInputs, Training, run_steps
from foldwise.translation.training.steps import STEPS
from foldwise.translation.training.weights import choose_tuning_set, tune_weights
from foldwise.translation.training.wording import choose_words


class TrainingData(NamedTuple):
    corpus: Corpus
    dev: Sequence[tuple[str, str]] = ()  # pairs to tune on, as they were written
    inputs: Sequence[Fingerprint] = ()  # the files that all of this came from
    hold_out: int | None = 0  # without those, how many of the corpus's pairs to tune on; None for the usual number
    dictionary: Sequence[tuple[str, str]] = ()  # the words that the corpus cannot teach, with their translations


class LearntModel(NamedTuple):
    manifest: ModelManifest
    aligned: Aligned
    dev_translations: dict[str, str]  # those that tuning has made already, by source


def learn_model(training: Training, data: TrainingData) -> LearntModel:
    """Write the model's arrays. The folder is a model once the manifest is written too."""
    run, settings, _, checkpoints = training
    with run.stage("choose words"):
        words = choose_words(data.corpus, data.dev, settings, run.settings.seed)
    aligned = align_words(run, words.corpus, settings, checkpoints)
    classes = learn_word_classes(run, aligned, settings, checkpoints)
    tuning_set = choose_tuning_set(run, aligned, data.dev, data.hold_out)

    # The phrase table, the language models, the feature functions' models, and the memory.
    inputs = StepInputs(aligned, classes, data.dev, data.dictionary)
    if tuning_set:
        drafts = run_steps(training, STEPS, inputs, tuning_set.rest, tuning_set.is_dispensable)
    else:
        drafts = run_steps(training, STEPS, inputs)

    description = describe_training(training, words, aligned, data.inputs)
    model = untuned_model(drafts.final, description, settings)
    if not tuning_set:
        return LearntModel(model.manifest, aligned, {})
    trial_model = untuned_model(drafts.for_tuning, description, settings)
    manifest, translations = tune_weights(training, model, trial_model, tuning_set)
    is_same_model = data.dev and not data.dictionary  # tuning does without the dictionary
    return LearntModel(manifest, aligned, translations if is_same_model else {})


def train_model(training: Training, data: TrainingData) -> ModelManifest:
    """Fill the folder with a whole model, its report and the list of dropped lines."""
    return finish_model(training, data, learn_model(training, data))


def finish_model(training: Training, data: TrainingData, learnt: LearntModel) -> ModelManifest:
    """Add to a model's arrays its report, the list of dropped lines and its manifest."""
    noise = data.corpus.noise_examples if training.settings.keep_data else ()
    manifest = _write_report(training, learnt, data.dev, noise)
    manifest = manifest.changed(seconds=training.run.seconds)
    write_dropped(data.corpus, training.folder / "dropped.tsv")
    write_manifest(training.folder, manifest, MODEL, manifest.files)
    return manifest


def summary_of(manifest: ModelManifest) -> dict[str, Any]:
    """Return what `foldwise train --json` prints."""
    facts = {**manifest.counts, **manifest.scores.as_json(), "seconds": manifest.seconds}
    choices = [choice.as_json() for choice in manifest.choices]
    return {"estimator": manifest.settings["estimator"], "choices": choices, **facts}


def _write_report(
    training: Training, learnt: LearntModel, dev: Sequence[tuple[str, str]], noise: Sequence[Example]
) -> ModelManifest:
    """Write report.html, and add to the manifest the dev scores that it shows, and the files' checksums."""
    manifest, aligned, translations = learnt
    run = training.run
    folder = training.folder
    bitext = aligned.bitext
    with run.stage("report"):
        examples_by_block = bitext.map(alignment_examples, bitext.numbers()).collect()
        examples = list(itertools.chain.from_iterable(examples_by_block))
        timed = manifest.changed(seconds=run.seconds)

        def report(model_folder: Path) -> tuple[str, dict[str, Any], dict[str, Checksum]]:
            page, dev_scores = report_of(assemble(model_folder, timed), timed, examples, dev, translations, noise)
            return page, dev_scores, checksums_in(model_folder)

        if run.is_local and not training.checkpoints.depot.home:
            # Decoding maps much of the model into memory, so a task does it and not the driver.
            ((page, dev_scores, files),) = run.spark.parallelize([folder], 1).map(report).collect()
        else:
            page, dev_scores, files = with_folder(run, folder, report, [DATA])
    (folder / "report.html").write_text(page, encoding="utf-8")
    scores = manifest.scores.changed(dev=dev_scores) if dev_scores else manifest.scores
    return manifest.changed(files=files, scores=scores)
