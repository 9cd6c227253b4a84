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
from foldwise.arrays.jit import int64, kernel
from foldwise.arrays.keys import hash_rows
from foldwise.selection.units import Counted, UnitCensus, UnitOccurrences, of_kind
from foldwise.selection.utility import DIGITS, smoothed
from foldwise.selftraining.lists import copies
from foldwise.translation.decode.decoder import Decoded, Decoder
from foldwise.translation.decode.nbest import END, OPTION, START, NbestDerivations
from foldwise.translation.model.model import ModelTable

REGULAR = 1  # the kind of unit of a phrase that the table has
UNKNOWN = 2  # the kind of unit of a fragment, or of a phrase cut from one
SOURCE_COUNT = 1  # the column of `PhraseTable.counts`


class Spans(NamedTuple):
    """Each sentence's distinct regular phrases and fragments."""

    sizes: Int64Array  # per sentence
    words: Ragged  # per span
    unknown: BoolArray  # per span: whether it is a fragment
    counts: Float64Array  # per span: how often training extracted it


class BlockPhrases(NamedTuple):
    """The phrases of a block: for each span in turn, itself, or else all the phrases that can be cut from it."""

    units: UnitOccurrences
    spans: Spans
    first_unit: Int64Array  # per span, plus one end marker


@kernel
def _spans(derivations: NbestDerivations, copied: BoolArray, first_word: Int64Array) -> Int64Array:
    """Return rows of: sentence, first word in the batch, length, and the phrase's option or -1 for a fragment."""
    rows = [0][:0]  # an empty list whose type numba can infer
    for sentence in range(len(first_word) - 1):
        base = first_word[sentence]
        size = first_word[sentence + 1] - base
        seen_phrase = np.zeros((size, size + 1), np.bool_)  # [start, end]
        seen_fragment = np.zeros((size, size + 1), np.bool_)
        passed_through = np.zeros(size + 1, np.bool_)  # the extra place stays false, and ends the last fragment
        for derivation in range(derivations.first[sentence], derivations.first[sentence + 1]):
            for step in range(derivations.first_step[derivation], derivations.first_step[derivation + 1]):
                start = derivations.steps[step, START]
                end = derivations.steps[step, END]
                passed_through[start:end] = copied[step]
                if not copied[step] and not seen_phrase[start, end]:
                    seen_phrase[start, end] = True
                    rows += [sentence, base + start, end - start, int64(derivations.steps[step, OPTION])]
            fragment_start = 0
            for position in range(size + 1):
                if not passed_through[position]:
                    if position > fragment_start and not seen_fragment[fragment_start, position]:
                        seen_fragment[fragment_start, position] = True
                        rows += [sentence, base + fragment_start, position - fragment_start, -1]
                    fragment_start = position + 1
    return np.array(rows, np.int64).reshape(-1, 4)


def spans_of(decoder: Decoder, sentences: Ragged, decoded: Decoded) -> Spans:
    sentence, start, size, option = _spans(decoded.derivations, copies(decoded), sentences.first).T
    words = slices(sentences.items, start, size)
    keys = hash_rows(words)
    table = decoder.model.tables[0].with_keys(np.unique(keys))
    rows = np.searchsorted(table.keys, keys)
    in_range = np.flatnonzero(rows < len(table.keys))
    in_table = in_range[(table.keys[rows[in_range]] == keys[in_range]) & (option[in_range] >= 0)]
    counts = np.zeros(len(option))
    counts[in_table] = table.counts[rows[in_table], SOURCE_COUNT]
    return Spans(np.bincount(sentence, minlength=len(sentences.first) - 1), words, option < 0, counts)


def table_census(table: ModelTable) -> tuple[float, int]:
    """Return how often training extracted the table's source phrases, and how many they are."""
    tokens = 0.0
    types = 0
    for shard in table.shards():
        is_new_source = run_starts(shard.keys)
        tokens += float(shard.counts[is_new_source, SOURCE_COUNT].sum(dtype=np.float64))
        types += int(is_new_source.sum())
    return tokens, types


@kernel
def segmentations(longest_fragment: int, longest_phrase: int) -> Float64Array:
    """Count, per length, the ways in which a fragment can be cut into phrases. The empty one has one way."""
    ways = np.zeros(longest_fragment + 1)
    ways[0] = 1
    for size in range(1, len(ways)):
        ways[size] = ways[max(size - longest_phrase, 0) : size].sum()
    return ways


@kernel
def _segment(first_word: Int64Array, unknown: BoolArray, longest: int, ways: Float64Array) -> tuple[Array, Array]:
    """Return phrases as rows of span, first word and length, by end and then by length, and their expected counts."""
    rows = [0][:0]  # empty lists whose types numba can infer
    expected = [0.0][:0]
    for span in range(len(unknown)):
        base = first_word[span]
        size = first_word[span + 1] - base
        if not (unknown[span] and longest):
            rows += [span, base, size]
            expected.append(1.0)
            continue
        for end in range(1, size + 1):
            for length in range(1, min(longest, end) + 1):
                rows += [span, base + end - length, length]
                expected.append(ways[end - length] * ways[size - end] / ways[size])
    return np.array(rows, np.int64).reshape(-1, 3), np.array(expected)


