"""New models from an existing one: with further sentence pairs, with new weights, or in the other direction.

As in Haffari (2009, section 4.2.2), further pairs change only the phrase tables.
"""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from foldwise.arrays.flat import Array, Ragged, join, lengths
from foldwise.cluster.batches import block_count
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext, reverse, take_pairs, unlinked
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.em.settings import EmSettings
from foldwise.errors import InputError
from foldwise.selftraining.mixture import mix
from foldwise.selftraining.pools import cleaning_of
from foldwise.selftraining.settings import TableUpdate
from foldwise.selftraining.stages import NewPairs
from foldwise.storage.paths import link_or_copy
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.stages import align, align_with_support
from foldwise.translation.lm.stages import estimate_ngrams
from foldwise.translation.model.data import data_bytes, data_pairs, has_data, training_pairs
from foldwise.translation.model.folder import System, ngram_path, open_table, seal, write_table, write_words
from foldwise.translation.model.manifest import DATA, LanguageModelEntry, ModelManifest
from foldwise.translation.model.model import SHARD_BYTES, ModelTable
from foldwise.translation.model.weights import initial_weights
from foldwise.translation.phrases.scoring import CLASSIC, COUNT_FEATURES, FEATURES, PURE
from foldwise.translation.phrases.settings import PhraseSettings
from foldwise.translation.phrases.stages import expect, extract, tabulate
from foldwise.translation.phrases.table import BLOCK_PREVIOUS, PhraseTable
from foldwise.translation.segments.filtering import table_blocks
from foldwise.translation.training.settings import ModelSettings
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import tune

SUPPORT = 20_000  # about so many of a model's own pairs are aligned along with new ones, which may be too few alone
ADDITIONAL_WEIGHT = 0.01  # of each feature of an additional table, before tuning
# A table of the new pairs alone keeps them all: what it has to add is just what occurs in one sentence.
UNPRUNED: dict[TableUpdate, dict[str, Any]] = {
    "additional": {"estimator": "heuristic"},
    "mixture": {"min_expected_count": 0.0},
    "full": {},
}


def settings_of(system: System) -> ModelSettings:
    """Return the settings that a model was trained with. An imported model has the defaults."""
    stored = system.manifest.settings
    return ModelSettings.of({name: stored[name] for name in ModelSettings.model_fields if name in stored})


def check_training(system: System, training: TableUpdate) -> None:
    if training == "full" and not has_data(system):
        raise InputError(f"the model {system.name} does not hold its training pairs. Choose another --training.")
    estimable = {*FEATURES["cvem"], *PURE, *COUNT_FEATURES}
    if training == "mixture" and not set(system.model.tables[0].features) <= estimable:
        raise InputError(
            f"the table of {system.name} has scores that cannot be estimated here. Choose another --training."
        )


def _in_model_words(pairs: NewPairs, known: Vocabulary) -> tuple[Blocks[Bitext], Vocabulary]:
    """Return the pairs in the model's word ids, and its vocabulary with the words that it lacked."""
    blocks = pairs.blocks.map(lambda block: take_pairs(block, np.flatnonzero(lengths(block.target)))).cache()
    used_by_block = blocks.map(lambda block: [np.unique(block.source.items), np.unique(block.target.items)]).collect()
    ids = dict(known.ids)
    new_words: list[str] = []
    id_maps = []
    for side, words in enumerate((pairs.source_words, pairs.target_words)):
        id_map = np.zeros(len(words), np.int32)
        used = np.unique(np.concatenate([sides[side] for sides in used_by_block]))
        for old_id in used.tolist():
            word = words[old_id]
            if word not in ids:
                ids[word] = len(known) + len(new_words)
                new_words.append(word)
            id_map[old_id] = ids[word]
        id_maps.append(id_map)
    shared_maps = blocks.context.broadcast(id_maps)

    def renumber(block: Bitext) -> Bitext:
        source_map, target_map = shared_maps.value
        source = Ragged(block.source.first, source_map[block.source.items])
        target = Ragged(block.target.first, target_map[block.target.items])
        return unlinked(block.line, source, target)

    source_counts = np.pad(known.source_counts, (0, len(new_words)))
    target_counts = np.pad(known.target_counts, (0, len(new_words)))
    return blocks.map(renumber), Vocabulary(known.words + new_words, source_counts, target_counts)


def _aligned(run: Run, system: System, new: Blocks[Bitext], vocabulary: Vocabulary) -> Blocks[Bitext]:
    """Align the new pairs along with a sample of the model's, and return only the new ones."""
    settings = settings_of(system).part(AlignSettings)
    if not has_data(system):
        return align(new.cache(), vocabulary, settings).cache()
    old = training_pairs(run, system, new.count)
    return align_with_support(new, old, SUPPORT / data_pairs(system), vocabulary, settings, run.settings.seed).cache()


def _table(
    run: Run, system: System, bitext: Blocks[Bitext], features: list[str], **changes: Any
) -> Blocks[PhraseTable]:
    """Estimate a table as the model's first one was, but for some changes to its `PhraseSettings`."""
    settings = settings_of(system)
    seed = run.settings.seed
    orientations = system.model.tables[0].orientations
    phrases = settings.part(PhraseSettings).model_copy(update=changes)
    extraction = extract(bitext, phrases.max_phrase_length, cleaning_of(system).folds, seed)
    expected, _ = expect(extraction, phrases, settings.part(EmSettings), seed)
    shards = tabulate(extraction, expected, phrases, features, hierarchical=orientations > BLOCK_PREVIOUS)
    return shards.map(lambda shard: shard._replace(reordering=shard.reordering[:, :orientations]))


