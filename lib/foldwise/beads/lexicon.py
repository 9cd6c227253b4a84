"""Which stems translate which, learnt from sentence pairs by competitive linking (Melamed 2000)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int64Array, KeyArray, Ragged, lengths, offsets, ranges, take
from foldwise.arrays.jit import kernel
from foldwise.beads.words import text_of

LEAST_ASSOCIATION = 10.0  # G², which chance exceeds about once in 600 times
# Taken off each count of links. A pair of stems that one sentence pair alone supports would only confirm that pair.
DISCOUNT = 1.0
LEAST_SHARE = 0.02
MOST_WORDS = 80  # in a sentence that is learnt from
LISTED_SHARE = 0.4  # of a word that a dictionary lists


class Lexicon(NamedTuple):
    """Pairs of stems. A stem's share is how often the other stem is there when its sentence is translated."""

    source: KeyArray
    target: KeyArray
    source_share: Float64Array
    target_share: Float64Array

    def reversed(self) -> "Lexicon":
        return Lexicon(self.target, self.source, self.target_share, self.source_share)


NO_LEXICON = Lexicon(np.zeros(0, np.uint64), np.zeros(0, np.uint64), np.zeros(0), np.zeros(0))


def _cooccurrences(source: Ragged, target: Ragged) -> tuple[Int64Array, Int64Array]:
    """Return where each sentence pair's word pairs start, and those pairs, with the source word in the high half."""
    partners = np.repeat(lengths(target), lengths(source))
    partner_starts = np.repeat(target.first[:-1], lengths(source))
    pairs = np.repeat(source.items.astype(np.int64) << 32, partners)
    pairs |= target.items[ranges(partner_starts, partners)]
    return offsets(lengths(source) * lengths(target)), pairs


def _association(both: Array, source: Array, target: Array, total: int) -> Float64Array:
    """Return the log-likelihood ratio G² (Dunning 1993), or 0 for words that avoid each other."""

    def entropy_term(count: Array | int) -> Array:
        return np.asarray(count * np.log(np.maximum(count, 1)))

    cells = sum(map(entropy_term, (both, source - both, target - both, total - source - target + both)))
    margins = sum(map(entropy_term, (source, total - source, target, total - target)))
    return np.where(both * total > source * target, 2 * (cells - margins + entropy_term(total)), 0.0)


@kernel
def _count_links(first: Int64Array, pairs: Int64Array, candidates: Int64Array, strength: Float64Array) -> Int64Array:
    """In each sentence pair, link the most associated words first, and each word once. `candidates` is sorted."""
    links = np.zeros(len(candidates), np.int64)
    for sentence in range(len(first) - 1):
        present = []
        for pair in pairs[first[sentence] : first[sentence + 1]]:
            candidate = np.searchsorted(candidates, pair)
            if candidate < len(candidates) and candidates[candidate] == pair:
                present.append((-strength[candidate], candidate))
        present.sort()
        linked_sources = [-1]
        linked_targets = [-1]
        for _, candidate in present:
            source = candidates[candidate] >> 32
            target = candidates[candidate] & 0xFFFFFFFF
            if source not in linked_sources and target not in linked_targets:
                linked_sources.append(source)
                linked_targets.append(target)
                links[candidate] += 1
    return links


def learn_lexicon(sentence_pairs: Sequence[tuple[str, str]]) -> Lexicon:
    source = text_of([sentence for sentence, _ in sentence_pairs])
    target = text_of([sentence for _, sentence in sentence_pairs])
    usable = np.flatnonzero(np.maximum(lengths(source.words), lengths(target.words)) <= MOST_WORDS)
    source_words = take(source.words, usable)
    target_words = take(target.words, usable)
    first, pairs = _cooccurrences(source_words, target_words)

    candidates, together = np.unique(pairs, return_counts=True)
    candidates = candidates[together > DISCOUNT]
    together = together[together > DISCOUNT]
    source_stem = candidates >> 32
    target_stem = candidates & 0xFFFFFFFF
    source_count = np.bincount(source_words.items)[source_stem]
    target_count = np.bincount(target_words.items)[target_stem]
    strength = _association(together, source_count, target_count, len(usable))

    is_strong = strength >= LEAST_ASSOCIATION
    links = np.zeros(len(candidates))
    links[is_strong] = _count_links(first, pairs, candidates[is_strong], strength[is_strong])
    lexicon = Lexicon(
        source=source.stems[source_stem],
        target=target.stems[target_stem],
        source_share=(links - DISCOUNT) / (source_count + 1),
        target_share=(links - DISCOUNT) / (target_count + 1),
    )
    is_kept = np.minimum(lexicon.source_share, lexicon.target_share) >= LEAST_SHARE
    return Lexicon._make(column[is_kept] for column in lexicon)


def listed_lexicon(entries: Sequence[tuple[str, str]]) -> Lexicon:
    """Return the lexicon of a dictionary, whose entries are words with their translations."""
    source = text_of([word for word, _ in entries])
    target = text_of([translation for _, translation in entries])
    pairs = np.unique(_cooccurrences(source.words, target.words)[1])
    source_stem = pairs >> 32
    target_stem = pairs & 0xFFFFFFFF
    return Lexicon(
        source=source.stems[source_stem],
        target=target.stems[target_stem],
        source_share=LISTED_SHARE / np.bincount(source_stem)[source_stem],
        target_share=LISTED_SHARE / np.bincount(target_stem)[target_stem],
    )
