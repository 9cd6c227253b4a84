"""From a prepared corpus to a model folder. `learn_model` is the algorithm, and `steps.py` has its Spark stages."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from foldwise.arrays.flat import Ragged
from foldwise.cluster.background import meanwhile
from foldwise.cluster.caches import released_after
from foldwise.cluster.checkpoints import digest
from foldwise.cluster.shipping import with_folder
from foldwise.corpus.dropped import write_dropped
from foldwise.corpus.stages import Corpus
from foldwise.files.manifest import Checksum, Fingerprint, checksums_in, write_manifest
from foldwise.files.paths import link_or_copy
from foldwise.progress import log
from foldwise.translation.align.distances import USUAL_LIMIT
from foldwise.translation.choices import align_iterations, align_start, deduplication, distortion_limit, pruning
from foldwise.translation.memory.aids import languages_of
from foldwise.translation.memory.stages import learn_memory
from foldwise.translation.model.data import write_data
from foldwise.translation.model.folder import assemble
from foldwise.translation.model.manifest import (
    DATA,
    MODEL,
    Choice,
    ContextName,
    LanguageModelEntry,
    ModelManifest,
    Scores,
)
from foldwise.translation.model.model import Model, SearchRules
from foldwise.translation.model.weights import MEMORY_WEIGHTS, initial_weights
from foldwise.translation.report.content import examples_in, report_of
from foldwise.translation.steps import (
    Aligned,
    LearntTable,
    Training,
    align_words,
    keep_aligner,
    learn_context_models,
    learn_language_models,
    learn_phrase_table,
    learn_words,
)
from foldwise.translation.tune import holdout
from foldwise.translation.tune.dev import DevSet, encode_dev
from foldwise.translation.tune.length import with_length
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import Tuned, tune
from foldwise.translation.wording import Worded, choose_words

T = TypeVar("T")
HELD_OUT_RATIO = 0.99  # the longest that a trial model's output may be: it has no near matches, which add a little
# The pop limit, for each word of the distortion limit: more orders need a wider search. A large text needs less.
POP_PER_WORD = {False: 12, True: 10}


class TrainingData(NamedTuple):
    corpus: Corpus
    dev: Sequence[tuple[str, str]] = ()  # pairs to tune on, as they were written
    inputs: Sequence[Fingerprint] = ()  # the files that both came from
    hold_out: int | None = 0  # without those, how many of the corpus's pairs to tune on; None for the usual number


class Learnt(NamedTuple):
    manifest: ModelManifest
    aligned: Aligned


class _Plan(NamedTuple):
    """What is settled before the table is learnt. A trial model shares it with the final one."""

    worded: Worded
    context: list[ContextName]
    distortion_limit: Choice


class _Split(NamedTuple):
    held_out: tuple[Ragged, Ragged]
    rest: Aligned
    written: list[tuple[str, str]]  # the held-out pairs


class _Core(NamedTuple):
    """A table and language models, with the folder that has them and the pairs that they are of."""

    training: Training
    aligned: Aligned
    table: LearntTable
    language_models: list[LanguageModelEntry]


def learn_model(training: Training, data: TrainingData) -> Learnt:
    """Write the model's arrays. The folder is a model once the manifest is written too."""
    run, apart = training.run, training.run.scratch()
    with run.stage("choose words"):
        worded = choose_words(data.corpus, data.dev, training.settings, run.settings.seed)
    aligned = align_words(training, worded.corpus)
    learn_words(training, aligned)
    split = None if data.dev else _split(training, aligned, data.hold_out)
    with meanwhile(
        run.spark, lambda: learn_context_models(training, split.rest if split else aligned, apart)
    ) as context:
        trial = _core(_in_scratch(training), split.rest) if split else None
        core, kept = _core(training, aligned), _keep(training, data, aligned, worded)
        plan = _Plan(worded, context(), distortion_limit(training.settings, aligned))
    for own in filter(None, [trial, core]):
        link_or_copy(apart, own.training.folder)
    manifest = _untuned(core, plan).changed(inputs=list(data.inputs))
    tuned = _tune_on_held_out(trial, plan, split) if trial and split else None
    if dev := data.dev:
        tuned = _tune(training, manifest, digest(aligned.key, dev), lambda model: encode_dev(model, dev))
    if tuned:
        manifest = _with_weights(manifest, tuned, split, data.hold_out)
    manifest = manifest.changed(**kept, weights=manifest.weights | (MEMORY_WEIGHTS if "memory" in kept else {}))
    if tuned and dev:
        ratio = max(tuned.length_ratio, 1.0)
        with run.stage("tune"):
            weights = _with_model(training, manifest, lambda model: with_length(model, dev, ratio))
        manifest = manifest.changed(weights=weights)
    return Learnt(manifest, aligned)


