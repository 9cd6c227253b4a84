"""Counting a translation's letters. With the word penalty alone, a tuner can pad it with short words."""

from pathlib import Path

import numpy as np

from foldwise.arrays.flat import Array, Float32Array
from foldwise.arrays.npy import map_array
from foldwise.text.subwords import CONTINUES
from foldwise.translation.features.function import FeatureFunction, SourceBatch, TrainingSample
from foldwise.translation.phrases.table import PhraseTable

LONGEST_WORD = 40  # letters that are counted


def _learn(sample: TrainingSample) -> Array:
    """Return each word's length over the mean, less one. So the word penalty keeps its meaning, at any weight."""
    letters = np.array([min(len(word.removeprefix(CONTINUES)), LONGEST_WORD) for word in sample.words])
    mean = letters[sample.pairs.target.items].mean()
    return np.append(letters / mean - 1, 0).astype(np.float16)  # the last is for words that the model does not know


def _load(folder: Path) -> Float32Array:
    return map_array(folder / "spelling_lengths.npy").astype(np.float32)


def _by_option(word_lengths: Float32Array, pairs: PhraseTable) -> Array:
    per_word = word_lengths[np.minimum(pairs.target.items, len(word_lengths) - 1)]
    totals = np.append(0, np.cumsum(per_word, dtype=np.float64))  # exact, since the lengths have few bits
    return np.diff(totals[pairs.target.first])


def _prepare(word_lengths: Float32Array, batch: SourceBatch) -> Array:
    return _by_option(word_lengths, batch.options)[batch.placements.option]


FEATURE = FeatureFunction(
    name="spelling_lengths",
    weight_name="WordLength0",
    extra="word-length",
    description="the length of words in letters",
    initial_weight=0.2,
    lowest_weight=-np.inf,
    learn=_learn,
    load=_load,
    prepare=_prepare,
    estimate=_by_option,
)
