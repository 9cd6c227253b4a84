"""Choosing the signs of each unit: the words and runs of letters on the other side that give it away.

They are chosen one by one, each on the sentences that the earlier ones leave unexplained (sequential covering). That
keeps mere company out. "konnte" nearly always comes with "not", but once "nicht" is a sign of "not", it has nothing
left to explain.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float32Array, Int32Array, Ragged
from foldwise.arrays.jit import kernel

MOST_SENTENCES_OF_WORD = 1500  # that are read for one unit
MOST_SENTENCES_OF_RUN = 200
FEWEST_FOR_SIGN = 3  # sentences that a sign must explain
LEAST_ODDS = 1 / 9  # of the unit, given a sign
LEAST_ODDS_RATIO = 6.0  # how much a sign must raise those odds
MOST_SIGNS = 16
LEAST_FIRST_SIGN = 0.25  # of a run's sentences. A run that no one sign explains so well has no meaning by itself.
SIGN_DISCOUNT = 1.5  # of the sentences that a sign explains, so many are put down to the luck of having been chosen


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
def _explain(sign: int, unexplained: Int32Array, other: Side, together: Int32Array, marks: Int32Array) -> Int32Array:
    """Take the sentences that have a sign out of the counts, and return the rest. `marks` has one for each sentence."""
    marks[other.sentences.items[other.sentences.first[sign] : other.sentences.first[sign + 1]]] = sign
    kept = 0
    for sentence in unexplained:
        if marks[sentence] == sign:
            for entry in range(other.runs.first[sentence], other.runs.first[sentence + 1]):
                run = np.uint32(other.runs.items[entry])
                together[run] -= together[run] > 0
        else:
            unexplained[kept] = sentence
            kept += 1
    return unexplained[:kept]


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
    marks = np.full(corpus_size, -1, np.int32)
    for unit in range(size):
        first[unit + 1] = first[unit]
        if not is_unit[unit]:
            continue
        sentences = side.sentences.items[side.sentences.first[unit] : side.sentences.first[unit + 1]]
        most = MOST_SENTENCES_OF_WORD if is_word[unit] else MOST_SENTENCES_OF_RUN
        unexplained = sentences[:: (len(sentences) - 1) // most + 1].copy()
        sample_size = len(unexplained)
        share = sample_size / len(sentences)
        least_odds = max(LEAST_ODDS, LEAST_ODDS_RATIO * len(sentences) / corpus_size)
        count = _find_candidates(unexplained, share, least_odds, other, candidates)
        counts = candidates.together[candidates.runs[:count]]
        if count and (is_word[unit] or counts.max() >= LEAST_FIRST_SIGN * sample_size):
            for _ in range(MOST_SIGNS):
                best = _best_candidate(candidates, count, least_odds)
                if best < 0:
                    break
                signs[first[unit + 1]] = candidates.runs[best]
                first[unit + 1] += 1
                chance_rates[unit] += candidates.apart[best] / share / (corpus_size - len(sentences))
                unexplained = _explain(candidates.runs[best], unexplained, other, candidates.together, marks)
        candidates.together[candidates.runs[:count]] = 0
        explained = sample_size - len(unexplained)
        fitted_rates[unit] = explained / sample_size
        expected = (explained - SIGN_DISCOUNT * (first[unit + 1] - first[unit])) / (sample_size + 1)
        rates[unit] = 1 - (1 - expected) * np.exp(chance_rates[unit])
    return UnitSigns(Ragged(first, signs[: first[-1]]), fitted_rates, rates, chance_rates)
