"""N-best lists of many sentences as flat arrays, for the jobs that learn from a model's own translations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import (
    BoolArray,
    Columns,
    Float64Array,
    Int64Array,
    Ragged,
    join,
    lengths,
    offsets,
    row_sums,
    take,
)
from foldwise.translation.decode.decoder import Decoded, Decoder
from foldwise.translation.decode.nbest import OPTION
from foldwise.translation.lm.table import word_scores
from foldwise.translation.model.layout import UNKNOWN_FEATURE, UNKNOWN_PENALTY
from foldwise.translation.model.model import Model
from foldwise.translation.segments.translator import BATCH_WORDS

MEAN_WEIGHT = 0.2  # as in Moses before tuning
UNKNOWN_COST = 5.0  # of a word passed through: that of a few ordinary words


class Lists(NamedTuple):
    sizes: Int64Array  # per sentence: how many translations it has, best first
    words: Ragged  # per translation
    scores: Float64Array  # per translation: see `comparable_scores`
    signs: Float64Array  # [translation, sign]: further evidence, if any was asked for

    @property
    def first(self) -> Int64Array:
        return offsets(self.sizes)

    def best(self) -> Ragged:
        return take(self.words, self.first[:-1])

    def per_word(self) -> Float64Array:
        """The logarithm of the length-normalised score (Haffari 2009, equation 4.2)."""
        return self.scores / np.maximum(lengths(self.words), 1)


Describe = Callable[[Decoder, Ragged, Decoded], Columns]


def copies(decoded: Decoded) -> BoolArray:
    """Per step: whether it passes an unknown word through."""
    return decoded.choices.is_copy[decoded.derivations.steps[:, OPTION]]


def comparable_scores(decoder: Decoder, decoded: Decoded) -> Float64Array:
    """Model scores that can stand for log-probabilities.

    Tuning leaves the scale of the weights to chance, and the search's penalty for an unknown word would drown all else.
    """
    unknowns, tunable = row_sums(decoded.derivations.first_step, copies(decoded)), decoder.layout.tunable() > 0
    scale = MEAN_WEIGHT / (np.abs(decoder.weights[tunable]).mean() or 1)
    penalties = decoder.weights[decoder.layout.index(UNKNOWN_FEATURE)] * UNKNOWN_PENALTY * unknowns
    return scale * (decoded.derivations.scores - penalties) - UNKNOWN_COST * unknowns


def word_model_scores(model: Model, sentences: Ragged) -> Float64Array:
    """Per sentence, under the model's first language model of words, if it has one."""
    ngrams, size = [lm.ngrams for lm in model.language_models if lm.stream == "words"], len(sentences.first) - 1
    if not (ngrams and size):
        return np.zeros(size)
    return np.add.reduceat(word_scores(ngrams[0], sentences), sentences.first[:-1] + np.arange(size))


def as_lists(decoder: Decoder, _sentences: Ragged, decoded: Decoded) -> Lists:
    scores = comparable_scores(decoder, decoded)
    return Lists(np.diff(decoded.derivations.first), decoded.words, scores, np.zeros((len(scores), 0)))


def decode_all(decoder: Decoder, sentences: Ragged, count: int, describe: Describe[Columns]) -> Columns:
    """Decode a batch at a time, and keep of each only what `describe` makes of it."""
    batch = sentences.first[:-1] * (1 + count // 25) // BATCH_WORDS
    parts = (take(sentences, rows) for rows in np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1))
    return join([describe(decoder, part, decoder.decode(part, count)) for part in parts])
