"""Untranslated text on Spark, as one model sees it: in its word ids, and translated on request."""

import functools
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Columns, Int64Array, Ragged, expanded, take
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.run import Run
from foldwise.corpus.monolingual import Lines, Text, per_line
from foldwise.corpus.settings import CleaningSettings
from foldwise.corpus.words import Tokens
from foldwise.selftraining.lists import Describe, Lists, as_lists, decode_all
from foldwise.translation.decode.text import LONGEST_PIECE, Codec
from foldwise.translation.model.folder import System
from foldwise.translation.segments.stages import ship
from foldwise.translation.words.units import join_units


class Sentences(NamedTuple):
    rows: Int64Array  # their lines in the whole text, from 0
    words: Ragged


def cleaning_of(system: System) -> CleaningSettings:
    """How the model's own corpus was prepared. An imported model knows only its text rules."""
    rules, settings = system.model.text, system.manifest.settings
    given = {name: settings[name] for name in CleaningSettings.model_fields if name in settings}
    text = {"tokenizer": rules.tokenizer, "source_lang": rules.source_lang, "target_lang": rules.target_lang}
    return CleaningSettings.of(given | text)


def usable_lines(system: System, text: Text) -> BoolArray:
    """Those that are not blank, and that training would not drop as too long."""
    return (text.sizes > 0) & (text.sizes <= min(cleaning_of(system).max_length, LONGEST_PIECE))


def _encode(codec: Codec, tokens: Tokens, units: str) -> Ragged:
    """The codec sees each distinct token once, and once more if it begins a sentence."""
    rows, spellings = tokens.rows, tokens.words.to_pylist()
    if units:
        rows, spellings = join_units(rows, spellings, units)
    starts = rows.first[:-1]
    leading, places = np.unique(rows.items[starts], return_inverse=True)
    forms = [codec.source_words([token], begins=False) for token in spellings]
    forms += [codec.source_words([spellings[token]]) for token in leading.tolist()]
    items = rows.items.copy()
    items[starts] = len(spellings) + places
    return expanded(Ragged(rows.first, items), codec.encode(forms))


class Pool:
    """The `wanted` lines of a text. Nothing is computed until it is needed, and nothing twice."""

    def __init__(self, run: Run, system: System, text: Text, wanted: BoolArray, pop_limit: int | None) -> None:
        self.run, self.system, self.text, self.wanted, self.pop_limit = run, system, text, wanted, pop_limit
        self.shipped = ship(run, system.folder)
        self._decoded: dict[object, Blocks[object]] = {}

    @functools.cached_property
    def _encoded(self) -> tuple[Blocks[Sentences], list[str]]:
        shipped, pop_limit, wanted = self.shipped, self.pop_limit, self.run.spark.broadcast(self.wanted)
        known = self.system.model.vocabulary.words

        def encode(own: Lines) -> tuple[Sentences, list[str]]:
            model, chosen = shipped.decoder(pop_limit).model, np.flatnonzero(wanted.value[own.rows])
            codec = Codec(model.text, model.vocabulary)
            return Sentences(
                own.rows[chosen], take(_encode(codec, own.tokens, model.text.units), chosen)
            ), codec.new_words

        encoded = self.text.blocks.map(encode).cache()
        new = sorted({word for words in encoded.map(lambda own: own[1]).stream(ahead=16) for word in words})
        size, ids = len(known), self.run.spark.broadcast({word: i for i, word in enumerate(new, len(known))})

        def renumber(own: tuple[Sentences, list[str]]) -> Sentences:
            (rows, words), local = own
            shared = np.concatenate([np.arange(size), [ids.value[word] for word in local]]).astype(np.int32)
            return Sentences(rows, Ragged(words.first, shared[words.items]))

        return encoded.map(renumber), known + new

    @property
    def sentences(self) -> Blocks[Sentences]:
        return self._encoded[0]

    @property
    def words(self) -> list[str]:
        """By id: the model's words, and then the text's unknown ones."""
        return self._encoded[1]

    def decode(self, count: int, describe: Describe[Columns]) -> Blocks[Columns]:
        shipped, pop_limit = self.shipped, self.pop_limit
        if (count, describe) not in self._decoded:
            found = self.sentences.map(lambda own: decode_all(shipped.decoder(pop_limit), own.words, count, describe))
            self._decoded[count, describe] = found.cache()
        return self._decoded[count, describe]  # type: ignore[return-value]

    def lists(self, count: int = 1) -> Blocks[Lists]:
        return self.decode(count, as_lists)

    def per_line(self, values: Blocks[Array], absent: float = np.nan) -> Array:
        """From a value per sentence of each block, one per line of the whole text."""
        return per_line(self.sentences.map(lambda own, found: (own.rows, found), values), len(self.wanted), absent)
