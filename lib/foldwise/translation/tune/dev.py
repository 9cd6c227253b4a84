"""A dev set in a model's word ids, and how its translations are judged: as whole words, whatever the model cuts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int64Array, Ragged, lengths, offsets, take
from foldwise.arrays.keys import hash_rows
from foldwise.errors import InputError
from foldwise.metrics.bleu import REFERENCE, STATISTICS, TOTALS, bleu, bleu_statistics
from foldwise.metrics.chrf import chrf, chrf_statistics
from foldwise.progress import log
from foldwise.text.subwords import CONTINUES, continuations, is_cuttable
from foldwise.translation.decode.text import LONGEST_CHUNK, Codec
from foldwise.translation.model.model import Model

LEAST_LENGTH_RATIO = 0.99  # the least length of the output, against the references', that costs nothing
GREATEST_LENGTH_RATIO = 1.04  # and the greatest
LENGTH_PENALTY = 1000  # outside that range, the output loses so many points times the square of the excess


class DevSet(NamedTuple):
    sources: Ragged
    references: Ragged
    words: Sequence[str]  # by id: the model's, and then the dev set's unknown ones

    def part(self, rows: Array) -> "DevSet":
        return DevSet(take(self.sources, rows), take(self.references, rows), self.words)


def encode_dev(model: Model, dev: Sequence[tuple[str, str]]) -> DevSet:
    codec = Codec(model.text, model.vocabulary)
    pairs = []
    for source, target in dev:
        source_words = codec.source_words(codec.source_tokens(source))
        target_words = codec.target_words(target, source)
        if target_words and 0 < len(source_words) <= LONGEST_CHUNK:
            pairs.append((source_words, target_words))
    if len(pairs) < len(dev):
        log.warning(
            f"{len(dev) - len(pairs):,} dev pairs have an empty side or over {LONGEST_CHUNK} words, and are left out."
        )
    if not pairs:
        raise InputError("the dev set has no usable pair. Check --dev-source and --dev-target, or --dev-corpus.")
    sources = codec.encode([source for source, _ in pairs])
    references = codec.encode([target for _, target in pairs])
    return DevSet(sources, references, model.vocabulary.words + codec.new_words)


class _MetricInput(NamedTuple):
    """Sentences as BLEU and chrF see them."""

    words: Ragged  # a hash of each whole word
    characters: Ragged  # without the spaces


def _metric_input(sentences: Ragged, words: Sequence[str]) -> _MetricInput:
    """Join the subwords of sentences, whose ids `words` spells."""
    used_ids = np.flatnonzero(np.bincount(sentences.items))
    spellings = [words[word_id] for word_id in used_ids.tolist()]
    bare = [spelling.removeprefix(CONTINUES) for spelling in spellings]
    tokens = np.searchsorted(used_ids, sentences.items)  # as indices into `spellings`
    code_points = np.frombuffer("".join(bare).encode("utf-32-le", "replace"), np.int32)
    bare_lengths = np.array([len(spelling) for spelling in bare], np.int64)
    letters = take(Ragged(offsets(bare_lengths), code_points), tokens)

    is_later = np.array([spelling.startswith(CONTINUES) for spelling in spellings], np.bool_)[tokens]
    begins_word = np.ones(len(tokens), np.bool_)
    if is_later.any():
        is_later[sentences.first[:-1][lengths(sentences) > 0]] = False
        can_grow = np.array([is_cuttable(spelling) for spelling in bare])[tokens]
        begins_word = ~continuations(is_later, can_grow)

    keys = hash_rows(Ragged(letters.first[np.append(begins_word, True)], letters.items))
    whole_words = Ragged(offsets(begins_word)[sentences.first], (keys >> np.uint64(33)).astype(np.int32))
    return _MetricInput(whole_words, Ragged(letters.first[sentences.first], letters.items))


def statistics_of(translations: Ragged, first: Int64Array, dev: DevSet) -> Float32Array:
    """Return, per translation, the statistics of BLEU and then those of chrF. `first` groups them by sentence."""
    hypotheses = _metric_input(translations, dev.words)
    references = _metric_input(dev.references, dev.words)
    of_bleu = bleu_statistics(hypotheses.words, first, references.words)
    of_chrf = chrf_statistics(hypotheses.characters, first, references.characters)
    return np.hstack([of_bleu, of_chrf])


def length_ratio(totals: Array) -> float:
    return float(totals[TOTALS] / totals[REFERENCE])


def tuning_objective(totals: Array) -> float:
    """Return the objective that tuning raises, in points, from the sum of a dev set's statistics.

    chrF gives credit for a wrong form of the right word, and still has a slope where BLEU is near zero.
    """
    excess = max(length_ratio(totals) - GREATEST_LENGTH_RATIO, LEAST_LENGTH_RATIO - length_ratio(totals), 0)
    return 100 * (bleu(totals) + chrf(totals[STATISTICS:])) - LENGTH_PENALTY * excess**2
