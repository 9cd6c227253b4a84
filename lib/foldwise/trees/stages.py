"""A grammar on Spark: the treebank's blocks, their fragments by map-reduce, and EM over their derivations."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from foldwise.corpus.bitext import folds_of
from foldwise.corpus.stages import block_count
from foldwise.corpus.terminals import Terminals
from foldwise.em.settings import EmSettings
from foldwise.em.stages import estimate
from foldwise.errors import InputError
from foldwise.runtime.arrays import Array, Float64Array
from foldwise.runtime.batches import Numbered, numbered_batches
from foldwise.runtime.blocks import Blocks, all_reduce
from foldwise.runtime.caches import collected
from foldwise.runtime.keys import sum_by
from foldwise.runtime.progress import log
from foldwise.runtime.run import Run
from foldwise.runtime.tally import ONE, Tally, Totals
from foldwise.trees import forests, fragments, inventory, reduction
from foldwise.trees.binary import Binary, Label, binarise
from foldwise.trees.estimators import weights_of
from foldwise.trees.fragments import Block, Level, Occurrences
from foldwise.trees.inventory import Productions
from foldwise.trees.reduction import Rules
from foldwise.trees.settings import FragmentSettings, TreebankSettings
from foldwise.trees.treebank import Entry, read_trees

GROWTH = 5  # a block of trees needs so many times the memory of as much parallel text
ROOM = 40_000_000  # occurrences of fragments in a block
BATCH = 100  # entries
BY_EM, BY_SHORTEST = ("cvem", "em", "resampling"), ("dop-star", "backoff")


class Treebank(NamedTuple):
    blocks: Blocks[Block]  # cached
    labels: list[Label]
    terminals: Terminals
    productions: Productions
    counts: dict[str, Any]


class _Read(NamedTuple):
    trees: Binary  # under the block's own numbers
    lines: Array  # per tree: the number of its entry in the whole treebank, from 1
    labels: list[Label]
    words: dict[int, tuple[str, int]]  # by number, with its count
    empty: int


def _read(batches: Numbered[Entry], settings: TreebankSettings) -> _Read | InputError:
    """A fault is handed back, so that the user hears of the first one and not of a failed task."""
    try:
        trees = read_trees([entry for _, batch in batches for entry in batch], settings.function_tags)
    except InputError as error:
        return error
    binary, labels = binarise(trees, settings.horizontal, settings.vertical, settings.binarisation == "left")
    worded = trees.nodes.size[trees.nodes.first[:-1]] > 0
    turn = np.arange(len(worded)) - np.searchsorted(trees.entry, trees.entry)  # among the trees on the same line
    lines = (trees.entry + (batches[0][0] if batches else 0) + 1 + (turn << 40))[worded][::-1]
    used, counts = np.unique(binary.word[binary.word >= 0], return_counts=True)
    words = {word: (trees.names[word], count) for word, count in zip(used.tolist(), counts.tolist(), strict=True)}
    return _Read(binary, lines, labels, words, int((~worded).sum()))


def read_treebank(run: Run, given: Iterable[Entry], settings: TreebankSettings) -> Treebank:
    size, seed, entries = 0, run.settings.seed, iter(given)

    def batches() -> Iterator[Sequence[Entry]]:
        nonlocal size
        while batch := list(itertools.islice(entries, BATCH)):
            size += sum(len(entry.text) for entry in batch)
            yield batch

    spread = numbered_batches(run, batches(), lambda _: block_count(run, GROWTH * size))
    read: Blocks[Any] = spread.map(lambda own: _read(own, settings)).cache()
    counts, found, empty = Counter[str](), set[Label](), 0
    for own in read.map(lambda own: own if isinstance(own, InputError) else own[2:]).stream(ahead=16):
        if isinstance(own, InputError):
            raise own
        found, empty = found.union(own[0]), empty + own[2]
        counts.update(dict(own[1].values()))
    if not counts:
        raise InputError("the treebank has no tree with a word in it. Check that it is the right file.")
    labels, terminals = sorted(found), Terminals.of(counts, settings.min_word_count)
    shared = run.spark.broadcast(({label: i for i, label in enumerate(labels)}, terminals))

    def renumber(own: _Read) -> Block:
        label, word = (
            np.array([shared.value[0][one] for one in own.labels], np.int32),
            np.full(max(own.words, default=0) + 2, -1, np.int32),
        )
        word[list(own.words)] = shared.value[1].number(name for name, _ in own.words.values())
        trees = own.trees._replace(label=label[own.trees.label], word=word[own.trees.word])
        return Block(trees, np.repeat(folds_of(own.lines, settings.folds, seed).astype(np.uint8), np.diff(trees.first)))

    def census(own: Block) -> tuple[Productions, int]:
        every = Productions(fragments.productions(own.trees), np.ones(len(own.fold), np.int64))
        return inventory.count_productions([every]), len(own.trees.first) - 1

    blocks = read.map(renumber).cache()
    parts, trees = zip(*blocks.map(census).collect(), strict=True)
    log.info(f"  read {sum(trees):,} trees; dropped {empty or 'none'}{' that have no words' * bool(empty)}")
    facts = {"trees": sum(trees), "dropped": {"no words": empty} if empty else {}, "words": counts.total()}
    return Treebank(blocks, labels, terminals, inventory.count_productions(parts), facts)


def _next_level(blocks: Blocks[Block], levels: list[Blocks[Level]], least: int) -> Blocks[Level]:
    with collected() as release:
        candidates: Blocks[Any] = blocks.map(lambda own, *smaller: fragments.grow(own, smaller, ROOM), *levels).cache()
        if any(candidates.map(lambda own: own is None).collect()):
            raise InputError(
                f"there are too many fragments of {len(levels) + 1} productions to hold.\n"
                "Leave out --all-fragments, or give a smaller --max-fragment-size or more --partitions."
            )
        totals = all_reduce(candidates.map(lambda own: [fragments.tally(own)]))
    level = candidates.map(lambda own, got: fragments.kept(own, got[0], least), totals).cache()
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
    return blocks.map(lambda own, *every: fragments.joined(own.trees, every), *levels), sum(sizes)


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
