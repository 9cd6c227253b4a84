"""The best derivations of distinct translations, read off the graph that a search leaves."""

import heapq
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Float64Array, Int32Array, Int64Array, Ragged
from foldwise.arrays.jit import hot, int64, kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.translation.decode.extension import (
    BatchFeatures,
    SourceSentence,
    initial_state,
    score_ending,
    score_extension,
)
from foldwise.translation.decode.hypotheses import Hypothesis, SearchParameters, TranslationOptions
from foldwise.translation.decode.search import Problem, Workspace, search

# A step of a derivation applies one option to one span. It is a row with these columns.
OPTION = 0
START = 1
END = 2
FIRST_ORIENTATION = 3  # and the next three: the reordering columns that `hypotheses.orientation_columns` gave
STEP_COLUMNS = FIRST_ORIENTATION + 4
PATHS_PER_TRANSLATION = 2000  # partial paths tried per translation asked for


class NbestDerivations(NamedTuple):
    """The n-best derivations of a batch of sentences."""

    first: Int64Array  # per sentence, plus one end marker
    first_step: Int64Array  # per derivation, plus one end marker
    steps: Int32Array  # [step, column], in target order
    scores: Float64Array


@kernel
def _append_step(steps: list[int], hypothesis: Hypothesis) -> None:
    steps.append(int64(hypothesis.option))
    steps.append(int64(hypothesis.start))
    steps.append(int64(hypothesis.end))
    for column in hypothesis.orientations:
        steps.append(int64(column))


