"""The map side of extraction: a block's distinct phrase pairs, with their counts and the folds they occur in."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int32Array, KeyArray, narrow
from foldwise.arrays.keys import hash_columns, number, representatives, sum_by
from foldwise.arrays.tally import Tally
from foldwise.corpus.bitext import Bitext, folds_of
from foldwise.translation.phrases.extraction import (
    SOURCE_START,
    TARGET_START,
    PhraseOccurrences,
    occurrences,
    phrase_keys,
)


class Phrases(NamedTuple):
    """The distinct phrases of one side."""

    keys: KeyArray
    of_pair: Int32Array


class BlockPairs(NamedTuple):
    """The distinct phrase pairs of a block, and where they occur."""

    occurrences: PhraseOccurrences
    of_occurrence: Int32Array  # per occurrence: the number of its pair
    keys: KeyArray  # per distinct pair
    counts: Array
    folds: Array  # a bit for each fold
    sides: tuple[Phrases, Phrases]  # the source phrases and the target phrases


def count_pairs(block: Bitext, longest: int, folds: int, seed: int) -> BlockPairs:
    extracted = occurrences(block, longest)
    source_keys = phrase_keys(block.source, extracted, SOURCE_START)
    target_keys = phrase_keys(block.target, extracted, TARGET_START)
    keys, pair = number(hash_columns(source_keys, target_keys))
    representative = representatives(pair, len(keys))
    fold_bits = np.repeat(1 << folds_of(block.line, folds, seed), np.diff(extracted.first))
    counts = np.bincount(pair, minlength=len(keys))
    fold_masks = sum_by(pair, fold_bits, len(keys), union=True)
    sources = Phrases(*number(source_keys[representative]))
    targets = Phrases(*number(target_keys[representative]))
    return BlockPairs(extracted, pair, keys, narrow(counts), narrow(fold_masks), (sources, targets))


def without_keys(pairs: BlockPairs) -> BlockPairs:
    """Drop the keys, which are half of the pairs' size on disk, and quick to hash again."""
    sources, targets = (side._replace(keys=side.keys[:0].copy()) for side in pairs.sides)
    return pairs._replace(keys=pairs.keys[:0].copy(), sides=(sources, targets))


def _phrases_with_keys(phrases: Phrases, key_by_pair: KeyArray) -> Phrases:
    keys = np.empty(phrases.of_pair.max(initial=-1) + 1, np.uint64)
    keys[phrases.of_pair] = key_by_pair
    return Phrases(keys, phrases.of_pair)


def with_keys(pairs: BlockPairs, block: Bitext) -> BlockPairs:
    """Put back the keys that `without_keys` dropped, if it was used."""
    if len(pairs.keys):
        return pairs
    representative = representatives(pairs.of_occurrence, len(pairs.counts))
    source_keys = phrase_keys(block.source, pairs.occurrences, SOURCE_START)[representative]
    target_keys = phrase_keys(block.target, pairs.occurrences, TARGET_START)[representative]
    sources = _phrases_with_keys(pairs.sides[0], source_keys)
    targets = _phrases_with_keys(pairs.sides[1], target_keys)
    return pairs._replace(keys=hash_columns(source_keys, target_keys), sides=(sources, targets))


def pair_tallies(pairs: BlockPairs) -> list[Tally]:
    """Return the tallies of the pairs, the source phrases and the target phrases."""
    phrases = [Tally(side.keys, (sum_by(side.of_pair, pairs.counts, len(side.keys)),)) for side in pairs.sides]
    return [Tally(pairs.keys, (pairs.counts,), (pairs.folds,)), *phrases]
