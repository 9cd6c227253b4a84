"""Translation options from examples: a sentence's near matches, and the corrections that share words with it.

Each example is aligned when it is needed, and gives the phrase pairs whose source the sentence has (Li, Way and Liu
2014; Denkowski, Dyer and Lavie 2014).
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Ragged, lengths, offsets, owners, ranges, row_sums, slices
from foldwise.arrays.keys import hash_columns, hash_rows
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT, Bitext
from foldwise.corpus.links import link_positions
from foldwise.corpus.vocabulary import UNKNOWN, signatures, verbatim_marks
from foldwise.translation.align.lexicon import Aligner, Linked, aligner_of, count_links, link, stem_keys
from foldwise.translation.align.models import JUMPS
from foldwise.translation.decode.guidance import Offered
from foldwise.translation.decode.options import span_keys
from foldwise.translation.decode.text import Codec
from foldwise.translation.memory.index import Match
from foldwise.translation.model.model import Model
from foldwise.translation.phrases import table as tables
from foldwise.translation.phrases.extraction import SOURCE_START, TARGET_START, occurrences, phrase_keys
from foldwise.translation.phrases.merging import MISSING
from foldwise.translation.phrases.scoring import is_probability, orientation_probabilities
from foldwise.translation.phrases.table import BLOCK_NEXT, BLOCK_PREVIOUS, WORD_NEXT, WORD_PREVIOUS, PhraseTable

LONGEST = 10  # words on either side of a phrase pair
SHARPNESS = 2  # a near match counts as its rate to this power
FADING = 0.7  # a correction counts this much less for each newer one with the same source phrase
DOUBT = 1.5  # the weight of all the translations that no correction has shown
# A correction that the model did not expect is a choice, and must outweigh the model's habit. In nats:
EXPECTED, MOST_SURPRISE = 2.0, 8.0
LOOSE = 0.3  # what is left of a pair's weight for each edge at which a word is not linked
CHANCE = 0.6  # each phrase probability of a pair that the tables lack


class Example(NamedTuple):
    match: Match
    source: list[str]  # in the model's words
    target: list[str]


def _table_aligner(model: Model) -> Aligner:
    """For a model that keeps none: from the translations of single words in its table."""
    words = np.arange(len(model.vocabulary) + 1)
    pairs = model.tables[0].with_keys(hash_rows(Ragged(words, words[:-1].astype(np.int32))))
    pair, target = tables.link_positions(pairs)
    first = offsets(np.bincount(pair, minlength=len(pairs.keys)))
    block = Bitext(
        first[1:], pairs.source, pairs.target, Ragged(first, (target - pairs.target.first[pair]).astype(np.int32))
    )
    keys = stem_keys(model.vocabulary.words, model.stem_letters)
    by_stem, by_pair, _ = count_links(block, keys, np.maximum(pairs.counts[:, 2], 1).astype(np.int64))
    return aligner_of(by_stem, by_pair, np.zeros((2, JUMPS)))


class Linker:
    def __init__(self, model: Model) -> None:
        self.model = model

    @functools.cached_property
    def _aligner(self) -> Aligner:
        return self.model.aligner or _table_aligner(self.model)

    def link(self, codec: Codec, source: Ragged, target: Ragged) -> Linked:
        used, local = np.unique(np.concatenate([source.items, target.items]), return_inverse=True)
        sides = np.split(local.astype(np.int32), [len(source.items)])
        keys = stem_keys(codec.spell(used), self.model.stem_letters)
        return link(self._aligner, keys, Ragged(source.first, sides[0]), Ragged(target.first, sides[1]))


class _Found(NamedTuple):
    """Occurrences of phrase pairs in the examples."""

    example: Array
    source: Array  # [occurrence, start and length] in the examples' flat words
    target: Array
    orientations: Array


def _span_sums(values: Array, spans: Array) -> Array:
    """Of whole numbers, so that the rest of the batch cannot change their rounding."""
    totals = offsets(values)
    return totals[spans.sum(axis=1)] - totals[spans[:, 0]]


def _occurrences(block: Bitext, sentence: Array, sentences: Ragged, marks: Sequence[Array]) -> _Found:
    """Those that their sentence can use, and that keep what must be kept."""
    found, spans = occurrences(block, LONGEST), span_keys(sentences, LONGEST)
    example, wanted = owners(found.first), hash_columns(spans.ravel(), np.repeat(owners(sentences.first), LONGEST))
    keys = hash_columns(phrase_keys(block.source, found, SOURCE_START), sentence[example])
    rows = np.flatnonzero(np.isin(keys, wanted))
    example, ends = example[rows], found.spans[rows].astype(np.int64)
    source, target = (
        np.column_stack([side.first[example] + ends[:, at], ends[:, at + 1] - ends[:, at]])
        for side, at in ((block.source, SOURCE_START), (block.target, TARGET_START))
    )
    keeps = _span_sums(marks[0], source) == _span_sums(marks[1], target)
    return _Found(example[keeps], source[keeps], target[keeps], found.orientations[rows[keeps]])


def _link_masks(block: Bitext, found: _Found) -> Array:
    """As a table has them."""
    pair = owners(block.links.first)
    source = block.source.first[pair] + (block.links.items >> LINK_SHIFT)
    target = block.target.first[pair] + (block.links.items & LINK_MASK)
    first, words = offsets(np.bincount(target, minlength=len(block.target.items))), ranges(*found.target.T)
    sizes = np.diff(first)[words]
    linked = source[np.argsort(target, kind="stable")][ranges(first[words], sizes)]
    bits = 1 << linked - np.repeat(np.repeat(found.source[:, 0], found.target[:, 1]), sizes)
    return row_sums(offsets(sizes), bits).astype(np.uint32)


def _scores(model: Model, pairs: PhraseTable, found: _Found, linked: Linked) -> Array:
    """Those of a pair that was seen once. Further tables are taken to lack it."""

    def lexical(chances: Array, spans: Array) -> Array:
        return np.exp(np.maximum(_span_sums(np.rint(256 * np.log(chances)).astype(np.int64), spans) / 256, -80))

    covered = np.bitwise_count(np.bitwise_or.reduceat(pairs.links, pairs.target.first[:-1]))
    special = {
        "lex(s|t)": lexical(linked.source_chances, found.source),
        "lex(t|s)": lexical(linked.target_chances, found.target),
        "unlinked-s": np.exp(lengths(pairs.source) - covered),
        "unlinked-t": np.exp(row_sums(pairs.target.first, pairs.links == 0)),
        **dict.fromkeys(("one-fold", "rarity", "count1"), math.e),
    }
    columns: list[Any] = [special.get(name, CHANCE if is_probability(name) else 1) for name in model.tables[0].features]
    columns += [MISSING if is_probability(name) else 1 for table in model.tables[1:] for name in table.features]
    return np.column_stack([np.broadcast_to(own, len(pairs.keys)) for own in columns]).astype(np.float32)


def _table(model: Model, block: Bitext, found: _Found, linked: Linked) -> PhraseTable:
    source, target = slices(block.source.items, *found.source.T), slices(block.target.items, *found.target.T)
    counts = np.zeros((len(found.example), tables.ORIENTATIONS), np.float32)
    for field, start in enumerate((WORD_PREVIOUS, WORD_NEXT, BLOCK_PREVIOUS, BLOCK_NEXT)):
        counts[np.arange(len(counts)), start + (found.orientations >> 2 * field & 3)] = 1
    reordering = orientation_probabilities(counts, True)[:, : max(own.orientations for own in model.tables)]
    pairs = PhraseTable(
        hash_rows(source), source, target, _link_masks(block, found), counts, reordering, 0 * counts[:, :3]
    )
    return pairs._replace(scores=_scores(model, pairs, found, linked))


def _loose_edges(pairs: PhraseTable) -> Array:
    first, covered = pairs.target.first, np.bitwise_or.reduceat(pairs.links, pairs.target.first[:-1])
    edges = pairs.links[first[:-1]], pairs.links[first[1:] - 1], covered & 1, covered >> lengths(pairs.source) - 1
    return np.sum(np.equal(edges, 0), axis=0)


def _correction_shares(phrase: Array, pair: Array, ages: Array, trust: Array) -> Array:
    """Per pair, how much of the corrections' evidence on its source phrase speaks for it. Any other age is -1."""
    rows = np.flatnonzero(ages >= 0)
    rows = rows[np.lexsort((pair[rows], ages[rows], phrase[rows]))]
    phrase, ages = phrase[rows], ages[rows]
    new_phrase = np.diff(phrase, prepend=-1) != 0
    turn = np.cumsum(new_phrase | (np.diff(ages, prepend=-1) != 0))
    weights = FADING ** (turn - turn[new_phrase][np.cumsum(new_phrase) - 1]) * trust[rows]
    return np.bincount(pair[rows], weights / (np.bincount(phrase, weights)[phrase] + DOUBT), pair.max() + 1)


