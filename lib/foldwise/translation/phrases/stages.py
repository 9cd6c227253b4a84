"""Phrase pairs on Spark: extraction by map-reduce, EM over their lattices, and the table."""

import functools
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array
from foldwise.arrays.tally import Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import collected
from foldwise.cluster.checkpoints import NO_CHECKPOINTS, Checkpoints
from foldwise.cluster.exchanges import Ordering, all_reduce, in_ranges
from foldwise.cluster.sizing import shards_for
from foldwise.corpus.bitext import Bitext
from foldwise.em.forests import Forests, inside_outside, usable
from foldwise.em.settings import EmSettings
from foldwise.em.stages import estimate
from foldwise.progress import log
from foldwise.translation.phrases import candidates, statistics
from foldwise.translation.phrases.candidates import Candidates
from foldwise.translation.phrases.counting import Pairs, count_pairs, lean, pair_tallies, with_keys
from foldwise.translation.phrases.lattices import estimated, expected_counts, lattices
from foldwise.translation.phrases.lexical import link_tallies, word_factors
from foldwise.translation.phrases.scoring import Recipe, score
from foldwise.translation.phrases.settings import PhraseSettings
from foldwise.translation.phrases.sparing import spared_kinds
from foldwise.translation.phrases.statistics import NOTHING_EXPECTED, Census, Expected, Pruning
from foldwise.translation.phrases.table import PhraseTable

ROWS_PER_SHARD = 300_000
PRUNING = 8  # about so many pairs are extracted for each that EM keeps, or more


class Extraction(NamedTuple):
    bitext: Blocks[Bitext]
    stored: Blocks[Pairs]  # lean
    counted: Blocks[list[Totals]]  # the totals of `pair_tallies`, and then of `link_tallies`
    census: Census

    @property
    def pairs(self) -> Blocks[Pairs]:
        return self.stored.map(with_keys, self.bitext)


def extract(bitext: Blocks[Bitext], longest: int, folds: int, seed: int) -> Extraction:
    stored = bitext.map(lambda block: lean(count_pairs(block, longest, folds, seed))).cache()
    pairs = stored.map(with_keys, bitext)
    with collected() as release:
        totals = all_reduce(pairs.map(lambda own, block: [*pair_tallies(own), *link_tallies(block)], bitext))
    counted = totals.cache()
    release()
    parts = stored.map(statistics.census, counted).collect()
    census = Census(*(np.sum(column, axis=0) for column in zip(*parts, strict=True)))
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
    """Each pair's expected counts under the estimator, and the log-likelihood of each iteration."""
    bitext, pairs, counted = extraction.bitext, extraction.pairs, extraction.counted
    if settings.estimator == "heuristic":
        return bitext.map(lambda _: NOTHING_EXPECTED), []
    cross_validate, prior = settings.estimator != "em", settings.segmentation_prior

    def admitted(totals: list[Totals]) -> BoolArray:
        return usable(totals[0].unions[0]) | (not cross_validate)

    def final_counts(block: Bitext, own: Pairs, forests: Forests, log_weights: Float64Array) -> Expected:
        return statistics.sparse(expected_counts(block, own, inside_outside(forests, log_weights, per_edge=True).edges))

    with collected() as release:
        forests = bitext.map(lambda block, own, got: lattices(block, own, admitted(got), prior), pairs, counted).cache()
        parameters = pairs.map(lambda own, got: estimated(own, admitted(got), prior)[0], counted).cache()
        found = estimate(
            forests, parameters, em, seed, "cross-validated " * cross_validate + "log-likelihood", checkpoints
        )
    expected = bitext.map(final_counts, extraction.stored, forests, found.log_weights).cache()
    release()
    return expected, found.likelihoods


def tabulate(
    extraction: Extraction,
    expected: Blocks[Expected],
    settings: PhraseSettings,
    features: list[str],
    hierarchical: bool,
) -> Blocks[PhraseTable]:
    """The table, in shards whose keys follow one another."""
    (bitext, stored, counted, census), pairs = extraction, extraction.pairs
    least = 0.0 if settings.estimator == "heuristic" else settings.least_expected
    extracted = int(census.by_source_length.sum())
    recipe = Recipe(features, hierarchical, census.once, census.twice, extracted)
    # Each shard passes through the driver's JVM whole, so their number follows the rows that they will hold.
    shards = max(shards_for(pairs.count), extracted // (ROWS_PER_SHARD * (1 if least < 0.01 else PRUNING)) + 1)
    summed, pruning = all_reduce(pairs.map(statistics.expected_tallies, counted, expected)), Pruning(least)
    if settings.spares:
        kinds = stored.map(functools.partial(statistics.kind_census, least=least), counted, expected, summed)
        pruning = Pruning(least, spared_kinds(*kinds.rows(lambda _, own: [own]).reduce(np.add)))

    def gather(block: Bitext, own: Pairs, totals: list[Totals], counts: Expected, sums: list[Totals]) -> Candidates:
        chosen = statistics.choose(own, totals, counts, sums, pruning)
        return candidates.gather(block, own, word_factors(block, totals[3:]), *chosen)

    # By pair first: every block has the commonest words, and by source they would all meet in one task.
    by_pair = Ordering(lambda own: own.pair_keys, candidates.take, candidates.merge)
    merged = in_ranges(bitext.map(gather, pairs, counted, expected, summed), by_pair)
    by_source = Ordering(lambda own: own.table.keys, candidates.take, candidates.by_source)
    ordered = in_ranges(merged.map(lambda own: candidates.by_source([candidates.one_per_pair(own)])), by_source, shards)
    return ordered.map(lambda own: score(own.table, own.statistics, recipe))
