"""Untranslated text on Spark, as one model sees it: in its word ids, and translated on request."""

import functools
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Columns, Int64Array, Ragged, expanded, take
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.run import Run
from foldwise.corpus.monolingual import Lines, MonolingualText, per_line
from foldwise.corpus.settings import CleaningSettings
from foldwise.corpus.words import TokenisedLines
from foldwise.selftraining.lists import Describe, Lists, as_lists, decode_all
from foldwise.translation.decode.text import LONGEST_CHUNK, Codec
from foldwise.translation.model.folder import System
from foldwise.translation.segments.stages import ship
from foldwise.translation.words.units import join_units


class Sentences(NamedTuple):
    rows: Int64Array  # their lines in the whole text, from 0
    words: Ragged


class _EncodedBlock(NamedTuple):
    """Sentences whose unknown words have ids that hold only in this block."""

    sentences: Sentences
    new_words: list[str]  # by id, after the model's words


def cleaning_of(system: System) -> CleaningSettings:
    """Return the settings that the model's corpus was prepared with. An imported model knows only its text rules."""
    rules = system.model.text
    settings = system.manifest.settings
    stored = {name: settings[name] for name in CleaningSettings.model_fields if name in settings}
    from_rules = {"tokenizer": rules.tokenizer, "source_lang": rules.source_lang, "target_lang": rules.target_lang}
    return CleaningSettings.of(stored | from_rules)


def usable_lines(system: System, text: MonolingualText) -> BoolArray:
    """Mark the lines that are not blank, and that training would not drop as too long."""
    return (text.sizes > 0) & (text.sizes <= min(cleaning_of(system).max_length, LONGEST_CHUNK))


def _encode(codec: Codec, tokens: TokenisedLines, units: str) -> Ragged:
    """Turn tokens into word ids. The codec sees each distinct token once, and once more if it begins a sentence."""
    rows = tokens.rows
    spellings = tokens.words.to_pylist()
    if units:
        rows, spellings = join_units(rows, spellings, units)
    starts = rows.first[:-1]
    leading, places = np.unique(rows.items[starts], return_inverse=True)
    forms = [codec.source_words([token], begins=False) for token in spellings]
    forms += [codec.source_words([spellings[token]]) for token in leading.tolist()]
    items = rows.items.copy()
    items[starts] = len(spellings) + places
    return expanded(Ragged(rows.first, items), codec.encode(forms))


class TextPool:
    """The `wanted` lines of a text. Nothing is computed until it is needed, and nothing twice.

    The functions that go to Spark use local copies of the attributes, since they must not capture `self`.
    """

    def __init__(
        self, run: Run, system: System, text: MonolingualText, wanted: BoolArray, pop_limit: int | None
    ) -> None:
        self.run = run
        self.system = system
        self.text = text
        self.wanted = wanted
        self.pop_limit = pop_limit
        self.shipped = ship(run, system.folder)
        self._decoded: dict[object, Blocks[object]] = {}

    @functools.cached_property
    def _encoded(self) -> tuple[Blocks[Sentences], list[str]]:
        shipped = self.shipped
        pop_limit = self.pop_limit
        wanted = self.run.spark.broadcast(self.wanted)
        known_words = self.system.model.vocabulary.words

        def encode(lines: Lines) -> _EncodedBlock:
            model = shipped.decoder(pop_limit).model
            chosen = np.flatnonzero(wanted.value[lines.rows])
            codec = Codec(model.text, model.vocabulary)
            words = take(_encode(codec, lines.tokens, model.text.units), chosen)
            return _EncodedBlock(Sentences(lines.rows[chosen], words), codec.new_words)

        encoded = self.text.blocks.map(encode).cache()
        new_by_block = encoded.map(lambda block: block.new_words).stream(ahead=16)
        new_words = sorted({word for words in new_by_block for word in words})
        known_count = len(known_words)
        new_ids = self.run.spark.broadcast({word: number for number, word in enumerate(new_words, known_count)})

        def renumber(block: _EncodedBlock) -> Sentences:
            rows, words = block.sentences
            ids_of_new = [new_ids.value[word] for word in block.new_words]
            id_map = np.concatenate([np.arange(known_count), ids_of_new]).astype(np.int32)
            return Sentences(rows, Ragged(words.first, id_map[words.items]))

        return encoded.map(renumber), known_words + new_words

    @property
    def sentences(self) -> Blocks[Sentences]:
        return self._encoded[0]

    @property
    def words(self) -> list[str]:
        """The words by id: those of the model, and then the text's unknown ones."""
        return self._encoded[1]

    def decode(self, count: int, describe: Describe[Columns]) -> Blocks[Columns]:
        """Find `count` translations of each sentence, and keep what `describe` makes of them."""
        shipped = self.shipped
        pop_limit = self.pop_limit

        def decode_block(sentences: Sentences) -> Columns:
            return decode_all(shipped.decoder(pop_limit), sentences.words, count, describe)

        if (count, describe) not in self._decoded:
            described = self.sentences.map(decode_block)
            self._decoded[count, describe] = described.cache()
        return self._decoded[count, describe]  # type: ignore[return-value]

    def lists(self, count: int = 1) -> Blocks[Lists]:
        return self.decode(count, as_lists)

    def per_line(self, values: Blocks[Array], absent: float = np.nan) -> Array:
        """Turn a value per sentence of each block into one per line of the whole text."""
        with_rows = self.sentences.map(lambda sentences, block_values: (sentences.rows, block_values), values)
        return per_line(with_rows, len(self.wanted), absent)