def train_model(training: Training, data: TrainingData) -> ModelManifest:
    """Fill the folder with a whole model, its report and the list of dropped lines."""
    manifest, aligned = learn_model(training, data)
    manifest = _reported(training, aligned, manifest, data.dev).changed(seconds=training.run.seconds)
    write_dropped(data.corpus, training.folder / "dropped.tsv")
    write_manifest(training.folder, manifest, MODEL, manifest.files)
    return manifest


def summary_of(manifest: ModelManifest) -> dict[str, Any]:
    """What `foldwise train --json` prints."""
    facts = {**manifest.counts, **manifest.scores.as_json(), "seconds": manifest.seconds}
    choices = [choice.as_json() for choice in manifest.choices]
    return {"estimator": manifest.settings["estimator"], "choices": choices, **facts}


def _split(training: Training, aligned: Aligned, asked: int | None) -> _Split | None:
    """Set pairs aside to tune on, if any are wanted and enough are suitable."""
    corpus = aligned.corpus
    count = holdout.count_for(corpus.counts["pairs_kept"], asked)
    if not count:
        return None
    with training.run.stage("hold out"):
        pairs, rest, alone = holdout.hold_out(aligned.bitext, corpus.alone, count, training.run.settings.seed)
        log.info(
            f"  there is no dev set: a trial model will be tuned on {len(pairs.line):,} pairs that it has not seen"
        )
    if len(pairs.line) < (1 if asked else holdout.FEWEST) or not sum(rest.map(lambda own: len(own.line)).collect()):
        log.warning("too few pairs are suitable for tuning, so the model is left untuned. Give a dev set.")
        return None
    dev = pairs.source, pairs.target
    others = aligned._replace(corpus=corpus._replace(alone=alone), bitext=rest, key=digest(aligned.key, count))
    lines = pairs.line
    found = corpus.text.map(lambda block: block.written.filter(np.isin(block.written["line"].to_numpy(), lines)))
    return _Split(dev, others, [(own["source"], own["target"]) for part in found.collect() for own in part.to_pylist()])


def _in_scratch(training: Training) -> Training:
    """For a trial model, since the final one learns from the held-out pairs too."""
    trial = training._replace(folder=training.run.scratch())
    link_or_copy(training.folder, trial.folder)
    return trial


def _core(training: Training, aligned: Aligned) -> _Core:
    return _Core(training, aligned, learn_phrase_table(training, aligned), learn_language_models(training, aligned))


def _keep(training: Training, data: TrainingData, aligned: Aligned, worded: Worded) -> dict[str, Any]:
    """Write what the model keeps of its corpus, and return the manifest's fields for that."""
    run, settings, folder, checkpoints = training
    kept: dict[str, Any] = {"aligner": keep_aligner(training, aligned)}
    if settings.keep_data:
        with run.stage("keep data"):
            kept["data"] = write_data(data.corpus, aligned.bitext, data.dev, folder, checkpoints.depot)
        with run.stage("memory"), released_after():
            languages = languages_of(worded.rules.direction)
            kept["memory"] = learn_memory(data.corpus.text, languages, folder, checkpoints.depot)
    return kept