def _mixture(run: Run, system: System, new: Blocks[PhraseTable], weight: float) -> Blocks[PhraseTable]:
    """Interpolate the model's first table with a new one, which gets the given weight."""
    original = system.model.tables[0]
    features = original.features
    folder = run.scratch()
    new_table: ModelTable = open_table(folder, 0, write_table(folder, 0, new.stream(), features))
    count = original.unpacked_size // SHARD_BYTES + 1
    original_shards = table_blocks(run, original, count)
    new_shards = table_blocks(run, new_table, count)
    return original_shards.map(lambda shard, new_shard: mix(shard, new_shard, features, weight), new_shards)


def link_files(system: System, folder: Path, unless: tuple[str, ...] = ()) -> None:
    """Give a new model the files of another, except those whose names begin with one of `unless`."""
    names = list(system.manifest.files)
    if has_data(system):
        names.append(DATA)
    for name in names:
        if not name.startswith(unless):
            link_or_copy(system.folder / name, folder / name)


def _extended_classes(classes: Array, vocabulary: Vocabulary) -> Array:
    """Give each new word the classes of the unknown word."""
    new_words = len(vocabulary) - classes.shape[1] if classes.size else 0
    return np.hstack([classes, classes[:, :1].repeat(new_words, axis=1)])


def with_pairs(run: Run, system: System, pairs: NewPairs, training: TableUpdate, new_weight: float = 0.1) -> System:
    """Return a model in scratch space, which has learnt from further pairs too."""
    bitext, vocabulary = _in_model_words(pairs, system.model.vocabulary)
    if not sum(bitext.map(lambda block: len(block.line)).collect()):
        return system
    bitext = _aligned(run, system, bitext, vocabulary)
    folder = run.scratch()
    table_number = len(system.model.tables) if training == "additional" else 0
    features = CLASSIC if table_number else system.model.tables[0].features
    if training == "full":
        trained = training_pairs(run, system, bitext.count)
        bitext = bitext.map(lambda new, old: join([old, new]), trained).cache()
    shards = _table(run, system, bitext, features, **UNPRUNED[training])
    if training == "mixture":
        shards = _mixture(run, system, shards, new_weight)

    link_files(system, folder, unless=("word", f"table{table_number}/"))
    write_words(folder, vocabulary, _extended_classes(system.model.classes, vocabulary))
    manifest = system.manifest
    tables = list(manifest.tables)
    # This replaces the first table, or appends an additional one.
    tables[table_number : table_number + 1] = [write_table(folder, table_number, shards.stream(), features)]
    counts = {**manifest.counts, "phrase_pairs": sum(entry.pairs for entry in tables)}
    added_weights = {f"TranslationModel{table_number}": [ADDITIONAL_WEIGHT] * len(features)} if table_number else {}
    manifest = manifest.changed(tables=tables, counts=counts, weights=manifest.weights | added_weights)
    if manifest.moses_weights:
        manifest = manifest.changed(moses_weights=manifest.moses_weights | added_weights)
    return seal(folder, manifest.changed(confidence={}), system.name)  # it was fitted to the old tables' scores


def without_additional_tables(run: Run, system: System) -> System:
    """Return only what people have taught a model. Its own translations would make each copied word look known."""
    manifest = system.manifest
    additional = range(1, len(manifest.tables))
    if not (additional and has_data(system)):  # the tables of an imported model may be of any origin
        return system
    folder = run.scratch()
    link_files(system, folder, unless=tuple(f"table{number}/" for number in additional))
    removed = {f"TranslationModel{number}" for number in additional}
    weights = {name: values for name, values in manifest.weights.items() if name not in removed}
    return seal(folder, manifest.changed(tables=manifest.tables[:1], weights=weights, confidence={}), system.name)


def retuned(run: Run, system: System, dev: Sequence[tuple[str, str]], settings: TuneSettings, pop_limit: int) -> System:
    """Return a model in scratch space, tuned from its present weights at a given pop limit."""
    search = dataclasses.replace(system.model.search, pop_limit=pop_limit)
    model = dataclasses.replace(system.model, search=search)
    tuned = tune(model, dev, settings, run.settings.seed)
    folder = run.scratch()
    link_files(system, folder)
    manifest = system.manifest.changed(
        weights=tuned.weights, moses_weights=tuned.moses_weights, confidence=tuned.confidence
    )
    return seal(folder, manifest, system.name)


def reversed_system(run: Run, system: System) -> System:
    """Train an untuned model from target to source, under the same word ids and from the same links."""
    bitext = training_pairs(run, system, block_count(run, data_bytes(system))).map(reverse).cache()
    folder = run.scratch()
    features = system.model.tables[0].features
    known = system.model.vocabulary
    write_words(folder, Vocabulary(known.words, known.target_counts, known.source_counts))
    ngrams = estimate_ngrams(bitext.map(lambda block: block.target), settings_of(system).order, ngram_path(folder, 0))
    manifest = ModelManifest(
        weights=initial_weights(features, settings_of(system).has("hierarchical"), ["words"]),
        search=system.manifest.search,
        text=system.manifest.text,
        tables=[write_table(folder, 0, _table(run, system, bitext, features).stream(), features)],
        language_models=[LanguageModelEntry(stream="words", **ngrams._asdict())],
    )
    return seal(folder, manifest)
