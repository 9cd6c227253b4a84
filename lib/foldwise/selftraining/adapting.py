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
from foldwise.corpus.bitext import Bitext, reverse, sample_of, take_pairs, unlinked
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.em.settings import EmSettings
from foldwise.errors import InputError
from foldwise.files.paths import link_or_copy
from foldwise.selftraining.mixture import mix
from foldwise.selftraining.pools import cleaning_of
from foldwise.selftraining.settings import Training
from foldwise.selftraining.stages import NewPairs
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.stages import align
from foldwise.translation.lm.stages import estimate_ngrams
from foldwise.translation.model.data import data_bytes, data_pairs, has_data, training_pairs
from foldwise.translation.model.folder import System, ngram_path, open_table, seal, write_table, write_words
from foldwise.translation.model.manifest import DATA, LanguageModelEntry, ModelManifest
from foldwise.translation.model.model import SHARD_BYTES, Table
from foldwise.translation.model.weights import initial_weights
from foldwise.translation.phrases.scoring import CLASSIC, COUNT_FEATURES, FEATURES, PURE
from foldwise.translation.phrases.settings import PhraseSettings
from foldwise.translation.phrases.stages import expect, extract, tabulate
from foldwise.translation.phrases.table import BLOCK_PREVIOUS, PhraseTable
from foldwise.translation.segments.filtering import table_blocks
from foldwise.translation.settings import ModelSettings
from foldwise.translation.tune.dev import encode_dev
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.tune.tuning import tune

SUPPORT = 20_000  # about so many of a model's own pairs are aligned along with new ones, which may be too few alone
ADDITIONAL_WEIGHT = 0.01  # of each feature of an additional table, before tuning
# A table of the new pairs alone keeps them all: what it has to add is just what occurs in one sentence.
UNPRUNED: dict[Training, dict[str, Any]] = {
    "additional": {"estimator": "heuristic"},
    "mixture": {"min_expected_count": 0.0},
    "full": {},
}


def settings_of(system: System) -> ModelSettings:
    """An imported model has the defaults."""
    given = system.manifest.settings
    return ModelSettings.of({name: given[name] for name in ModelSettings.model_fields if name in given})


def check_training(system: System, training: Training) -> None:
    if training == "full" and not has_data(system):
        raise InputError(f"the model {system.name} does not hold its training pairs. Choose another --training.")
    if training == "mixture" and not set(system.model.tables[0].features) <= {
        *FEATURES["cvem"],
        *PURE,
        *COUNT_FEATURES,
    }:
        raise InputError(
            f"the table of {system.name} has scores that cannot be estimated here. Choose another --training."
        )


def _in_own_words(pairs: NewPairs, known: Vocabulary) -> tuple[Blocks[Bitext], Vocabulary]:
    """The pairs in the model's word ids, and its vocabulary with the words that it lacked."""
    blocks = pairs.blocks.map(lambda own: take_pairs(own, np.flatnonzero(lengths(own.target)))).cache()
    used = blocks.map(lambda own: [np.unique(side.items) for side in (own.source, own.target)]).collect()
    ids, maps = dict(known.ids), []
    for side, words in enumerate((pairs.source_words, pairs.target_words)):
        maps.append(np.zeros(len(words), np.int32))
        for i in np.unique(np.concatenate([own[side] for own in used])).tolist():
            maps[side][i] = ids.setdefault(words[i], len(known) + len(ids) - len(known.ids))
    new, shared = list(ids)[len(known.ids) :], blocks.context.broadcast(maps)

    def renumber(own: Bitext) -> Bitext:
        source, target = (Ragged(s.first, to[s.items]) for s, to in zip(own[1:3], shared.value, strict=True))  # type: ignore[union-attr]
        return unlinked(own.line, source, target)

    counts = (np.pad(column, (0, len(new))) for column in (known.source_counts, known.target_counts))
    return blocks.map(renumber), Vocabulary(known.words + new, *counts)


def _aligned(run: Run, system: System, new: Blocks[Bitext], vocabulary: Vocabulary) -> Blocks[Bitext]:
    share, seed, both = SUPPORT / max(data_pairs(system), 1), run.settings.seed, new

    def supported(own: Bitext, trained: Bitext) -> Bitext:
        return join([own, sample_of(trained, share, seed)])

    if has_data(system):
        both = new.map(supported, training_pairs(run, system, new.count))
    linked = align(both.cache(), vocabulary, settings_of(system).part(AlignSettings))
    return linked.map(lambda own: take_pairs(own, np.flatnonzero(own.line < 0))).cache()


def _table(
    run: Run, system: System, bitext: Blocks[Bitext], features: list[str], **changes: Any
) -> Blocks[PhraseTable]:
    """Estimated as the model's first table was, but for some of its `PhraseSettings`."""
    settings, seed, width = settings_of(system), run.settings.seed, system.model.tables[0].orientations
    phrases = settings.part(PhraseSettings).model_copy(update=changes)
    extraction = extract(bitext, phrases.max_phrase_length, cleaning_of(system).folds, seed)
    expected, _ = expect(extraction, phrases, settings.part(EmSettings), seed)
    shards = tabulate(extraction, expected, phrases, features, hierarchical=width > BLOCK_PREVIOUS)
    return shards.map(lambda own: own._replace(reordering=own.reordering[:, :width]))


