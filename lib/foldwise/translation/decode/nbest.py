"""The best derivations of distinct translations, read off the graph that a search leaves."""

import heapq
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, Ragged
from foldwise.arrays.jit import hot, int64, kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.translation.decode.extension import (
    BatchFeatures,
    SourceSentence,
    initial_state,
    score_ending,
    score_extension,
)
from foldwise.translation.decode.hypotheses import Options, Scorer
from foldwise.translation.decode.search import Problem, Workspace, search

OPTION, START, END, COLUMNS = range(4)  # the fields of a step; four reordering columns follow from COLUMNS
PATIENCE = 2000  # partial paths tried per translation asked for


class Derivations(NamedTuple):
    first: Int64Array  # per sentence, plus one end marker
    first_step: Int64Array  # per derivation, plus one end marker
    steps: Int32Array  # in target order
    scores: Float64Array


@kernel
def _paths(
    hypotheses: Array, best: int, targets: Ragged, count: int, steps: list[int], ends: list[int], scores: list[float]
) -> None:
    """A* from the end of the sentence, with each node's own score as the exact estimate of what lies before it.

    Of the paths that reach one node with the same words after it, only the first can be the best derivation of any
    translation. So the list is exactly the best distinct translations, however many ways there are to segment each.
    """
    paths = [(best, -1, NO_KEY)][:0]  # its earliest step, the path after that step, and the key of that path's words
    queue = [(0.0, 0)][:0]
    seen = {NO_KEY}
    node, later, words, after = best, -1, NO_KEY, 0.0
    found = 0
    while True:
        if node == 0:
            scores.append(after)
            while later >= 0:
                h = hypotheses[paths[later][0]]
                for value in (h.option + 0, h.start + 0, h.end + 0):
                    steps.append(value)
                for column in h.columns:
                    steps.append(column + 0)
                later = paths[later][1]
            ends.append(len(steps) // (COLUMNS + 4))
            found += 1
        while node > 0:
            paths.append((node, later, words))
            heapq.heappush(queue, (-(hypotheses[node].score + after), -len(paths)))  # on a tie, go deeper
            node = hypotheses[node].rival if count > 1 else -1
        if found == count or not queue or (found and len(seen) > PATIENCE * count):
            return
        cost, later = heapq.heappop(queue)
        later = -later - 1
        h, words = hypotheses[paths[later][0]], paths[later][2]
        for position in range(targets.first[h.option + 1] - 1, targets.first[h.option] - 1, -1):
            words = extend(words, targets.items[position])
        node, after = int64(h.parent), -cost - hypotheses[h.parent].score  # type: ignore[assignment]
        visit = extend(~words, node)
        if visit in seen:
            node = -1
        seen.add(visit)


@hot
def _sentence_at(first_word: Int64Array, number: int) -> SourceSentence:
    return SourceSentence(number, first_word[number], first_word[number + 1] - first_word[number])


@kernel
def derive(
    work: Workspace,
    first_word: Int64Array,
    options: Options,
    features: BatchFeatures,
    all_rules: Ragged,
    targets: Ragged,
    scorer: Scorer,
    count: int,
) -> Derivations:
    """Up to `count` derivations of each sentence, best first. No sentence may be empty."""
    first = np.zeros(len(first_word), np.int64)
    steps, ends, scores = [0][:0], [0], [0.0][:0]
    for sentence in range(len(first_word) - 1):
        problem = Problem(_sentence_at(first_word, sentence), features)
        rules = all_rules.items[all_rules.first[sentence] : all_rules.first[sentence + 1]]
        best = search(work, problem, rules, options, scorer)
        best = best if best >= 0 else search(work, problem, rules[:0], options, scorer)
        _paths(work.hypotheses, int64(best), targets, count, steps, ends, scores)  # type: ignore[arg-type]
        first[sentence + 1] = len(scores)
    return Derivations(first, np.array(ends), np.array(steps, np.int32).reshape(-1, COLUMNS + 4), np.array(scores))


class Replay(NamedTuple):
    """What the feature functions made of some derivations."""

    network: Float64Array  # per derivation, as are the next two
    jumps: Float64Array
    fuzzy_matches: Float64Array
    placements: Int64Array  # per step


@kernel
def replay(derivations: Derivations, first_word: Int64Array, features: BatchFeatures) -> Replay:
    """The search keeps only weighted sums, so each derivation is scored again, phrase by phrase."""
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
