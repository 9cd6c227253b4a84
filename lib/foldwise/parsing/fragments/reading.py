"""A treebank on Spark: blocks of binarised trees, under one numbering of labels and words."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array
from foldwise.arrays.threads import batched
from foldwise.cluster.batches import Numbered, sized_batches
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import folds_of
from foldwise.corpus.terminals import Terminals
from foldwise.errors import InputError
from foldwise.files.parallel import names
from foldwise.parsing.fragments import growing, inventory
from foldwise.parsing.fragments.growing import Block
from foldwise.parsing.fragments.inventory import Productions
from foldwise.parsing.fragments.settings import TreebankSettings
from foldwise.parsing.trees.binary import Binary, Label, binarise
from foldwise.parsing.trees.treebank import TreebankEntry, entries, read_trees
from foldwise.progress import log
from foldwise.storage.paths import InputFile

GROWTH = 5  # a block of trees needs so many times the memory of as much parallel text
BATCH = 100  # entries


class Treebank(NamedTuple):
    blocks: Blocks[Block]  # cached
    labels: list[Label]
    terminals: Terminals
    productions: Productions
    counts: dict[str, Any]


class _LocalTrees(NamedTuple):
    """A block's trees, before labels and words have the whole treebank's numbers."""

    trees: Binary
    lines: Array  # per tree: the number of its entry in the whole treebank, from 1
    labels: list[Label]
    words: dict[int, tuple[str, int]]  # by number, with its count
    empty: int  # how many trees were dropped for having no words


def _read(batches: Numbered[TreebankEntry], settings: TreebankSettings) -> _LocalTrees | InputError:
    """Read a block's trees. A fault is returned, so that the user hears of the first one and not of a failed task."""
    try:
        trees = read_trees([entry for _, batch in batches for entry in batch], settings.function_tags)
    except InputError as error:
        return error
    binary, labels = binarise(trees, settings.horizontal, settings.vertical, settings.binarisation == "left")
    has_words = trees.nodes.size[trees.nodes.first[:-1]] > 0
    place_in_entry = np.arange(len(has_words)) - np.searchsorted(trees.entry, trees.entry)
    entries_before = batches[0][0] if batches else 0
    lines = trees.entry + entries_before + 1 + (place_in_entry << 40)
    used, counts = np.unique(binary.word[binary.word >= 0], return_counts=True)
    words = {word: (trees.names[word], count) for word, count in zip(used.tolist(), counts.tolist(), strict=True)}
    return _LocalTrees(binary, lines[has_words][::-1], labels, words, int((~has_words).sum()))


def _vocabularies(read: Blocks[Any]) -> tuple[list[Label], Counter[str], int]:
    """Return all blocks' labels in order, their words' counts and their number of empty trees, or raise their fault."""

    def without_trees(local: _LocalTrees | InputError) -> Any:
        return local if isinstance(local, InputError) else (local.labels, local.words, local.empty)

    labels: set[Label] = set()
    word_counts = Counter[str]()
    empty = 0
    for result in read.map(without_trees).stream(ahead=16):
        if isinstance(result, InputError):
            raise result
        block_labels, block_words, block_empty = result
        labels.update(block_labels)
        word_counts.update(dict(block_words.values()))
        empty += block_empty
    return sorted(labels), word_counts, empty


def _count_productions_and_trees(block: Block) -> tuple[Productions, int]:
    per_node = Productions(growing.productions(block.trees), np.ones(len(block.fold), np.int64))
    return inventory.count_productions([per_node]), len(block.trees.first) - 1


def read_treebank(run: Run, files: Sequence[InputFile], encoding: str | None, settings: TreebankSettings) -> Treebank:
    batches = batched(entries(files, encoding), BATCH)
    spread = sized_batches(run, batches, lambda batch: GROWTH * sum(len(entry.text) for entry in batch))
    seed = run.settings.seed
    read: Blocks[Any] = spread.map(lambda numbered: _read(numbered, settings)).cache()
    labels, word_counts, empty = _vocabularies(read)
    if not word_counts:
        raise InputError(f"{names(files)} has no tree with a word in it. Check that it is the right file.")
    terminals = Terminals.of(word_counts, settings.min_word_count)
    shared = run.spark.broadcast(({label: i for i, label in enumerate(labels)}, terminals))

    def renumber(local: _LocalTrees) -> Block:
        label_ids, shared_terminals = shared.value
        label = np.array([label_ids[local_label] for local_label in local.labels], np.int32)
        word = np.full(max(local.words, default=0) + 2, -1, np.int32)  # the last entry keeps -1 as it is
        word[list(local.words)] = shared_terminals.number(name for name, _ in local.words.values())
        trees = local.trees._replace(label=label[local.trees.label], word=word[local.trees.word])
        fold_of_tree = folds_of(local.lines, settings.folds, seed).astype(np.uint8)
        return Block(trees, np.repeat(fold_of_tree, np.diff(trees.first)))

    blocks = read.map(renumber).cache()
    productions, tree_counts = zip(*blocks.map(_count_productions_and_trees).collect(), strict=True)
    dropped = f"{empty} that have no words" if empty else "none"
    log.info(f"  read {sum(tree_counts):,} trees; dropped {dropped}")
    facts = {"trees": sum(tree_counts), "dropped": {"no words": empty} if empty else {}, "words": word_counts.total()}
    return Treebank(blocks, labels, terminals, inventory.count_productions(productions), facts)
