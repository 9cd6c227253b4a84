"""Tuning a new model's weights: on the dev set, or for want of one on pairs that are held out of a trial model."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Ragged, row
from foldwise.cluster.checkpoints import digest
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.cleaning import TextBlock
from foldwise.corpus.spelling import TEXT
from foldwise.progress import log
from foldwise.text.subwords import whole_words
from foldwise.thresholds import DISPENSABLE_SHARE, FEWEST_FOR_BEAM, FEWEST_HELD_OUT, WIDER_DISTORTION_LIMIT
from foldwise.translation.model.manifest import Choice, ModelManifest
from foldwise.translation.model.model import SearchRules
from foldwise.translation.training.alignment import Aligned
from foldwise.translation.training.runner import Training
from foldwise.translation.tune import holdout
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import Tuned, tune
from foldwise.translation.tune.workers import Executors


class TuningSet(NamedTuple):
    pairs: Sequence[tuple[str, str]]  # as they were written
    key: str  # a hash of these and of the training pairs
    # The rest is for pairs that are held out of the corpus.
    rest: Aligned | None = None  # the corpus without them
    choice: Choice | None = None
    is_dispensable: bool = False  # whether they are too small a part of it to learn the slow steps again for


class UnsealedModel(NamedTuple):
    """A folder of arrays, whose manifest is not written yet."""

    folder: Path
    manifest: ModelManifest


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

    pairs = _as_written(aligned, held_out)
    sources = pa.array([source for source, _ in pairs], TEXT)

    def without_held_out(block: TextBlock, all_pairs: Bitext, other_pairs: Bitext) -> TextBlock:
        """For the trial model's memory, which also has the copies that training dropped."""
        is_held_out = np.isin(block.written["line"].to_numpy(), np.setdiff1d(all_pairs.line, other_pairs.line))
        is_held_out |= pc.is_in(block.written["source"], sources).to_numpy()
        return block._replace(written=block.written.filter(~is_held_out))

    text = corpus.text.map(without_held_out, aligned.bitext, rest)
    key = digest(aligned.key, count)
    if asked:
        choice = Choice.given("hold_out", asked)
    else:
        choice = Choice(setting="hold_out", value=len(lines), reason="there was no dev set")
    others = aligned._replace(corpus=corpus._replace(text=text, alone=target_text), bitext=rest, key=key)
    return TuningSet(pairs, key, others, choice, len(lines) <= DISPENSABLE_SHARE * corpus.counts["pairs_kept"])


def _as_written(aligned: Aligned, held_out: Bitext) -> list[tuple[str, str]]:
    """A prepared corpus of the first version knows only their tokens, which then have to do."""
    lines = held_out.line

    def written_rows(block: TextBlock) -> pa.Table:
        return block.written.filter(np.isin(block.written["line"].to_numpy(), lines))

    def spelt(side: Ragged, number: int) -> str:
        return " ".join(whole_words(aligned.vocabulary.words[word] for word in row(side, number).tolist()))

    pairs = {}
    for number, line in enumerate(lines.tolist()):
        pairs[line] = (spelt(held_out.source, number), spelt(held_out.target, number))
    for table in aligned.corpus.text.map(written_rows).collect():
        pairs |= {record["line"]: (record["source"], record["target"]) for record in table.to_pylist()}
    return list(pairs.values())


def _with_search(manifest: ModelManifest, search: SearchRules) -> ModelManifest:
    before = manifest.search
    choices = list(manifest.choices)
    if search.distortion_limit != before.distortion_limit:
        why = f"in tuning, it translated better than {before.distortion_limit}"
        widened = Choice(setting="distortion_limit", value=search.distortion_limit, reason=why)
        choices = [widened if choice.setting == widened.setting else choice for choice in choices]
    if search.pop_limit != before.pop_limit:
        why = f"in tuning, it translated as well as {before.pop_limit}, and it is faster"
        choices.append(Choice(setting="pop_limit", value=search.pop_limit, reason=why))
    return manifest.changed(choices=choices, search=search)


def tune_weights(
    training: Training, final: UnsealedModel, trial: UnsealedModel, tuning_set: TuningSet
) -> tuple[ModelManifest, dict[str, str]]:
    """Return the final model's manifest, with the weights that were best for the trial model.

    Also returns the translations that they gave, by source.
    """
    run = training.run
    settings = training.settings.part(TuneSettings)
    pairs = tuning_set.pairs
    is_narrow = trial.manifest.search.distortion_limit < WIDER_DISTORTION_LIMIT
    wider_limit = WIDER_DISTORTION_LIMIT if is_narrow and training.settings.distortion_limit is None else None

    def search(_: Path) -> Tuned:
        chooses_beam = len(pairs) >= FEWEST_FOR_BEAM
        return tune(Executors(run, *trial), pairs, settings, run.settings.seed, wider_limit, chooses_beam)

    checkpoints = training.checkpoints.given(tuning_set.key, trial.manifest.settings, trial.manifest.as_json()["text"])
    with run.stage("tune"):
        tuned = checkpoints.files("tuning", run.scratch(), search, Tuned)
    manifest = _with_search(final.manifest, tuned.search)
    scores = manifest.scores.changed(
        dev_bleu=tuned.bleu,
        dev_bleu_by_round=tuned.history,
        length_ratio=tuned.length_ratio,
        letter_ratio=tuned.letter_ratio,
        tuning_warnings=tuned.warnings,
    )
    if tuning_set.choice:
        counts = {**manifest.counts, "held_out_pairs": len(pairs)}
        manifest = manifest.changed(choices=[*manifest.choices, tuning_set.choice], counts=counts)
    manifest = manifest.changed(
        weights=manifest.weights | tuned.weights,
        moses_weights=tuned.moses_weights,
        confidence=tuned.confidence,
        scores=scores,
    )
    return manifest, tuned.translations
