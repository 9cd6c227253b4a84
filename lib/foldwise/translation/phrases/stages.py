"""Phrase pairs on Spark: extraction by map-reduce, EM over their lattices, and the table."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, join
from foldwise.arrays.tally import Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import collected
from foldwise.cluster.checkpoints import NO_CHECKPOINTS, Checkpoints
from foldwise.cluster.exchanges import Ordering, all_reduce, all_reduce_both, in_ranges
from foldwise.cluster.sizing import shards_for
from foldwise.corpus.bitext import Bitext
from foldwise.em.forests import EmParameters, Forests, inside_outside, usable
from foldwise.em.settings import EmSettings
from foldwise.em.stages import estimate
from foldwise.progress import log
from foldwise.thresholds import LARGE_TABLE
from foldwise.translation.phrases import candidates, growing, statistics
from foldwise.translation.phrases import table as tables
from foldwise.translation.phrases.candidates import CandidatePairs
from foldwise.translation.phrases.counting import BlockPairs, count_pairs, pair_tallies, with_keys, without_keys
from foldwise.translation.phrases.good_turing import kinds_to_keep
from foldwise.translation.phrases.lattices import expected_counts, lattices
from foldwise.translation.phrases.lexical import link_tallies, word_factors
from foldwise.translation.phrases.scoring import Recipe, score
from foldwise.translation.phrases.settings import PhraseSettings
from foldwise.translation.phrases.statistics import NOTHING_EXPECTED, Expected, PairCensus, Pruning
from foldwise.translation.phrases.table import PhraseTable

ROWS_PER_SHARD = 300_000
MOST_BLOCKS_WITH_KEYS = 8  # beyond these, scratch disk counts for more than the time to hash the pairs again
PRUNING = 8  # about so many pairs are extracted for each that EM keeps, or more


class Extraction(NamedTuple):
    bitext: Blocks[Bitext]
    stored: Blocks[BlockPairs]  # without their keys, if the corpus is large
    counted: Blocks[list[Totals]]  # the totals of `pair_tallies`
    census: PairCensus

    @property
    def pairs(self) -> Blocks[BlockPairs]:
        return self.stored.map(with_keys, self.bitext)


def extract(bitext: Blocks[Bitext], longest: int, folds: int, seed: int) -> Extraction:
    """On a cluster, two executors keep each block's pairs and their totals, so that losing one repeats none of this."""
    counted_pairs = bitext.map(lambda block: count_pairs(block, longest, folds, seed))
    if bitext.count > MOST_BLOCKS_WITH_KEYS:
        counted_pairs = counted_pairs.map(without_keys)
    stored = counted_pairs.cache(copies=2)
    pairs = stored.map(with_keys, bitext)
    with collected() as release:
        totals = all_reduce(pairs.map(pair_tallies))
    counted = totals.cache(copies=2)
    release()
    parts = stored.map(statistics.census, counted).collect()
    census = PairCensus(*(np.sum(column, axis=0) for column in zip(*parts, strict=True)))
    log.info(
        f"  {census.by_source_length.sum():,} phrase pairs, of which {census.usable:,} occur in more than one fold"
    )
    return Extraction(bitext, stored, counted, census)


def expect(
    extraction: Extraction,
    settings: PhraseSettings,
    em: EmSettings,
    seed: int,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
) -> tuple[Blocks[Expected], list[float]]:
    """Return each pair's expected counts under the estimator, and the log-likelihood of each iteration."""
    bitext = extraction.bitext
    pairs = extraction.pairs
    if settings.estimator == "heuristic":
        return bitext.map(lambda _: NOTHING_EXPECTED), []
    cross_validate = settings.estimator != "em"
    prior = settings.segmentation_prior
    objective = "cross-validated log-likelihood" if cross_validate else "log-likelihood"

    def block_lattices(block: Bitext, block_pairs: BlockPairs, totals: list[Totals]) -> tuple[Forests, EmParameters]:
        return lattices(block, block_pairs, usable(totals[0].unions[0]) | (not cross_validate), prior)

    def final_counts(block: Bitext, block_pairs: BlockPairs, forests: Forests, log_weights: Float64Array) -> Expected:
        posteriors = inside_outside(forests, log_weights, per_edge=True).edges
        return statistics.sparse(expected_counts(block, block_pairs, posteriors))

    with collected() as release:
        with_parameters = bitext.map(block_lattices, pairs, extraction.counted).cache()
        forests = with_parameters.map(lambda both: both[0])
        parameters = with_parameters.map(lambda both: both[1])
        estimates = estimate(forests, parameters, em, seed, objective, checkpoints)
    expected = bitext.map(final_counts, extraction.stored, forests, estimates.log_weights).cache()
    release()
    return expected, estimates.likelihoods


