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
from foldwise.arrays.strings import word_keys
from foldwise.arrays.tally import Tally
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_positions
from foldwise.translation.align.expectation import as_links, best_links
from foldwise.translation.align.maximisation import jump_weights
from foldwise.translation.align.models import JUMPS, MAX_JUMP, hmm_posteriors
from foldwise.translation.align.symmetrise import symmetrise

SMOOTHING = 2.0  # links that each word is given beyond those counted, spread by the square root of frequency
ALIKE = 1.0  # links that two words with the same stem are given
# The columns of a stem's counts. The side is added to them: 0 for the source, and 1 for the target.
LINKED = 0
UNLINKED = 2
# The rows of `_word_statistics`.
LINK_COUNT = 0  # the word's number of links
SMOOTHING_SHARE = 1  # its share of the smoothing
GIVEN_EMPTY = 2  # its probability given the empty word


class Aligner(NamedTuple):
    stems: KeyArray  # sorted
    stem_counts: Float32Array  # [stem, LINKED or UNLINKED + side]
    pairs: KeyArray  # of a source and a target stem; sorted
    pair_counts: Float32Array
    totals: Float32Array  # of `stem_counts`
    jumps: Float32Array  # [direction, jump], as in `AlignmentParameters`


class Linked(NamedTuple):
    links: Ragged
    source_chances: Float32Array  # per source word: its probability given the word that it came from
    target_chances: Float32Array


def stems(words: Sequence[str], letters: int) -> pa.Array:
    """Return each word's stem, which words that begin alike share. Scarce data says more about stems than forms."""
    forms = pa.array(words, pa.large_string())
    if not letters:
        return forms
    lower = pc.utf8_lower(forms)
    is_alphabetic = pc.match_substring_regex(lower, r"^[\pL\pM'’-]+$")
    return pc.if_else(is_alphabetic, pc.utf8_slice_codeunits(lower, 0, letters), lower)


def stem_keys(words: Sequence[str], letters: int) -> KeyArray:
    return word_keys(stems(words, letters))


def _jump_counts(generated: Ragged, generated_ends: Array, given: Ragged, given_ends: Array) -> Array:
    """Count one direction's jumps. The `ends` have, for each link, the index of its word in that side's items.

    Each linked word jumps to its first link from that of the word before, and each sentence jumps to its end.
    """
    linked_words, first_link = np.unique(generated_ends, return_index=True)
    pair = owners(generated.first)[linked_words]
    sentence_ends = np.searchsorted(linked_words, generated.first[1:])
    landings = np.insert(positions(given.first)[given_ends[first_link]], sentence_ends, lengths(given))
    pair_of_landing = np.insert(pair, sentence_ends, np.arange(len(sentence_ends)))
    starts_sentence = np.diff(pair_of_landing, prepend=-1) != 0
    jumps = landings - np.where(starts_sentence, -1, np.roll(landings, 1))
    return np.bincount(jumps.clip(-MAX_JUMP, MAX_JUMP) + MAX_JUMP, minlength=JUMPS)


def count_links(block: Bitext, keys: KeyArray, weights: Array | None = None) -> tuple[Tally, Tally, Array]:
    """Count the links by stem, by pair of stems, and by jump.

    `keys` has each word's stem, and `weights` how often each sentence pair counts.
    """
    source = block.source
    target = block.target
    source_ends, target_ends = link_positions(block.links, source, target)
    if weights is None:
        weights = np.ones(len(block.line), np.int64)

    distinct_stems, stem_numbers = number(keys[np.concatenate([source.items, target.items])])
    stems_by_side = np.split(stem_numbers, [len(source.items)])
    columns = [np.zeros(0, np.int64)] * 4
    for side, (text, link_ends) in enumerate([(source, source_ends), (target, target_ends)]):
        word_weights = weights[owners(text.first)]
        links_per_word = np.bincount(link_ends, minlength=len(text.items))
        is_unlinked = links_per_word == 0
        columns[LINKED + side] = sum_by(stems_by_side[side], word_weights * links_per_word, len(distinct_stems))
        columns[UNLINKED + side] = sum_by(stems_by_side[side], word_weights * is_unlinked, len(distinct_stems))
    seen = np.flatnonzero(np.sum(columns, axis=0))
    by_stem = Tally(distinct_stems[seen], tuple(column[seen] for column in columns))

    link_keys = extend_all(keys[source.items[source_ends]], keys[target.items[target_ends]])
    distinct_pairs, pair_numbers = number(link_keys)
    link_weights = weights[owners(block.links.first)]
    by_pair = Tally(distinct_pairs, (sum_by(pair_numbers, link_weights, len(distinct_pairs)),))

    forward_jumps = _jump_counts(target, target_ends, source, source_ends)
    backward_jumps = _jump_counts(source, source_ends, target, target_ends)
    return by_stem, by_pair, np.array([forward_jumps, backward_jumps])


