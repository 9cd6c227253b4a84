"""A translation model in memory: arrays mapped from its folder, and what its manifest says of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int64Array, KeyArray, Ragged
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.errors import InputError
from foldwise.text.settings import TokenizerName
from foldwise.translation.align.lexicon import Aligner
from foldwise.translation.features.function import FeatureFunction, LoadedFeature
from foldwise.translation.lm.streams import Stream
from foldwise.translation.lm.table import NgramTable
from foldwise.translation.memory.index import Memory
from foldwise.translation.model.limits import MAX_DISTORTION, MAX_POP_LIMIT
from foldwise.translation.phrases.packing import ALL, PackedTable, between
from foldwise.translation.phrases.table import PhraseTable, rows_of, take
from foldwise.translation.words.settings import Sides

SHARD_BYTES = 64 << 20  # of a table, unpacked
Weights = dict[str, list[float]]  # by feature, under the names that Moses gives them


@dataclass(frozen=True)
class TextRules:
    """How text becomes the model's words, and back."""

    tokenizer: TokenizerName = "none"
    source_lang: str | None = None
    target_lang: str | None = None
    spacing: dict[str, int] = field(default_factory=dict)
    capitalises: bool = False
    compounds: bool = False  # whether source compounds are split
    verbatim: bool = False  # whether numbers, URLs and placeholders may only translate as themselves
    subword_sides: Sides | None = None  # those that are cut into subwords
    pieces: str = ""  # as `subwords.learn_pieces` gives them
    units: str = ""  # that characters are joined into, as `units.learn_units` gives them

    @property
    def direction(self) -> tuple[str | None, str | None, TokenizerName]:
        return self.source_lang, self.target_lang, self.tokenizer


@dataclass(frozen=True)
class SearchRules:
    distortion_limit: int = 6
    table_limit: int = 20  # translations tried per source phrase
    pop_limit: int = 400

    def __post_init__(self) -> None:
        """Check the limits, since kernels size their memory by them, and people may edit them in a manifest."""
        allowed = {"distortion_limit": (0, MAX_DISTORTION), "table_limit": (1, 10**9), "pop_limit": (1, MAX_POP_LIMIT)}
        for name, (low, high) in allowed.items():
            value = getattr(self, name)
            if not (isinstance(value, int) and low <= value <= high):
                raise InputError(f"{name} cannot be {value!r}: it should be a whole number from {low} to {high:,}.")


class ModelTable(NamedTuple):
    """One of a model's phrase tables, packed or not."""

    pairs: PhraseTable | PackedTable
    features: list[str]  # the names of its score columns
    longest: int  # source phrase

    @property
    def is_packed(self) -> bool:
        return isinstance(self.pairs, PackedTable)

    @property
    def orientations(self) -> int:
        return self.pairs.orientations if isinstance(self.pairs, PackedTable) else self.pairs.reordering.shape[1]

    @property
    def size(self) -> int:
        """The size of its arrays, in bytes."""
        if isinstance(self.pairs, PackedTable):
            return len(self.pairs.stream)
        arrays: list[Array] = []
        for column in self.pairs:
            if isinstance(column, Ragged):
                arrays += [column.first, column.items]
            else:
                arrays.append(column)
        return sum(array.nbytes for array in arrays)

    @property
    def unpacked_size(self) -> int:
        """A rough estimate of its size once it is unpacked, in bytes."""
        return self.size * (8 if isinstance(self.pairs, PackedTable) else 1)

    def with_keys(self, keys: KeyArray, enough: int = ALL) -> PhraseTable:
        """Return the pairs of some source phrases. A packed table stops at the commonest `enough` of each."""
        if isinstance(self.pairs, PackedTable):
            return between(self.pairs, keys, keys, enough)
        return take(self.pairs, rows_of(self.pairs, keys))

    def shard(self, number: int = 0, count: int = 1) -> PhraseTable:
        """Return the pairs in one of some equal ranges of keys; by default, all."""
        low = np.array([(number << 64) // count], np.uint64)
        high = np.array([((number + 1) << 64) // count - 1], np.uint64)
        if isinstance(self.pairs, PackedTable):
            return between(self.pairs, low, high)
        start = np.searchsorted(self.pairs.keys, low)[0]
        end = np.searchsorted(self.pairs.keys, high, "right")[0]
        return take(self.pairs, np.arange(start, end))

    def shards(self) -> Iterator[PhraseTable]:
        count = self.unpacked_size // SHARD_BYTES + 1
        return (self.shard(number, count) for number in range(count))


class LanguageModel(NamedTuple):
    stream: Stream
    ngrams: NgramTable


@dataclass(frozen=True)
class Model:
    vocabulary: Vocabulary
    marks: Int64Array  # per word: `vocabulary.signatures`, or `verbatim_marks` for tokenised text
    classes: Array  # per side and word; without columns if no stream needs them
    tables: list[ModelTable]
    language_models: list[LanguageModel]
    weights: Weights
    text: TextRules
    search: SearchRules
    features: Sequence[LoadedFeature] = ()  # beyond the tables and the language models
    memory: Memory | None = None
    aligner: Aligner | None = None
    stem_letters: int = 5  # of the aligner
    confidence: dict[str, float] = field(default_factory=dict)  # its coefficients, if any were fitted
    dictionary: Array | None = None  # as `memory/dictionary.py` stores it

    def feature_parameters(self, function: FeatureFunction) -> Any:
        """Return what the model has learnt for a feature function, or None if it lacks that feature."""
        return next((feature.parameters for feature in self.features if feature.function.name == function.name), None)
