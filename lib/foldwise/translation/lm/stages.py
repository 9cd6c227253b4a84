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
from foldwise.translation.lm.classes import NO_WORDS, cluster
from foldwise.translation.lm.kneser_ney import FALLBACK, Adjusted, Ngrams
from foldwise.translation.lm.packing import extent, slots_of
from foldwise.translation.lm.streams import LinkedWords, Stream, stream_tokens
from foldwise.translation.lm.table import ENTRY, LOAD, PACKED_LOAD, homes_for, in_key_order

CLASS_SAMPLE = 3_000_000  # words from which word classes are learnt


def _adjust(ngrams: Blocks[Ngrams], order: int, prune_from: int) -> Blocks[Adjusted]:
    """Sum each n-gram's occurrences across blocks, and then the distinct words before it."""
    tallies = ngrams.map(lambda block: [Tally(block.keys, (block.counts,))])
    counted = all_reduce(tallies).map(lambda totals: totals[0])

    def continuation_tally(block: Ngrams, seen: Totals) -> list[Tally]:
        return [only(seen.shared, block.keys, [kneser_ney.continuations(block, seen.owned)])]

    def adjusted(block: Ngrams, seen: Totals, totals: list[Totals]) -> Adjusted:
        (continued,) = completed(seen.shared, [kneser_ney.continuations(block, seen.owned)], totals[0])
        occurrences = seen.sums[0]
        counts = kneser_ney.adjusted_counts(block, order, occurrences, continued)
        unpruned = (occurrences > 1) | (block.orders < prune_from)
        return Adjusted(counts, unpruned, seen.owned, seen.shared)

    return ngrams.map(adjusted, counted, all_reduce(ngrams.map(continuation_tally, counted)))


def _discounts(census: Array, warn: bool) -> tuple[Array, list[int]]:
    """Return the discounts by order and count, and the orders for which the text defines none."""
    table = np.zeros((len(census) + 1, 4))
    undefined = []
    for order in range(1, len(census)):
        estimates = kneser_ney.discounts(census[order])
        table[order, 1:] = estimates or FALLBACK
        if estimates is None and census[order].any():
            undefined.append(order)
    if undefined and warn:
        log.warning(
            "the text is too small or too repetitive to estimate the language model's discounts of order "
            f"{', '.join(map(str, undefined))}. Falling back to {FALLBACK} there."
        )
    return table, undefined


def _as_bytes(entries: Array) -> Array:
    """View each entry as a row of bytes, since NumPy copies and pickles records slowly."""
    return entries.view(np.uint8).reshape(-1, ENTRY.itemsize)


def _as_entries(rows: Array) -> Array:
    return rows.view(ENTRY)[:, 0]


def _merged(parts: list[Array]) -> Array:
    return _as_bytes(in_key_order(_as_entries(np.concatenate(parts))))


class _Survey(NamedTuple):
    """A block's adjusted counts, and its share of what is summed from them."""

    adjusted: Adjusted
    context_tallies: list[Tally]
    census: Array
    empty_context: Array


class Estimated(NamedTuple):
    """What must be known of a model's slots to use them, and what a user may want to know."""

    order: int
    homes: int  # see `NgramTable`
    ngrams: list[int]  # how many of each order
    fallback_orders: list[int]  # those whose discounts the text does not define
    word_bits: int  # see `NgramTable`; 0 if it is not packed


def _write(ordered: Blocks[Array], homes: int, word_bits: int, path: Path, depot: Depot) -> None:
    """Write the slots. A shard's last n-grams may overflow into the next one's, so the starts are worked out first."""
    shards = ordered.map(_as_entries)
    extents = shards.map(lambda entries: extent(entries, homes, word_bits)).collect()
    starts = [0]
    for size, end in extents[:-1]:
        starts.append(max(starts[-1] + size, end))
    name = path.name

    def slots(entries: Array, shard: int) -> dict[str, Array]:
        return {name: slots_of(entries, homes, word_bits, starts[shard], is_last=shard == len(starts) - 1)}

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
    ngrams = text.map(lambda sentences: kneser_ney.count_ngrams(sentences, order)).cache()
    with collected() as release:
        adjusted = _adjust(ngrams, order, prune_from or order + 1)

    def survey_block(block: Ngrams, counts: Adjusted) -> _Survey:
        contexts = kneser_ney.context_statistics(block, counts)
        tally = only(counts.shared, block.keys, list(contexts[:-1].T))
        return _Survey(counts, [tally], kneser_ney.census(block, counts, order), contexts[-1].copy())

    surveys = ngrams.map(survey_block, adjusted).cache()
    release()
    shares = surveys.map(lambda survey: (survey.census, survey.empty_context)).collect()
    census_shares, empty_context_shares = zip(*shares, strict=True)
    census = np.sum(census_shares, axis=0)
    empty_context = np.sum(empty_context_shares, axis=0)
    discounts, undefined = _discounts(census, warn)
    sizes = census[1:, -1].tolist()
    homes = homes_for(sum(sizes) + 1, PACKED_LOAD if word_bits else LOAD)
    words = sizes[0]  # the start of a sentence is among them, and stands in for the unknown word
    sizes[0] += 1

    def interpolate(block: Ngrams, counts: Adjusted, totals: list[Totals], number: int) -> Array:
        contexts = kneser_ney.context_statistics(block, counts)
        contexts[np.flatnonzero(counts.shared)] = np.column_stack(totals[0].sums)
        contexts[-1] = empty_context
        return _as_bytes(kneser_ney.entries(block, counts, contexts, discounts, words, first=number == 0))

    context_totals = all_reduce(surveys.map(lambda survey: survey.context_tallies))
    entries = ngrams.map(interpolate, surveys.map(lambda survey: survey.adjusted), context_totals, ngrams.numbers())
    by_key = Ordering(lambda rows: _as_entries(rows)["key"], operator.getitem, _merged)
    _write(in_ranges(entries, by_key).cache(), homes, word_bits, path, depot)
    return Estimated(order, homes, sizes, undefined, word_bits)


def word_classes(
    bitext: Blocks[Bitext], vocabulary: Vocabulary, count: int, seed: int, known: Array | None = None
) -> Array:
    """Return classes by side and word. Each side is clustered in one task, on at most about CLASS_SAMPLE words.

    With the `known` classes of an earlier model, only the other words are placed, and all of the text is used.
    """
    share = CLASS_SAMPLE / int(vocabulary.target_counts.sum()) if known is None else 1.0
    size = len(vocabulary)

    def sample(block: Bitext) -> list[Ragged]:
        chosen = sample_of(block, share, seed + 1)
        return [chosen.source, chosen.target]

    known_by_side = bitext.context.broadcast([NO_WORDS, NO_WORDS] if known is None else np.array(known))

    def cluster_side(samples: list[Ragged], side: int) -> Array:
        return cluster(concatenate(samples), size, count, known_by_side.value[side])

    by_side = bitext.shuffle(sample, 2)
    return np.stack(by_side.map(cluster_side, by_side.numbers()).collect())


def stream_text(bitext: Blocks[Bitext], alone: Blocks[Ragged], stream: Stream, classes: Array) -> Blocks[Ragged]:
    """Turn the corpus into a stream's tokens. The streams that need no source also take in the further target text."""
    shared = bitext.context.broadcast(classes)

    def tokens(block: Bitext, more: Ragged) -> Ragged:
        target = concatenate([block.target, more]) if stream in ("words", "classes") else block.target
        text = LinkedWords(block.source.items, target.items, link_positions(block.links, block.source, block.target))
        return Ragged(target.first, stream_tokens(stream, text, shared.value))

    return bitext.map(tokens, alone)
