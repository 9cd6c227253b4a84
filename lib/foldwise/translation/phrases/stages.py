"""Phrase pairs on Spark: extraction by map-reduce, EM over their lattices, and the table."""

import functools
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array
from foldwise.arrays.tally import Tally, Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import collected
from foldwise.cluster.checkpoints import NO_CHECKPOINTS, Checkpoints
from foldwise.cluster.exchanges import Ordering, all_reduce, in_ranges
from foldwise.cluster.sizing import shards_for
from foldwise.corpus.bitext import Bitext
from foldwise.em.forests import EmParameters, Forests, inside_outside, usable
from foldwise.em.settings import EmSettings
from foldwise.em.stages import estimate
from foldwise.progress import log
from foldwise.translation.phrases import candidates, statistics
from foldwise.translation.phrases.candidates import CandidatePairs
from foldwise.translation.phrases.counting import BlockPairs, count_pairs, pair_tallies, with_keys, without_keys
from foldwise.translation.phrases.good_turing import kinds_to_keep
from foldwise.translation.phrases.lattices import estimated, expected_counts, lattices
from foldwise.translation.phrases.lexical import link_tallies, word_factors
from foldwise.translation.phrases.scoring import Recipe, score
from foldwise.translation.phrases.settings import PhraseSettings
from foldwise.translation.phrases.statistics import NOTHING_EXPECTED, Expected, PairCensus, Pruning
from foldwise.translation.phrases.table import PhraseTable

ROWS_PER_SHARD = 300_000
PRUNING = 8  # about so many pairs are extracted for each that EM keeps, or more


class Extraction(NamedTuple):
    bitext: Blocks[Bitext]
    stored: Blocks[BlockPairs]  # without their keys
    counted: Blocks[list[Totals]]  # the totals of `pair_tallies`, and then of `link_tallies`
    census: PairCensus

    @property
    def pairs(self) -> Blocks[BlockPairs]:
        return self.stored.map(with_keys, self.bitext)


def extract(bitext: Blocks[Bitext], longest: int, folds: int, seed: int) -> Extraction:
    """On a cluster, two executors keep each block's pairs and their totals, so that losing one repeats none of this."""
    stored = bitext.map(lambda block: without_keys(count_pairs(block, longest, folds, seed))).cache(copies=2)
    pairs = stored.map(with_keys, bitext)

    def tallies(block_pairs: BlockPairs, block: Bitext) -> list[Tally]:
        return [*pair_tallies(block_pairs), *link_tallies(block)]

    with collected() as release:
        totals = all_reduce(pairs.map(tallies, bitext))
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

    def admitted(totals: list[Totals]) -> BoolArray:
        return usable(totals[0].unions[0]) | (not cross_validate)

    def block_forests(block: Bitext, block_pairs: BlockPairs, totals: list[Totals]) -> Forests:
        return lattices(block, block_pairs, admitted(totals), prior)

    def block_parameters(block_pairs: BlockPairs, totals: list[Totals]) -> EmParameters:
        return estimated(block_pairs, admitted(totals), prior)[0]

    def final_counts(block: Bitext, block_pairs: BlockPairs, forests: Forests, log_weights: Float64Array) -> Expected:
        posteriors = inside_outside(forests, log_weights, per_edge=True).edges
        return statistics.sparse(expected_counts(block, block_pairs, posteriors))

    with collected() as release:
        forests = bitext.map(block_forests, pairs, extraction.counted).cache()
        parameters = pairs.map(block_parameters, extraction.counted).cache()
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
) -> Blocks[PhraseTable]:
    """Prune and score the pairs. Returns the table, in shards whose keys follow one another."""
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
        pruning = Pruning(least, kinds_to_keep(all_by_kind, unwanted_by_kind))

    def gather(
        block: Bitext, block_pairs: BlockPairs, totals: list[Totals], counts: Expected, sums: list[Totals]
    ) -> CandidatePairs:
        chosen, chosen_statistics = statistics.choose(block_pairs, totals, counts, sums, pruning)
        link_totals = totals[3:]  # after the three of `pair_tallies`
        return candidates.gather(block, block_pairs, word_factors(block, link_totals), chosen, chosen_statistics)

    # By pair first: every block has the commonest words, and by source they would all meet in one task.
    by_pair = Ordering(lambda part: part.pair_keys, candidates.take, candidates.merge)
    merged = in_ranges(bitext.map(gather, pairs, counted, expected, summed), by_pair)
    pruned = merged.map(lambda variants: candidates.by_source([candidates.one_per_pair(variants)]))
    by_source = Ordering(lambda part: part.table.keys, candidates.take, candidates.by_source)
    ordered = in_ranges(pruned, by_source, shards)
    return ordered.map(lambda shard: score(shard.table, shard.statistics, recipe))
