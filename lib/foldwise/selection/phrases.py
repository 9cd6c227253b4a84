"""Sentence scores from the phrases that a decoder's n-best lists show (Haffari 2009, sections 5.3.1 and 5.6).

A sentence offers the regular phrases that its translations use, and the fragments of adjacent words that they pass
through. A fragment either counts as one unknown phrase, or is segmented into such phrases in every possible way.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import (
    Array,
    BoolArray,
    Float64Array,
    Int64Array,
    Ragged,
    lengths,
    offsets,
    owners,
    run_starts,
    slices,
    take,
)
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import hash_rows
from foldwise.selection.units import Census, Counted, Units, of_kind
from foldwise.selection.utility import DIGITS, smoothed
from foldwise.selftraining.lists import copies
from foldwise.translation.decode.decoder import Decoded, Decoder
from foldwise.translation.decode.nbest import END, OPTION, START, Derivations
from foldwise.translation.model.model import Table

REGULAR, UNKNOWN = 1, 2  # the kinds of unit
SOURCE_COUNT = 1  # the column of `PhraseTable.counts`


class Spans(NamedTuple):
    """Each sentence's distinct regular phrases and fragments."""

    sizes: Int64Array  # per sentence
    words: Ragged  # per span
    unknown: BoolArray  # per span: whether it is a fragment
    counts: Float64Array  # per span: how often training extracted it


class Offered(NamedTuple):
    """The phrases of a block: for each span in turn, itself, or else all the phrases that can be cut from it."""

    units: Units
    spans: Spans
    of_span: Int64Array  # per span, its first unit, plus one end marker


@kernel
def _spans(derivations: Derivations, copied: BoolArray, first_word: Int64Array) -> Int64Array:
    """Rows of: sentence, first word in the batch, length, and the phrase's option or -1 for a fragment."""
    rows = [0][:0]
    for sentence in range(len(first_word) - 1):
        size = first_word[sentence + 1] - first_word[sentence]
        seen, passed = np.zeros((2, size, size + 1), np.bool_), np.zeros(size + 1, np.bool_)
        for derivation in range(derivations.first[sentence], derivations.first[sentence + 1]):
            for at in range(derivations.first_step[derivation], derivations.first_step[derivation + 1]):
                start, end = derivations.steps[at, START], derivations.steps[at, END]
                passed[start:end] = copied[at]
                if not copied[at] and not seen[0, start, end]:
                    seen[0, start, end] = True
                    rows += [sentence, first_word[sentence] + start, end - start, derivations.steps[at, OPTION] + 0]
            begun = 0
            for position in range(size + 1):
                if not passed[position]:
                    if position > begun and not seen[1, begun, position]:
                        seen[1, begun, position] = True
                        rows += [sentence, first_word[sentence] + begun, position - begun, -1]
                    begun = position + 1
    return np.array(rows, np.int64).reshape(-1, 4)


def spans_of(decoder: Decoder, sentences: Ragged, decoded: Decoded) -> Spans:
    sentence, start, size, option = _spans(decoded.derivations, copies(decoded), sentences.first).T
    words = slices(sentences.items, start, size)
    keys, counts = hash_rows(words), np.zeros(len(option))
    table = decoder.model.tables[0].with_keys(np.unique(keys))
    rows = np.searchsorted(table.keys, keys)
    found = np.flatnonzero(rows < len(table.keys))
    found = found[(table.keys[rows[found]] == keys[found]) & (option[found] >= 0)]
    counts[found] = table.counts[rows[found], SOURCE_COUNT]
    return Spans(np.bincount(sentence, minlength=len(sentences.first) - 1), words, option < 0, counts)


def table_census(table: Table) -> tuple[float, int]:
    """How often training extracted the table's source phrases, and how many they are."""
    tokens, types = 0.0, 0
    for shard in table.shards():
        new = run_starts(shard.keys)
        tokens += float(shard.counts[new, SOURCE_COUNT].sum(dtype=np.float64))
        types += int(new.sum())
    return tokens, types


@kernel
def segmentations(longest_fragment: int, longest_phrase: int) -> Float64Array:
    """Per length, in how many ways a fragment can be cut into phrases. The empty one has one way."""
    ways = np.zeros(longest_fragment + 1)
    ways[0] = 1
    for size in range(1, len(ways)):
        ways[size] = ways[max(size - longest_phrase, 0) : size].sum()
    return ways


@kernel
def _pieces(first_word: Int64Array, unknown: BoolArray, longest: int, ways: Float64Array) -> tuple[Array, Array]:
    """Rows of span, first word and length, by end and then by length, and each piece's expected count."""
    rows, expected = [0][:0], [0.0][:0]
    for span in range(len(unknown)):
        base, size = first_word[span], first_word[span + 1] - first_word[span]
        if not (unknown[span] and longest):
            rows += [span, base, size]
            expected.append(1.0)
            continue
        for end in range(1, size + 1):
            for length in range(1, min(longest, end) + 1):
                rows += [span, base + end - length, length]
                expected.append(ways[end - length] * ways[size - end] / ways[size])
    return np.array(rows, np.int64).reshape(-1, 3), np.array(expected)


