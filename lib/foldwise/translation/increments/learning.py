"""Training a model from an earlier one and some added pairs.

The earlier words keep their ids, so all that is indexed by them stays valid: the links, the classes and their language
models, and the feature functions' models. The weights stay too. The *recent* pairs, which are the new ones and those of
the last few increments, are aligned and get a phrase table of their own. That is merged into the table of the *base*:
see `base.py`. The language model of words and the memory are counted again from all pairs.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, join, ragged
from foldwise.arrays.keys import hash_columns, uniform
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import digest
from foldwise.cluster.exchanges import Rows, redealt
from foldwise.cluster.shipping import ship_folder
from foldwise.corpus.bitext import Bitext, take_pairs
from foldwise.corpus.settings import CorpusCounts
from foldwise.corpus.stages import corpus_digest
from foldwise.storage.paths import link_or_copy
from foldwise.thresholds import LARGE_TABLE, MOST_RECENT_PAIRS, ROOM_PER_ADDED_PAIR
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.stages import align_with_support
from foldwise.translation.increments.additions import Additions
from foldwise.translation.increments.base import as_base, keep_table, kept_base, parts_of, restore_table
from foldwise.translation.increments.new_words import NewWords, in_words_of
from foldwise.translation.lm.stages import word_classes
from foldwise.translation.model.data import KeyedPairs, data_pairs, join_keyed, take_keyed, write_data
from foldwise.translation.model.folder import System, ngram_path, open_table
from foldwise.translation.model.manifest import DATA, BaseEntry, LanguageModelEntry, ModelManifest
from foldwise.translation.phrases.stages import added_to
from foldwise.translation.phrases.table import PhraseTable
from foldwise.translation.training.alignment import Aligned
from foldwise.translation.training.pipeline import LearntModel, TrainingData, finish_model
from foldwise.translation.training.runner import (
    ManifestFields,
    StepInputs,
    Training,
    TrainingStep,
    merge_fields,
    run_steps,
)
from foldwise.translation.training.steps import (
    ALIGNER_STEP,
    CLASS_MODEL_STEPS,
    DATA_STEP,
    FEATURE_STEPS,
    STEPS,
    TABLE_STEP,
    estimate_table,
    keep_aligner,
    write_phrase_table,
)

SUPPORT = 10_000  # about so many of the base's pairs are aligned along with the recent ones
KEPT_FIELDS = ("weights", "moses_weights", "confidence", "search", "text", "settings", "choices", "context")
KEYED_ROWS = Rows(lambda block: len(block.pair_keys), take_keyed, join_keyed)


class _Layers(NamedTuple):
    """The pairs of the next version, in its words. The last two lists have the same, small number of blocks."""

    base: BaseEntry
    last_old_line: int  # the new pairs come after it
    recent_count: int
    of_base: Blocks[Bitext]
    support: Blocks[Bitext]  # a sample of those
    recent: Blocks[KeyedPairs]


def _layers(training: Training, additions: Additions, new_pairs: Blocks[Bitext]) -> _Layers:
    """The new pairs are numbered on from the old, which so keep their folds."""
    previous = additions.previous
    last_line = max(additions.old.map(lambda block: int(block.pairs.line.max(initial=0))).collect())
    base = kept_base(previous) or as_base(previous, last_line)
    base_count = sum(part.pairs for part in parts_of(previous)[: base.parts])
    last_of_base = base.last_line
    seed = training.run.settings.seed

    def of_base(block: KeyedPairs) -> Bitext:
        return take_pairs(block.pairs, np.flatnonzero(block.pairs.line <= last_of_base))

    def recent_or_drawn(block: KeyedPairs) -> KeyedPairs:
        lines = block.pairs.line
        is_drawn = uniform(hash_columns(lines, seed=seed)) < SUPPORT / base_count
        return take_keyed(block, np.flatnonzero(is_drawn | (lines > last_of_base)))

    def recent(chosen: KeyedPairs, new: KeyedPairs, in_words: Bitext) -> KeyedPairs:
        earlier = take_keyed(chosen, np.flatnonzero(chosen.pairs.line > last_of_base))
        return join_keyed([earlier, new._replace(pairs=in_words._replace(line=in_words.line + last_line))])

    chosen = redealt(additions.old.map(recent_or_drawn), KEYED_ROWS, new_pairs.count)
    return _Layers(
        base=base,
        last_old_line=last_line,
        recent_count=data_pairs(previous) - base_count + additions.new_count,
        of_base=additions.old.map(of_base),
        support=chosen.map(of_base),
        recent=chosen.map(recent, additions.new, new_pairs),
    )


def _with_links(training: Training, layers: _Layers, words: NewWords) -> _Layers:
    recent = layers.recent
    if not words.corpus.linked:
        settings = training.settings.part(AlignSettings)
        vocabulary = words.corpus.lexicon.vocabulary
        linked = align_with_support(_pairs(recent), layers.support, 1, vocabulary, settings, training.run.settings.seed)
        recent = recent.map(lambda block, with_links: block._replace(pairs=with_links), linked)
    return layers._replace(recent=recent.cache())


def _pairs(blocks: Blocks[KeyedPairs]) -> Blocks[Bitext]:
    return blocks.map(lambda block: block.pairs)


def _classes(training: Training, layers: _Layers, words: NewWords, known: Array) -> Array:
    """Place the words that the base lacks."""
    if not known.size:
        return known
    with training.run.stage("word classes"):
        text = layers.support.map(lambda support, recent: join([support, recent]), _pairs(layers.recent))
        vocabulary = words.corpus.lexicon.vocabulary
        seed = training.run.settings.seed
        return word_classes(text, vocabulary, training.settings.classes, seed, known[:, : layers.base.words])


def _from_only(pairs: Blocks[Bitext], inputs: StepInputs) -> StepInputs:
    return inputs._replace(aligned=inputs.aligned._replace(bitext=pairs))


def _table_step(previous: System, layers: _Layers) -> TrainingStep:
    """Return the step that takes the place of learning the phrase table. It is mostly small stages."""
    entry = layers.base.table

    def learn(training: Training, inputs: StepInputs) -> ManifestFields:
        base_folder = training.run.scratch()
        restore_table(previous, layers.base, base_folder)
        shipped = ship_folder(training.run, base_folder)
        room = max(LARGE_TABLE - entry.pairs, ROOM_PER_ADDED_PAIR * layers.recent_count)
        recent = estimate_table(training, _from_only(_pairs(layers.recent), inputs), room, after=layers.of_base)

        def base_shard(number: int, count: int) -> PhraseTable:
            return open_table(shipped.folder(), 0, entry).shard(number, count)

        extracted = recent.census.by_source_length.copy()  # a pair that both tables have seen counts twice
        extracted[: len(entry.extracted_by_source_length)] += entry.extracted_by_source_length
        usable = recent.census.usable + layers.base.usable_pairs
        census = recent.census._replace(usable=usable, by_source_length=extracted)
        shards = added_to(base_shard, entry.pairs, recent.shards, entry.features)
        return write_phrase_table(training, recent._replace(shards=shards, census=census))

    return dataclasses.replace(TABLE_STEP, learn=learn, in_background=True)


def _aligner_step(previous: System, layers: _Layers) -> TrainingStep:
    """Return the step that adds the links of the new pairs to the earlier model's aligner."""
    last_old_line = layers.last_old_line

    def learn(training: Training, inputs: StepInputs) -> ManifestFields:
        new = _pairs(layers.recent).map(lambda block: take_pairs(block, np.flatnonzero(block.line > last_old_line)))
        return keep_aligner(training, _from_only(new, inputs), previous.model.aligner)

    return dataclasses.replace(ALIGNER_STEP, learn=learn)


