"""A grammar on Spark: fragments by map-reduce, and EM over their derivations."""

from typing import Any

import numpy as np

from foldwise.arrays.flat import Array, Float64Array
from foldwise.arrays.keys import sum_by
from foldwise.arrays.tally import ONE, Tally, Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import collected
from foldwise.cluster.exchanges import all_reduce
from foldwise.em.settings import EmSettings
from foldwise.em.stages import estimate
from foldwise.errors import InputError
from foldwise.parsing.fragments import forests, growing, inventory, reduction
from foldwise.parsing.fragments.estimators import weights_of
from foldwise.parsing.fragments.growing import Block, FragmentLevel, FragmentOccurrences
from foldwise.parsing.fragments.reading import Treebank
from foldwise.parsing.fragments.reduction import Rules
from foldwise.parsing.fragments.settings import FragmentSettings
from foldwise.progress import log

ROOM = 40_000_000  # occurrences of fragments in a block
BY_EM = ("cvem", "em", "resampling")  # the estimators that count uses by EM
BY_SHORTEST = ("dop-star", "backoff")  # and those that count them in the shortest derivations


def _next_level(blocks: Blocks[Block], levels: list[Blocks[FragmentLevel]], least: int) -> Blocks[FragmentLevel]:
    """Return the fragments of the next size that occur at least `least` times."""
    with collected() as release:
        candidates: Blocks[Any] = blocks.map(
            lambda block, *smaller: growing.grow(block, smaller, ROOM), *levels
        ).cache()
        if any(candidates.map(lambda level: level is None).collect()):
            raise InputError(
                f"there are too many fragments of {len(levels) + 1} productions to hold.\n"
                "Leave out --all-fragments, or give a smaller --max-fragment-size or more --partitions."
            )
        totals = all_reduce(candidates.map(lambda level: [growing.tally(level)]))
    kept = candidates.map(lambda level, summed: growing.frequent(level, summed[0], least), totals).cache()
    release()
    return kept


def extract(blocks: Blocks[Block], settings: FragmentSettings) -> tuple[Blocks[FragmentOccurrences], int]:
    """Find every production, and the larger fragments that recur. Also return how many they are."""
    largest: float = settings.max_fragment_size
    if settings.estimator == "pcfg":
        largest = 1
    elif settings.all_fragments:
        largest = np.inf
    levels: list[Blocks[FragmentLevel]] = []
    total = 0
    while len(levels) < largest:
        least = 2 if levels and not settings.all_fragments else 1
        levels.append(_next_level(blocks, levels, least))
        count = sum(levels[-1].map(lambda level: int(level.owned.sum())).collect())
        log.info(f"  size {len(levels)}: {count:,} fragments")
        total += count
        if not count:
            break
    return blocks.map(lambda block, *block_levels: growing.joined(block.trees, block_levels), *levels), total


def _averaged(treebank: Treebank, fragments: Blocks[FragmentOccurrences], used: Blocks[Array]) -> Blocks[Array]:
    """Scale each fold's uses of a label to the same sum, which makes their total the mean of the folds' estimates."""
    blocks = treebank.blocks
    labels = len(treebank.labels)
    folds = 1 + max(blocks.map(lambda block: int(block.fold.max(initial=0))).collect())

    def block_sums(block: Block, occurrences: FragmentOccurrences, uses: Array) -> Array:
        return forests.by_fold_and_label(block, occurrences, uses, folds, labels)

    sums = np.sum(blocks.map(block_sums, fragments, used).collect(), axis=0)
    mean = sums.sum(axis=0) / np.maximum(np.count_nonzero(sums, axis=0), 1)
    scale = mean / np.maximum(sums, 1)

    def scaled(block: Block, occurrences: FragmentOccurrences, uses: Array) -> Array:
        return uses * scale[block.fold, block.trees.label][occurrences.node]

    return blocks.map(scaled, fragments, used)


def _tally_uses(occurrences: FragmentOccurrences, uses: Array) -> list[Tally]:
    """Sum the uses of each fragment's occurrences, in fixed point and in order of key."""
    order = np.argsort(occurrences.keys)
    sums = sum_by(occurrences.fragment, np.rint(uses * np.float64(ONE)), len(order))
    return [Tally(occurrences.keys[order], (sums[order],))]


def _total_uses(occurrences: FragmentOccurrences, totals: list[Totals]) -> Float64Array:
    """Put the totals of `_tally_uses` back in the order of the fragments."""
    uses = np.empty(len(occurrences.keys))
    uses[np.argsort(occurrences.keys)] = totals[0].sums[0] / ONE
    return uses


def count_uses(
    treebank: Treebank, fragments: Blocks[FragmentOccurrences], settings: FragmentSettings, em: EmSettings, seed: int
) -> tuple[Blocks[Float64Array], list[float]]:
    """Return how often the treebank's derivations use each fragment, and the log-likelihood of each iteration of EM."""
    estimator = settings.estimator
    if estimator not in BY_EM + BY_SHORTEST:
        return fragments.map(lambda occurrences: np.zeros(len(occurrences.keys))), []
    cross_validate = estimator not in ("em", "backoff")
    per_fold = estimator == "resampling"
    prior = settings.segmentation_prior

    def derive(block: Block, occurrences: FragmentOccurrences) -> forests.TreeDerivations:
        return forests.derivations(block, occurrences, cross_validate, per_fold, prior)

    derivations = treebank.blocks.map(derive, fragments)
    likelihoods: list[float] = []
    if estimator in BY_EM:
        derivations = derivations.cache()
        title = "cross-validated log-likelihood" if cross_validate else "log-likelihood"
        parameters = derivations.map(lambda derived: derived.parameters).cache()
        weights, likelihoods = estimate(derivations.map(lambda derived: derived.forests), parameters, em, seed, title)
        used = derivations.map(forests.uses, weights)
    else:
        used = derivations.map(lambda derived: forests.uses(derived, forests.shortest(derived.parameters)))
    if per_fold:
        used = _averaged(treebank, fragments, used.cache())
    totals = all_reduce(fragments.map(_tally_uses, used))
    return fragments.map(_total_uses, totals), likelihoods


def weigh(
    treebank: Treebank, fragments: Blocks[FragmentOccurrences], uses: Blocks[Float64Array], settings: FragmentSettings
) -> Rules:
    """Prune and weigh the fragments. The driver holds those that are kept, as any machine that parses must."""
    least = settings.min_expected_count if settings.estimator in (*BY_EM, "dop-star") else 0.0

    def describe(block: Block, occurrences: FragmentOccurrences, used: Float64Array) -> inventory.Described:
        is_production = np.arange(len(used)) < occurrences.rules
        return inventory.describe(block.trees, occurrences, used, (used >= least) | is_production)

    parts = treebank.blocks.map(describe, fragments, uses)
    kept = inventory.inventory_of(list(parts.stream()), treebank.productions)
    return reduction.listed(kept, weights_of(kept, settings))


def goodman(treebank: Treebank, bonnema: bool) -> Rules:
    """Return Goodman's reduction of all the treebank's fragments."""
    parts = treebank.blocks.map(lambda block: inventory.describe_subtrees(block.trees))
    return reduction.goodman(inventory.inventory_of(list(parts.stream()), treebank.productions), bonnema)
