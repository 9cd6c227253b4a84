"""Translating a dev set the way that users' text is: it is prepared once, and then decoded in every round."""

import itertools
import math
from collections.abc import Sequence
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
from foldwise.arrays.threads import in_threads
from foldwise.errors import InputError
from foldwise.progress import log
from foldwise.thresholds import DEV_LENGTH_SLACK, DEV_RATIO_FACTOR
from foldwise.translation.decode.decoder import Decoded, Decoder
from foldwise.translation.model.model import Model
from foldwise.translation.segments.engine import Engine, PreparedBatch, SentenceResult, SplitText, segments_of
from foldwise.translation.segments.searching import best_candidates
from foldwise.translation.segments.sentence import sentences_in
from foldwise.translation.tune.dev import References, statistics_of
from foldwise.translation.tune.pool import NbestPool, concatenated

BATCH = 125  # the most texts that a thread decodes at once
PROBE_TEXTS = 80  # that are decoded to check the length of the output

Pairs = Sequence[tuple[str, str]]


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

    def finish(self, decoded: Decoded | None, decoder: Decoder) -> tuple[list[SentenceResult], Float64Array]:
        """Repair, check and write out the best translations. Returns them, and the sum of their statistics."""
        best = best_candidates(self.prepared.search_input, decoded)
        results = self._engine.choose(self.prepared, decoder, best)
        translations = self._encode([segment.text for segment in segments_of(self.prepared.texts, results)])
        statistics = self._statistics(translations, np.arange(len(translations.first)))
        return results, statistics.sum(axis=0, dtype=np.float64)


class Translated(NamedTuple):
    """A dev set, under some weights."""

    nbest: NbestPool  # of the search
    totals: Float64Array  # the statistics of the finished translations
    results: list[list[SentenceResult]]  # those translations, per batch and sentence


def _without_misaligned(pairs: Pairs) -> list[tuple[str, str]]:
    """Leave out the pairs whose sides cannot say the same. A few long ones would lengthen every translation."""
    source_lengths, target_lengths = np.array([(len(source), len(target)) for source, target in pairs]).T
    expected = source_lengths * np.median(target_lengths / source_lengths)
    factors = np.maximum(target_lengths, expected) / (np.minimum(target_lengths, expected) + DEV_LENGTH_SLACK)
    is_misaligned = factors > DEV_RATIO_FACTOR
    if is_misaligned.any():
        source, target = pairs[int(factors.argmax())]
        log.warning(
            f"{is_misaligned.sum():,} dev pairs have one side far longer than the other, and are not tuned on. "
            f"The worst has {len(source):,} and {len(target):,} characters, and begins {source[:40]!r}."
        )
    return list(itertools.compress(pairs, ~is_misaligned))


class DevSet:
    def __init__(self, model: Model, pairs: Pairs) -> None:
        usable = [(source, target) for source, target in pairs if source.strip() and target.strip()]
        if len(usable) < len(pairs):
            log.warning(f"{len(pairs) - len(usable):,} dev pairs have an empty side, and are left out.")
        if not usable:
            raise InputError("the dev set has no usable pair. Check --dev-source and --dev-target, or --dev-corpus.")
        usable = _without_misaligned(usable)
        self.engine = Engine(model)
        search_all = False
        self.batches = self._prepare(usable, search_all)
        if not any(batch.is_searched.any() for batch in self.batches):
            log.warning("the whole dev set is in the corpus, so it is a poor guide. Give pairs that are not.")
            search_all = True
            self.batches = self._prepare(usable, search_all)
        searched = np.flatnonzero(np.concatenate([batch.is_searched for batch in self.batches]))
        by_length = sorted(searched.tolist(), key=lambda row: len(usable[row][0]))
        spread = np.linspace(0, len(by_length) - 1, min(PROBE_TEXTS, len(by_length))).astype(int)
        self.probe_rows = np.array(by_length, np.int64)[spread]
        halves = np.array_split(self.probe_rows, 2)
        self._probes = [
            DevBatch(self.engine, [usable[row] for row in rows], search_all) for rows in halves if len(rows)
        ]

    def _prepare(self, pairs: Pairs, search_all: bool) -> list[DevBatch]:
        batch_count = min(2 * math.ceil(len(pairs) / (2 * BATCH)), len(pairs))  # even, for a machine of two cores
        bounds = np.linspace(0, len(pairs), batch_count + 1).astype(int)
        parts = [pairs[start:end] for start, end in itertools.pairwise(bounds)]
        return list(in_threads(lambda part: DevBatch(self.engine, part, search_all), parts))

    def translate(self, model: Model, weights: Float64Array, count: int) -> Translated:
        """`model` is the engine's, perhaps with other rules of search."""
        decoder = Decoder(model, weights)

        def translate_batch(batch: DevBatch) -> tuple[NbestPool, list[SentenceResult], Float64Array]:
            decoded = batch.decode(decoder, count)
            return batch.nbest(decoded, decoder), *batch.finish(decoded, decoder)

        pools, results, totals = zip(*in_threads(translate_batch, self.batches), strict=True)
        return Translated(concatenated(pools), np.sum(totals, axis=0), list(results))

    def probe(self, model: Model, weights: Float64Array) -> Float64Array:
        """Return the sum of the statistics of the search's best for a few texts, those of `probe_rows`."""
        decoder = Decoder(model, weights)
        pools = in_threads(lambda batch: batch.nbest(batch.decode(decoder, 1), decoder), self._probes)
        return concatenated(list(pools)).statistics.sum(axis=0, dtype=np.float64)
