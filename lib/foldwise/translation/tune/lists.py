"""Translating a part of a dev set the way that users' text is: prepared once, and decoded in every round."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import (
    Array,
    Float64Array,
    Ragged,
    concatenate,
    expanded,
    offsets,
    owners,
    positions,
    ragged,
    take,
)
from foldwise.arrays.keys import hash_columns, hash_rows
from foldwise.translation.confidence.fitting import JudgedTranslation
from foldwise.translation.decode.decoder import Decoded, Decoder
from foldwise.translation.segments.engine import Engine, PreparedBatch, SentenceResult, SplitText, segments_of
from foldwise.translation.segments.searching import best_candidates
from foldwise.translation.segments.sentence import sentences_in
from foldwise.translation.tune.dev import References, statistics_of
from foldwise.translation.tune.pool import NbestPool

Pairs = Sequence[tuple[str, str]]


class Finished(NamedTuple):
    """Translations as a user would get them."""

    texts: list[str]
    totals: Float64Array  # the sum of their statistics
    judged: list[JudgedTranslation]  # those that the confidence can be fitted on


class DevBatch:
    """Some pairs of the dev set.

    A text's translation is a row of *slots*. Each holds a translation of a chunk that is searched, or the words of
    something that the memory has settled.
    """

    def __init__(self, engine: Engine, pairs: Pairs, search_all: bool) -> None:
        self._engine = engine
        self.pairs = pairs
        self.prepared: PreparedBatch = engine.prepare([source for source, _ in pairs], "line", search_all)
        self._codec = self.prepared.search_input.codec
        self._references = self._encode([target for _, target in pairs])
        chunk_lengths = iter(self.prepared.search_input.chunk_lengths)
        chunks = itertools.count()
        results = iter(self.prepared.settled)
        settled_words: list[list[str]] = []
        slots_by_text = []  # a chunk is given by its number, and settled words by their row's, counted down from -1

        def settle(translation: str, text: SplitText) -> int:
            settled_words.append(self._words(translation, text))
            return -len(settled_words)

        for text in self.prepared.texts:
            slots = [settle(text.exact_match, text)] if text.exact_match else []
            for result in itertools.islice(results, len(sentences_in(text.parts))):
                if result:
                    slots.append(settle(result.text, text))
                else:
                    slots += itertools.islice(chunks, len(next(chunk_lengths)))
            slots_by_text.append(slots or [settle("", text)])
        self._slots = ragged(slots_by_text)
        self._settled_words = self._codec.encode(settled_words)

    @property
    def is_searched(self) -> Array:
        """Per text: whether the weights play any part in its translation."""
        return np.maximum.reduceat(self._slots.items, self._slots.first[:-1]) >= 0

    def _words(self, translation: str, text: SplitText) -> list[str]:
        """Cut a translation into the model's words, with the stand-ins that the search would give."""
        stand_ins: dict[str, str] = {}
        for sentence in sentences_in(text.parts):
            stand_ins |= sentence.stand_ins()
        return [stand_ins.get(word, word) for word in self._codec.target_words(translation, text.source)]

    def _encode(self, translations: Sequence[str]) -> Ragged:
        return self._codec.encode(list(map(self._words, translations, self.prepared.texts)))

    def _statistics(self, translations: Ragged, first: Array) -> Array:
        spellings = self._engine.model.vocabulary.words + self._codec.new_words
        return statistics_of(translations, first, References(self._references, spellings))

    def decode(self, decoder: Decoder, count: int) -> Decoded | None:
        search_input = self.prepared.search_input
        if not len(search_input.word_ids.items):
            return None
        return decoder.decode(search_input.word_ids, count, search_input.guidance)

    def nbest(self, decoded: Decoded | None, decoder: Decoder) -> NbestPool:
        """Return each text's list. Its k-th entry has the k-th translation of every chunk, or else the last."""
        words = self._settled_words
        features = np.zeros((len(words.first) - 1, decoder.layout.size))
        first_row = -1 - self._slots.items.astype(np.int64)  # per slot
        row_count = np.ones(len(first_row), np.int64)
        if decoded:
            is_chunk = self._slots.items >= 0
            first_row[is_chunk] = len(features) + decoded.derivations.first[:-1]
            row_count[is_chunk] = np.diff(decoded.derivations.first)
            words = concatenate([words, decoded.words])
            features = np.vstack([features, decoder.features(decoded)])
        first = offsets(np.maximum.reduceat(row_count, self._slots.first[:-1]))
        slots = take(Ragged(self._slots.first, np.arange(len(first_row), dtype=np.int32)), owners(first))
        ranks = positions(first)[owners(slots.first)]
        rows = first_row[slots.items] + np.minimum(ranks, row_count[slots.items] - 1)
        translations = expanded(Ragged(slots.first, rows.astype(np.int32)), words)
        features = np.add.reduceat(features[rows], slots.first[:-1])
        keys = hash_columns(hash_rows(translations), np.rint(1000 * np.abs(features).sum(axis=1)))
        return NbestPool(first, features.astype(np.float32), self._statistics(translations, first), keys)

    def finish(self, decoded: Decoded | None, decoder: Decoder) -> Finished:
        """Repair, check and write out the best translations."""
        best = best_candidates(self.prepared.search_input, decoded)
        results = self._engine.choose(self.prepared, decoder, best)
        texts = [segment.text for segment in segments_of(self.prepared.texts, results)]
        statistics = self._statistics(self._encode(texts), np.arange(len(texts) + 1))
        return Finished(texts, statistics.sum(axis=0, dtype=np.float64), list(self._judged(results)))

    def _judged(self, results: list[SentenceResult]) -> Iterator[JudgedTranslation]:
        """Yield the texts that are one searched sentence. One that the memory has says nothing about new text."""
        remaining = iter(results)
        for text, (source, reference) in zip(self.prepared.texts, self.pairs, strict=True):
            sentences = list(itertools.islice(remaining, len(sentences_in(text.parts))))
            if len(sentences) != 1:
                continue
            (sentence,) = sentences
            if sentence.signals and all(example.match.source != source for example in sentence.fuzzy_matches):
                yield JudgedTranslation(sentence.signals, sentence.text, reference)
