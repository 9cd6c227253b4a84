"""The conditional model: of labels given words and words given labels (Shen 2011, section 3.4), with transitions.

Each word scores its label by itself and by the two labelled words before it. They also say which words to expect with
that label (Thede and Harper 1999). A pattern adds how much likelier its two sides are, each given the other, than word
by word.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Float64Array, KeyArray, lengths, offsets, ranges
from foldwise.arrays.keys import NO_KEY, extend_all, find_all, hash_columns, key_set, number
from foldwise.arrays.strings import word_keys
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.terminals import signatures
from foldwise.labelling.backoff import ContextEvents, Shares, added_up, shares_of
from foldwise.labelling.counting import PatternTable, Weighted

EDGE = -2  # as a word or a label: what lies beyond a sentence's ends
OF_WORDS = np.uint64(1)  # the contexts of words begin with this key, and those of labels with NO_KEY
RARE = 10  # unknown words behave like those that were seen no more often
DEPTH = 8  # a word's contexts: six signatures, its lower case, and itself
WORD_STRENGTH = 1.0  # the Witten-Bell strength of a word's contexts: see `shares_of`
TRANSITION_STRENGTH = 4.0  # and that of the transitions


class Weights(NamedTuple):
    """The weights of the log-linear model. The log-probability of a label given its word has the weight one."""

    prior: float = 0.5  # taken off, since the transitions have it too
    transition: float = 0.7
    context: float = 0.65  # how much likelier a word is after the two before it than by its label alone
    words: float = 0.02  # a pattern's, given its labels
    labels: float = 0.25  # and the reverse
    join: float = -0.35  # added for each word of a pattern but the first


class Conditional(NamedTuple):
    lexicon: Shares
    transitions: Shares
    frequencies: list[int]  # per label
    weights: Weights


def word_contexts(words: Sequence[str]) -> KeyArray:
    """Return keys as [word, DEPTH], the widest context first.

    A word with few signatures begins with contexts that nothing is counted in.
    """
    names = []
    for word in words:
        contexts = [f"{shape}\n{ending}" for shape, ending in reversed(signatures(word))]
        contexts += ["\t" + word.lower(), " " + word]
        names += [""] * (DEPTH - len(contexts)) + contexts
    return word_keys(pa.array(names, pa.large_string())).reshape(-1, DEPTH)


def lexicon_of(pairs: Mapping[tuple[str, int], int]) -> Shares:
    """Estimate the labels of words from the counts of such pairs. Signatures count only rare words, each pair once."""
    contexts = word_contexts([word for word, _ in pairs])
    label = np.array([label for _, label in pairs], np.int32)
    count = np.array(list(pairs.values()))
    _, word = number(contexts[:, -1].copy())
    is_rare = np.bincount(word, count)[word] <= RARE
    is_signature = np.arange(DEPTH) < DEPTH - 2
    is_padding = contexts == word_keys(pa.array([""], pa.large_string()))
    counted = (is_rare[:, None] | ~is_signature) & ~is_padding
    row, depth = np.nonzero(counted)
    events = ContextEvents(contexts[counted], label[row], np.where(is_signature[depth], 1, count[row]))
    return shares_of(added_up(events), WORD_STRENGTH)


def transitions_in(block: Bitext) -> ContextEvents:
    """Count a block's labels and words in ever narrower contexts.

    Each label and sentence end is counted after nothing, the last label, the one before it, and then their words. Each
    word is counted after its label, and then the label and the word of each of the two before it.
    """
    sizes = lengths(block.source)
    first = offsets(sizes + 3)  # a sentence has EDGE twice before it, and once after
    words, labels = np.full((2, first[-1]), EDGE, np.int32)
    inside = ranges(first[:-1] + 2, sizes)
    with_end = ranges(first[:-1] + 2, sizes + 1)
    words[inside] = block.source.items
    labels[inside] = block.target.items
    contexts = [np.full(len(with_end), NO_KEY, np.uint64)]
    for column in (labels[with_end - 1], labels[with_end - 2], words[with_end - 1], words[with_end - 2]):
        contexts.append(extend_all(contexts[-1], column.astype(np.uint64)))
    outcomes = [labels[with_end]] * len(contexts)
    key = np.full(len(inside), OF_WORDS, np.uint64)
    for column in (labels[inside], labels[inside - 1], words[inside - 1], labels[inside - 2], words[inside - 2]):
        key = extend_all(key, column.astype(np.uint64))
        contexts.append(key)
        outcomes.append(words[inside])
    times = np.ones(sum(map(len, contexts)))
    return added_up(ContextEvents(np.concatenate(contexts), np.concatenate(outcomes), times))


def _given(keys: KeyArray, weight: Float64Array) -> Float64Array:
    """Return the logarithm of each weight's share of those with its key."""
    _, place = number(keys)
    return np.log(weight / np.bincount(place, weight)[place])


def _gains(patterns: Weighted, weights: Weights) -> Float64Array:
    """Return how much more each pattern scores than its words one by one. A single word gains zero."""
    present = patterns.words >= 0
    size = present.sum(axis=1)
    scores = weights.words * _given(hash_columns(*patterns.labels.T), patterns.weight)
    scores += weights.labels * _given(hash_columns(*patterns.words.T), patterns.weight)
    single = np.flatnonzero(size == 1)
    keys = hash_columns(patterns.words[single, 0], patterns.labels[single, 0])
    order = np.argsort(keys)
    parts = find_all(key_set(keys[order]), hash_columns(patterns.words[present], patterns.labels[present]))
    word_by_word = np.add.reduceat(scores[single[order]][parts], offsets(size)[:-1])
    return scores - word_by_word + weights.join * (size - 1)


def table_of(patterns: Weighted, weights: Weights) -> PatternTable:
    """Return the patterns that beat their words one by one, with the gain. No other can be in the best tiling."""
    order = np.lexsort((*patterns.labels.T, patterns.keys))
    patterns = Weighted(patterns.words[order], patterns.labels[order], patterns.weight[order])
    gains = _gains(patterns, weights)
    kept = gains > 1e-9
    return PatternTable(patterns.keys[kept], patterns.labels[kept], gains[kept])
