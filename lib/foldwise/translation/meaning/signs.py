"""Choosing the signs of each unit: the words and runs of letters on the other side that give it away.

They are chosen one by one, each on the sentences that the earlier ones leave unexplained (sequential covering). That
keeps mere company out. "konnte" nearly always comes with "not", but once "nicht" is a sign of "not", it has nothing
left to explain.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float32Array, Int32Array, Int64Array, Ragged
from foldwise.arrays.jit import int64, kernel

MOST_SENTENCES_OF_WORD = 1500  # that are read for one unit
MOST_SENTENCES_OF_RUN = 200
FEWEST_FOR_SIGN = 3  # sentences that a sign must explain
LEAST_ODDS = 1 / 9  # of the unit, given a sign
LEAST_ODDS_RATIO = 3.5  # how much a sign must raise those odds
MOST_SIGNS = 48  # of a word. Each has a bit of an integer.
MOST_SIGNS_OF_RUN = 16
LEAST_FIRST_SIGN = 0.25  # of a run's sentences. A run that no one sign explains so well has no meaning by itself.
SIGN_DISCOUNT = 1.5  # of the sentences that a sign explains, so many are put down to the luck of having been chosen
# A weak sign gives way to its condition: see `_condition`.
FEWEST_FOR_CONDITION = 12  # sentences that the sign explains
CONDITION_SHARE = 0.7  # of those must have the condition
LEAST_CONTRAST = 0.25  # by which that share must pass the one in the sign's other sentences
COMMONEST_CONDITION = 0.3  # as a share of all sentences


class Side(NamedTuple):
    """One side of the corpus. A whole word counts as a run."""

    runs: Ragged  # per sentence
    sentences: Ragged  # per run


class UnitSigns(NamedTuple):
    """Per run. One that is no unit has no signs, and rates of 0."""

    signs: Ragged
    fitted_rates: Float32Array  # the share of its sentences that have a sign
    rates: Float32Array  # the same, as it is expected in new text, and beyond chance
    chance_rates: Float32Array  # the share of the other sentences that have a sign


class _Candidates(NamedTuple):
    """For one unit's signs. The arrays are reused from unit to unit."""

    together: Int32Array  # per run: the unit's unexplained sentences that have it; 0 unless it is a candidate
    runs: Int32Array  # per candidate
    apart: Float32Array  # per candidate: one more than its sentences without the unit, scaled to the sample


class _Scratch(NamedTuple):
    marks: Int32Array  # per sentence of the corpus, the last run that was looked for and found in it
    counts: Int32Array  # per run; all 0 between uses


@kernel
def _find_candidates(sample: Int32Array, share: float, least_odds: float, other: Side, candidates: _Candidates) -> int:
    """The sample is that `share` of the unit's sentences. Returns the number of candidates."""
    together, runs, apart = candidates
    seen = 0
    for sentence in sample:
        for entry in range(other.runs.first[sentence], other.runs.first[sentence + 1]):
            run = np.uint32(other.runs.items[entry])  # unsigned, so that numba does not check for a negative index
            runs[np.uint32(seen)] = run
            seen += together[run] == 0
            together[run] += 1
    count = 0
    for run in runs[:seen]:
        if together[run] >= FEWEST_FOR_SIGN:
            frequency = other.sentences.first[run + 1] - other.sentences.first[run]
            without_unit = max(frequency * share - together[run], 0) + 1
            if together[run] >= least_odds * without_unit:
                runs[count] = run
                apart[count] = without_unit
                count += 1
                continue
        together[run] = 0
    return count


@kernel
def _best_candidate(candidates: _Candidates, count: int, least_odds: float) -> int:
    """The one that explains most, with its precision counting twice; -1 if none is good enough."""
    best = -1
    best_score = 0.0
    for candidate in range(count):
        explained = candidates.together[candidates.runs[candidate]]
        if explained >= FEWEST_FOR_SIGN and explained >= least_odds * candidates.apart[candidate]:
            precision = explained / (explained + candidates.apart[candidate])
            if explained * precision**2 > best_score:
                best = candidate
                best_score = explained * precision**2
    return best


@kernel
def _having(run: int, sentences: Int32Array, other: Side, marks: Int32Array) -> BoolArray:
    """Tell which of some sentences have a run. `marks` has room for each sentence of the corpus."""
    for entry in range(other.sentences.first[run], other.sentences.first[run + 1]):
        marks[other.sentences.items[entry]] = run
    return marks[sentences] == run


@kernel
def _count_runs(sentences: Int32Array, other: Side, counts: Int32Array, step: int) -> None:
    """Add a step of 1 or -1 to the count of each run of some sentences. No count falls below 0."""
    for sentence in sentences:
        for entry in range(other.runs.first[sentence], other.runs.first[sentence + 1]):
            run = np.uint32(other.runs.items[entry])
            counts[run] = max(counts[run] + step, 0)


