"""Finding omissions and inventions: the words of one side that have left no trace on the other.

Suppose that 93% of the corpus's sentences with "not" have "nicht" or a word with "kein" in their translation. Then
"not" makes a *demand* with the rate 0.93, which those two *signs* meet. A translation without either has omitted "not".
The same holds the other way round: a "nicht" whose source has none of its signs is an invention. A word may make
several demands, such as one for a negating prefix and one for its stem.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float32Array, Int32Array, Int64Array, Ragged, lengths, offsets
from foldwise.arrays.jit import hot, int64, kernel

ANY_WORD = -1  # in `Excuses.source`: the word needs no trace at all
# Beside a close match, a demand with this rate is raised to the next, which is firm. See `contrasts.py`.
INSIST_FROM = 0.7
INSISTED_RATE = 0.9


class Demands(NamedTuple):
    """Those of one side's words. A unit is the word, or the run of its letters, that makes a demand."""

    units: Ragged  # per word, the unit of each of its demands
    rates: Float32Array  # per demand: how often it is met in the corpus
    signs: Ragged  # per unit: any one of them meets the demand
    carried: Ragged  # per word of the other side, the signs that it has
    substitutes: Ragged  # per demand: words of the other side that meet it without a sign. See `substitutes.py`.


class Traces(NamedTuple):
    of_source: Demands
    of_target: Demands
    endings: Int32Array = np.zeros((0, 0), np.int32)  # the rules of `relatives.py`


class Excuses(NamedTuple):
    """What their fuzzy matches change for a batch of sentences: the gaps that they excuse, and those they rule out."""

    source: Ragged  # per word of the batch: further target words that count as its trace, or ANY_WORD
    target: Ragged  # per sentence: target words that need no trace
    is_new: BoolArray  # per word of the batch: whether a close match lacks it, so that its trace is insisted on
    stale: Ragged  # per sentence, in order: target words that translate what a close match has, and the sentence lacks


class Spans(NamedTuple):
    """Stretches of a batch's sentences, each with a translation. Those of one sentence should be adjacent."""

    sentence: Int64Array
    start: Int64Array  # counted through the whole batch
    length: Int64Array
    translation: Int64Array  # a row of the translations


class Gaps(NamedTuple):
    """For each word of some spans, the highest rate among its unmet demands, or 0."""

    first_source: Int64Array  # per span, plus one end marker
    omitted: Float32Array
    first_target: Int64Array
    invented: Float32Array


class _Batch(NamedTuple):
    sentences: Ragged
    excuses: Excuses
    spans: Spans
    targets: Ragged


def no_excuses(sentences: Ragged) -> Excuses:
    nothing = np.zeros(0, np.int32)
    per_word = Ragged(np.zeros(len(sentences.items) + 1, np.int64), nothing)
    per_sentence = Ragged(np.zeros(len(sentences.first), np.int64), nothing)
    return Excuses(per_word, per_sentence, np.zeros(len(sentences.items), np.bool_), per_sentence)


@hot
def mark_signs(demands: Demands, texts: Ragged, text: int, marks: Int64Array, mark: int) -> None:
    """Give a mark to every sign that a text of the other side carries."""
    for position in range(texts.first[text], texts.first[text + 1]):
        word = texts.items[position]
        if word < len(demands.carried.first) - 1:
            for entry in range(demands.carried.first[word], demands.carried.first[word + 1]):
                marks[demands.carried.items[entry]] = mark


@hot
def is_met(demands: Demands, demand: int, marks: Int64Array, mark: int) -> bool:
    unit = demands.units.items[demand]
    for entry in range(demands.signs.first[unit], demands.signs.first[unit + 1]):
        if marks[demands.signs.items[entry]] == mark:
            return True
    return False


@hot
def row_has(rows: Ragged, row: int, wanted: int) -> bool:
    for entry in range(rows.first[row], rows.first[row + 1]):
        if rows.items[entry] == wanted:
            return True
    return False


