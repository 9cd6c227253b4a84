"""Training a model from an earlier one and some added pairs.

The earlier words keep their ids, so all that is indexed by them stays valid: the links, the classes and their language
models, and the feature functions' models. The weights stay too. The new pairs get a phrase table of their own, which is
merged into the earlier one. The language model of words, the aligner and the memory are counted again from all pairs.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import Array, Int64Array, Ragged, expanded, ragged
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import digest
from foldwise.cluster.shipping import ship_folder
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.stages import Corpus, corpus_digest
from foldwise.corpus.vocabulary import RESERVED, Vocabulary
from foldwise.files.manifest import Fingerprint
from foldwise.storage.paths import link_or_copy
from foldwise.thresholds import LARGE_TABLE, ROOM_PER_ADDED_PAIR
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.stages import align_with_support
from foldwise.translation.decode.text import Codec
from foldwise.translation.lm.stages import word_classes
from foldwise.translation.model.data import KeyedPairs, data_pairs, join_keyed
from foldwise.translation.model.folder import System, ngram_path, open_table
from foldwise.translation.model.manifest import ModelManifest
from foldwise.translation.model.model import Model
from foldwise.translation.phrases.stages import added_to
from foldwise.translation.phrases.table import PhraseTable
from foldwise.translation.training.additions import Additions
from foldwise.translation.training.alignment import Aligned
from foldwise.translation.training.runner import (
    ManifestFields,
    StepInputs,
    Training,
    TrainingStep,
    merge_fields,
    run_steps,
)
from foldwise.translation.training.steps import (
    CLASS_MODEL_STEPS,
    FEATURE_STEPS,
    STEPS,
    TABLE_STEP,
    estimate_table,
    write_phrase_table,
)
from foldwise.translation.training.wording import join_corpus

SUPPORT = 10_000  # about so many old pairs are aligned along with the new ones
KEPT_FIELDS = ("weights", "moses_weights", "confidence", "search", "text", "settings", "choices", "context")


def _side_counts(vocabulary: Vocabulary) -> Int64Array:
    return np.stack([vocabulary.source_counts, vocabulary.target_counts])


class _GrowingVocabulary:
    """A model's words under their ids, and after them the new ones."""

    def __init__(self, known: Vocabulary, tokens: Vocabulary) -> None:
        self._known = known
        self._ids = dict(known.ids)
        self._token_ids = [*range(RESERVED), *map(self.id_of, tokens.words[RESERVED:])]
        self._token_counts = _side_counts(tokens)

    def id_of(self, word: str) -> int:
        return self._ids.setdefault(word, RESERVED + len(self._ids))

    def __len__(self) -> int:
        return RESERVED + len(self._ids)

    def vocabulary(self, added_counts: Array | int = 0) -> Vocabulary:
        """A token that is cut keeps its count, as it does in a full training."""
        counts = np.pad(_side_counts(self._known), ((0, 0), (0, len(self) - len(self._known)))) + added_counts
        counts[:, self._token_ids] = np.maximum(counts[:, self._token_ids], self._token_counts)
        return Vocabulary([*self._known.words[:RESERVED], *self._ids], *counts)


def _in_words_of(model: Model, corpus: Corpus) -> Corpus:
    """Join, cut and number the tokens of a corpus as the model does those of new text."""
    if model.text.units:
        corpus = join_corpus(corpus, model.text.units)
    tokens = corpus.lexicon.vocabulary
    words = _GrowingVocabulary(model.vocabulary, tokens)
    codec = Codec(model.text, words.vocabulary())

    def used_tokens(block: Bitext, alone: Ragged) -> list[Array]:
        return [np.unique(block.source.items), np.union1d(block.target.items, alone.items)]

    def parts_of(used: Sequence[Array], is_target: bool) -> Ragged:
        parts: list[list[int]] = [[]] * len(tokens)
        for token in np.unique(np.concatenate(used)).tolist():
            parts[token] = list(map(words.id_of, codec.parts(tokens.words[token], is_target)))
        return ragged(parts)

    used_sources, used_targets = zip(*corpus.bitext.map(used_tokens, corpus.alone).collect(), strict=True)
    parts = corpus.bitext.context.broadcast((parts_of(used_sources, False), parts_of(used_targets, True)))
    size = len(words)

    def in_words(block: Bitext) -> Bitext:
        source_parts, target_parts = parts.value
        return block._replace(source=expanded(block.source, source_parts), target=expanded(block.target, target_parts))

    def count_words(_: int, block: Bitext) -> list[Array]:
        return [np.stack([np.bincount(side.items, minlength=size) for side in (block.source, block.target)])]

    bitext = corpus.bitext.map(in_words).cache()
    vocabulary = words.vocabulary(bitext.rows(count_words).treeReduce(np.add))
    alone = corpus.alone.map(lambda text: expanded(text, parts.value[1]))
    return corpus._replace(bitext=bitext, alone=alone, lexicon=corpus.lexicon._replace(vocabulary=vocabulary))


