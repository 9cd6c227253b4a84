"""Stack search (Koehn 2004) with cube pruning (Huang and Chiang 2007).

Stack n holds hypotheses that cover n source words. Its candidates form grids: the hypotheses that share a coverage and
an end, best first, against the options of a span, best first. Cells are visited in the order of an estimate that leaves
out the language models' context, which is the only costly part. The stack keeps the `pop_limit` best true scores, and
is closed once the estimates have fallen so far below those that context is unlikely to make up for it.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array
from foldwise.arrays.jit import hot, int64, step
from foldwise.arrays.keys import NO_KEY, bucket, extend
from foldwise.corpus.vocabulary import END
from foldwise.translation.decode.extension import (
    BatchFeatures,
    ExtensionScores,
    FeatureState,
    SourceSentence,
    add_weighted,
    has_fuzzy_matches,
    initial_state,
    last_word,
    score_ending,
    score_extension,
    state_without_context,
)
from foldwise.translation.decode.guidance import obeys
from foldwise.translation.decode.heap import INDEX_MASK, heapify, pack, pop, push, score_of, sink
from foldwise.translation.decode.hypotheses import (
    HYPOTHESIS,
    Hypothesis,
    Options,
    Scorer,
    cover,
    future,
    is_covered,
    orientations,
    shift_and_reduce,
    step_score,
)
from foldwise.translation.features.network import HISTORY
from foldwise.translation.lm.table import advance, sentence_start
from foldwise.translation.phrases.table import BLOCK_PREVIOUS

EFFORT = 4  # a stack scores at most this many cells for each hypothesis that it may keep
ESTIMATED = 5  # options of each span that the network scores for its future cost
CONTEXT_GAIN = 2.0  # in nats per language model: how much better than its estimate a cell is still expected to be
CELL = np.dtype(
    [
        ("score", "f8"),  # without the language models
        ("future", "f8"),
        ("parent", "i4"),
        ("option", "i4"),
        ("phrase", "i4"),
        ("start", "i2"),
        ("end", "i2"),
        ("history", "i4", HISTORY),
        ("anchor", "i2"),
    ],
    align=True,
)
# What a language model last made of a phrase after a context. Many hypotheses share their context.
MEMO = np.dtype([("key", "u8"), ("context", "u8"), ("score", "f4")], align=True)
MEMOS = 1 << 14


class Problem(NamedTuple):
    """What is searched for."""

    sentence: SourceSentence
    features: BatchFeatures


class Workspace(NamedTuple):
    """All the memory of a search, reused from sentence to sentence."""

    hypotheses: Array
    cells: Array
    memos: Array
    queue: Int64Array  # a heap of cells
    beam: Int64Array  # a heap of the best totals in the open stack, negated
    slots: Int32Array  # a hash table of hypotheses
    groups: Int32Array  # per stack: the best survivor of each coverage and end
    first_group: Int64Array  # per stack, plus one end marker
    costs: Float64Array  # [start, end]: the best score of a span, without context


def workspace(words: int, longest: int, scorer: Scorer) -> Workspace:
    """For sentences of up to `words` words. Pages that a search does not reach are never touched."""
    scored, limit = EFFORT * scorer.pop_limit, scorer.distortion_limit
    cells = scorer.pop_limit * (longest + limit * min(longest, limit)) + 2 * scored
    return Workspace(
        np.empty(words * scored + 2, HYPOTHESIS),
        np.empty(cells, CELL),
        np.zeros(MEMOS, MEMO),
        np.empty(cells, np.int64),
        np.empty(scorer.pop_limit, np.int64),
        np.empty(2 * scored, np.int32),
        np.empty(words * scorer.pop_limit + 1, np.int32),
        np.empty(words + 2, np.int64),
        np.empty((words + 1, words + 1)),
    )


@step
def _best_in_isolation(options: Options, problem: Problem, start: int, end: int, phrase: int) -> float:
    best, first = -np.inf, options.first[phrase]
    for option in range(first, min(options.first[phrase + 1], first + ESTIMATED)):
        state = state_without_context(start, option)
        scores, _ = score_extension(problem.features, problem.sentence, state, start, end, option)
        without_jumps = ExtensionScores(scores.network, 0.0, scores.fuzzy_matches, scores.placement)
        in_context = add_weighted(0.0, without_jumps, problem.features)
        best = max(best, options.score[option] + options.estimate[option] + in_context)
    return best


@step
def _span_costs(options: Options, problem: Problem, costs: Float64Array) -> None:
    _, base, words = problem.sentence
    for start in range(words, -1, -1):
        for end in range(start, words + 1):
            costs[start, end] = 0.0 if end == start else -np.inf
        for length in range(1, min(options.phrase.shape[1], words - start) + 1):
            phrase = options.phrase[base + start, length - 1]
            if phrase >= 0:
                best = _best_in_isolation(options, problem, start, start + length, int64(phrase))
                for end in range(start + length, words + 1):
                    costs[start, end] = max(costs[start, end], best + costs[start + length, end])


@hot
def _state_of(record: Hypothesis) -> FeatureState:
    """Of a hypothesis or a cell."""
    history = int64(record.history[0]), int64(record.history[1]), int64(record.history[2])
    return FeatureState(history, int64(record.anchor), int64(record.option))


@hot
def _keep_state(record: Hypothesis, state: FeatureState) -> None:
    record.history[0], record.history[1], record.history[2] = state.history
    record.anchor = state.anchor


@hot
def _rank(work: Workspace, at: int, problem: Problem, options: Options, scorer: Scorer) -> int:
    """Score a cell, and return its entry for the queue."""
    cell = work.cells[at]
    parent = work.hypotheses[cell.parent]
    start, end, option = int64(cell.start), int64(cell.end), int64(cell.option)
    scores, state = score_extension(problem.features, problem.sentence, _state_of(parent), start, end, option)
    cell.score = add_weighted(
        step_score(parent, cell.start, cell.end, cell.option, options, scorer), scores, problem.features
    )
    _keep_state(cell, state)
    return pack(cell.score + options.estimate[cell.option] + cell.future, at)


@step
def _open_grids(
    work: Workspace, covered: int, rules: Int32Array, problem: Problem, options: Options, scorer: Scorer
) -> int:
    """Queue the best corner of every grid that leads to this stack, under Moses's distortion rules."""
    count, limit, base, words = 0, scorer.distortion_limit, problem.sentence.base, problem.sentence.length
    for length in range(1, min(options.phrase.shape[1], covered) + 1):
        for group in range(work.first_group[covered - length], work.first_group[covered - length + 1]):
            h = work.hypotheses[work.groups[group]]
            # Away from the first gap, a phrase must end near enough to it for the next one to go back.
            for start in range(h.gap, min(h.gap + max(limit - length, 0), words - length) + 1):
                phrase = options.phrase[base + start, length - 1]
                if phrase < 0 or h.mask >> (start - h.gap) & ((1 << min(length, 62)) - 1) or abs(start - h.end) > limit:
                    continue
                gap, mask = cover(h, start, start + length)
                if not obeys(rules, (h.gap + 0, h.mask), (gap, mask), (start, start + length), limit):
                    continue
                cell = work.cells[count]
                cell.parent, cell.phrase, cell.option = work.groups[group], phrase, options.first[phrase]
                cell.start, cell.end = start, start + length
                cell.future = future(work.costs, words, gap, mask, start + length, scorer)
                work.queue[count] = _rank(work, count, problem, options, scorer)
                count += 1
    heapify(work.queue, count)
    return count