@hot
def _sorted_row_has(rows: Ragged, row: int, wanted: int) -> bool:
    low = rows.first[row]
    high = rows.first[row + 1]
    while low < high:
        middle = (low + high) // 2
        if rows.items[middle] == wanted:
            return True
        if rows.items[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return False


@hot
def _has_substitute(demands: Demands, demand: int, texts: Ragged, text: int) -> bool:
    for entry in range(demands.substitutes.first[demand], demands.substitutes.first[demand + 1]):
        if row_has(texts, text, int64(demands.substitutes.items[entry])):
            return True
    return False


@hot
def _unmet_rate(demands: Demands, word: int, texts: Ragged, text: int, marks: Int64Array, mark: int) -> float:
    """The signs of the other side's text have the mark. A word that the model does not know makes no demand."""
    highest = 0.0
    if word < len(demands.units.first) - 1:
        for demand in range(demands.units.first[word], demands.units.first[word + 1]):
            if demands.rates[demand] <= highest or is_met(demands, demand, marks, mark):
                continue
            if not _has_substitute(demands, demand, texts, text):
                highest = demands.rates[demand]
    return highest


@hot
def _has_same_words(batch: _Batch, span: int, other: int) -> bool:
    spans = batch.spans
    if spans.length[span] != spans.length[other]:
        return False
    for offset in range(spans.length[span]):
        if batch.sentences.items[spans.start[span] + offset] != batch.sentences.items[spans.start[other] + offset]:
            return False
    return True


@kernel
def _fill_omitted(demands: Demands, batch: _Batch, gaps: Gaps) -> None:
    """Without the excuses. A common phrase has the same translations in many places, and each is judged once."""
    sentences, _, spans, targets = batch
    marks = np.full(len(demands.signs.items), -1, np.int64)  # per sign, the last span whose translation had it
    judged_in = np.full(len(targets.first) - 1, -1, np.int64)  # per translation, a span
    for span in range(len(spans.translation)):
        translation = spans.translation[span]
        earlier = judged_in[translation]
        if earlier >= 0 and _has_same_words(batch, int64(span), earlier):
            for offset in range(spans.length[span]):
                gaps.omitted[gaps.first_source[span] + offset] = gaps.omitted[gaps.first_source[earlier] + offset]
            continue
        judged_in[translation] = span
        mark_signs(demands, targets, translation, marks, int64(span))
        for offset in range(spans.length[span]):
            word = int64(sentences.items[spans.start[span] + offset])
            if not row_has(targets, translation, word):  # a copy is a trace too
                rate = _unmet_rate(demands, word, targets, translation, marks, int64(span))
                gaps.omitted[gaps.first_source[span] + offset] = rate


@kernel
def _excuse_omitted(batch: _Batch, gaps: Gaps) -> None:
    _, excuses, spans, targets = batch
    for span in range(len(spans.translation)):
        for offset in range(spans.length[span]):
            position = spans.start[span] + offset
            rate = gaps.omitted[gaps.first_source[span] + offset]
            if excuses.is_new[position] and rate >= INSIST_FROM:
                rate = max(rate, INSISTED_RATE)
            for entry in range(excuses.source.first[position], excuses.source.first[position + 1]):
                accepted = int64(excuses.source.items[entry])
                if accepted == ANY_WORD or row_has(targets, spans.translation[span], accepted):
                    rate = 0.0
            gaps.omitted[gaps.first_source[span] + offset] = rate


@hot
def _invented_rate(demands: Demands, batch: _Batch, word: int, sentence: int, marks: Int64Array) -> float:
    rate = _unmet_rate(demands, word, batch.sentences, sentence, marks, sentence)
    if _sorted_row_has(batch.excuses.stale, sentence, word):
        rate = max(rate, INSISTED_RATE)
    if rate and (row_has(batch.sentences, sentence, word) or row_has(batch.excuses.target, sentence, word)):
        return 0.0
    return rate


@kernel
def _fill_invented(demands: Demands, batch: _Batch, word_count: int, gaps: Gaps) -> None:
    """A sentence's options share most of their words, and each is judged once."""
    sentences, _, spans, targets = batch
    marks = np.full(len(demands.signs.items), -1, np.int64)  # per sign, the last sentence that had it
    judged_in = np.full(word_count, -1, np.int32)  # per word, a sentence
    rates = np.zeros(word_count, np.float32)  # per word, in that sentence
    for span in range(len(spans.translation)):
        sentence = spans.sentence[span]
        if span == 0 or sentence != spans.sentence[span - 1]:
            mark_signs(demands, sentences, sentence, marks, sentence)
        start = targets.first[spans.translation[span]]
        for offset in range(targets.first[spans.translation[span] + 1] - start):
            word = int64(targets.items[start + offset])
            if judged_in[word] != sentence:
                judged_in[word] = sentence
                rates[word] = _invented_rate(demands, batch, word, sentence, marks)
            gaps.invented[gaps.first_target[span] + offset] = rates[word]


def gaps_of_spans(traces: Traces, sentences: Ragged, excuses: Excuses, spans: Spans, targets: Ragged) -> Gaps:
    """A source word needs its trace in the span's translation. A target word's may be anywhere in the sentence."""
    first_source = offsets(spans.length)
    first_target = offsets(lengths(targets)[spans.translation])
    gaps = Gaps(
        first_source, np.zeros(first_source[-1], np.float32), first_target, np.zeros(first_target[-1], np.float32)
    )
    batch = _Batch(sentences, excuses, spans, targets)
    _fill_omitted(traces.of_source, batch, gaps)
    _excuse_omitted(batch, gaps)
    _fill_invented(traces.of_target, batch, int(targets.items.max(initial=0)) + 1, gaps)
    return gaps


def gaps_of_sentences(
    traces: Traces, sentences: Ragged, targets: Ragged, excuses: Excuses | None = None, numbers: Array | None = None
) -> Gaps:
    """Each target translates a whole sentence: the one that `numbers` gives, or else the one in its own place."""
    rows = np.arange(len(targets.first) - 1)
    numbers = rows if numbers is None else numbers.astype(np.int64)
    spans = Spans(numbers, sentences.first[numbers], lengths(sentences)[numbers], rows)
    return gaps_of_spans(traces, sentences, excuses or no_excuses(sentences), spans, targets)