def offered(linker: Linker, codec: Codec, sentences: Ragged, examples: Sequence[list[Example]]) -> Offered | None:
    """Each pair has three rewards: for near matches, for corrections, and for what is surprising in those."""
    model, every = linker.model, list(itertools.chain.from_iterable(examples))
    if not every:
        return None
    source, target = codec.encode([own.source for own in every]), codec.encode([own.target for own in every])
    linked, sentence = linker.link(codec, source, target), owners(offsets(np.array([*map(len, examples)])))
    block, known = Bitext(np.arange(len(every)), source, target, linked.links), len(model.vocabulary)
    new_marks = np.append((verbatim_marks if model.text.tokenizer == "none" else signatures)(codec.new_words), 0)
    marks = [
        np.where(ids < known, model.marks[np.minimum(ids, known - 1)], new_marks[np.maximum(ids - known, -1)])
        for ids in (source.items, target.items)
    ]
    found = _occurrences(block, sentence, sentences, marks)
    if not len(found.example):
        return None
    pairs, sentence = _table(model, block, found, linked), sentence[found.example]
    phrase = np.unique(hash_columns(pairs.keys, sentence), return_inverse=True)[1]
    _, first, pair = np.unique(hash_columns(tables.pair_keys(pairs), sentence), return_index=True, return_inverse=True)
    rates = np.array([own.match.rate for own in every]) ** SHARPNESS
    ages = np.array([-1 if own.match.age is None else own.match.age for own in every])
    trust = LOOSE ** _loose_edges(pairs)
    matched = np.zeros(len(first))
    np.maximum.at(matched, pair, rates[found.example] * trust)
    corrected = _correction_shares(phrase, pair, ages[found.example], trust)
    is_linked = np.bincount(link_positions(block.links, source, target)[1], minlength=len(target.items)) > 0
    is_new = model.vocabulary.target_counts[np.where(target.items < known, target.items, UNKNOWN)] == 0
    surprises = np.where(is_new, MOST_SURPRISE, -np.log(linked.target_chances) - EXPECTED).clip(0, MOST_SURPRISE)
    surprises = np.rint(256 * surprises * is_linked)
    surprise, pairs = _span_sums(surprises.astype(np.int64), found.target[first]) / 256, tables.take(pairs, first)
    rewards = [matched * (lengths(pairs.source) - 1), corrected * lengths(pairs.source), corrected * surprise]
    return Offered(sentence[first], pairs, np.column_stack(rewards).astype(np.float32))