@hot
def _language_models(
    memos: Array, h: Hypothesis, parent: Hypothesis, option: int, last: bool, options: Options, scorer: Scorer
) -> float:
    total = 0.0
    for model in range(len(scorer.lm_weights)):
        context = parent.contexts[model]
        key = extend(context ^ options.spelling[model, option], 2 * model + last)
        memo = memos[key % np.uint64(MEMOS)]
        if memo.key != key:
            ngrams, end, own = scorer.ngrams[model], options.first_token[option + 1], np.float32(0)
            for position in range(options.first_token[option], end + last):
                score, context = advance(ngrams, context, options.tokens[model, position] if position < end else END)
                own += score
            memo.key, memo.context, memo.score = key, context, own
        h.contexts[model] = memo.context
        total += scorer.lm_weights[model] * memo.score
    return total


@hot
def _place_key(h: Hypothesis) -> np.uint64:
    return extend(np.uint64(h.mask), h.gap << 16 | h.end)


@hot
def _complete(work: Workspace, h: Hypothesis, at: int, last: bool, options: Options, scorer: Scorer) -> None:
    """Fill in a new hypothesis from its cell."""
    cell = work.cells[at]
    parent = work.hypotheses[cell.parent]
    h.parent, h.option, h.start, h.end, h.rival, h.beaten = cell.parent, cell.option, cell.start, cell.end, -1, False
    h.gap, h.mask = cover(parent, cell.start, cell.end)
    _keep_state(h, _state_of(cell))
    h.columns[0], h.columns[1], h.columns[2], h.columns[3] = orientations(parent, cell.start, cell.end)
    shift_and_reduce(work.hypotheses, h)
    h.blocks = extend(work.hypotheses[h.below].blocks if h.below >= 0 else NO_KEY, h.block_start << 16 | h.block_end)
    key = extend(_place_key(h) ^ np.uint64(h.history[0] << 32 | h.history[1]), h.history[2] << 16 | h.anchor + 1)
    for model in range(len(scorer.lm_weights)):
        key = extend(key, h.contexts[model])
    if scorer.orientations:  # where the phrase starts matters only if the next one can end there
        key = extend(key ^ options.outlook[h.option], 0 if is_covered(h, h.start - 1) else h.start)
    if scorer.orientations > BLOCK_PREVIOUS:
        key ^= h.blocks
    h.key = NO_KEY if last else key