def offered(spans: Spans, longest: int = 0) -> Offered:
    """With a `longest` phrase, fragments are segmented."""
    ways = segmentations(int(lengths(spans.words).max(initial=0)), longest)
    rows, expected = _pieces(spans.words.first, spans.unknown, longest, ways)
    keys = hash_rows(slices(spans.words.items, rows[:, 1], rows[:, 2]))
    of_span = offsets(np.bincount(rows[:, 0], minlength=len(spans.unknown)))
    kinds = np.where(spans.unknown[rows[:, 0]], UNKNOWN, REGULAR)
    return Offered(Units(of_span[offsets(spans.sizes)], of_kind(keys, kinds), expected), spans, of_span)


class Estimates(NamedTuple):
    """What the phrase probabilities of the two texts are estimated from."""

    pool: Census
    trained_tokens: float
    trained_types: int
    epsilon: float


def _counts(own: Offered, counted: Counted) -> tuple[Array, Array]:
    return counted.here[counted.unit], np.repeat(own.spans.counts, np.diff(own.of_span))


def _sentence_means(own: Offered, values: Array, among: BoolArray) -> Float64Array:
    sentence, size = owners(offsets(own.spans.sizes))[among], len(own.spans.sizes)
    return np.bincount(sentence, values[among], size) / np.maximum(np.bincount(sentence, minlength=size), 1)


def _probabilities(counts: Array, kind: Array, text: Census, epsilon: float, separate: bool) -> Float64Array:
    """Under one multinomial (Model 1), or a mixture of one for each kind of phrase (Model 2)."""
    if not separate:
        return smoothed(counts, text.tokens.sum(), text.types.sum(), epsilon)
    share = smoothed(text.tokens, text.tokens.sum(), 2, epsilon)
    return share[kind] * smoothed(counts, text.tokens[kind], text.types[kind], epsilon)


def _ratios(own: Offered, counted: Counted, given: Estimates, separate: bool = False) -> Float64Array:
    """How much likelier each phrase is in the pool than in the training pairs, where an unknown one has no count."""
    trained = Census(0 * given.pool.tokens, given.pool.types.copy())
    trained.tokens[REGULAR], trained.types[REGULAR] = given.trained_tokens, given.trained_types
    here, there = (
        _probabilities(counts, counted.kind, text, given.epsilon, separate)
        for counts, text in zip(_counts(own, counted), (given.pool, trained), strict=True)
    )
    return here / there


def phrase_utility(own: Offered, counted: Counted, given: Estimates, geometric: bool) -> Float64Array:
    """Equations 5.1 and 5.2."""
    ratios = _ratios(own, counted, given)
    return _sentence_means(own, np.log(ratios) if geometric else ratios, np.ones(len(ratios), np.bool_)).round(DIGITS)


@kernel
def _log_expected(sizes: Int64Array, first: Int64Array, logs: Float64Array, longest: int) -> Float64Array:
    """Per fragment, the logarithm of the mean over its segmentations of the product of their phrases' values."""
    found, ways = np.zeros(len(sizes)), segmentations(sizes.max() if len(sizes) else 0, longest)
    for fragment in range(len(sizes)):
        total, at = np.full(sizes[fragment] + 1, -np.inf), first[fragment]
        total[0] = 0
        for end in range(1, sizes[fragment] + 1):
            for length in range(1, min(longest, end) + 1):
                total[end] = np.logaddexp(total[end], total[end - length] + logs[at])
                at += 1
        found[fragment] = total[-1] - np.log(ways[sizes[fragment]])
    return found


class Latent(NamedTuple):
    separate: bool  # Model 2 rather than Model 1
    log_of_expected: bool  # LEPR rather than ELPR
    longest: int
    regular_weight: float


def latent_utility(own: Offered, counted: Counted, given: Estimates, how: Latent) -> Float64Array:
    """Section 5.6.3. Under ELPR the two models are one there, so smoothing must not set them apart."""
    logs, unknown = np.log(_ratios(own, counted, given, how.separate and how.log_of_expected)), own.spans.unknown
    of_span = np.bincount(owners(own.of_span), logs * own.units.weights, len(unknown)).astype(np.float64)
    if how.log_of_expected:
        sizes = lengths(take(own.spans.words, np.flatnonzero(unknown)))
        of_span[unknown] = _log_expected(sizes, own.of_span[:-1][unknown], logs, how.longest)
    regular, fragments = _sentence_means(own, of_span, ~unknown), _sentence_means(own, of_span, unknown)
    return (how.regular_weight * regular + (1 - how.regular_weight) * fragments).round(DIGITS)
