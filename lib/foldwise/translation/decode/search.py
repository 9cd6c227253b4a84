"""Beam search with stacks (Koehn 2004) and cube pruning (Huang and Chiang 2007). `search`, at the end, is the loop.

Stack n holds the hypotheses that cover n source words. The stacks are built one after the other, each in three steps:

1. `_open_grids` finds the ways to reach the stack. Hypotheses of an earlier stack that share their coverage and the end
   of their last phrase form a *group*. A *grid* sets a group's hypotheses, best first, against the translation options
   of one span, best first. A *cell* of it is one hypothesis extended by one option. Each grid's best corner is queued.
2. `_fill_stack` pops cells in the order of an estimate that leaves out the language models' context, which is the only
   costly part. It scores each in full, recombines it, and queues its neighbours. The beam is the `pop_limit` best true
   scores. It stops once the estimates have fallen so far below those that context is unlikely to make up for it.
3. `_close_stack` prunes the stack to the beam, and sorts the survivors into groups.

Scores are weighted log-probabilities, so higher is better, for future costs too. Spans exclude their end.

Nothing here allocates. Hypotheses and cells are records in the arrays of a `Workspace`, and refer to each other by
number, with -1 for none. Assigning to a record's field writes to its array. These things come from other modules:

- A hypothesis has its `score`, its `total` with the future cost, its `parent`, and the `option` that it added for the
  span from `start` to `end`. The rest is its state: coverage, `lm_contexts`, reordering blocks, `history` and `anchor`.
- `options.phrase[word, length - 1]` numbers the source phrase at a word of the batch. Its options, best first, go from
  `options.first[phrase]` up to `options.first[phrase + 1]`. Each has a weighted `score` and `lm_estimate` in isolation.
- `score_extension` gives the values of the feature functions beyond Moses's, and `add_weighted` adds them to a score.
- Coverage is a `gap`, which is the first uncovered word, and a `mask`, whose bit i says that word gap + i is covered.
- A heap is a max-heap of integers, with its size kept beside it. `pack(score, index)` makes an entry, and `score_of`
  and `index_of` read one. `push` and `pop` return the new size.
- A key is a 64-bit hash, and `extend(key, value)` hashes one more value into it.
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
from foldwise.translation.decode.heap import heapify, index_of, pack, pop, push, replace_top, score_of
from foldwise.translation.decode.hypotheses import (
    HYPOTHESIS,
    Hypothesis,
    SearchParameters,
    TranslationOptions,
    coverage_after,
    future_cost,
    is_covered,
    orientation_columns,
    overlaps,
    score_with_phrase_and_reordering,
    shift_and_reduce,
)
from foldwise.translation.features.network import HISTORY
from foldwise.translation.lm.cache import advance_cached, empty_caches
from foldwise.translation.lm.table import prefetch_slot, sentence_start
from foldwise.translation.phrases.table import BLOCK_PREVIOUS

POPS_PER_SURVIVOR = 4  # a stack scores at most this many cells for each hypothesis that it may keep
FUTURE_COST_OPTIONS = 5  # options of each span that the feature functions score for its future cost

CELL = np.dtype(
    [
        ("score", "f8"),  # of the extended hypothesis, without the language models' scores for the new phrase
        ("future_cost", "f8"),  # of the words that it leaves uncovered
        ("parent", "i4"),  # the hypothesis that is extended
        ("option", "i4"),  # the translation option that extends it
        ("phrase", "i4"),  # the source phrase that this is an option of
        ("start", "i2"),  # of that phrase in the sentence
        ("end", "i2"),
        ("history", "i4", HISTORY),  # the neural model's state: the last target words
        ("anchor", "i2"),  # the state of the model of jumps: the source position of the last linked target word
    ],
    align=True,
)


class Problem(NamedTuple):
    """The sentence to translate, with the feature functions that score its translations."""

    sentence: SourceSentence  # its `number` and its first word (`base`) in the batch, and its `length`
    features: BatchFeatures


class Workspace(NamedTuple):
    """All the memory of a search, reused from sentence to sentence."""

    hypotheses: Array  # of all stacks, one stack after the other. Number 0 is the empty hypothesis.
    cells: Array  # of the open stack
    lm_caches: Array  # one for each language model
    queue: Int64Array  # a heap of cells, by their estimates
    beam: Int64Array  # a heap of the best totals in the open stack, negated so that the worst is on top
    slots: Int32Array  # a hash table of hypotheses by their keys, with linear probing
    groups: Int32Array  # the best hypothesis of each group, stack by stack. The others follow by `next_in_group`.
    first_group: Int64Array  # per stack, plus one end marker
    span_costs: Float64Array  # [start, end]: the future cost of a span, which is its best score without context


def workspace(words: int, longest_phrase: int, parameters: SearchParameters) -> Workspace:
    """Allocate for sentences of up to `words` words. Pages that a search does not reach are never touched."""
    most_pops = POPS_PER_SURVIVOR * parameters.pop_limit
    limit = parameters.distortion_limit
    most_grids = parameters.pop_limit * (longest_phrase + limit * min(longest_phrase, limit))
    most_cells = most_grids + 2 * most_pops
    return Workspace(
        hypotheses=np.empty(words * most_pops + 2, HYPOTHESIS),
        cells=np.empty(most_cells, CELL),
        lm_caches=empty_caches(len(parameters.lm_weights)),
        queue=np.empty(most_cells, np.int64),
        beam=np.empty(parameters.pop_limit, np.int64),
        slots=np.empty(2 * most_pops, np.int32),
        groups=np.empty(words * parameters.pop_limit + 1, np.int32),
        first_group=np.empty(words + 2, np.int64),
        span_costs=np.empty((words + 1, words + 1)),
    )


# Future costs


@step
def _best_in_isolation(options: TranslationOptions, problem: Problem, start: int, end: int, phrase: int) -> float:
    """Return the best score of a span as a single phrase, whatever is translated before it."""
    best = -np.inf
    first_option = options.first[phrase]
    for option in range(first_option, min(options.first[phrase + 1], first_option + FUTURE_COST_OPTIONS)):
        state = state_without_context(start, option)
        scores, _ = score_extension(problem.features, problem.sentence, state, start, end, option)
        without_jumps = ExtensionScores(scores.network, 0.0, scores.fuzzy_matches, scores.placement)
        feature_score = add_weighted(0.0, without_jumps, problem.features)
        best = max(best, options.score[option] + options.lm_estimate[option] + feature_score)
    return best


@step
def _fill_span_costs(options: TranslationOptions, problem: Problem, span_costs: Float64Array) -> None:
    """Give each span the best sum of a first phrase's score and the cost of the rest of the span."""
    words = problem.sentence.length
    longest_phrase = options.phrase.shape[1]
    for start in range(words, -1, -1):
        for end in range(start, words + 1):
            span_costs[start, end] = 0.0 if end == start else -np.inf
        for length in range(1, min(longest_phrase, words - start) + 1):
            phrase = options.phrase[problem.sentence.base + start, length - 1]
            if phrase >= 0:
                best = _best_in_isolation(options, problem, start, start + length, int64(phrase))
                for end in range(start + length, words + 1):
                    span_costs[start, end] = max(span_costs[start, end], best + span_costs[start + length, end])


