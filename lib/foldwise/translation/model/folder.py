"""Writing and opening the files of a model folder. docs/formats.md describes them."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays import npy
from foldwise.arrays.bits import PADDING
from foldwise.arrays.flat import Array, Ragged, lengths
from foldwise.arrays.npy import FileParts, map_array
from foldwise.corpus.vocabulary import Vocabulary, signatures, verbatim_marks
from foldwise.files.manifest import describing, read_manifest, read_word_list, write_manifest, write_word_list
from foldwise.translation.align.lexicon import Aligner
from foldwise.translation.features.function import LoadedFeature, map_fields
from foldwise.translation.features.registry import FEATURE_FUNCTIONS
from foldwise.translation.lm.packing import open_packed
from foldwise.translation.lm.table import NgramTable
from foldwise.translation.memory.building import open_memory
from foldwise.translation.memory.dictionary import open_dictionary
from foldwise.translation.model.layout import WeightLayout
from foldwise.translation.model.manifest import MODEL, LanguageModelEntry, ModelManifest, TableEntry
from foldwise.translation.model.model import LanguageModel, Model, ModelTable
from foldwise.translation.phrases.packing import PackedShard, PackedTable
from foldwise.translation.phrases.scoring import COUNT_FEATURES, FEATURES
from foldwise.translation.phrases.settings import LONGEST_PHRASE
from foldwise.translation.phrases.table import BLOCK_PREVIOUS, ORIENTATIONS, PhraseTable

NO_CLASSES = np.zeros((2, 0), np.int32)
_COLUMNS = [*PhraseTable._fields, "source_first", "target_first"]
_PACKED = PackedTable._fields[:3]  # the fields that are arrays, each with a file
KNOWN_FEATURES = {*COUNT_FEATURES, *itertools.chain(*FEATURES.values())}


def write_words(folder: Path, vocabulary: Vocabulary, classes: Array = NO_CLASSES) -> None:
    write_word_list(folder, vocabulary.words)
    np.save(folder / "word_counts.npy", np.stack([vocabulary.source_counts, vocabulary.target_counts]))
    np.save(folder / "word_marks.npy", verbatim_marks(vocabulary.words))
    np.save(folder / "word_classes.npy", classes)


def ngram_path(folder: Path, number: int) -> Path:
    return folder / f"lm{number}.npy"


def table_layout(number: int) -> npy.FileLayout:
    """Say how to write a table from shards whose keys follow one another.

    A shard's sizes are each side's words, and then its pairs by source length.
    """

    def parts(shard: PhraseTable, before: Array) -> FileParts:
        columns = shard._asdict()
        for side, words_before in zip(("source", "target"), before, strict=False):
            phrases = columns[side]
            columns[side] = phrases.items
            columns[f"{side}_first"] = phrases.first[1:] + words_before
        return {f"table{number}/{name}.npy": column for name, column in columns.items()}

    def sizes(shard: PhraseTable) -> Array:
        by_length = np.bincount(lengths(shard.source), minlength=LONGEST_PHRASE + 1)[1:]
        return np.append([len(shard.source.items), len(shard.target.items)], by_length)

    head = {f"table{number}/{side}_first.npy": np.zeros(1, np.int64) for side in ("source", "target")}
    return npy.FileLayout(parts, sizes, head, has_offsets=True)


def packed_layout(number: int) -> npy.FileLayout:
    """Say how to write a packed table. A shard's sizes are its bytes, its orientations, and its pairs by length."""
    stream, keys, starts = (f"table{number}/{name}.npy" for name in _PACKED)

    def parts(shard: PackedShard, before: Array) -> FileParts:
        return {stream: shard.stream, keys: shard.page_keys, starts: shard.page_starts + before[0]}

    def sizes(shard: PackedShard) -> Array:
        by_length = np.pad(shard.by_length, (0, LONGEST_PHRASE + 1 - len(shard.by_length)))[1:]
        return np.append([len(shard.stream), shard.orientations], by_length)

    head = {keys: np.zeros(1, np.uint64), starts: np.zeros(1, np.int64)}
    tail = {stream: np.zeros(PADDING, np.uint8)}
    return npy.FileLayout(parts, sizes, head, tail, has_offsets=True)


