"""The aligner that a model keeps, for linking the words of new pairs.

It is the HMM of `models.py`, with its parameters counted from the training links, so it also serves a model whose links
came from elsewhere. The counts are smoothed, so a new word links to what the known words leave unexplained, and above
all to a word that is spelt alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, Float32Array, Int32Array, KeyArray, Ragged, lengths, owners, positions
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import extend, extend_all, number, sum_by
from foldwise.arrays.tally import Tally
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_positions
from foldwise.corpus.words import word_keys
from foldwise.translation.align.expectation import as_links, best_links
from foldwise.translation.align.maximisation import jump_weights
from foldwise.translation.align.models import JUMPS, MAX_JUMP, hmm_posteriors
from foldwise.translation.align.symmetrise import symmetrise

SMOOTHING = 2.0  # links that each word is given beyond its own, spread by the square root of frequency
ALIKE = 1.0  # links that two words with the same stem are given
LINKED, UNLINKED = 0, 2  # the columns of a stem's counts, to which the side is added


class Aligner(NamedTuple):
    stems: KeyArray  # sorted
    stem_counts: Float32Array  # [stem, LINKED or UNLINKED + side]
    pairs: KeyArray  # of a source and a target stem; sorted
    pair_counts: Float32Array
    totals: Float32Array  # of `stem_counts`
    jumps: Float32Array  # [direction, jump], as in `Parameters`


class Linked(NamedTuple):
    links: Ragged
    source_chances: Float32Array  # per source word: its probability given the word that it came from
    target_chances: Float32Array


def stems(words: Sequence[str], letters: int) -> pa.Array:
    """Words that begin alike share one. Scarce data says more about stems than about forms."""
    given = pa.array(words, pa.large_string())
    if not letters:
        return given
    lower = pc.utf8_lower(given)
    return pc.if_else(
        pc.match_substring_regex(lower, r"^[\pL\pM'’-]+$"), pc.utf8_slice_codeunits(lower, 0, letters), lower
    )


def stem_keys(words: Sequence[str], letters: int) -> KeyArray:
    return word_keys(stems(words, letters))


def _jump_counts(generated: Ragged, own: Array, other: Array, given: Ragged) -> Array:
    """Each linked word jumps to its first link from that of the word before, and each sentence jumps to its end."""
    linked, at = np.unique(own, return_index=True)
    pair, ends = owners(generated.first)[linked], np.searchsorted(linked, generated.first[1:])
    every = np.insert(positions(given.first)[other[at]], ends, lengths(given))
    starts = np.diff(np.insert(pair, ends, np.arange(len(ends))), prepend=-1) != 0
    jumps = every - np.where(starts, -1, np.roll(every, 1))
    return np.bincount(jumps.clip(-MAX_JUMP, MAX_JUMP) + MAX_JUMP, minlength=JUMPS)


def count_links(block: Bitext, keys: KeyArray, weights: Array | None = None) -> tuple[Tally, Tally, Array]:
    """By stem, by pair of stems, and by jump. `keys` has each word's stem, and `weights` how often each pair counts."""
    sides, places = (block.source, block.target), link_positions(block.links, block.source, block.target)
    weights = np.ones(len(block.line), np.int64) if weights is None else weights
    known, stem = number(keys[np.concatenate([block.source.items, block.target.items])])
    stem_of = np.split(stem, [len(block.source.items)])
    columns = [np.zeros(0, np.int64)] * 4
    for side, (words, place) in enumerate(zip(sides, places, strict=True)):
        own, links = weights[owners(words.first)], np.bincount(place, minlength=len(words.items))
        columns[LINKED + side] = sum_by(stem_of[side], own * links, len(known))
        columns[UNLINKED + side] = sum_by(stem_of[side], own * (links == 0), len(known))
    seen = np.flatnonzero(np.sum(columns, axis=0))
    pairs, pair = number(extend_all(*(keys[words.items[place]] for words, place in zip(sides, places, strict=True))))
    jumps = [_jump_counts(sides[1 - way], places[1 - way], places[way], sides[way]) for way in (0, 1)]
    return (
        Tally(known[seen], tuple(column[seen] for column in columns)),
        Tally(pairs, (sum_by(pair, weights[owners(block.links.first)], len(pairs)),)),
        np.array(jumps),
    )


