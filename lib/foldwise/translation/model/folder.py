"""Writing and opening the files of a model folder. docs/formats.md describes them."""

import contextlib
import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.bits import PADDING
from foldwise.arrays.flat import Array, Ragged, lengths
from foldwise.arrays.npy import ArrayWriter, map_array, widened
from foldwise.corpus.vocabulary import Vocabulary, signatures, verbatim_marks
from foldwise.files.manifest import describing, read_manifest, read_word_list, write_manifest, write_word_list
from foldwise.translation.align.lexicon import Aligner
from foldwise.translation.context.letters import Letters
from foldwise.translation.context.network import Network
from foldwise.translation.lm.packing import open_packed
from foldwise.translation.lm.table import NgramTable
from foldwise.translation.memory.building import open_memory
from foldwise.translation.model.features import Layout
from foldwise.translation.model.manifest import MODEL, ModelManifest, TableEntry
from foldwise.translation.model.model import LanguageModel, Model, Table
from foldwise.translation.phrases.packing import PackedShard, PackedTable
from foldwise.translation.phrases.scoring import COUNT_FEATURES, FEATURES
from foldwise.translation.phrases.settings import LONGEST_PHRASE
from foldwise.translation.phrases.table import BLOCK_PREVIOUS, ORIENTATIONS, PhraseTable

NO_CLASSES = np.zeros((2, 0), np.int32)
_COLUMNS = [*PhraseTable._fields, "source_first", "target_first"]
_PACKED = PackedTable._fields[:3]
KNOWN_FEATURES = {*COUNT_FEATURES, *itertools.chain(*FEATURES.values())}


def write_words(folder: Path, vocabulary: Vocabulary, classes: Array = NO_CLASSES) -> None:
    write_word_list(folder, vocabulary.words)
    np.save(folder / "word_counts.npy", np.stack([vocabulary.source_counts, vocabulary.target_counts]))
    np.save(folder / "word_marks.npy", verbatim_marks(vocabulary.words))
    np.save(folder / "word_classes.npy", classes)


def ngram_path(folder: Path, number: int) -> Path:
    return folder / f"lm{number}.npy"


def write_table(folder: Path, number: int, shards: Iterable[PhraseTable], features: list[str]) -> TableEntry:
    """Write shards whose keys follow one another, and return the table's entry in the manifest."""
    place = folder / f"table{number}"
    place.mkdir()
    by_length = np.zeros(0, np.int64)
    with contextlib.ExitStack() as stack:
        writers = {name: stack.enter_context(ArrayWriter(place / f"{name}.npy")) for name in _COLUMNS}
        for name in ("source_first", "target_first"):
            writers[name].append(np.zeros(1, np.int64))
        for shard in shards:
            for name, column in shard._asdict().items():
                if isinstance(column, Ragged):
                    writers[f"{name}_first"].append(column.first[1:] + writers[name].rows)
                writers[name].append(column.items if isinstance(column, Ragged) else column)
            found = np.bincount(lengths(shard.source), minlength=len(by_length))
            by_length = found + np.pad(by_length, (0, len(found) - len(by_length)))
    return TableEntry(features=features, pairs=int(by_length.sum()), pairs_by_source_length=by_length[1:].tolist())


def write_packed_table(folder: Path, number: int, shards: Iterable[PackedShard], features: list[str]) -> TableEntry:
    """As `write_table`."""
    (place := folder / f"table{number}").mkdir()
    by_length, orientations = np.zeros(LONGEST_PHRASE + 1, np.int64), 0
    with contextlib.ExitStack() as stack:
        stream, keys, starts = (stack.enter_context(ArrayWriter(place / f"{name}.npy")) for name in _PACKED)
        keys.append(np.zeros(1, np.uint64))
        starts.append(np.zeros(1, np.int64))
        for shard in shards:
            keys.append(shard.page_keys)
            starts.append(shard.page_starts + stream.rows)
            stream.append(shard.stream)
            by_length[: len(shard.by_length)] += shard.by_length
            orientations = shard.orientations
        stream.append(np.zeros(PADDING, np.uint8))
    sizes = np.trim_zeros(by_length[1:], "b").tolist()
    return TableEntry(
        features=features, pairs=sum(sizes), pairs_by_source_length=sizes, packed_orientations=orientations
    )


