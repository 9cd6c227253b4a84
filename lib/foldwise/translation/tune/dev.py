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
from foldwise.text.subwords import CONTINUES, is_cuttable
from foldwise.translation.decode.text import LONGEST_PIECE, Codec
from foldwise.translation.model.model import Model

SHORTEST, LONGEST = 0.99, 1.04  # the length of the output, against the references'. Outside that range,
LENGTH_PENALTY = 1000  # it loses so many points times the square of the excess


class DevSet(NamedTuple):
    sources: Ragged
    references: Ragged
    words: Sequence[str]  # by id: the model's, and then the dev set's unknown ones

    def part(self, rows: Array) -> "DevSet":
        return DevSet(take(self.sources, rows), take(self.references, rows), self.words)


def encode_dev(model: Model, dev: Sequence[tuple[str, str]]) -> DevSet:
    codec = Codec(model.text, model.vocabulary)
    pairs = [
        (codec.source_words(codec.source_tokens(source)), codec.target_words(target, source)) for source, target in dev
    ]
    pairs = [(source, target) for source, target in pairs if target and 0 < len(source) <= LONGEST_PIECE]
    if len(pairs) < len(dev):
        log.warning(
            f"{len(dev) - len(pairs):,} dev pairs have an empty side or over {LONGEST_PIECE} words, and are left out."
        )
    if not pairs:
        raise InputError("the dev set has no usable pair. Check --dev-source and --dev-target, or --dev-corpus.")
    sources, references = (codec.encode(side) for side in zip(*pairs, strict=True))
    return DevSet(sources, references, model.vocabulary.words + codec.new_words)


class Text(NamedTuple):
    words: Ragged  # a hash of each whole word
    characters: Ragged  # without the spaces


def as_text(sentences: Ragged, words: Sequence[str]) -> Text:
    """Pieces are joined as by `subwords.whole_words`."""
    used = np.flatnonzero(np.bincount(sentences.items))
    spellings = [words[i] for i in used.tolist()]
    bare, items = [word.removeprefix(CONTINUES) for word in spellings], np.searchsorted(used, sentences.items)
    codes = np.frombuffer("".join(bare).encode("utf-32-le", "replace"), np.int32)
    letters = take(Ragged(offsets(np.array([*map(len, bare)], np.int64)), codes), items)
    continues = np.array([word.startswith(CONTINUES) for word in spellings], np.bool_)[items]
    if continues.any():
        continues &= np.roll(continues | np.array([*map(is_cuttable, bare)])[items], 1)
        continues[sentences.first[:-1][lengths(sentences) > 0]] = False
    keys = hash_rows(Ragged(letters.first[np.append(~continues, True)], letters.items))
    whole = Ragged(offsets(~continues)[sentences.first], (keys >> np.uint64(33)).astype(np.int32))
    return Text(whole, Ragged(letters.first[sentences.first], letters.items))


def statistics_of(translations: Ragged, first: Int64Array, dev: DevSet) -> Float32Array:
    """Per translation, the statistics of BLEU and then those of chrF."""
    own, wanted = as_text(translations, dev.words), as_text(dev.references, dev.words)
    return np.hstack(
        [bleu_statistics(own.words, first, wanted.words), chrf_statistics(own.characters, first, wanted.characters)]
    )


def length_ratio(totals: Array) -> float:
    return float(totals[TOTALS] / totals[REFERENCE])


def merit(totals: Array) -> float:
    """What tuning raises, in points, from the sum of a dev set's statistics.

    chrF gives credit for a wrong form of the right word, and still has a slope where BLEU is near zero.
    """
    excess = max(length_ratio(totals) - LONGEST, SHORTEST - length_ratio(totals), 0)
    return 100 * (bleu(totals) + chrf(totals[STATISTICS:])) - LENGTH_PENALTY * excess**2