# Step 1: the grids


@hot
def _state_of(record: Hypothesis) -> FeatureState:
    """Read the stateful feature functions' state from a hypothesis or a cell."""
    history = int64(record.history[0]), int64(record.history[1]), int64(record.history[2])
    return FeatureState(history, int64(record.anchor), int64(record.option))


@hot
def _store_state(record: Hypothesis, state: FeatureState) -> None:
    record.history[0], record.history[1], record.history[2] = state.history
    record.anchor = state.anchor


@hot
def _score_cell(
    work: Workspace, cell_number: int, problem: Problem, options: TranslationOptions, parameters: SearchParameters
) -> int:
    """Score a cell with all but the language models, and return its entry for the queue."""
    cell = work.cells[cell_number]
    parent = work.hypotheses[cell.parent]
    start = int64(cell.start)
    end = int64(cell.end)
    option = int64(cell.option)
    feature_scores, state = score_extension(problem.features, problem.sentence, _state_of(parent), start, end, option)
    score = score_with_phrase_and_reordering(parent, start, end, option, options, parameters)
    cell.score = add_weighted(score, feature_scores, problem.features)
    _store_state(cell, state)
    return pack(cell.score + options.lm_estimate[option] + cell.future_cost, cell_number)


@step
def _open_grids(
    work: Workspace,
    stack: int,
    rules: Int32Array,
    problem: Problem,
    options: TranslationOptions,
    parameters: SearchParameters,
) -> int:
    """Queue the best corner of every grid that leads to a stack, under Moses's distortion rules. Returns how many."""
    words = problem.sentence.length
    limit = parameters.distortion_limit
    longest_phrase = options.phrase.shape[1]
    cell_count = 0
    for length in range(1, min(longest_phrase, stack) + 1):
        for group in range(work.first_group[stack - length], work.first_group[stack - length + 1]):
            parent = work.hypotheses[work.groups[group]]
            # Away from the first gap, a phrase must end near enough to it for the next one to go back.
            last_start = min(parent.gap + max(limit - length, 0), words - length)
            for start in range(parent.gap, last_start + 1):
                end = start + length
                phrase = options.phrase[problem.sentence.base + start, length - 1]  # -1 if it has no options
                if phrase < 0 or overlaps(parent, start, length) or abs(start - parent.end) > limit:
                    continue
                gap, mask = coverage_after(parent, start, end)
                if not obeys(rules, (int64(parent.gap), parent.mask), (gap, mask), (start, end), limit):
                    continue
                cell = work.cells[cell_count]
                cell.parent = work.groups[group]
                cell.phrase = phrase
                cell.option = options.first[phrase]
                cell.start = start
                cell.end = end
                cell.future_cost = future_cost(work.span_costs, words, gap, mask, end, parameters)
                work.queue[cell_count] = _score_cell(work, cell_count, problem, options, parameters)
                cell_count += 1
    heapify(work.queue, cell_count)
    return cell_count


