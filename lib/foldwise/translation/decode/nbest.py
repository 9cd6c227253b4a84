"""The best derivations of distinct translations, read off the graph that a search leaves."""

import heapq
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, Ragged
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.translation.context.network import BEFORE
from foldwise.translation.decode.context import (
    Context,
    ending_scores,
    follow_jumps,
    follow_words,
    letter_score,
    memory_score,
)
from foldwise.translation.decode.hypotheses import Scorer
from foldwise.translation.decode.options import Options
from foldwise.translation.decode.search import Sentence, Workspace, search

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
        node, after = np.int64(h.parent), -cost - hypotheses[h.parent].score  # type: ignore[assignment]
        visit = extend(~words, node)
        if visit in seen:
            node = -1
        seen.add(visit)


@kernel
def derive(
    work: Workspace,
    first_word: Int64Array,
    options: Options,
    context: Context,
    targets: Ragged,
    scorer: Scorer,
    count: int,
) -> Derivations:
    """Up to `count` derivations of each sentence, best first. No sentence may be empty."""
    first = np.zeros(len(first_word), np.int64)
    steps, ends, scores = [0][:0], [0], [0.0][:0]
    for sentence in range(len(first_word) - 1):
        own = Sentence(first_word[sentence], first_word[sentence + 1] - first_word[sentence], context)
        rules = context.rules.items[context.rules.first[sentence] : context.rules.first[sentence + 1]]
        best = search(work, own, rules, options, scorer)
        best = best if best >= 0 else search(work, own, rules[:0], options, scorer)
        _paths(work.hypotheses, np.int64(best), targets, count, steps, ends, scores)  # type: ignore[arg-type]
        first[sentence + 1] = len(scores)
    return Derivations(first, np.array(ends), np.array(steps, np.int32).reshape(-1, COLUMNS + 4), np.array(scores))


@kernel
def context_features(derivations: Derivations, first_word: Int64Array, context: Context) -> Float64Array:
    """Per derivation, the scores of the network, the jumps, the letters and the near matches."""
    found = np.zeros((len(derivations.scores), 4))
    for sentence in range(len(first_word) - 1):
        base, words = first_word[sentence], first_word[sentence + 1] - first_word[sentence]
        for own in range(derivations.first[sentence], derivations.first[sentence + 1]):
            history, anchor, before = (BEFORE + 0, BEFORE + 0, BEFORE + 0), -1, -1
            for at in range(derivations.first_step[own], derivations.first_step[own + 1]):
                option, start = derivations.steps[at, OPTION], derivations.steps[at, START]
                network, history = follow_words(context, base + start, option, history)
                jumps, anchor = follow_jumps(context, base, start, option, anchor)
                found[own, 0] += network
                found[own, 1] += jumps
                found[own, 2] += letter_score(context, base + start, option)
                found[own, 3] += memory_score(context, base, option + 0, before)
                before = option + 0
            network, jumps = ending_scores(context, base, words, anchor, history)
            found[own, 0] += network
            found[own, 1] += jumps
    return found
