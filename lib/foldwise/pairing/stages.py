"""Pairing many documents: a sample of them teaches one lexicon, with which tasks then align them all."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from foldwise.beads.aligning import Knowledge, Pair, align, learn, pairs_of
from foldwise.beads.lexicon import NO_LEXICON
from foldwise.cluster.run import Run
from foldwise.pairing.partners import Partners
from foldwise.pairing.reading import PackedPartners, ReadPartners, read_partners
from foldwise.pairing.settings import PairingSettings
from foldwise.translation.model.model import Model

T = TypeVar("T")
SMALL_INPUT = 2_000_000  # bytes that this process pairs sooner than Spark would
BATCH_BYTES = 200_000  # of small documents that travel together
SAMPLE = 20_000  # sentences that are learnt from
ROUNDS = 2  # of learning


class Paired(NamedTuple):
    """What became of a document and its translation."""

    pairs: list[Pair]
    sentences: tuple[int, int]  # of the source, and of the target
    unpaired: tuple[int, int]


def _size_of(partners: Partners) -> int:
    return sum(document.task.file.path.stat().st_size for document in partners)


def _batches(all_partners: Sequence[Partners]) -> Iterator[list[PackedPartners]]:
    batch = []
    size = 0
    for partners in all_partners:
        batch.append(PackedPartners.of(partners))
        size += _size_of(partners)
        if size >= BATCH_BYTES:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


class Documents:
    """Documents that have been read: in this process if they are few, and else in Spark's blocks."""

    def __init__(self, run: Run, partners: Sequence[Partners], settings: PairingSettings) -> None:
        size = sum(map(_size_of, partners))
        self._blocks = None
        self._here = []
        if not run.asks_for_spark and (size <= SMALL_INPUT or len(partners) == 1):
            self._here = [read_partners(own, settings) for own in partners]
            return
        # Only now is Spark worth importing.
        from foldwise.cluster.batches import Numbered, block_count, numbered_batches

        def read_block(block: Numbered[PackedPartners]) -> list[tuple[int, ReadPartners]]:
            return [
                (number, packed.read(settings)) for first, batch in block for number, packed in enumerate(batch, first)
            ]

        packed_blocks = numbered_batches(run, _batches(partners), lambda count: min(count, block_count(run, size)))
        self._blocks = packed_blocks.map(read_block).cache()

    def map(self, function: Callable[[ReadPartners], T], every: int = 1) -> Iterator[T]:
        """Yield a function's result for each pair of documents in order, or only for every so many."""
        if self._blocks is None:
            return map(function, self._here[::every])
        by_block = self._blocks.map(lambda block: [function(read) for number, read in block if number % every == 0])
        return (result for results in by_block.stream() for result in results)


def pair_up(knowledge: Knowledge, read: ReadPartners) -> Paired:
    sources = read.source.spelt
    targets = read.target.spelt
    if read.is_paired:
        pairs = [Pair(source, target, 1.0, 0) for source, target in zip(sources, targets, strict=False)]
        return Paired(pairs, (len(sources), len(targets)), (len(sources) - len(targets), 0))
    beads = align(read.source.text, read.target.text, knowledge)
    unpaired_sources = len(sources) - int(np.sum(beads.source_end - beads.source_start))
    unpaired_targets = len(targets) - int(np.sum(beads.target_end - beads.target_start))
    return Paired(pairs_of(beads, sources, targets), (len(sources), len(targets)), (unpaired_sources, unpaired_targets))


def _thinned(items: Sequence[T], share: float) -> list[T]:
    """Return a share of the items, evenly spread."""
    chosen = np.linspace(0, len(items) - 1, math.ceil(share * len(items)))
    return [items[index] for index in chosen.round().astype(int)]


def _sample_pairs(knowledge: Knowledge, share: float, read: ReadPartners) -> list[Pair]:
    return _thinned(pair_up(knowledge, read).pairs, share)


def learn_from(documents: Documents, model: Model | None) -> Knowledge:
    """Align a sample of the documents, learn from its likely pairs, and do so again with what was learnt."""
    sizes = np.array(list(documents.map(lambda read: len(read.source.spelt))))
    every = max(1, min(int(sizes.sum()) // SAMPLE, len(sizes) // 20))
    share = min(1.0, SAMPLE / max(1, sizes[::every].sum()))
    dictionary = NO_LEXICON
    if model:
        from foldwise.pairing.dictionary import dictionary_of

        samples = documents.map(lambda read: _thinned(read.source.spelt, share), every)
        dictionary = dictionary_of(model, (sentence for sample in samples for sentence in sample))
    knowledge = Knowledge(dictionary)
    for _ in range(ROUNDS):
        by_document = documents.map(functools.partial(_sample_pairs, knowledge, share), every)
        knowledge = learn([pair for pairs in by_document for pair in pairs], dictionary)
    return knowledge