# Step 2: cube pruning and recombination


@hot
def _prefetch_ngrams(
    model: int, parent: Hypothesis, option: int, options: TranslationOptions, parameters: SearchParameters
) -> None:
    """Start loading what a language model will look up first. Its time is mostly spent waiting for memory."""
    position = options.first_token[option]
    if model < len(parameters.lm_weights) and position < options.first_token[option + 1]:
        prefetch_slot(parameters.ngrams[model], parent.lm_contexts[model], options.tokens[model, position])


@hot
def _score_language_models(
    caches: Array,
    hypothesis: Hypothesis,
    parent: Hypothesis,
    option: int,
    ends_sentence: bool,
    needed: float,
    options: TranslationOptions,
    parameters: SearchParameters,
) -> float:
    """Return the language models' weighted score for an option after `parent`, and set the hypothesis's contexts.

    It is minus infinity once the models that are left cannot be hoped to raise it to what is `needed`.
    """
    total = 0.0
    end = options.first_token[option + 1]
    for model in range(len(parameters.lm_weights)):
        if model:
            hoped = 0.0
            for later in range(model, len(parameters.lm_weights)):
                hoped += options.lm_estimates[option, later]
                hoped += parameters.context_gain * abs(parameters.lm_weights[later])
            if total + hoped < needed:
                return -np.inf
        _prefetch_ngrams(model + 1, parent, option, options, parameters)
        ngrams = parameters.ngrams[model]
        context = parent.lm_contexts[model]
        phrase_score = np.float32(0)
        for position in range(options.first_token[option], end + ends_sentence):  # one more for the end marker
            token = options.tokens[model, position] if position < end else END
            token_score, context = advance_cached(ngrams, caches[model], context, token)
            phrase_score += token_score
        hypothesis.lm_contexts[model] = context
        total += parameters.lm_weights[model] * phrase_score
    return total


@hot
def _fill_in_from_cell(work: Workspace, hypothesis: Hypothesis, cell_number: int) -> None:
    """Give a new hypothesis its back pointer, its coverage, and its state for reordering and the feature functions."""
    cell = work.cells[cell_number]
    parent = work.hypotheses[cell.parent]
    hypothesis.parent = cell.parent
    hypothesis.option = cell.option
    hypothesis.start = cell.start
    hypothesis.end = cell.end
    hypothesis.next_recombined = -1
    hypothesis.is_recombined = False
    hypothesis.gap, hypothesis.mask = coverage_after(parent, cell.start, cell.end)
    _store_state(hypothesis, _state_of(cell))
    columns = hypothesis.orientations
    columns[0], columns[1], columns[2], columns[3] = orientation_columns(parent, cell.start, cell.end)
    shift_and_reduce(work.hypotheses, hypothesis)  # updates the blocks of hierarchical reordering, and `blocks_key`


@hot
def _group_key(hypothesis: Hypothesis) -> np.uint64:
    """Hash the coverage and the end of the last phrase."""
    return extend(np.uint64(hypothesis.mask), hypothesis.gap << 16 | hypothesis.end)


@hot
def _recombination_key(
    hypothesis: Hypothesis, problem: Problem, options: TranslationOptions, parameters: SearchParameters
) -> np.uint64:
    """Hash all that the score of any continuation depends on."""
    history = hypothesis.history
    key = _group_key(hypothesis) ^ np.uint64(history[0] << 32 | history[1])
    key = extend(key, history[2] << 16 | (hypothesis.anchor + 1))
    for model in range(len(parameters.lm_weights)):
        key = extend(key, hypothesis.lm_contexts[model])
    if parameters.orientations:  # there is lexicalised reordering
        # Where the phrase starts matters only if the next one can end there.
        start = 0 if is_covered(hypothesis, hypothesis.start - 1) else hypothesis.start
        key = extend(key ^ options.next_reordering_key[hypothesis.option], start)
    if parameters.orientations > BLOCK_PREVIOUS:  # and hierarchical reordering too
        key ^= hypothesis.blocks_key
    if has_fuzzy_matches(problem.features, problem.sentence):  # their reward looks one word back
        key = extend(key, last_word(problem.features, int64(hypothesis.option)))
    return key


