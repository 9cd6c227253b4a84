"""The map side of extraction: a block's distinct phrase pairs, with their counts and the folds they occur in."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int32Array, KeyArray, narrow
from foldwise.arrays.keys import hash_columns, number, representatives, sum_by
from foldwise.arrays.tally import Tally
from foldwise.corpus.bitext import Bitext, folds_of
from foldwise.translation.phrases.extraction import SOURCE_START, TARGET_START, Occurrences, occurrences, phrase_keys


class Phrases(NamedTuple):
    """The distinct phrases of one side."""

    keys: KeyArray
    of_pair: Int32Array


class Pairs(NamedTuple):
    found: Occurrences
    of_occurrence: Int32Array
    keys: KeyArray  # per distinct pair
    counts: Array
    folds: Array  # a bit for each fold
    sides: tuple[Phrases, Phrases]


def count_pairs(block: Bitext, longest: int, folds: int, seed: int) -> Pairs:
    found = occurrences(block, longest)
    source, target = phrase_keys(block.source, found, SOURCE_START), phrase_keys(block.target, found, TARGET_START)
    keys, pair = number(hash_columns(source, target))
    one = representatives(pair, len(keys))
    bits = np.repeat(1 << folds_of(block.line, folds, seed), np.diff(found.first))
    counts, masks = np.bincount(pair, minlength=len(keys)), sum_by(pair, bits, len(keys), union=True)
    sides = Phrases(*number(source[one])), Phrases(*number(target[one]))
    return Pairs(found, pair, keys, narrow(counts), narrow(masks), sides)


def lean(pairs: Pairs) -> Pairs:
    """Without the keys, which are half of its size on disk, and quick to hash again."""
    sides = [side._replace(keys=side.keys[:0].copy()) for side in pairs.sides]
    return pairs._replace(keys=pairs.keys[:0].copy(), sides=(sides[0], sides[1]))


def with_keys(pairs: Pairs, block: Bitext) -> Pairs:
    one, keys, sides = representatives(pairs.of_occurrence, len(pairs.counts)), [], []
    for side, words, column in zip(
        pairs.sides, (block.source, block.target), (SOURCE_START, TARGET_START), strict=True
    ):
        keys.append(phrase_keys(words, pairs.found, column)[one])
        sides.append(Phrases(np.empty(side.of_pair.max(initial=-1) + 1, np.uint64), side.of_pair))
        sides[-1].keys[side.of_pair] = keys[-1]
    return pairs._replace(keys=hash_columns(*keys), sides=(sides[0], sides[1]))


def pair_tallies(pairs: Pairs) -> list[Tally]:
    """The pairs, the source phrases and the target phrases."""
    phrases = [Tally(side.keys, (sum_by(side.of_pair, pairs.counts, len(side.keys)),)) for side in pairs.sides]
    return [Tally(pairs.keys, (pairs.counts,), (pairs.folds,)), *phrases]
