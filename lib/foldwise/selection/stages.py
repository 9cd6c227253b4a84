"""Counting units and taking sentences greedily, on Spark."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array
from foldwise.arrays.keys import distinct, key_set
from foldwise.arrays.strings import word_keys
from foldwise.arrays.tally import ONE, Tally, Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import all_reduce
from foldwise.cluster.run import Run
from foldwise.corpus.monolingual import Lines, per_line, spool_lines, token_blocks
from foldwise.selection import decay, units
from foldwise.selection.budget import Budget
from foldwise.selection.units import NO_UNITS, Counted, UnitCensus, UnitOccurrences
from foldwise.selection.utility import coverage
from foldwise.selftraining.languages import Language, usable_in_all
from foldwise.selftraining.pools import cleaning_of

COVERAGE_WEIGHTS = [0.25] * 4  # per n-gram order, from 1
DRIVER_FEATURES = 80_000_000  # how many the greedy search holds at once, at 4 bytes each and twice that while merging


class _TalliedBlock(NamedTuple):
    first: Int64Array  # per sentence, its first occurrence, plus one end marker
    tally: Tally
    unit: Int32Array  # per occurrence: its place in the tally


def count_units(
    here: Blocks[UnitOccurrences], there: Blocks[UnitOccurrences] | None = None
) -> tuple[Blocks[Counted], Sequence[UnitCensus]]:
    """Count a text's units in it and in another, and take the census of each.

    This is a join, so that neither text need fit one machine.
    """
    if there is None:
        there = here.numbers().map(lambda _: NO_UNITS)

    def tally(block: UnitOccurrences, other_block: UnitOccurrences) -> _TalliedBlock:
        return _TalliedBlock(block.first, *units.tally(block, other_block))

    def with_totals(block: _TalliedBlock, sums: Totals) -> Counted:
        return units.with_totals(block.first, block.tally, block.unit, sums)

    tallied = here.map(tally, there).cache()
    totals = all_reduce(tallied.map(lambda block: [block.tally])).map(lambda reduced: reduced[0])
    shares = tallied.map(lambda block, sums: units.census(block.tally, sums), totals).collect()
    censuses = [UnitCensus(tokens / ONE, types.astype(np.float64)) for tokens, types in np.sum(shares, axis=0)]
    return tallied.map(with_totals, totals), censuses


def count_ngrams(text: Blocks[Lines], reference: Blocks[Lines], order: int, broadcast: bool) -> Blocks[Counted]:
    """Find which n-grams the reference has. A broadcast is faster; a join needs both in the same number of blocks."""

    def ngrams(lines: Lines) -> UnitOccurrences:
        return units.ngrams(lines.tokens.rows, order, word_keys(lines.tokens.words))

    if not broadcast:
        counted, _ = count_units(text.map(ngrams), reference.map(ngrams))
        return counted
    keys = distinct(np.concatenate(reference.map(lambda lines: distinct(ngrams(lines).keys)).collect()))
    shared = text.context.broadcast(key_set(keys))
    return text.map(lambda lines: units.look_up(ngrams(lines), shared.value))


def take_with_decay(
    counted: Blocks[Counted],
    rows: Blocks[Int64Array],
    value: Callable[[Counted], Array],
    sizes: Int32Array,
    eligible: BoolArray,
    rate: float,
    budget: Budget,
) -> decay.Taken:
    """Make exactly the greedy choice. Where the driver cannot hold all candidates, it asks for the best ones again."""
    context = counted.context
    room = DRIVER_FEATURES // counted.count
    shared_lines = context.broadcast((sizes, eligible))

    def offer(block: Counted, block_rows: Int64Array) -> decay.Offers:
        all_sizes, all_eligible = shared_lines.value
        return decay.offers_of(block, value(block), block_rows, all_sizes[block_rows], all_eligible[block_rows])

    offers = counted.map(offer, rows).cache()

    def take_from_shortlists(taken: decay.Taken, remaining: Budget) -> tuple[decay.Taken, decay.Rank]:
        shared_taken = context.broadcast(taken)
        shortlists = offers.map(lambda block: decay.shortlist(block, shared_taken.value, rate, remaining, room))
        parts, bounds = zip(*shortlists.stream(), strict=True)
        bound = min(bounds)
        taken = decay.take_more(decay.merge(parts), taken, rate, remaining, bound)
        shared_taken.unpersist()
        return taken, bound

    taken = decay.NOTHING_TAKEN
    while True:
        remaining = Budget(budget.lines - len(taken.rows), budget.words - int(sizes[taken.rows].sum()))
        if not (remaining.lines and remaining.words):
            return taken
        taken, bound = take_from_shortlists(taken, remaining)
        if bound == decay.LAST:  # the shortlists left nothing out
            return taken


def closest_to_dev_first(run: Run, languages: Sequence[Language]) -> Int64Array:
    """Return the usable lines, in order of how much they share with the first language's dev set."""
    system, text, dev = languages[0]
    rows = np.flatnonzero(usable_in_all(languages))
    if not dev:
        return rows
    reference = token_blocks(spool_lines(run, (source for source, _ in dev)), 1, cleaning_of(system))
    counted = count_ngrams(text.blocks, reference, len(COVERAGE_WEIGHTS), broadcast=True)
    scored = counted.map(lambda block, lines: (lines.rows, coverage(block, COVERAGE_WEIGHTS)), text.blocks)
    scores = per_line(scored, len(text.sizes))
    return rows[np.argsort(-scores[rows], kind="stable")]
