"""Stack search (Koehn 2004) with cube pruning (Huang and Chiang 2007).

Stack n holds hypotheses that cover n source words. Its candidates form grids: the hypotheses that share a coverage and
an end, best first, against the options of a span, best first. Cells are visited in the order of an estimate that leaves
out the language models' context, which is the only costly part. The stack keeps the `pop_limit` best true scores, and
is closed once the estimates have fallen so far below those that context is unlikely to make up for it.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array
from foldwise.arrays.jit import hot, step
from foldwise.arrays.keys import NO_KEY, bucket, extend
from foldwise.corpus.vocabulary import END
from foldwise.translation.context.network import BEFORE, HISTORY, OTHER
from foldwise.translation.decode.context import (
    Context,
    History,
    ending_scores,
    follow_jumps,
    follow_words,
    has_matches,
    last_word,
    letter_score,
    memory_score,
)
from foldwise.translation.decode.guidance import obeys
from foldwise.translation.decode.heap import INDEX_MASK, heapify, pack, pop, push, score_of, sink
from foldwise.translation.decode.hypotheses import (
    HYPOTHESIS,
    Hypothesis,
    Scorer,
    cover,
    future,
    is_covered,
    orientations,
    shift_and_reduce,
    step_score,
)
from foldwise.translation.decode.options import Options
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


class Sentence(NamedTuple):
    base: int  # its first word in the batch
    words: int
    context: Context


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
def _best_in_isolation(options: Options, context: Context, start: int, phrase: int) -> float:
    """Of a source phrase at a word of the batch."""
    best, first = -np.inf, options.first[phrase]
    for option in range(first, min(options.first[phrase + 1], first + ESTIMATED)):
        network, _ = follow_words(context, start, option, (OTHER + 0, OTHER + 0, OTHER + 0))
        in_context = context.network_weight * network + context.letter_weight * letter_score(context, start, option)
        in_context += context.memory_weight * memory_score(context, start, option, option)
        best = max(best, options.score[option] + options.estimate[option] + in_context)
    return best


@step
def _span_costs(options: Options, sentence: Sentence, costs: Float64Array) -> None:
    base, words, context = sentence
    for start in range(words, -1, -1):
        for end in range(start, words + 1):
            costs[start, end] = 0.0 if end == start else -np.inf
        for length in range(1, min(options.phrase.shape[1], words - start) + 1):
            phrase = options.phrase[base + start, length - 1]
            if phrase >= 0:
                best = _best_in_isolation(options, context, base + start, phrase + 0)
                for end in range(start + length, words + 1):
                    costs[start, end] = max(costs[start, end], best + costs[start + length, end])


@hot
def _history(own: Hypothesis) -> History:
    return own.history[0] + 0, own.history[1] + 0, own.history[2] + 0


@hot
def _rank(work: Workspace, at: int, sentence: Sentence, options: Options, scorer: Scorer) -> int:
    """Score a cell, and return its entry for the queue."""
    cell = work.cells[at]
    parent, context = work.hypotheses[cell.parent], sentence.context
    jumps, cell.anchor = follow_jumps(context, sentence.base, cell.start, cell.option, parent.anchor + 0)
    cell.score = step_score(parent, cell.start, cell.end, cell.option, options, scorer)
    network, history = follow_words(context, sentence.base + cell.start, cell.option, _history(parent))
    cell.score += context.network_weight * network + context.jump_weight * jumps
    cell.score += context.letter_weight * letter_score(context, sentence.base + cell.start, cell.option)
    cell.score += context.memory_weight * memory_score(context, sentence.base, cell.option + 0, parent.option + 0)
    cell.history[0], cell.history[1], cell.history[2] = history
    return pack(cell.score + options.estimate[cell.option] + cell.future, at)


@step
def _open_grids(
    work: Workspace, covered: int, rules: Int32Array, sentence: Sentence, options: Options, scorer: Scorer
) -> int:
    """Queue the best corner of every grid that leads to this stack, under Moses's distortion rules."""
    count, limit, base, words = 0, scorer.distortion_limit, sentence.base, sentence.words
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
                work.queue[count] = _rank(work, count, sentence, options, scorer)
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
    h.anchor, (h.history[0], h.history[1], h.history[2]) = cell.anchor, _history(cell)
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
    work: Workspace, cells: int, first: int, last: bool, sentence: Sentence, options: Options, scorer: Scorer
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
            base, words, context = sentence
            network, jumps = ending_scores(context, base, words, cell.anchor + 0, _history(cell))
            h.score += context.network_weight * network + context.jump_weight * jumps
        h.total = h.score + cell.future
        if h.total >= floor:
            _complete(work, h, at, last, options, scorer)
            if has_matches(sentence.context, sentence.base) and not last:
                h.key = extend(h.key, last_word(sentence.context, h.option + 0))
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
            neighbour = _rank(work, cells, sentence, options, scorer)
            cells += 1
        else:
            neighbour, is_first = 0, False
        if is_last:
            queued = pop(work.queue, queued)
        else:
            cell.option += 1
            sink(work.queue, queued, 0, _rank(work, at, sentence, options, scorer))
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
def search(work: Workspace, sentence: Sentence, rules: Int32Array, options: Options, scorer: Scorer) -> int:
    """Returns the best full hypothesis, whose rivals are the others, or -1 if the rules have left none."""
    words = sentence.words
    _span_costs(options, sentence, work.costs)
    empty = work.hypotheses[0]
    empty.score, empty.mask, empty.gap, empty.start, empty.end, empty.block_start, empty.block_end = 0, 0, 0, 0, 0, 0, 0
    empty.parent, empty.option, empty.rival, empty.sibling, empty.below, empty.blocks = -1, -1, -1, -1, -1, NO_KEY
    empty.anchor, empty.history[0], empty.history[1], empty.history[2] = -1, BEFORE, BEFORE, BEFORE
    for model in range(len(scorer.lm_weights)):
        empty.contexts[model] = sentence_start(scorer.ngrams[model])
    for slot in range(len(work.slots)):
        work.slots[slot] = -1
    work.groups[0], work.first_group[0], work.first_group[1] = 0, 0, 1
    first = 1
    for covered in range(1, words + 1):
        cells = _open_grids(work, covered, rules, sentence, options, scorer)
        end = _fill_stack(work, cells, first, covered == words, sentence, options, scorer)
        _close_stack(work, covered, first, end, scorer)
        first = end
    return work.groups[work.first_group[words]] if work.first_group[words + 1] > work.first_group[words] else -1
