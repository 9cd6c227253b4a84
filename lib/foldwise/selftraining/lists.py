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
    features: Float64Array  # [translation, feature]: confidence features, if any were asked for

    @property
    def first(self) -> Int64Array:
        return offsets(self.sizes)

    def best(self) -> Ragged:
        return take(self.words, self.first[:-1])

    def per_word(self) -> Float64Array:
        """Return the logarithm of the length-normalised score (Haffari 2009, equation 4.2)."""
        return self.scores / np.maximum(lengths(self.words), 1)


Describe = Callable[[Decoder, Ragged, Decoded], Columns]


def copies(decoded: Decoded) -> BoolArray:
    """Tell for each step of the derivations whether it passes an unknown word through."""
    return decoded.choices.is_copy[decoded.derivations.steps[:, OPTION]]


def comparable_scores(decoder: Decoder, decoded: Decoded) -> Float64Array:
    """Return model scores that can stand for log-probabilities.

    Tuning leaves the scale of the weights arbitrary, and the search's penalty for an unknown word would drown all else.
    """
    unknowns = row_sums(decoded.derivations.first_step, copies(decoded))
    tunable = decoder.layout.tunable() > 0
    scale = MEAN_WEIGHT / (np.abs(decoder.weights[tunable]).mean() or 1)
    penalties = decoder.weights[decoder.layout.index(UNKNOWN_FEATURE)] * UNKNOWN_PENALTY * unknowns
    return scale * (decoded.derivations.scores - penalties) - UNKNOWN_COST * unknowns


def word_model_scores(model: Model, sentences: Ragged) -> Float64Array:
    """Score each sentence under the model's first language model of words, if it has one."""
    word_models = [lm.ngrams for lm in model.language_models if lm.stream == "words"]
    size = len(sentences.first) - 1
    if not (word_models and size):
        return np.zeros(size)
    first_score = sentences.first[:-1] + np.arange(size)  # the end of each sentence is scored too
    return np.add.reduceat(word_scores(word_models[0], sentences), first_score)


def as_lists(decoder: Decoder, _sentences: Ragged, decoded: Decoded) -> Lists:
    scores = comparable_scores(decoder, decoded)
    return Lists(np.diff(decoded.derivations.first), decoded.words, scores, np.zeros((len(scores), 0)))


def decode_all(decoder: Decoder, sentences: Ragged, count: int, describe: Describe[Columns]) -> Columns:
    """Decode a batch at a time, and keep of each only what `describe` makes of it."""
    cost_per_word = 1 + count // 25  # longer n-best lists make for smaller batches
    batch_of_sentence = sentences.first[:-1] * cost_per_word // BATCH_WORDS
    batch_starts = np.flatnonzero(np.diff(batch_of_sentence)) + 1
    described = []
    for rows in np.split(np.arange(len(batch_of_sentence)), batch_starts):
        batch = take(sentences, rows)
        described.append(describe(decoder, batch, decoder.decode(batch, count)))
    return join(described)