def _data_step(previous: System, layers: _Layers) -> TrainingStep:
    """Return the step that keeps the pairs. Those of the base are not written again."""
    base_parts = parts_of(previous)[: layers.base.parts]

    def keep(training: Training, inputs: StepInputs) -> ManifestFields:
        folder = training.folder
        with training.run.stage("keep data"):
            for part in base_parts:
                link_or_copy(previous.folder / DATA / part.name, folder / DATA / part.name)
            corpus = inputs.aligned.corpus
            entry = write_data(corpus, layers.recent, inputs.dev, folder, training.checkpoints.depot, base_parts)
            if layers.recent_count >= MOST_RECENT_PAIRS:  # this version is the next one's base
                return {"data": entry}
            keep_table(previous, layers.base, folder)
            return {"data": entry.changed(base=layers.base)}

    return dataclasses.replace(DATA_STEP, learn=keep)


def _reuse_files(previous: System, training: Training) -> list[LanguageModelEntry]:
    """Take over the feature functions' models and the language models of classes. Return the entries of those."""
    manifest = previous.manifest
    class_models = {
        ngram_path(previous.folder, number).stem: entry
        for number, entry in enumerate(manifest.language_models)
        if entry.stream != "words"
    }
    for name in manifest.files:
        if name.partition("/")[0].removesuffix(".npy") in (*manifest.context, *class_models):
            link_or_copy(previous.folder / name, training.folder / name)
    return list(class_models.values())


