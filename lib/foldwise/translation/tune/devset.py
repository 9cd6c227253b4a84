"""A whole dev set, cut into batches for its workers. No result depends on how it is cut."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array
from foldwise.errors import InputError
from foldwise.progress import log
from foldwise.thresholds import DEV_LENGTH_SLACK, DEV_RATIO_FACTOR
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.model.model import Model, SearchRules
from foldwise.translation.tune.lists import DevBatch, Finished, Pairs
from foldwise.translation.tune.pool import NbestPool, concatenated
from foldwise.translation.tune.workers import Part, Workers

T = TypeVar("T")
LARGEST_BATCH = 250  # texts
SMALLEST_BATCH = 15
PROBE_TEXTS = 80  # that are decoded to check the length of the output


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


def _decoder(model: Model, search: SearchRules, weights: Float64Array) -> Decoder:
    return Decoder(dataclasses.replace(model, search=search), weights)


def _translate(
    search: SearchRules, weights: Float64Array, count: int, model: Model, batch: DevBatch
) -> tuple[NbestPool, Finished]:
    decoder = _decoder(model, search, weights)
    decoded = batch.decode(decoder, count)
    return batch.nbest(decoded, decoder), batch.finish(decoded, decoder)


def _probe(search: SearchRules, weights: Float64Array, model: Model, batch: DevBatch) -> Float64Array:
    decoder = _decoder(model, search, weights)
    return batch.nbest(batch.decode(decoder, 1), decoder).statistics.sum(axis=0, dtype=np.float64)


class DevSet:
    def __init__(self, workers: Workers, pairs: Pairs) -> None:
        usable = [(source, target) for source, target in pairs if source.strip() and target.strip()]
        if len(usable) < len(pairs):
            log.warning(f"{len(pairs) - len(usable):,} dev pairs have an empty side, and are left out.")
        if not usable:
            raise InputError("the dev set has no usable pair. Check --dev-source and --dev-target, or --dev-corpus.")
        self.pairs = _without_misaligned(usable)
        self.search_all = False  # whether even the texts that the memory has are searched
        self._workers = workers
        is_searched = self._is_searched()
        if not is_searched.any():
            log.warning("the whole dev set is in the corpus, so it is a poor guide. Give pairs that are not.")
            self.search_all = True
            is_searched = self._is_searched()
        by_length = sorted(np.flatnonzero(is_searched).tolist(), key=lambda row: len(self.pairs[row][0]))
        spread = np.linspace(0, len(by_length) - 1, min(PROBE_TEXTS, len(by_length))).astype(int)
        self.probe_rows = np.sort(np.array(by_length, np.int64)[spread])

    def _parts(self, pairs: Sequence[tuple[str, str]]) -> list[Part]:
        cores = self._workers.cores
        count = min(cores * math.ceil(len(pairs) / (cores * LARGEST_BATCH)), math.ceil(len(pairs) / SMALLEST_BATCH))
        bounds = np.linspace(0, len(pairs), count + 1).astype(int)
        return [Part(tuple(pairs[start:end]), self.search_all) for start, end in itertools.pairwise(bounds)]

    def _is_searched(self) -> BoolArray:
        return np.concatenate(self._workers.map(lambda _, batch: batch.is_searched, self._parts(self.pairs)))

    def ask(self, question: Callable[[Model], T]) -> T:
        """Find something out about the model, whose files only the workers may have."""
        (answer,) = self._workers.map(lambda model, _: question(model), self._parts(self.pairs[:1]))
        return answer

    def translate(self, search: SearchRules, weights: Float64Array, count: int) -> tuple[NbestPool, Finished]:
        """Return the search's lists of `count`, and the finished translations."""
        work = functools.partial(_translate, search, weights, count)
        pools, parts = zip(*self._workers.map(work, self._parts(self.pairs)), strict=True)
        return concatenated(pools), Finished(
            texts=[text for part in parts for text in part.texts],
            totals=np.sum([part.totals for part in parts], axis=0),
            judged=[translation for part in parts for translation in part.judged],
        )

    def probe(self, search: SearchRules, weights: Float64Array) -> Float64Array:
        """Return the sum of the statistics of the search's best for a few texts, those of `probe_rows`."""
        parts = self._parts([self.pairs[row] for row in self.probe_rows])
        return np.sum(self._workers.map(functools.partial(_probe, search, weights), parts), axis=0)
