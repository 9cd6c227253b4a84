"""Estimating an n-gram model on Spark, as three sums by key and one shuffle into key order."""

import operator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Ragged, concatenate
from foldwise.arrays.tally import Tally, Totals, completed, only
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import collected
from foldwise.cluster.depot import ON_DRIVER, Depot
from foldwise.cluster.exchanges import Ordering, all_reduce, in_ranges
from foldwise.corpus.bitext import Bitext, sample_of
from foldwise.corpus.links import link_positions
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.progress import log
from foldwise.translation.lm import kneser_ney
from foldwise.translation.lm.classes import cluster
from foldwise.translation.lm.kneser_ney import FALLBACK, Adjusted, Ngrams
from foldwise.translation.lm.packing import extent, slots_of
from foldwise.translation.lm.streams import LinkedWords, Stream, stream_tokens
from foldwise.translation.lm.table import ENTRY, LOAD, PACKED_LOAD, homes_for, in_key_order

CLASS_SAMPLE = 3_000_000


def _adjust(ngrams: Blocks[Ngrams], order: int, prune_from: int) -> Blocks[Adjusted]:
    counted = all_reduce(ngrams.map(lambda own: [Tally(own.keys, (own.counts,))])).map(lambda got: got[0])

    def continuation_tally(own: Ngrams, seen: Totals) -> list[Tally]:
        return [only(seen.shared, own.keys, [kneser_ney.continuations(own, seen.owned)])]

    def adjusted(own: Ngrams, seen: Totals, got: list[Totals]) -> Adjusted:
        (continued,) = completed(seen.shared, [kneser_ney.continuations(own, seen.owned)], got[0])
        counts = kneser_ney.adjusted_counts(own, order, seen.sums[0], continued)
        return Adjusted(counts, (seen.sums[0] > 1) | (own.orders < prune_from), seen.owned, seen.shared)

    return ngrams.map(adjusted, counted, all_reduce(ngrams.map(continuation_tally, counted)))


def _discounts(census: Array, warn: bool) -> tuple[Array, list[int]]:
    table, undefined = np.zeros((len(census) + 1, 4)), []
    for order in range(1, len(census)):
        found = kneser_ney.discounts(census[order])
        table[order, 1:] = found or FALLBACK
        if found is None and census[order].any():
            undefined.append(order)
    if undefined and warn:
        log.warning(
            "the text is too small or too repetitive to estimate the language model's discounts of order "
            f"{', '.join(map(str, undefined))}. Falling back to {FALLBACK} there."
        )
    return table, undefined


def _merged(pieces: list[Array]) -> Array:
    return in_key_order(np.concatenate(pieces).view(ENTRY)[:, 0]).view(np.uint8).reshape(-1, ENTRY.itemsize)


class Estimated(NamedTuple):
    """What must be known of a model's slots to use them, and what a user may want to know."""

    order: int
    homes: int  # see `NgramTable`
    ngrams: list[int]  # how many of each order
    fallback_orders: list[int]  # those whose discounts the text does not define
    word_bits: int  # see `NgramTable`; 0 if it is not packed


def _write(ordered: Blocks[Array], homes: int, word_bits: int, path: Path, depot: Depot) -> None:
    """The last n-grams of a shard may overflow into the next one's slots, so the starts are worked out first."""
    shards, starts, name = ordered.map(lambda own: own.view(ENTRY)[:, 0]), [0], path.name
    for size, end in shards.map(lambda own: extent(own, homes, word_bits)).collect()[:-1]:
        starts.append(max(starts[-1] + size, end))

    def slots(entries: Array, at: int) -> dict[str, Array]:
        return {name: slots_of(entries, homes, word_bits, starts[at], at == len(starts) - 1)}

    depot.write(path.parent, shards.map(slots, shards.numbers()))


def estimate_ngrams(
    text: Blocks[Ragged],
    order: int,
    path: Path,
    prune_from: int | None = None,
    warn: bool = True,
    word_bits: int = 0,
    depot: Depot = ON_DRIVER,
) -> Estimated:
    """Write the model's slots to `path`, packed if `word_bits` says how wide its tokens are.

    From order `prune_from` (at least 2), n-grams seen once are left out.
    """
    ngrams = text.map(lambda own: kneser_ney.count_ngrams(own, order)).cache()
    with collected() as release:
        adjusted = _adjust(ngrams, order, prune_from or order + 1)

    def survey(own: Ngrams, counts: Adjusted) -> tuple[Adjusted, list[Tally], Array, Array]:
        contexts = kneser_ney.context_statistics(own, counts)
        tally = only(counts.shared, own.keys, list(contexts[:-1].T))
        return counts, [tally], kneser_ney.census(own, counts, order), contexts[-1].copy()

    surveyed = ngrams.map(survey, adjusted).cache()
    release()
    census, empty_context = (
        np.sum(part, axis=0) for part in zip(*surveyed.map(lambda own: own[2:]).collect(), strict=True)
    )
    discounts, undefined = _discounts(census, warn)
    sizes = census[1:, -1].tolist()
    homes = homes_for(sum(sizes) + 1, PACKED_LOAD if word_bits else LOAD)
    words = sizes[0]  # the start of a sentence is among them, and stands in for the unknown word
    sizes[0] += 1

    def interpolate(own: Ngrams, counts: Adjusted, got: list[Totals], block: int) -> Array:
        contexts = kneser_ney.context_statistics(own, counts)
        contexts[np.flatnonzero(counts.shared)] = np.column_stack(got[0].sums)
        contexts[-1] = empty_context
        entries = kneser_ney.entries(own, counts, contexts, discounts, words, first=block == 0)
        return entries.view(np.uint8).reshape(-1, ENTRY.itemsize)  # NumPy copies and pickles records slowly

    contexts = all_reduce(surveyed.map(lambda own: own[1]))
    pieces = ngrams.map(interpolate, surveyed.map(lambda own: own[0]), contexts, ngrams.numbers())
    ordered = in_ranges(pieces, Ordering(lambda own: own.view(ENTRY)["key"][:, 0], operator.getitem, _merged))
    _write(ordered.cache(), homes, word_bits, path, depot)
    return Estimated(order, homes, sizes, undefined, word_bits)


def word_classes(bitext: Blocks[Bitext], vocabulary: Vocabulary, count: int, seed: int) -> Array:
    """Per side and word. Each side is clustered in one task, on a sample of at most about CLASS_SAMPLE words."""
    share, size = CLASS_SAMPLE / int(vocabulary.target_counts.sum()), len(vocabulary)

    def sample(block: Bitext) -> list[Ragged]:
        chosen = sample_of(block, share, seed + 1)
        return [chosen.source, chosen.target]

    return np.stack(bitext.shuffle(sample, 2).map(lambda got: cluster(concatenate(got), size, count)).collect())


def stream_text(bitext: Blocks[Bitext], alone: Blocks[Ragged], stream: Stream, classes: Array) -> Blocks[Ragged]:
    """The corpus as a stream's tokens. The streams that need no source also take in the further target text."""
    shared = bitext.context.broadcast(classes)

    def tokens(block: Bitext, more: Ragged) -> Ragged:
        target = concatenate([block.target, more]) if stream in ("words", "classes") else block.target
        text = LinkedWords(block.source.items, target.items, link_positions(block.links, block.source, block.target))
        return Ragged(target.first, stream_tokens(stream, text, shared.value))

    return bitext.map(tokens, alone)