@kernel
def _append_best_paths(
    hypotheses: Array, best: int, targets: Ragged, count: int, steps: list[int], ends: list[int], scores: list[float]
) -> None:
    """Run A* from the end of the sentence, with each hypothesis's score as the exact estimate of what lies before it.

    Of the paths that reach one node with the same words after it, only the first can be the best derivation of any
    translation. So the list is exactly the best distinct translations, however many ways there are to segment each.
    """
    # numba infers a list's type from an item, so an empty list is written as `[example][:0]`.
    paths = [(best, -1, NO_KEY)][:0]  # its earliest hypothesis, the path after that, and the key of that path's words
    queue = [(0.0, 0)][:0]  # a min-heap of each path's negated score and number
    visited = {NO_KEY}
    node = best  # the hypothesis to put before the suffix, or -1 for none
    suffix = -1  # the path from there to the end of the sentence
    suffix_key = NO_KEY
    suffix_score = 0.0
    translations = 0
    while True:
        if node == 0:  # the empty hypothesis, so the suffix is a whole derivation
            scores.append(suffix_score)
            while suffix >= 0:
                earliest, suffix, _ = paths[suffix]
                _append_step(steps, hypotheses[earliest])
            ends.append(len(steps) // STEP_COLUMNS)
            translations += 1
        while node > 0:
            paths.append((node, suffix, suffix_key))
            heapq.heappush(queue, (-(hypotheses[node].score + suffix_score), -len(paths)))  # on a tie, go deeper
            node = hypotheses[node].next_recombined if count > 1 else -1
        has_tried_enough = translations > 0 and len(visited) > PATHS_PER_TRANSLATION * count
        if translations == count or not queue or has_tried_enough:
            return
        negated_score, negated_number = heapq.heappop(queue)
        suffix = -negated_number - 1
        earliest, _, suffix_key = paths[suffix]
        hypothesis = hypotheses[earliest]
        for position in range(targets.first[hypothesis.option + 1] - 1, targets.first[hypothesis.option] - 1, -1):
            suffix_key = extend(suffix_key, targets.items[position])
        node = int64(hypothesis.parent)
        suffix_score = -negated_score - hypotheses[node].score
        visit = extend(~suffix_key, node)
        if visit in visited:
            node = -1
        visited.add(visit)


@hot
def _sentence_at(first_word: Int64Array, number: int) -> SourceSentence:
    return SourceSentence(number, first_word[number], first_word[number + 1] - first_word[number])


@kernel
def derive(
    work: Workspace,
    first_word: Int64Array,
    options: TranslationOptions,
    features: BatchFeatures,
    all_rules: Ragged,
    targets: Ragged,
    parameters: SearchParameters,
    count: int,
) -> NbestDerivations:
    """Search for up to `count` derivations of each sentence, best first. No sentence may be empty."""
    first = np.zeros(len(first_word), np.int64)
    steps = [0][:0]  # an empty list of integers, for numba
    ends = [0]
    scores = [0.0][:0]
    for sentence in range(len(first_word) - 1):
        problem = Problem(_sentence_at(first_word, sentence), features)
        rules = all_rules.items[all_rules.first[sentence] : all_rules.first[sentence + 1]]
        best = search(work, problem, rules, options, parameters)
        if best < 0:  # the rules allow no translation, so do without them
            best = search(work, problem, rules[:0], options, parameters)
        _append_best_paths(work.hypotheses, int64(best), targets, count, steps, ends, scores)
        first[sentence + 1] = len(scores)
    return NbestDerivations(
        first, np.array(ends), np.array(steps, np.int32).reshape(-1, STEP_COLUMNS), np.array(scores)
    )


class Replay(NamedTuple):
    """What the feature functions made of some derivations."""

    network: Float64Array  # per derivation, as are the next two
    jumps: Float64Array
    fuzzy_matches: Float64Array
    placements: Int64Array  # per step


@kernel
def replay(derivations: NbestDerivations, first_word: Int64Array, features: BatchFeatures) -> Replay:
    """Score each derivation again, phrase by phrase, since the search keeps only weighted sums."""
    count = len(derivations.scores)
    totals = Replay(np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(len(derivations.steps), np.int64))
    for number in range(len(first_word) - 1):
        sentence = _sentence_at(first_word, number)
        for derivation in range(derivations.first[number], derivations.first[number + 1]):
            state = initial_state()
            for step in range(derivations.first_step[derivation], derivations.first_step[derivation + 1]):
                start = int64(derivations.steps[step, START])
                end = int64(derivations.steps[step, END])
                option = int64(derivations.steps[step, OPTION])
                scores, state = score_extension(features, sentence, state, start, end, option)
                totals.network[derivation] += scores.network
                totals.jumps[derivation] += scores.jumps
                totals.fuzzy_matches[derivation] += scores.fuzzy_matches
                totals.placements[step] = scores.placement
            network, jumps = score_ending(features, sentence, state)
            totals.network[derivation] += network
            totals.jumps[derivation] += jumps
    return totals


@kernel
def summed_rows(first: Int64Array, rows: Int64Array, values: Float64Array) -> Float64Array:
    """Return, for each run of `rows`, the sum of those rows of `values`."""
    sums = np.zeros((len(first) - 1, values.shape[1]))
    for run in range(len(sums)):
        for row in rows[first[run] : first[run + 1]]:
            for column in range(values.shape[1]):
                sums[run, column] += values[row, column]
    return sums


@kernel
def summed_steps(
    derivations: NbestDerivations,
    option_values: Float32Array,
    first_reordering: int,
    end_reordering: int,
    distortion: int,
) -> Float64Array:
    """Sum each derivation's options' values, with only the orientations that it took, and with its distortion."""
    sums = np.zeros((len(derivations.scores), option_values.shape[1]))
    for derivation in range(len(sums)):
        total = sums[derivation]
        steps = derivations.steps[derivations.first_step[derivation] : derivations.first_step[derivation + 1]]
        for step in steps:
            values = option_values[step[OPTION]]
            for column in range(len(total)):
                total[column] += values[column]
        total[first_reordering:end_reordering] = 0
        previous_end = 0
        for number, step in enumerate(steps):
            total[distortion] -= abs(step[START] - previous_end)
            previous_end = step[END]
            for orientation in range(4):
                column = first_reordering + step[FIRST_ORIENTATION + orientation]
                if orientation < 2:  # the first two are scored by the step's phrase, and the others by the one before
                    total[column] += option_values[step[OPTION], column]
                elif number:
                    total[column] += option_values[steps[number - 1, OPTION], column]
    return sums