def tabulate(
    extraction: Extraction,
    expected: Blocks[Expected],
    settings: PhraseSettings,
    features: list[str],
    hierarchical: bool,
    room: int = LARGE_TABLE,
    after: Blocks[Bitext] | None = None,
) -> Blocks[PhraseTable]:
    """Prune and score the pairs. Returns the table, in shards whose keys follow one another.

    Pairs that EM has no use for may fill it up to `room`. If the sentences are added `after` others, the lexical
    weights learn from those too.
    """
    bitext, stored, counted, census = extraction
    pairs = extraction.pairs
    least = 0.0 if settings.estimator == "heuristic" else settings.least_expected
    extracted = int(census.by_source_length.sum())
    recipe = Recipe(features, hierarchical, census.once, census.twice, extracted)
    # Each shard passes through the driver's JVM whole, so their number follows the rows that they will hold.
    extracted_per_row = 1 if least < 0.01 else PRUNING
    shards = max(shards_for(pairs.count), extracted // (ROWS_PER_SHARD * extracted_per_row) + 1)
    summed = all_reduce(pairs.map(statistics.expected_tallies, counted, expected))
    pruning = Pruning(least)
    if settings.spares:
        by_block = stored.map(functools.partial(statistics.kind_census, least=least), counted, expected, summed)
        all_by_kind, unwanted_by_kind = by_block.rows(lambda _, counts: [counts]).reduce(np.add)
        pruning = Pruning(least, kinds_to_keep(all_by_kind, unwanted_by_kind, room))

    def gather(
        block: Bitext,
        block_pairs: BlockPairs,
        totals: list[Totals],
        counts: Expected,
        sums: list[Totals],
        factors: list[Float64Array],
    ) -> CandidatePairs:
        chosen, chosen_statistics = statistics.choose(block_pairs, totals, counts, sums, pruning)
        return candidates.gather(block, block_pairs, factors, chosen, chosen_statistics)

    links = bitext.map(link_tallies)
    link_totals = all_reduce_both(links, after.map(link_tallies))[0] if after else all_reduce(links)
    lexical_factors = bitext.map(word_factors, link_totals)
    # By pair first: every block has the commonest words, and by source they would all meet in one task.
    by_pair = Ordering(lambda part: part.pair_keys, candidates.take, candidates.merge)
    merged = in_ranges(bitext.map(gather, pairs, counted, expected, summed, lexical_factors), by_pair)
    pruned = merged.map(lambda variants: candidates.by_source([candidates.one_per_pair(variants)]))
    by_source = Ordering(lambda part: part.table.keys, candidates.take, candidates.by_source)
    ordered = in_ranges(pruned, by_source, shards)
    return ordered.map(lambda shard: score(shard.table, shard.statistics, recipe))


def added_to(
    old_shard: Callable[[int, int], PhraseTable], old_pairs: int, new: Blocks[PhraseTable], features: list[str]
) -> Blocks[PhraseTable]:
    """Merge a table into an older one, of which a task reads range `i` of `n` by `old_shard(i, n)`."""
    by_source = Ordering(lambda table: table.keys, tables.take, lambda parts: tables.in_key_order(join(parts)))
    new = in_ranges(new, by_source, max(new.count, old_pairs // ROWS_PER_SHARD + 1))
    count = new.count
    both = new.map(lambda table, shard: growing.side_by_side(old_shard(shard, count), table), new.numbers()).cache()
    return both.map(functools.partial(growing.grown, features=features), all_reduce(both.map(growing.target_tallies)))