def _counts(previous: System, words: NewWords) -> CorpusCounts:
    """The words of the pairs that were passed over are known from the earlier model."""
    before = previous.manifest.counts
    old = previous.model.vocabulary
    grown = words.corpus.lexicon.vocabulary
    source_tokens, target_tokens = words.tokens
    source_words = int(np.count_nonzero(grown.source_counts) - np.count_nonzero(old.source_counts))
    target_words = int(np.count_nonzero(grown.target_counts) - np.count_nonzero(old.target_counts))
    return {
        **words.corpus.counts,
        "source_tokens": before["source_tokens"] + source_tokens,
        "target_tokens": before["target_tokens"] + target_tokens,
        "source_vocabulary": before["source_vocabulary"] + source_words,
        "target_vocabulary": before["target_vocabulary"] + target_words,
    }


def train_increment(training: Training, data: TrainingData, additions: Additions) -> ModelManifest:
    """Fill the folder as `train_model` does. The data's corpus is that of the additions."""
    previous = additions.previous
    before = previous.manifest
    with training.run.stage("align"):
        key = digest(corpus_digest(additions.corpus), before.files)
        words = in_words_of(previous.model, additions.corpus._replace(bitext=_pairs(additions.new)))
        layers = _with_links(training, _layers(training, additions, words.corpus.bitext), words)
    classes = _classes(training, layers, words, previous.model.classes)

    bitext = Blocks.chained(_pairs(layers.recent), layers.of_base)
    alone = Blocks.chained(words.corpus.alone, layers.of_base.numbers().map(lambda _: ragged([])))
    aligned = Aligned(words.corpus._replace(bitext=bitext, alone=alone), bitext, key)
    own_steps = {
        TABLE_STEP: _table_step(previous, layers),
        ALIGNER_STEP: _aligner_step(previous, layers),
        DATA_STEP: _data_step(previous, layers),
    }
    steps = [own_steps.get(step, step) for step in STEPS if step not in (*FEATURE_STEPS, *CLASS_MODEL_STEPS)]
    draft = run_steps(training, steps, StepInputs(aligned, classes, data.dev, data.dictionary)).final
    class_models = _reuse_files(previous, training)

    kept: ManifestFields = {name: value for name, value in before.as_json().items() if name in KEPT_FIELDS}
    kept["inputs"] = list(data.inputs)
    added_pairs = before.counts.get("added_pairs", 0) + additions.new_count
    kept["counts"] = {**_counts(previous, words), "added_pairs": added_pairs}
    kept["scores"] = {"unknown_share": before.scores.unknown_share}
    learnt = merge_fields(draft.fields, {"language_models": [entry.as_json() for entry in class_models]})
    return finish_model(training, data, LearntModel(ModelManifest(**merge_fields(kept, learnt)), aligned, {}))