def aligner_of(by_stem: Tally, by_pair: Tally, jumps: Array) -> Aligner:
    counts = np.column_stack(by_stem.sums)
    pair_counts, totals = by_pair.sums[0].astype(np.float32), counts.sum(axis=0).astype(np.float32)
    return Aligner(by_stem.keys, counts.astype(np.float32), by_pair.keys, pair_counts, totals, jump_weights(jumps))


@hot
def _place(keys: KeyArray, key: np.uint64) -> int:
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low if low < len(keys) and keys[low] == key else -1


@kernel
def _facts(aligner: Aligner, keys: KeyArray, side: int) -> Float32Array:
    """Per word: its number of links, its share of the smoothing, and its probability given the empty word."""
    facts, totals = np.zeros((3, len(keys)), np.float32), aligner.totals
    for at in range(len(keys)):
        stem = _place(aligner.stems, keys[at])
        linked = aligner.stem_counts[stem, LINKED + side] if stem >= 0 else np.float32(0)
        unlinked = aligner.stem_counts[stem, UNLINKED + side] if stem >= 0 else np.float32(0)
        frequency = (linked + unlinked + 1) / (totals[LINKED + side] + totals[UNLINKED + side] + 100)
        facts[0, at], facts[1, at] = linked, np.sqrt(frequency / (len(aligner.stems) + 1000))
        facts[2, at] = (unlinked + 100 * frequency) / (totals[UNLINKED + side] + 1000)
    return facts


@kernel
def _direction(
    counts: Float32Array, own: Float32Array, given: Float32Array, jumps: Float32Array, best: Int32Array, chances: Array
) -> None:
    """`counts` is [generated word, given word], and `own` and `given` are their `_facts`."""
    emit = np.empty(counts.shape, np.float32)
    for j in range(len(best)):
        for i in range(counts.shape[1]):
            emit[j, i] = (counts[j, i] + SMOOTHING * own[1, j]) / (max(given[0, i], counts[j, i]) + SMOOTHING)
    posterior, empty = emit.copy(), own[2].copy()
    hmm_posteriors(posterior, empty, jumps, np.zeros(JUMPS))
    best_links(posterior, empty, best)
    for j in range(len(best)):
        chances[j] = emit[j, best[j]] if best[j] >= 0 else own[2, j]


@kernel
def _link(aligner: Aligner, keys: KeyArray, source: Ragged, target: Ragged, best: Int32Array, chances: Array) -> None:
    """The last two have the source's words, and then the target's."""
    jumps = aligner.jumps.copy()
    for pair in range(len(source.first) - 1):
        f0, f1, e0, e1 = source.first[pair], source.first[pair + 1], target.first[pair], target.first[pair + 1]
        sources, targets = keys[source.items[f0:f1]], keys[target.items[e0:e1]]
        counts = np.zeros((len(targets), len(sources)), np.float32)
        for j in range(len(targets)):
            for i in range(len(sources)):
                at = _place(aligner.pairs, extend(sources[i], targets[j]))
                counts[j, i] = (aligner.pair_counts[at] if at >= 0 else 0) + ALIKE * (sources[i] == targets[j])
        one, other = _facts(aligner, sources, 0), _facts(aligner, targets, 1)
        e0, e1 = e0 + len(source.items), e1 + len(source.items)
        _direction(counts, other, one, jumps[0], best[e0:e1], chances[e0:e1])
        _direction(counts.T.copy(), one, other, jumps[1], best[f0:f1], chances[f0:f1])


def link(aligner: Aligner, keys: KeyArray, source: Ragged, target: Ragged) -> Linked:
    """`keys` has the stem of each word id. No sentence may be empty."""
    cut, size = len(source.items), len(source.items) + len(target.items)
    best, chances = np.zeros(size, np.int32), np.zeros(size, np.float32)
    _link(aligner, keys, source, target, best, chances)
    links = symmetrise(as_links(best[cut:], target, 0), as_links(best[:cut], source, 1), "grow-diag-final-and")
    return Linked(links, chances[:cut], chances[cut:])