def _mixture(run: Run, system: System, new: Blocks[PhraseTable], weight: float) -> Blocks[PhraseTable]:
    original, features, place = system.model.tables[0], system.model.tables[0].features, run.scratch()
    learnt: Table = open_table(place, 0, write_table(place, 0, new.stream(), features))
    count = original.unpacked_size // SHARD_BYTES + 1
    return table_blocks(run, original, count).map(
        lambda own, other: mix(own, other, features, weight), table_blocks(run, learnt, count)
    )


def link_files(system: System, folder: Path, unless: tuple[str, ...] = ()) -> None:
    """Give a new model the files of another, except those whose names begin in certain ways."""
    for name in [*system.manifest.files, *[DATA] * has_data(system)]:
        if not name.startswith(unless):
            link_or_copy(system.folder / name, folder / name)


def with_pairs(run: Run, system: System, pairs: NewPairs, training: Training, new_weight: float = 0.1) -> System:
    """A model in scratch space, which has learnt from further pairs too."""
    new, vocabulary = _in_own_words(pairs, system.model.vocabulary)
    if not sum(new.map(lambda own: len(own.line)).collect()):
        return system
    new, manifest, folder = _aligned(run, system, new, vocabulary), system.manifest, run.scratch()
    number = len(system.model.tables) if training == "additional" else 0
    features = CLASSIC if number else system.model.tables[0].features
    if training == "full":
        new = new.map(lambda own, trained: join([trained, own]), training_pairs(run, system, new.count)).cache()
    shards = _table(run, system, new, features, **UNPRUNED[training])
    if training == "mixture":
        shards = _mixture(run, system, shards, new_weight)
    link_files(system, folder, unless=("word", f"table{number}/"))
    classes: Array = system.model.classes
    more = len(vocabulary) - classes.shape[1] if classes.size else 0
    write_words(folder, vocabulary, np.hstack([classes, classes[:, :1].repeat(more, axis=1)]))  # as the unknown word
    tables = list(manifest.tables)
    tables[number : number + 1] = [write_table(folder, number, shards.stream(), features)]
    counts = {**manifest.counts, "phrase_pairs": sum(entry.pairs for entry in tables)}
    added = {f"TranslationModel{number}": [ADDITIONAL_WEIGHT] * len(features)} if number else {}
    manifest = manifest.changed(tables=tables, counts=counts, weights=manifest.weights | added)
    if manifest.moses_weights:
        manifest = manifest.changed(moses_weights=manifest.moses_weights | added)
    return seal(folder, manifest, system.name)


def without_additional_tables(run: Run, system: System) -> System:
    """What people have taught a model. Its own translations would make each word that it has copied look known."""
    manifest, more = system.manifest, range(1, len(system.manifest.tables))
    if not (more and has_data(system)):  # the tables of an imported model may be of any origin
        return system
    link_files(system, folder := run.scratch(), unless=tuple(f"table{number}/" for number in more))
    gone = {f"TranslationModel{number}" for number in more}
    weights = {name: own for name, own in manifest.weights.items() if name not in gone}
    return seal(folder, manifest.changed(tables=manifest.tables[:1], weights=weights), system.name)


def retuned(run: Run, system: System, dev: Sequence[tuple[str, str]], settings: TuneSettings, pop_limit: int) -> System:
    """A model in scratch space, tuned from its present weights at a given pop limit."""
    narrow = dataclasses.replace(system.model, search=dataclasses.replace(system.model.search, pop_limit=pop_limit))
    found, folder = tune(narrow, encode_dev(narrow, dev), settings, run.settings.seed), run.scratch()
    link_files(system, folder)
    return seal(folder, system.manifest.changed(weights=found.weights, moses_weights=found.moses_weights), system.name)


def reversed_system(run: Run, system: System) -> System:
    """An untuned model from target to source, under the same word ids and from the same links."""
    bitext = training_pairs(run, system, block_count(run, data_bytes(system))).map(reverse).cache()
    folder, (_, features, _), known = run.scratch(), system.model.tables[0], system.model.vocabulary
    write_words(folder, Vocabulary(known.words, known.target_counts, known.source_counts))
    ngrams = estimate_ngrams(bitext.map(lambda own: own.target), settings_of(system).order, ngram_path(folder, 0))
    manifest = ModelManifest(
        weights=initial_weights(features, settings_of(system).has("hierarchical"), ["words"]),
        search=system.manifest.search,
        text=system.manifest.text,
        tables=[write_table(folder, 0, _table(run, system, bitext, features).stream(), features)],
        language_models=[LanguageModelEntry(stream="words", **ngrams._asdict())],
    )
    return seal(folder, manifest)