@hot
def _recombine(work: Workspace, number: int, first_in_stack: int) -> bool:
    """Enter a new hypothesis under its key, and return whether it is the first with that key.

    Of the hypotheses with one key, only the best is extended. The others are chained to it, for n-best lists.
    """
    hypothesis = work.hypotheses[number]
    slot = bucket(hypothesis.key, len(work.slots))
    # A slot that holds a hypothesis of an earlier stack counts as empty, so the table needs no clearing between stacks.
    while work.slots[slot] >= first_in_stack and work.hypotheses[work.slots[slot]].key != hypothesis.key:
        slot = slot + 1 if slot + 1 < len(work.slots) else 0
    best_number = work.slots[slot]
    if best_number < first_in_stack:
        work.slots[slot] = number
        return True
    best = work.hypotheses[best_number]
    if hypothesis.score > best.score:
        work.slots[slot] = number
        hypothesis.next_recombined = best_number
        best.is_recombined = True
    else:
        hypothesis.next_recombined = best.next_recombined
        hypothesis.is_recombined = True
        best.next_recombined = number
    return False


@hot
def _queue_neighbours(
    work: Workspace,
    cell_count: int,
    queue_size: int,
    problem: Problem,
    options: TranslationOptions,
    parameters: SearchParameters,
) -> tuple[int, int]:
    """Replace the top cell of the queue by its neighbours in the grid. Returns the new `cell_count` and `queue_size`.

    Every cell leads to the next option, and only a first option leads to the next hypothesis too. So each cell has one
    predecessor, and none is queued twice.
    """
    cell_number = index_of(work.queue[0])
    cell = work.cells[cell_number]
    next_parent = work.hypotheses[cell.parent].next_in_group
    opens_next_row = cell.option == options.first[cell.phrase] and next_parent >= 0
    next_row_entry = 0
    if opens_next_row:
        work.cells[cell_count] = cell  # a copy
        work.cells[cell_count].parent = next_parent
        next_row_entry = _score_cell(work, cell_count, problem, options, parameters)
        cell_count += 1
    if cell.option + 1 == options.first[cell.phrase + 1]:  # it was the phrase's last option
        queue_size = pop(work.queue, queue_size)
    else:
        cell.option += 1  # the record now serves for the next cell of its row
        replace_top(work.queue, queue_size, _score_cell(work, cell_number, problem, options, parameters))
    if opens_next_row:
        queue_size = push(work.queue, queue_size, next_row_entry)
    return cell_count, queue_size


@step
def _fill_stack(
    work: Workspace,
    cell_count: int,
    first_in_stack: int,
    is_last_stack: bool,
    problem: Problem,
    options: TranslationOptions,
    parameters: SearchParameters,
) -> int:
    """Turn the best cells into hypotheses, numbered from `first_in_stack`. Returns the next free number."""
    queue_size = cell_count
    next_number = first_in_stack
    beam_size = 0
    threshold = -np.inf  # the worst total in the beam, once that is full
    hoped_gain = 0.0
    for weight in parameters.lm_weights:
        hoped_gain += parameters.context_gain * abs(weight)
    for _ in range(POPS_PER_SURVIVOR * parameters.pop_limit):
        if queue_size == 0 or score_of(work.queue[0]) + hoped_gain < threshold:
            break
        cell_number = index_of(work.queue[0])
        cell = work.cells[cell_number]
        parent = work.hypotheses[cell.parent]
        hypothesis = work.hypotheses[next_number]  # the next cell overwrites it, unless it reaches the threshold
        if queue_size > 2:
            runner_up = work.cells[index_of(max(work.queue[1], work.queue[2]))]
            _prefetch_ngrams(int64(0), work.hypotheses[runner_up.parent], runner_up.option, options, parameters)
        needed = threshold - cell.score - cell.future_cost
        hypothesis.score = cell.score + _score_language_models(
            work.lm_caches, hypothesis, parent, cell.option, is_last_stack, needed, options, parameters
        )
        if is_last_stack:
            network, jumps = score_ending(problem.features, problem.sentence, _state_of(cell))
            hypothesis.score += problem.features.network_weight * network + problem.features.jump_weight * jumps
        hypothesis.total = hypothesis.score + cell.future_cost
        if hypothesis.total >= threshold:
            _fill_in_from_cell(work, hypothesis, cell_number)
            # Complete translations have no continuation, so they all recombine. Yet each takes a place in the beam.
            hypothesis.key = NO_KEY if is_last_stack else _recombination_key(hypothesis, problem, options, parameters)
            has_new_key = _recombine(work, next_number, first_in_stack)
            if has_new_key or is_last_stack:
                if beam_size < parameters.pop_limit:
                    beam_size = push(work.beam, beam_size, pack(-hypothesis.total, 0))
                else:
                    replace_top(work.beam, beam_size, pack(-hypothesis.total, 0))
                if beam_size == parameters.pop_limit:
                    threshold = -score_of(work.beam[0])
            next_number += 1
        cell_count, queue_size = _queue_neighbours(work, cell_count, queue_size, problem, options, parameters)
    return next_number