@hot
def _recombine(work: Workspace, new: int, first: int) -> bool:
    """Of the hypotheses with one key, the best goes on, and the others stay as its rivals. True for a new key."""
    h = work.hypotheses[new]
    slot = bucket(h.key, len(work.slots))
    while work.slots[slot] >= first and work.hypotheses[work.slots[slot]].key != h.key:
        slot = slot + 1 if slot + 1 < len(work.slots) else 0
    old = work.slots[slot]
    if old < first:
        work.slots[slot] = new
    elif h.score > work.hypotheses[old].score:
        work.slots[slot], h.rival, work.hypotheses[old].beaten = new, old, True
    else:
        h.rival, h.beaten, work.hypotheses[old].rival = work.hypotheses[old].rival, True, new
    return old < first


@step
def _fill_stack(
    work: Workspace, cells: int, first: int, last: bool, problem: Problem, options: Options, scorer: Scorer
) -> int:
    """Turn the best cells into hypotheses, numbered from `first`. Returns the next free number."""
    slack = 0.0
    for weight in scorer.lm_weights:
        slack += CONTEXT_GAIN * abs(weight)
    queued, free, in_beam, floor = cells, first, 0, -np.inf
    for _ in range(EFFORT * scorer.pop_limit):
        if queued == 0 or score_of(work.queue[0]) + slack < floor:
            break
        at = work.queue[0] & INDEX_MASK
        cell, h = work.cells[at], work.hypotheses[free]
        parent = work.hypotheses[cell.parent]
        h.score = cell.score + _language_models(work.memos, h, parent, cell.option, last, options, scorer)
        if last:
            network, jumps = score_ending(problem.features, problem.sentence, _state_of(cell))
            h.score += problem.features.network_weight * network + problem.features.jump_weight * jumps
        h.total = h.score + cell.future
        if h.total >= floor:
            _complete(work, h, at, last, options, scorer)
            if has_fuzzy_matches(problem.features, problem.sentence) and not last:
                h.key = extend(h.key, last_word(problem.features, int64(h.option)))
            if _recombine(work, free, first) or last:
                if in_beam < scorer.pop_limit:
                    in_beam = push(work.beam, in_beam, pack(-h.total, 0))
                else:
                    sink(work.beam, in_beam, 0, pack(-h.total, 0))
                floor = -score_of(work.beam[0]) if in_beam == scorer.pop_limit else floor
            free += 1
        # Each cell has one predecessor: the option before it, or for a first option the hypothesis before it.
        is_first, is_last = cell.option == options.first[cell.phrase], cell.option + 1 == options.first[cell.phrase + 1]
        if is_first and parent.sibling >= 0:
            work.cells[cells] = cell
            work.cells[cells].parent = parent.sibling
            neighbour = _rank(work, cells, problem, options, scorer)
            cells += 1
        else:
            neighbour, is_first = 0, False
        if is_last:
            queued = pop(work.queue, queued)
        else:
            cell.option += 1
            sink(work.queue, queued, 0, _rank(work, at, problem, options, scorer))
        if is_first:
            queued = push(work.queue, queued, neighbour)
    return free