def _align(training: Training, corpus: Corpus, additions: Additions) -> tuple[Aligned, Blocks[Bitext]]:
    """Return all pairs, and the new ones alone. Those are numbered on from the old, which so keep their folds."""
    previous = additions.previous
    old_pairs = additions.old.map(lambda block: block.pairs)
    last_line = max(old_pairs.map(lambda block: int(block.line.max(initial=0))).collect())
    new_pairs = additions.new.map(lambda block: block.pairs._replace(line=block.pairs.line + last_line))
    key = digest(corpus_digest(corpus), previous.manifest.files)
    corpus = _in_words_of(previous.model, corpus._replace(bitext=new_pairs))
    linked = corpus.bitext
    if not corpus.linked:
        settings = training.settings.part(AlignSettings)
        share = SUPPORT / data_pairs(previous)
        vocabulary = corpus.lexicon.vocabulary
        linked = align_with_support(linked, old_pairs, share, vocabulary, settings, training.run.settings.seed).cache()

    def together(old: KeyedPairs, new: KeyedPairs, new_with_links: Bitext) -> KeyedPairs:
        return join_keyed([old, new._replace(pairs=new_with_links)])

    pairs = additions.old.map(together, additions.new, linked).cache()
    bitext = pairs.map(lambda block: block.pairs)
    return Aligned(corpus._replace(bitext=bitext), bitext, key, keyed=pairs), linked


def _growing_step(additions: Additions, new_pairs: Blocks[Bitext]) -> TrainingStep:
    """Return the step that takes the place of learning the phrase table."""
    previous = additions.previous
    (entry,) = previous.manifest.tables

    def learn(training: Training, inputs: StepInputs) -> ManifestFields:
        room = max(LARGE_TABLE - entry.pairs, ROOM_PER_ADDED_PAIR * additions.new_count)
        only_new = inputs._replace(aligned=inputs.aligned._replace(bitext=new_pairs))
        new = estimate_table(training, only_new, room, after=additions.old.map(lambda block: block.pairs))
        others = [child.name for child in previous.folder.iterdir() if child.name != "table0"]
        shipped = ship_folder(training.run, previous.folder, without=others)

        def old_shard(number: int, count: int) -> PhraseTable:
            return open_table(shipped.folder(), 0, entry).shard(number, count)

        extracted = new.census.by_source_length.copy()  # a pair that both tables have seen counts twice
        extracted[: len(entry.extracted_by_source_length)] += entry.extracted_by_source_length
        usable = new.census.usable + previous.manifest.counts["usable_pairs"]
        census = new.census._replace(usable=usable, by_source_length=extracted)
        shards = added_to(old_shard, entry.pairs, new.shards, entry.features)
        return write_phrase_table(training, new._replace(shards=shards, census=census))

    return dataclasses.replace(TABLE_STEP, learn=learn)


def _reuse_files(previous: System, training: Training) -> None:
    """Take over the feature functions' models, and every language model but the first, which is that of words."""
    manifest = previous.manifest
    class_models = [ngram_path(previous.folder, number).stem for number in range(1, len(manifest.language_models))]
    for name in manifest.files:
        if name.partition("/")[0].removesuffix(".npy") in (*manifest.context, *class_models):
            link_or_copy(previous.folder / name, training.folder / name)


def learn_increment(
    training: Training,
    corpus: Corpus,
    dev: Sequence[tuple[str, str]],
    inputs: list[Fingerprint],
    additions: Additions,
    dictionary: Sequence[tuple[str, str]] = (),
) -> tuple[ModelManifest, Aligned]:
    """Write the model's arrays, as `learn_model` does."""
    run, settings, _, _ = training
    previous = additions.previous
    with run.stage("align"):
        aligned, new_pairs = _align(training, corpus, additions)
    classes = previous.model.classes
    if classes.size:
        with run.stage("word classes"):
            classes = word_classes(aligned.bitext, aligned.vocabulary, settings.classes, run.settings.seed, classes)
    growing = _growing_step(additions, new_pairs)
    reused = [*FEATURE_STEPS, *CLASS_MODEL_STEPS]
    steps = [growing if step is TABLE_STEP else step for step in STEPS if step not in reused]
    draft = run_steps(training, steps, StepInputs(aligned, classes, dev, dictionary)).final
    _reuse_files(previous, training)

    before = previous.manifest
    kept: ManifestFields = {name: value for name, value in before.as_json().items() if name in KEPT_FIELDS}
    kept["inputs"] = inputs
    kept["counts"] = {**corpus.counts, "added_pairs": before.counts.get("added_pairs", 0) + additions.new_count}
    kept["scores"] = {"unknown_share": before.scores.unknown_share}
    learnt = merge_fields(draft.fields, {"language_models": before.as_json()["language_models"][1:]})
    return ModelManifest(**merge_fields(kept, learnt)), aligned