# Step 3: histogram pruning


@hot
def _put_at_head_of_group(work: Workspace, number: int, slot_count: int) -> None:
    """Chain a hypothesis before those with its coverage and end, whose head is in the first `slot_count` slots."""
    hypothesis = work.hypotheses[number]
    hypothesis.key = _group_key(hypothesis)
    slot = bucket(hypothesis.key, slot_count)
    while work.slots[slot] >= 0 and work.hypotheses[work.slots[slot]].key != hypothesis.key:
        slot = slot + 1 if slot + 1 < slot_count else 0
    hypothesis.next_in_group = work.slots[slot]
    work.slots[slot] = number


@step
def _close_stack(work: Workspace, stack: int, first_in_stack: int, end_of_stack: int, pop_limit: int) -> None:
    """Keep the `pop_limit` best hypotheses that were not recombined, and chain them into groups, best first."""
    remaining = 0
    for number in range(first_in_stack, end_of_stack):
        hypothesis = work.hypotheses[number]
        if not hypothesis.is_recombined:
            work.queue[remaining] = pack(-hypothesis.total, number - first_in_stack)
            remaining += 1
    heapify(work.queue, remaining)

    slot_count = 2 * min(remaining, pop_limit)
    for slot in range(slot_count):
        work.slots[slot] = -1
    while remaining:  # worst first, so that each chain ends up with its best at the head
        number = first_in_stack + index_of(work.queue[0])
        remaining = pop(work.queue, remaining)
        if remaining < pop_limit:
            _put_at_head_of_group(work, number, slot_count)

    next_group = work.first_group[stack]
    for slot in range(slot_count):
        if work.slots[slot] >= 0:
            work.groups[next_group] = work.slots[slot]
            next_group += 1
    work.first_group[stack + 1] = next_group


# The whole search


@hot
def _start_with_empty_hypothesis(work: Workspace, parameters: SearchParameters) -> None:
    """Make stack 0, whose only group holds the empty hypothesis."""
    empty = work.hypotheses[0]
    empty.score = 0
    empty.gap = empty.mask = 0
    empty.start = empty.end = 0
    empty.parent = empty.option = -1
    empty.next_recombined = empty.next_in_group = -1
    empty.block_start = empty.block_end = 0
    empty.block_below = -1
    empty.blocks_key = NO_KEY
    _store_state(empty, initial_state())
    for model in range(len(parameters.lm_weights)):
        empty.lm_contexts[model] = sentence_start(parameters.ngrams[model])
    for slot in range(len(work.slots)):
        work.slots[slot] = -1
    work.groups[0] = 0
    work.first_group[0] = 0
    work.first_group[1] = 1


@step
def search(
    work: Workspace, problem: Problem, rules: Int32Array, options: TranslationOptions, parameters: SearchParameters
) -> int:
    """Return the number of the best complete hypothesis. The other complete ones are recombined with it.

    `rules` constrain the order of translation, as Moses's zones and walls do. If they leave none, the result is -1.
    """
    words = problem.sentence.length
    _fill_span_costs(options, problem, work.span_costs)
    _start_with_empty_hypothesis(work, parameters)
    first_in_stack = 1
    for stack in range(1, words + 1):
        cell_count = _open_grids(work, stack, rules, problem, options, parameters)
        end_of_stack = _fill_stack(work, cell_count, first_in_stack, stack == words, problem, options, parameters)
        _close_stack(work, stack, first_in_stack, end_of_stack, parameters.pop_limit)
        first_in_stack = end_of_stack
    last_group = work.first_group[words]
    return work.groups[last_group] if work.first_group[words + 1] > last_group else -1