def table_entry(sizes: Array, features: list[str], packed: bool = False) -> TableEntry:
    """Make a table's entry in the manifest, from the sizes that writing it gave."""
    by_length = np.trim_zeros(sizes[:, 2:].sum(axis=0), "b").tolist()
    entry = TableEntry(features=features, pairs=sum(by_length), pairs_by_source_length=by_length)
    return entry.changed(packed_orientations=int(sizes[0, 1])) if packed else entry


def write_table(folder: Path, number: int, shards: Iterable[PhraseTable], features: list[str]) -> TableEntry:
    """Write a table in this process, and return its entry in the manifest."""
    return table_entry(npy.write_shards(folder, shards, table_layout(number)), features)


def open_table(folder: Path, number: int, entry: TableEntry) -> ModelTable:
    table_folder = folder / f"table{number}"
    longest = max(len(entry.pairs_by_source_length), 1)
    if entry.packed_orientations:
        if not set(entry.features) <= KNOWN_FEATURES or entry.packed_orientations not in (BLOCK_PREVIOUS, ORIENTATIONS):
            raise ValueError(f"{table_folder.name} has other features")
        stream, keys, starts = map_fields(table_folder, _PACKED)
        packed = PackedTable(stream, keys, starts, entry.features, entry.packed_orientations)
        return ModelTable(packed, entry.features, longest)
    columns: dict[str, Any] = {name: map_array(table_folder / f"{name}.npy") for name in _COLUMNS}
    for side in ("source", "target"):
        columns[side] = Ragged(columns.pop(f"{side}_first"), columns[side])
    if columns["scores"].shape[1] != len(entry.features):
        raise ValueError(f"{table_folder.name} has {columns['scores'].shape[1]} features")
    return ModelTable(PhraseTable(**columns), entry.features, longest)


def _open_features(folder: Path, names: list[str]) -> list[LoadedFeature]:
    functions = {function.name: function for function in FEATURE_FUNCTIONS}
    return [LoadedFeature(functions[name], functions[name].load(folder)) for name in names]


def open_ngrams(folder: Path, number: int, entry: LanguageModelEntry) -> NgramTable:
    slots = map_array(ngram_path(folder, number))
    if entry.word_bits:
        return open_packed(slots, entry.homes, entry.order, entry.word_bits)
    if not 0 < entry.homes < len(slots):
        raise ValueError(f"lm{number} does not have {entry.homes} homes")
    return NgramTable(slots, entry.homes, entry.order)


def assemble(folder: Path, manifest: ModelManifest) -> Model:
    """Map a folder's arrays into a model. Its manifest need not be written yet."""
    words = read_word_list(folder)
    language_models = [
        LanguageModel(entry.stream, open_ngrams(folder, number, entry))
        for number, entry in enumerate(manifest.language_models)
    ]
    source_counts, target_counts = map_array(folder / "word_counts.npy")
    return Model(
        vocabulary=Vocabulary(words, source_counts, target_counts),
        marks=map_array(folder / "word_marks.npy") if manifest.text.tokenizer == "none" else signatures(words),
        classes=map_array(folder / "word_classes.npy"),
        tables=[open_table(folder, number, entry) for number, entry in enumerate(manifest.tables)],
        language_models=language_models,
        weights=manifest.weights,
        text=manifest.text,
        search=manifest.search,
        features=_open_features(folder, manifest.context),
        memory=open_memory(folder) if manifest.memory else None,
        aligner=Aligner(*map_fields(folder / "aligner", Aligner._fields)) if manifest.aligner else None,
        stem_letters=manifest.aligner.stem_letters if manifest.aligner else Model.stem_letters,
        confidence=manifest.confidence,
        dictionary=open_dictionary(folder),
    )


class System(NamedTuple):
    """A model together with its folder, for the jobs that build on one."""

    name: str
    folder: Path
    manifest: ModelManifest
    model: Model


def open_system(folder: Path, name: str | None = None, verify: bool = True) -> System:
    name = name or str(folder)
    manifest = read_manifest(folder, name, MODEL, verify)
    with describing(name):
        model = assemble(folder, manifest)
        WeightLayout(model).vector(model.weights)  # refuses weights that do not fit the features
    return System(name, folder, manifest, model)


def open_model(folder: Path, name: str | None = None, verify: bool = True) -> Model:
    return open_system(folder, name, verify).model


def seal(folder: Path, manifest: ModelManifest, name: str | None = None) -> System:
    """Finish a folder whose arrays are written."""
    write_manifest(folder, manifest, MODEL)
    return open_system(folder, name, verify=False)
