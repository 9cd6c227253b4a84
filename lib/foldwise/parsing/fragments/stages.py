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
from foldwise.parsing.fragments.growing import Block, Level, Occurrences
from foldwise.parsing.fragments.reading import Treebank
from foldwise.parsing.fragments.reduction import Rules
from foldwise.parsing.fragments.settings import FragmentSettings
from foldwise.progress import log

ROOM = 40_000_000  # occurrences of fragments in a block
BY_EM, BY_SHORTEST = ("cvem", "em", "resampling"), ("dop-star", "backoff")


def _next_level(blocks: Blocks[Block], levels: list[Blocks[Level]], least: int) -> Blocks[Level]:
    with collected() as release:
        candidates: Blocks[Any] = blocks.map(lambda own, *smaller: growing.grow(own, smaller, ROOM), *levels).cache()
        if any(candidates.map(lambda own: own is None).collect()):
            raise InputError(
                f"there are too many fragments of {len(levels) + 1} productions to hold.\n"
                "Leave out --all-fragments, or give a smaller --max-fragment-size or more --partitions."
            )
        totals = all_reduce(candidates.map(lambda own: [growing.tally(own)]))
    level = candidates.map(lambda own, got: growing.frequent(own, got[0], least), totals).cache()
    release()
    return level


def extract(blocks: Blocks[Block], settings: FragmentSettings) -> tuple[Blocks[Occurrences], int]:
    """Every production, and the larger fragments that recur. Also returns how many they are."""
    largest = 1 if settings.estimator == "pcfg" else np.inf if settings.all_fragments else settings.max_fragment_size
    levels: list[Blocks[Level]] = []
    sizes: list[int] = []
    while len(levels) < largest and sizes[-1:] != [0]:
        levels.append(_next_level(blocks, levels, 2 if levels and not settings.all_fragments else 1))
        sizes.append(sum(levels[-1].map(lambda own: int(own.owned.sum())).collect()))
        log.info(f"  size {len(levels)}: {sizes[-1]:,} fragments")
    return blocks.map(lambda own, *every: growing.joined(own.trees, every), *levels), sum(sizes)


def _averaged(treebank: Treebank, found: Blocks[Occurrences], used: Blocks[Array]) -> Blocks[Array]:
    """Scale each fold's uses of a label to the same sum, which makes their total the mean of the folds' estimates."""
    blocks, labels = treebank.blocks, len(treebank.labels)
    folds = 1 + max(blocks.map(lambda own: int(own.fold.max(initial=0))).collect())
    sums = np.sum(
        blocks.map(
            lambda own, at, uses: forests.by_fold_and_label(own, at, uses, folds, labels), found, used
        ).collect(),
        axis=0,
    )
    scale = sums.sum(axis=0) / np.maximum(np.count_nonzero(sums, axis=0), 1) / np.maximum(sums, 1)
    return blocks.map(lambda own, at, uses: uses * scale[own.fold, own.trees.label][at.node], found, used)


def count_uses(
    treebank: Treebank, found: Blocks[Occurrences], settings: FragmentSettings, em: EmSettings, seed: int
) -> tuple[Blocks[Float64Array], list[float]]:
    """How often the treebank's derivations use each fragment, and the log-likelihood of each iteration of EM."""
    name, prior, likelihoods = settings.estimator, settings.segmentation_prior, list[float]()
    if name not in BY_EM + BY_SHORTEST:
        return found.map(lambda own: np.zeros(len(own.keys))), []
    held_out = name not in ("em", "backoff")
    built = treebank.blocks.map(
        lambda own, at: forests.derivations(own, at, held_out, name == "resampling", prior), found
    )
    if name in BY_EM:
        built = built.cache()
        title, parameters = (
            "cross-validated " * held_out + "log-likelihood",
            built.map(lambda own: own.parameters).cache(),
        )
        weights, likelihoods = estimate(built.map(lambda own: own.forests), parameters, em, seed, title)
        used = built.map(forests.uses, weights)
    else:
        used = built.map(lambda own: forests.uses(own, forests.shortest(own.parameters)))
    used = _averaged(treebank, found, used.cache()) if name == "resampling" else used

    def tally(own: Occurrences, uses: Array) -> list[Tally]:
        order = np.argsort(own.keys)
        return [Tally(own.keys[order], (sum_by(own.fragment, np.rint(uses * np.float64(ONE)), len(order))[order],))]

    def totals(own: Occurrences, got: list[Totals]) -> Float64Array:
        uses = np.empty(len(own.keys))
        uses[np.argsort(own.keys)] = got[0].sums[0] / ONE
        return uses

    return found.map(totals, all_reduce(found.map(tally, used))), likelihoods


def weigh(
    treebank: Treebank, found: Blocks[Occurrences], uses: Blocks[Float64Array], settings: FragmentSettings
) -> Rules:
    """The driver holds the fragments that are kept, as any machine that parses must."""
    least = settings.min_expected_count if settings.estimator in (*BY_EM, "dop-star") else 0.0

    def describe(block: Block, own: Occurrences, used: Float64Array) -> inventory.Described:
        return inventory.describe(block.trees, own, used, (used >= least) | (np.arange(len(used)) < own.rules))

    kept = inventory.inventory_of(list(treebank.blocks.map(describe, found, uses).stream()), treebank.productions)
    return reduction.listed(kept, weights_of(kept, settings))


def goodman(treebank: Treebank, bonnema: bool) -> Rules:
    parts = treebank.blocks.map(lambda own: inventory.describe_subtrees(own.trees))
    return reduction.goodman(inventory.inventory_of(list(parts.stream()), treebank.productions), bonnema)
