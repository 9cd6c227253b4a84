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
from foldwise.files.paths import InputFile
from foldwise.parsing.fragments import growing, inventory
from foldwise.parsing.fragments.growing import Block
from foldwise.parsing.fragments.inventory import Productions
from foldwise.parsing.fragments.settings import TreebankSettings
from foldwise.parsing.trees.binary import Binary, Label, binarise
from foldwise.parsing.trees.treebank import Entry, entries, read_trees
from foldwise.progress import log

GROWTH = 5  # a block of trees needs so many times the memory of as much parallel text
BATCH = 100  # entries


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


def read_treebank(run: Run, files: Sequence[InputFile], encoding: str | None, settings: TreebankSettings) -> Treebank:
    given = entries(files, encoding)
    spread = sized_batches(run, batched(given, BATCH), lambda batch: GROWTH * sum(len(entry.text) for entry in batch))
    seed = run.settings.seed
    read: Blocks[Any] = spread.map(lambda own: _read(own, settings)).cache()
    counts, found, empty = Counter[str](), set[Label](), 0
    for own in read.map(lambda own: own if isinstance(own, InputError) else own[2:]).stream(ahead=16):
        if isinstance(own, InputError):
            raise own
        found, empty = found.union(own[0]), empty + own[2]
        counts.update(dict(own[1].values()))
    if not counts:
        raise InputError(f"{names(files)} has no tree with a word in it. Check that it is the right file.")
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
        every = Productions(growing.productions(own.trees), np.ones(len(own.fold), np.int64))
        return inventory.count_productions([every]), len(own.trees.first) - 1

    blocks = read.map(renumber).cache()
    parts, trees = zip(*blocks.map(census).collect(), strict=True)
    log.info(f"  read {sum(trees):,} trees; dropped {empty or 'none'}{' that have no words' * bool(empty)}")
    facts = {"trees": sum(trees), "dropped": {"no words": empty} if empty else {}, "words": counts.total()}
    return Treebank(blocks, labels, terminals, inventory.count_productions(parts), facts)