@step
def _close_stack(work: Workspace, covered: int, first: int, end: int, scorer: Scorer) -> None:
    """Keep the best survivors, and chain those with one coverage and end, best first."""
    count = 0
    for at in range(first, end):
        if not work.hypotheses[at].beaten:
            work.queue[count] = pack(-work.hypotheses[at].total, at - first)
            count += 1
    heapify(work.queue, count)
    size, groups = 2 * min(count, scorer.pop_limit), work.first_group[covered]
    for slot in range(size):
        work.slots[slot] = -1
    while count:  # worst first, so that each chain ends up with its best at the head
        at = first + (work.queue[0] & INDEX_MASK)
        count = pop(work.queue, count)
        if count >= scorer.pop_limit:
            continue
        h = work.hypotheses[at]
        h.key = _place_key(h)
        slot = bucket(h.key, size)
        while work.slots[slot] >= 0 and work.hypotheses[work.slots[slot]].key != h.key:
            slot = slot + 1 if slot + 1 < size else 0
        h.sibling, work.slots[slot] = work.slots[slot], at
    for slot in range(size):
        if work.slots[slot] >= 0:
            work.groups[groups] = work.slots[slot]
            groups += 1
    work.first_group[covered + 1] = groups


@step
def search(work: Workspace, problem: Problem, rules: Int32Array, options: Options, scorer: Scorer) -> int:
    """Returns the best full hypothesis, whose rivals are the others, or -1 if the rules have left none."""
    words = problem.sentence.length
    _span_costs(options, problem, work.costs)
    empty = work.hypotheses[0]
    empty.score, empty.mask, empty.gap, empty.start, empty.end, empty.block_start, empty.block_end = 0, 0, 0, 0, 0, 0, 0
    empty.parent, empty.option, empty.rival, empty.sibling, empty.below, empty.blocks = -1, -1, -1, -1, -1, NO_KEY
    _keep_state(empty, initial_state())
    for model in range(len(scorer.lm_weights)):
        empty.contexts[model] = sentence_start(scorer.ngrams[model])
    for slot in range(len(work.slots)):
        work.slots[slot] = -1
    work.groups[0], work.first_group[0], work.first_group[1] = 0, 0, 1
    first = 1
    for covered in range(1, words + 1):
        cells = _open_grids(work, covered, rules, problem, options, scorer)
        end = _fill_stack(work, cells, first, covered == words, problem, options, scorer)
        _close_stack(work, covered, first, end, scorer)
        first = end
    return work.groups[work.first_group[words]] if work.first_group[words + 1] > work.first_group[words] else -1