def aligner_of(by_stem: Tally, by_pair: Tally, jumps: Array) -> Aligner:
    """Build an aligner from what `count_links` returns."""
    counts = np.column_stack(by_stem.sums)
    return Aligner(
        stems=by_stem.keys,
        stem_counts=counts.astype(np.float32),
        pairs=by_pair.keys,
        pair_counts=by_pair.sums[0].astype(np.float32),
        totals=counts.sum(axis=0).astype(np.float32),
        jumps=jump_weights(jumps),
    )


@hot
def _binary_search(keys: KeyArray, key: np.uint64) -> int:
    """Return the index of a key among sorted ones, or -1."""
    low = 0
    high = len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < len(keys) and keys[low] == key else -1


@kernel
def _word_statistics(aligner: Aligner, keys: KeyArray, side: int) -> Float32Array:
    """Return [LINK_COUNT, SMOOTHING_SHARE or GIVEN_EMPTY; word] for the stems of a sentence.

    The 1, 100 and 1000 are pseudo-counts, which keep the estimates of a tiny corpus moderate.
    """
    statistics = np.zeros((3, len(keys)), np.float32)
    totals = aligner.totals
    for word in range(len(keys)):
        stem = _binary_search(aligner.stems, keys[word])
        linked = aligner.stem_counts[stem, LINKED + side] if stem >= 0 else np.float32(0)
        unlinked = aligner.stem_counts[stem, UNLINKED + side] if stem >= 0 else np.float32(0)
        frequency = (linked + unlinked + 1) / (totals[LINKED + side] + totals[UNLINKED + side] + 100)
        statistics[LINK_COUNT, word] = linked
        statistics[SMOOTHING_SHARE, word] = np.sqrt(frequency / (len(aligner.stems) + 1000))
        statistics[GIVEN_EMPTY, word] = (unlinked + 100 * frequency) / (totals[UNLINKED + side] + 1000)
    return statistics


@kernel
def _link_one_direction(
    counts: Float32Array,
    generated: Float32Array,
    given: Float32Array,
    jumps: Float32Array,
    best: Int32Array,
    probabilities: Array,
) -> None:
    """Fill in each generated word's best link, and its probability given the word at that link.

    `counts` is [generated word, given word], and `generated` and `given` are those words' `_word_statistics`.
    """
    emit = np.empty(counts.shape, np.float32)
    for j in range(len(best)):
        for i in range(counts.shape[1]):
            smoothed_count = counts[j, i] + SMOOTHING * generated[SMOOTHING_SHARE, j]
            emit[j, i] = smoothed_count / (max(given[LINK_COUNT, i], counts[j, i]) + SMOOTHING)
    posterior = emit.copy()
    empty = generated[GIVEN_EMPTY].copy()
    hmm_posteriors(posterior, empty, jumps, np.zeros(JUMPS))
    best_links(posterior, empty, best)
    for j in range(len(best)):
        probabilities[j] = emit[j, best[j]] if best[j] >= 0 else generated[GIVEN_EMPTY, j]


@kernel
def _link(
    aligner: Aligner, keys: KeyArray, source: Ragged, target: Ragged, best: Int32Array, probabilities: Array
) -> None:
    """Fill in `best` and `probabilities`, which have all the source's words, and then all the target's."""
    jumps = aligner.jumps.copy()  # a stored array is read-only, for which numba would compile the HMM again
    for pair in range(len(source.first) - 1):
        source_stems = keys[source.items[source.first[pair] : source.first[pair + 1]]]
        target_stems = keys[target.items[target.first[pair] : target.first[pair + 1]]]
        counts = np.zeros((len(target_stems), len(source_stems)), np.float32)
        for j in range(len(target_stems)):
            for i in range(len(source_stems)):
                index = _binary_search(aligner.pairs, extend(source_stems[i], target_stems[j]))
                links = aligner.pair_counts[index] if index >= 0 else 0
                bonus = ALIKE if source_stems[i] == target_stems[j] else 0.0
                counts[j, i] = links + bonus
        source_statistics = _word_statistics(aligner, source_stems, 0)
        target_statistics = _word_statistics(aligner, target_stems, 1)

        start = len(source.items) + target.first[pair]
        end = len(source.items) + target.first[pair + 1]
        _link_one_direction(
            counts, target_statistics, source_statistics, jumps[0], best[start:end], probabilities[start:end]
        )
        start = source.first[pair]
        end = source.first[pair + 1]
        _link_one_direction(
            counts.T.copy(), source_statistics, target_statistics, jumps[1], best[start:end], probabilities[start:end]
        )


def link(aligner: Aligner, keys: KeyArray, source: Ragged, target: Ragged) -> Linked:
    """Link the words of some sentence pairs. `keys` has the stem of each word id. No sentence may be empty."""
    source_words = len(source.items)
    best = np.zeros(source_words + len(target.items), np.int32)
    probabilities = np.zeros(len(best), np.float32)
    _link(aligner, keys, source, target, best, probabilities)
    forward = as_links(best[source_words:], target, 0)
    backward = as_links(best[:source_words], source, 1)
    links = symmetrise(forward, backward, "grow-diag-final-and")
    return Linked(links, probabilities[:source_words], probabilities[source_words:])
