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
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.terminals import signatures
from foldwise.corpus.words import word_keys
from foldwise.labelling.backoff import Events, Shares, added_up, shares_of
from foldwise.labelling.counting import Table, Weighted

EDGE = -2  # as a word or a label: what lies beyond a sentence's ends
OF_WORDS = np.uint64(1)  # the contexts of words begin with this key, and those of labels with NO_KEY
RARE = 10  # unknown words behave like those that were seen no more often
DEPTH = 8  # a word's contexts: six signatures, its lower case, and itself
WORD_STRENGTH, TRANSITION_STRENGTH = 1.0, 4.0


class Weights(NamedTuple):
    """Of log-probabilities. That of a label given its word has the weight one."""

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
    """[word, DEPTH], the widest first. A word with few signatures begins with contexts that nothing is counted in."""

    def names(word: str) -> list[str]:
        own = [*(f"{shape}\n{ending}" for shape, ending in signatures(word)[::-1]), "\t" + word.lower(), " " + word]
        return [""] * (DEPTH - len(own)) + own

    return word_keys(pa.array([name for word in words for name in names(word)], pa.large_string())).reshape(-1, DEPTH)


def lexicon_of(pairs: Mapping[tuple[str, int], int]) -> Shares:
    """From the counts of words with labels."""
    contexts = word_contexts([word for word, _ in pairs])
    label, count = np.array([label for _, label in pairs], np.int32), np.array(list(pairs.values()))
    word = number(contexts[:, -1].copy())[1]
    rare = np.bincount(word, count)[word] <= RARE
    counted = (rare[:, None] | (np.arange(DEPTH) >= DEPTH - 2)) & (
        contexts != word_keys(pa.array([""], pa.large_string()))
    )
    row, depth = np.nonzero(counted)
    events = Events(contexts[counted], label[row], np.where(depth < DEPTH - 2, 1, count[row]))
    return shares_of(added_up(events), WORD_STRENGTH)


def transitions_in(block: Bitext) -> Events:
    """Each label and sentence end, after nothing, the last label, the one before it, and then their words. And each
    word, after its own label, and then the label and the word of each of the two before it.
    """
    sizes = lengths(block.source)
    first = offsets(sizes + 3)
    words, labels = np.full((2, first[-1]), EDGE, np.int32)
    inside, at = ranges(first[:-1] + 2, sizes), ranges(first[:-1] + 2, sizes + 1)
    words[inside], labels[inside] = block.source.items, block.target.items
    contexts = [np.full(len(at), NO_KEY, np.uint64)]
    for column in (labels[at - 1], labels[at - 2], words[at - 1], words[at - 2]):
        contexts.append(extend_all(contexts[-1], column.astype(np.uint64)))
    outcomes = [labels[at]] * len(contexts)
    key = np.full(len(inside), OF_WORDS, np.uint64)
    for column in (labels[inside], labels[inside - 1], words[inside - 1], labels[inside - 2], words[inside - 2]):
        key = extend_all(key, column.astype(np.uint64))
        contexts.append(key)
        outcomes.append(words[inside])
    return added_up(Events(np.concatenate(contexts), np.concatenate(outcomes), np.ones(sum(map(len, contexts)))))


def _given(keys: KeyArray, weight: Float64Array) -> Float64Array:
    """Each weight's log share of those with its key."""
    place = number(keys)[1]
    return np.log(weight / np.bincount(place, weight)[place])


def _gains(patterns: Weighted, weights: Weights) -> Float64Array:
    """Per pattern. That of a single word is zero."""
    present = patterns.words >= 0
    size = present.sum(axis=1)
    own = weights.words * _given(hash_columns(*patterns.labels.T), patterns.weight)
    own += weights.labels * _given(hash_columns(*patterns.words.T), patterns.weight)
    single = np.flatnonzero(size == 1)
    keys = hash_columns(patterns.words[single, 0], patterns.labels[single, 0])
    order = np.argsort(keys)
    parts = find_all(key_set(keys[order]), hash_columns(patterns.words[present], patterns.labels[present]))
    return own - np.add.reduceat(own[single[order]][parts], offsets(size)[:-1]) + weights.join * (size - 1)


def table_of(patterns: Weighted, weights: Weights) -> Table:
    """The patterns that beat their words taken one by one, with the gain. No other can be in the best tiling."""
    order = np.lexsort((*patterns.labels.T, patterns.keys))
    patterns = Weighted(patterns.words[order], patterns.labels[order], patterns.weight[order])
    gains = _gains(patterns, weights)
    kept = gains > 1e-9
    return Table(patterns.keys[kept], patterns.labels[kept], gains[kept])