def open_table(folder: Path, number: int, entry: TableEntry) -> Table:
    place, longest = folder / f"table{number}", max(len(entry.pairs_by_source_length), 1)
    if entry.packed_orientations:
        if not set(entry.features) <= KNOWN_FEATURES or entry.packed_orientations not in (BLOCK_PREVIOUS, ORIENTATIONS):
            raise ValueError(f"{place.name} has other features")
        stream, keys, starts = _arrays(place, _PACKED)
        return Table(
            PackedTable(stream, keys, starts, entry.features, entry.packed_orientations), entry.features, longest
        )
    columns: dict[str, Any] = {name: map_array(place / f"{name}.npy") for name in _COLUMNS}
    for side in ("source", "target"):
        columns[side] = Ragged(columns.pop(f"{side}_first"), columns[side])
    if columns["scores"].shape[1] != len(entry.features):
        raise ValueError(f"{place.name} has {columns['scores'].shape[1]} features")
    return Table(PhraseTable(**columns), entry.features, longest)


def write_context(folder: Path, models: Mapping[str, Any]) -> None:
    """A model that is one array gets a file, and one that is several gets a folder."""
    for name, model in models.items():
        if isinstance(model, np.ndarray):
            np.save(folder / f"{name}.npy", model)
        else:
            (folder / name).mkdir()
            for field, array in model._asdict().items():
                np.save(folder / name / f"{field}.npy", array)


def _arrays(folder: Path, fields: Iterable[str]) -> list[Array]:
    return [map_array(folder / f"{name}.npy") for name in fields]


def _letters(folder: Path) -> Letters:
    stored = Letters(*_arrays(folder / "letters", Letters._fields))
    return stored._replace(words=stored.words.astype(np.int32), ratios=widened(stored.ratios))


def assemble(folder: Path, manifest: ModelManifest) -> Model:
    words = read_word_list(folder)
    language_models = []
    for number, entry in enumerate(manifest.language_models):
        ngrams = NgramTable(map_array(ngram_path(folder, number)), entry.homes, entry.order)
        if entry.word_bits:
            ngrams = open_packed(ngrams.slots, entry.homes, entry.order, entry.word_bits)
        elif not 0 < ngrams.homes < len(ngrams.slots):
            raise ValueError(f"lm{number} does not have {ngrams.homes} homes")
        language_models.append(LanguageModel(entry.stream, ngrams))
    return Model(
        Vocabulary(words, *map_array(folder / "word_counts.npy")),
        map_array(folder / "word_marks.npy") if manifest.text.tokenizer == "none" else signatures(words),
        map_array(folder / "word_classes.npy"),
        [open_table(folder, number, entry) for number, entry in enumerate(manifest.tables)],
        language_models,
        manifest.weights,
        manifest.text,
        manifest.search,
        Network(*_arrays(folder / "network", Network._fields)) if "network" in manifest.context else None,
        widened(map_array(folder / "jumps.npy")) if "jumps" in manifest.context else None,
        _letters(folder) if "letters" in manifest.context else None,
        open_memory(folder) if manifest.memory else None,
        Aligner(*_arrays(folder / "aligner", Aligner._fields)) if manifest.aligner else None,
        manifest.aligner.stem_letters if manifest.aligner else Model.stem_letters,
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
        Layout(model).vector(model.weights)
    return System(name, folder, manifest, model)


def open_model(folder: Path, name: str | None = None, verify: bool = True) -> Model:
    return open_system(folder, name, verify).model


def seal(folder: Path, manifest: ModelManifest, name: str | None = None) -> System:
    """Finish a folder whose arrays are written."""
    write_manifest(folder, manifest, MODEL)
    return open_system(folder, name, verify=False)
