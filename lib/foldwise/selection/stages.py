"""Counting units and taking sentences greedily, on Spark."""

from collections.abc import Callable, Sequence

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array
from foldwise.arrays.keys import distinct, key_set
from foldwise.arrays.tally import ONE
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import all_reduce
from foldwise.cluster.run import Run
from foldwise.corpus.monolingual import Lines, per_line, spool_lines, token_blocks
from foldwise.corpus.words import word_keys
from foldwise.selection import decay, units
from foldwise.selection.budget import Budget
from foldwise.selection.units import NO_UNITS, Census, Counted, Units
from foldwise.selection.utility import coverage
from foldwise.selftraining.languages import Language, usable_in_all
from foldwise.selftraining.pools import cleaning_of

COVERAGE_WEIGHTS = [0.25] * 4
DRIVER_FEATURES = 80_000_000  # how many the greedy search holds at once, at 4 bytes each and twice that while merging


def count_units(here: Blocks[Units], there: Blocks[Units] | None = None) -> tuple[Blocks[Counted], Sequence[Census]]:
    """By a join, so that neither text need fit one machine. Also returns the census of each."""
    others = here.numbers().map(lambda _: NO_UNITS) if there is None else there
    local = here.map(lambda own, other: (own.first, *units.tally(own, other)), others).cache()
    totals = all_reduce(local.map(lambda own: [own[1]])).map(lambda got: got[0])
    found = np.sum(local.map(lambda own, got: units.census(own[1], got), totals).collect(), axis=0)
    censuses = [Census(tokens / ONE, types.astype(np.float64)) for tokens, types in found]
    return local.map(lambda own, got: units.with_totals(own[0], own[1], own[2], got), totals), censuses


def count_ngrams(text: Blocks[Lines], reference: Blocks[Lines], order: int, broadcast: bool) -> Blocks[Counted]:
    """Which n-grams the reference has. A broadcast is faster; a join needs both in the same number of blocks."""

    def ngrams(own: Lines) -> Units:
        return units.ngrams(own.tokens.rows, order, word_keys(own.tokens.words))

    if not broadcast:
        return count_units(text.map(ngrams), reference.map(ngrams))[0]
    keys = distinct(np.concatenate(reference.map(lambda own: distinct(ngrams(own).keys)).collect()))
    shared = text.context.broadcast(key_set(keys))
    return text.map(lambda own: units.look_up(ngrams(own), shared.value))


def take_with_decay(
    counted: Blocks[Counted],
    rows: Blocks[Int64Array],
    value: Callable[[Counted], Array],
    sizes: Int32Array,
    eligible: BoolArray,
    rate: float,
    budget: Budget,
) -> decay.Taken:
    """Exactly the greedy choice. Where the driver cannot hold all candidates, it asks for the best ones again."""
    context, room = counted.context, DRIVER_FEATURES // counted.count
    lines = context.broadcast((sizes, eligible))

    def offer(own: Counted, numbers: Int64Array) -> decay.Offers:
        return decay.offers_of(own, value(own), numbers, lines.value[0][numbers], lines.value[1][numbers])

    offers, taken = counted.map(offer, rows).cache(), decay.NOTHING_TAKEN
    while True:
        left = Budget(budget.lines - len(taken.rows), budget.words - int(sizes[taken.rows].sum()))
        if not (left.lines and left.words):
            return taken
        shared = context.broadcast(taken)
        lists = offers.map(lambda own, now=shared, left=left: decay.shortlist(own, now.value, rate, left, room))  # type: ignore[misc]
        parts, rests = zip(*lists.stream(), strict=True)
        taken = decay.take_more(decay.merge(parts), taken, rate, left, min(rests))
        shared.unpersist()
        if min(rests) == decay.LAST:
            return taken


def closest_to_dev_first(run: Run, languages: Sequence[Language]) -> Int64Array:
    """The usable lines, those that share most with the first language's dev set first."""
    (system, text, dev), rows = languages[0], np.flatnonzero(usable_in_all(languages))
    if not dev:
        return rows
    reference = token_blocks(spool_lines(run, (source for source, _ in dev)), 1, cleaning_of(system))
    counted = count_ngrams(text.blocks, reference, len(COVERAGE_WEIGHTS), broadcast=True)
    found = counted.map(lambda own, lines: (lines.rows, coverage(own, COVERAGE_WEIGHTS)), text.blocks)
    return rows[np.argsort(-per_line(found, len(text.sizes))[rows], kind="stable")]