def phrases_of(spans: Spans, longest: int = 0) -> BlockPhrases:
    """Turn spans into units. Given the length of the `longest` phrase, fragments are segmented."""
    ways = segmentations(int(lengths(spans.words).max(initial=0)), longest)
    rows, expected = _segment(spans.words.first, spans.unknown, longest, ways)
    span, start, size = rows.T
    keys = hash_rows(slices(spans.words.items, start, size))
    first_unit = offsets(np.bincount(span, minlength=len(spans.unknown)))
    kinds = np.where(spans.unknown[span], UNKNOWN, REGULAR)
    units = UnitOccurrences(first_unit[offsets(spans.sizes)], of_kind(keys, kinds), expected)
    return BlockPhrases(units, spans, first_unit)


class Estimates(NamedTuple):
    """What the phrase probabilities of the two texts are estimated from."""

    pool: UnitCensus
    trained_tokens: float
    trained_types: int
    epsilon: float


def _sentence_means(phrases: BlockPhrases, values: Array, among: BoolArray) -> Float64Array:
    """Average a value per span over some of each sentence's spans."""
    sentence = owners(offsets(phrases.spans.sizes))[among]
    size = len(phrases.spans.sizes)
    return np.bincount(sentence, values[among], size) / np.maximum(np.bincount(sentence, minlength=size), 1)


def _probabilities(counts: Array, kind: Array, text: UnitCensus, epsilon: float, separate: bool) -> Float64Array:
    """Estimate under one multinomial (Model 1), or under a mixture of one for each kind of phrase (Model 2)."""
    if not separate:
        return smoothed(counts, text.tokens.sum(), text.types.sum(), epsilon)
    kind_probability = smoothed(text.tokens, text.tokens.sum(), 2, epsilon)
    return kind_probability[kind] * smoothed(counts, text.tokens[kind], text.types[kind], epsilon)


def _ratios(phrases: BlockPhrases, counted: Counted, estimates: Estimates, separate: bool = False) -> Float64Array:
    """Return how much likelier each phrase is in the pool than in training, where an unknown one has no count."""
    trained = UnitCensus(np.zeros_like(estimates.pool.tokens), estimates.pool.types.copy())
    trained.tokens[REGULAR] = estimates.trained_tokens
    trained.types[REGULAR] = estimates.trained_types
    pool_counts = counted.here[counted.unit]
    trained_counts = np.repeat(phrases.spans.counts, np.diff(phrases.first_unit))
    in_pool = _probabilities(pool_counts, counted.kind, estimates.pool, estimates.epsilon, separate)
    in_training = _probabilities(trained_counts, counted.kind, trained, estimates.epsilon, separate)
    return in_pool / in_training


def phrase_utility(phrases: BlockPhrases, counted: Counted, estimates: Estimates, geometric: bool) -> Float64Array:
    """Score each sentence by the mean probability ratio of its phrases (equations 5.1 and 5.2)."""
    ratios = _ratios(phrases, counted, estimates)
    values = np.log(ratios) if geometric else ratios
    return _sentence_means(phrases, values, np.ones(len(ratios), np.bool_)).round(DIGITS)


@kernel
def _log_expected(sizes: Int64Array, first: Int64Array, logs: Float64Array, longest: int) -> Float64Array:
    """Return, per fragment, the log of the mean over its segmentations of the product of their phrases' values."""
    log_means = np.zeros(len(sizes))
    ways = segmentations(sizes.max() if len(sizes) else 0, longest)
    for fragment in range(len(sizes)):
        forward = np.full(sizes[fragment] + 1, -np.inf)  # per position: the sum over the segmentations up to it
        forward[0] = 0
        phrase = first[fragment]
        for end in range(1, sizes[fragment] + 1):
            for length in range(1, min(longest, end) + 1):
                forward[end] = np.logaddexp(forward[end], forward[end - length] + logs[phrase])
                phrase += 1
        log_means[fragment] = forward[-1] - np.log(ways[sizes[fragment]])
    return log_means


class Latent(NamedTuple):
    """A model in which the segmentation of fragments is latent."""

    separate: bool  # Model 2 rather than Model 1
    log_of_expected: bool  # LEPR rather than ELPR
    longest: int  # phrase of unknown words
    regular_weight: float


def latent_utility(phrases: BlockPhrases, counted: Counted, estimates: Estimates, model: Latent) -> Float64Array:
    """Score each sentence as in section 5.6.3.

    Under ELPR the two models are one there, so smoothing must not set them apart.
    """
    log_ratios = np.log(_ratios(phrases, counted, estimates, model.separate and model.log_of_expected))
    unknown = phrases.spans.unknown
    weighted = log_ratios * phrases.units.weights
    span_scores = np.bincount(owners(phrases.first_unit), weighted, len(unknown)).astype(np.float64)
    if model.log_of_expected:
        sizes = lengths(take(phrases.spans.words, np.flatnonzero(unknown)))
        span_scores[unknown] = _log_expected(sizes, phrases.first_unit[:-1][unknown], log_ratios, model.longest)
    regular = _sentence_means(phrases, span_scores, ~unknown)
    fragments = _sentence_means(phrases, span_scores, unknown)
    return (model.regular_weight * regular + (1 - model.regular_weight) * fragments).round(DIGITS)