@kernel
def _condition(sign: int, explained: Int32Array, other: Side, scratch: _Scratch) -> int:
    """Return the run that a weak sign needs beside it to give the unit away, or else the sign.

    "valid" explains "ungültig" only together with "not". Then "not" is the better sign of the run "ung", and the stem
    still demands "valid". A whole word keeps its signs, so that a poor condition cannot weaken its demand.
    """
    corpus_size = len(scratch.marks)
    with_sign = other.sentences.items[other.sentences.first[sign] : other.sentences.first[sign + 1]]
    best = sign
    best_score = 0.0
    _count_runs(explained, other, scratch.counts, int64(1))
    for sentence in explained[:3]:  # a run that nearly all have is in one of these
        for run in other.runs.items[other.runs.first[sentence] : other.runs.first[sentence + 1]]:
            count = scratch.counts[run]
            frequency = other.sentences.first[run + 1] - other.sentences.first[run]
            if count >= CONDITION_SHARE * len(explained) and frequency <= COMMONEST_CONDITION * corpus_size:
                elsewhere = _having(int64(run), with_sign, other, scratch.marks).sum() - count
                contrast = count / len(explained) - elsewhere / max(len(with_sign) - len(explained), 1)
                score = contrast * (count / len(explained)) ** 2 * np.log(corpus_size / frequency)
                if contrast >= LEAST_CONTRAST and score > best_score:
                    best = run
                    best_score = score
    _count_runs(explained, other, scratch.counts, int64(-1))
    return best


@kernel
def _cover(
    sample: Int32Array,
    is_word: bool,
    count: int,
    least_odds: float,
    other: Side,
    candidates: _Candidates,
    scratch: _Scratch,
) -> tuple[Int32Array, Float32Array, Int64Array]:
    """Choose among `count` candidates. Returns the signs, their `apart`, and per sentence a bit for each sign."""
    signs = np.empty(MOST_SIGNS, np.int32)
    apart = np.empty(MOST_SIGNS, np.float32)
    covers = np.zeros(len(sample), np.int64)
    for number in range(MOST_SIGNS):
        best = _best_candidate(candidates, count, least_odds)
        if best < 0 or (number == MOST_SIGNS_OF_RUN and not is_word):
            return signs[:number], apart[:number], covers
        sign = int64(candidates.runs[best])
        has_sign = _having(sign, sample, other, scratch.marks)
        explained = sample[has_sign & (covers == 0)]
        apart[number] = candidates.apart[best]
        if number and not is_word and FEWEST_FOR_CONDITION <= len(explained) < apart[number]:
            candidates.together[sign] = 0  # whatever takes its place, it is not tried again
            sign = _condition(sign, explained, other, scratch)
            has_sign = _having(sign, sample, other, scratch.marks)
            explained = sample[has_sign & (covers == 0)]
        signs[number] = sign
        covers |= has_sign.astype(np.int64) << number
        _count_runs(explained, other, candidates.together, int64(-1))
    return signs, apart, covers


@kernel
def _needed_signs(apart: Float32Array, covers: Int64Array, least_odds: float) -> int:
    """Return a bit for each sign that the later ones have not made needless, as "not" makes "any" for "keine"."""
    needed = (1 << len(apart)) - 1
    for number in range(1, len(apart)):
        explained_alone = np.count_nonzero(covers & needed == 1 << number)
        if explained_alone < max(FEWEST_FOR_SIGN, least_odds * apart[number]):
            needed &= ~(1 << number)
    return needed


@kernel
def choose_signs(is_unit: BoolArray, is_word: BoolArray, side: Side, other: Side) -> UnitSigns:
    size = len(is_unit)
    corpus_size = len(side.runs.first) - 1
    first = np.zeros(size + 1, np.int64)
    signs = np.empty(is_unit.sum() * MOST_SIGNS, np.int32)
    fitted_rates = np.zeros(size, np.float32)
    rates = np.zeros(size, np.float32)
    chance_rates = np.zeros(size, np.float32)
    candidates = _Candidates(np.zeros(size, np.int32), np.empty(size + 1, np.int32), np.empty(size, np.float32))
    scratch = _Scratch(np.full(corpus_size, -1, np.int32), np.zeros(size, np.int32))
    for unit in range(size):
        first[unit + 1] = first[unit]
        if not is_unit[unit]:
            continue
        sentences = side.sentences.items[side.sentences.first[unit] : side.sentences.first[unit + 1]]
        most = MOST_SENTENCES_OF_WORD if is_word[unit] else MOST_SENTENCES_OF_RUN
        sample = sentences[:: (len(sentences) - 1) // most + 1].copy()
        share = len(sample) / len(sentences)
        least_odds = max(LEAST_ODDS, LEAST_ODDS_RATIO * len(sentences) / corpus_size)
        count = _find_candidates(sample, share, least_odds, other, candidates)
        counts = candidates.together[candidates.runs[:count]]
        if count and (is_word[unit] or counts.max() >= LEAST_FIRST_SIGN * len(sample)):
            chosen, apart, covers = _cover(sample, is_word[unit], count, least_odds, other, candidates, scratch)
            needed = _needed_signs(apart, covers, least_odds)
            for number, sign in enumerate(chosen):
                if needed >> number & 1:
                    signs[first[unit + 1]] = sign
                    first[unit + 1] += 1
                    chance_rates[unit] += apart[number] / share / (corpus_size - len(sentences))
            explained = np.count_nonzero(covers & needed)
            fitted_rates[unit] = explained / len(sample)
            expected = (explained - SIGN_DISCOUNT * (first[unit + 1] - first[unit])) / (len(sample) + 1)
            rates[unit] = 1 - (1 - expected) * np.exp(chance_rates[unit])
        candidates.together[candidates.runs[:count]] = 0
    return UnitSigns(Ragged(first, signs[: first[-1]]), fitted_rates, rates, chance_rates)
