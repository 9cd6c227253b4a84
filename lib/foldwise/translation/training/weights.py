"""Tuning a new model's weights: on the dev set, or for want of one on pairs that are held out of a trial model."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from foldwise.cluster.checkpoints import digest
from foldwise.cluster.run import Run
from foldwise.cluster.shipping import with_folder
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.cleaning import TextBlock
from foldwise.progress import log
from foldwise.thresholds import FEWEST_HELD_OUT, HELD_OUT_LENGTH_RATIO
from foldwise.translation.model.folder import assemble
from foldwise.translation.model.manifest import DATA, Choice, ModelManifest
from foldwise.translation.model.model import Model, Weights
from foldwise.translation.model.weights import MEMORY_WEIGHTS
from foldwise.translation.training.alignment import Aligned
from foldwise.translation.training.runner import Training
from foldwise.translation.tune import holdout
from foldwise.translation.tune.dev import DevSet, encode_dev
from foldwise.translation.tune.length import with_length
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import Tuned, tune

T = TypeVar("T")


class TuningSet(NamedTuple):
    pairs: Sequence[tuple[str, str]]  # as they were written
    key: str  # a hash of these and of the training pairs
    # The next three are for pairs that are held out of the corpus.
    held_out: Bitext | None = None  # the same pairs in the model's words
    rest: Aligned | None = None  # the corpus without them
    choice: Choice | None = None

    def encode(self, model: Model) -> DevSet:
        if self.held_out is None:
            return encode_dev(model, self.pairs)
        return DevSet(self.held_out.source, self.held_out.target, model.vocabulary.words)


class UnsealedModel(NamedTuple):
    """A folder of arrays, whose manifest is not written yet."""

    folder: Path
    manifest: ModelManifest

    def apply(self, run: Run, work: Callable[[Model], T]) -> T:
        manifest = self.manifest
        return with_folder(run, self.folder, lambda folder: work(assemble(folder, manifest)), [DATA])


def choose_tuning_set(
    run: Run, aligned: Aligned, dev: Sequence[tuple[str, str]], asked: int | None
) -> TuningSet | None:
    """Return the dev set. Without one, hold out `asked` pairs, or the usual number, if enough are suitable."""
    if dev:
        return TuningSet(dev, digest(aligned.key, dev))
    corpus = aligned.corpus
    count = holdout.count_for(corpus.counts["pairs_kept"], asked)
    if not count:
        return None
    with run.stage("hold out"):
        held_out, rest, target_text = holdout.hold_out(aligned.bitext, corpus.alone, count, run.settings.seed)
        lines = held_out.line
        log.info(f"  there is no dev set: a trial model will be tuned on {len(lines):,} pairs that it has not seen")
    fewest = 1 if asked else FEWEST_HELD_OUT
    if len(lines) < fewest or not sum(rest.map(lambda block: len(block.line)).collect()):
        log.warning("too few pairs are suitable for tuning, so the model is left untuned. Give a dev set.")
        return None

    def as_written(block: TextBlock) -> pa.Table:
        return block.written.filter(np.isin(block.written["line"].to_numpy(), lines))

    rows = [row for table in corpus.text.map(as_written).collect() for row in table.to_pylist()]
    key = digest(aligned.key, count)
    if asked:
        choice = Choice.given("hold_out", asked)
    else:
        choice = Choice(setting="hold_out", value=len(lines), reason="there was no dev set")
    return TuningSet(
        pairs=[(row["source"], row["target"]) for row in rows],
        key=key,
        held_out=held_out,
        rest=aligned._replace(corpus=corpus._replace(alone=target_text), bitext=rest, key=key),
        choice=choice,
    )


def _search_weights(training: Training, trial: UnsealedModel, tuning_set: TuningSet) -> Tuned:
    settings = training.settings.part(TuneSettings)
    seed = training.run.settings.seed
    encode = tuning_set._replace(rest=None).encode  # it may travel to a task, which Spark's blocks cannot

    def search(_: Path) -> Tuned:
        return trial.apply(training.run, lambda model: tune(model, encode(model), settings, seed))

    checkpoints = training.checkpoints.given(tuning_set.key, trial.manifest.settings, trial.manifest.as_json()["text"])
    return checkpoints.files("tuning", trial.folder, search, Tuned)


def _with_tuning_recorded(manifest: ModelManifest, tuned: Tuned, tuning_set: TuningSet) -> ModelManifest:
    scores = manifest.scores.changed(
        dev_bleu=tuned.bleu,
        dev_bleu_by_round=tuned.history,
        length_ratio=tuned.length_ratio,
        tuning_warnings=tuned.warnings,
    )
    if tuning_set.held_out:
        counts = {**manifest.counts, "held_out_pairs": len(tuning_set.held_out.line)}
        manifest = manifest.changed(choices=[*manifest.choices, tuning_set.choice], counts=counts)
    return manifest.changed(moses_weights=tuned.moses_weights, scores=scores)


def tune_weights(
    training: Training, final: UnsealedModel, trial: UnsealedModel, tuning_set: TuningSet
) -> ModelManifest:
    """Return the final model's manifest, with the weights that were best for the trial model."""
    pairs = tuning_set.pairs
    with training.run.stage("tune"):
        tuned = _search_weights(training, trial, tuning_set)
        if tuning_set.held_out:  # the final model has these pairs in its memory, so it cannot show their length
            measured = trial
            highest_ratio = min(tuned.length_ratio, HELD_OUT_LENGTH_RATIO)
        else:
            measured = final
            highest_ratio = max(tuned.length_ratio, 1.0)
        tuned_manifest = measured.manifest.changed(weights=_with_memory_weights(measured, tuned.weights))
        measured = measured._replace(manifest=tuned_manifest)
        weights = measured.apply(training.run, lambda model: with_length(model, pairs, highest_ratio))
    manifest = _with_tuning_recorded(final.manifest, tuned, tuning_set)
    return manifest.changed(weights=_with_memory_weights(final, weights))


def _with_memory_weights(model: UnsealedModel, weights: Weights) -> Weights:
    """Add the model's weights for the translation memory, which are not tuned."""
    return weights | {name: values for name, values in model.manifest.weights.items() if name in MEMORY_WEIGHTS}