def _untuned(core: _Core, plan: _Plan) -> ModelManifest:
    """The model with its starting weights."""
    training, aligned, table, language_models = core
    settings, cleaning, (worded, context, limit) = training.settings, aligned.corpus.settings, plan
    features, hierarchical = table.entry.features, settings.has("hierarchical")
    used = cleaning.model_dump() | settings.model_dump()
    choices = [*deduplication(aligned.corpus), *worded.choices, *align_start(settings, aligned)]
    choices += [*align_iterations(settings, aligned), *pruning(settings), limit]
    return ModelManifest(
        settings=used | {"tokenizer": cleaning.tokenizer_name, "seed": training.run.settings.seed},
        choices=choices,
        counts={**aligned.corpus.counts, **table.counts},
        scores=Scores(log_likelihood=table.likelihoods, unknown_share=round(worded.unknown_share, 4)),
        weights=initial_weights(features, hierarchical, [entry.stream for entry in language_models], context),
        moses_weights=initial_weights(features, hierarchical, ["words"]),
        search=SearchRules(limit.value, pop_limit=POP_PER_WORD[aligned.is_large] * max(limit.value, USUAL_LIMIT)),
        text=worded.rules,
        tables=[table.entry],
        language_models=language_models,
        context=context,
    )


def _with_model(training: Training, manifest: ModelManifest, work: Callable[[Model], T]) -> T:
    return with_folder(training.run, training.folder, lambda folder: work(assemble(folder, manifest)), [DATA])


def _tune(training: Training, manifest: ModelManifest, key: str, encoded: Callable[[Model], DevSet]) -> Tuned:
    """`key` is a hash of the training pairs and the dev set."""
    run, settings, seed = training.run, training.settings.part(TuneSettings), training.run.settings.seed

    def search(_: object) -> Tuned:
        return _with_model(training, manifest, lambda model: tune(model, encoded(model), settings, seed))

    with run.stage("tune"):
        saved = training.checkpoints.given(key, manifest.settings, manifest.as_json()["text"])
        return saved.files("tuning", training.folder, search, Tuned)


def _tune_on_held_out(trial: _Core, plan: _Plan, split: _Split) -> Tuned:
    manifest, (sources, references), written = _untuned(trial, plan), split.held_out, split.written
    tuned = _tune(
        trial.training, manifest, split.rest.key, lambda own: DevSet(sources, references, own.vocabulary.words)
    )
    manifest, ratio = manifest.changed(weights=tuned.weights), min(tuned.length_ratio, HELD_OUT_RATIO)
    with trial.training.run.stage("tune"):
        return tuned._replace(
            weights=_with_model(trial.training, manifest, lambda own: with_length(own, written, ratio))
        )


def _with_weights(manifest: ModelManifest, tuned: Tuned, split: _Split | None, asked: int | None) -> ModelManifest:
    scores = manifest.scores.changed(
        dev_bleu=tuned.bleu,
        dev_bleu_by_round=tuned.history,
        length_ratio=tuned.length_ratio,
        tuning_warnings=tuned.warnings,
    )
    if split:
        count = len(split.held_out[0].first) - 1
        choice = (
            Choice.given("hold_out", asked)
            if asked
            else Choice(setting="hold_out", value=count, reason="there was no dev set")
        )
        manifest = manifest.changed(
            choices=[*manifest.choices, choice], counts={**manifest.counts, "held_out_pairs": count}
        )
    return manifest.changed(weights=tuned.weights, moses_weights=tuned.moses_weights, scores=scores)


def _reported(
    training: Training, aligned: Aligned, manifest: ModelManifest, dev: Sequence[tuple[str, str]]
) -> ModelManifest:
    """Write report.html, and add to the manifest the dev scores that it shows, and the files' checksums."""
    run, folder, bitext = training.run, training.folder, aligned.bitext
    with run.stage("report"):
        examples = [example for own in bitext.map(examples_in, bitext.numbers()).collect() for example in own]
        so_far = manifest.changed(seconds=run.seconds)

        def report(whole: Path) -> tuple[str, dict[str, Any], dict[str, Checksum]]:
            return *report_of(assemble(whole, so_far), so_far, examples, dev), checksums_in(whole)

        if run.is_local and not training.checkpoints.depot.home:  # decoding maps much of the model: spare the driver
            ((page, scores, files),) = run.spark.parallelize([folder], 1).map(report).collect()
        else:
            page, scores, files = with_folder(run, folder, report, [DATA])
    (folder / "report.html").write_text(page, encoding="utf-8")
    return manifest.changed(files=files, scores=manifest.scores.changed(dev=scores) if scores else manifest.scores)
