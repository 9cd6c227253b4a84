"""Linking the tokens of new pairs with a model's aligner, which knows them as subwords, compounds' parts or units."""

import itertools

import numpy as np

from foldwise.arrays.flat import Array, Ragged, expanded, lengths, offsets, owners, ragged, ranges, row
from foldwise.corpus.bitext import LINK_SHIFT, Bitext
from foldwise.corpus.links import link_positions
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.examples import Linker


def _in_units(side: Ragged, tokens: list[str], codec: Codec) -> tuple[Ragged, list[str], Array]:
    """Join tokens into units. Return the sentences, the spelling of their ids, and the spans as `_in_words` does."""
    spellings = []
    spans = []
    unit_counts = []
    for sentence in range(len(side.first) - 1):
        units = codec.units([tokens[token] for token in row(side, sentence).tolist()])
        unit_counts.append(len(units))
        for unit, start, end in units:
            spellings.append(unit)
            spans.append((start, end - start))
    first = offsets(np.array(unit_counts, np.int64))
    sentences = ragged(range(start, end) for start, end in itertools.pairwise(first))
    return sentences, spellings, np.array(spans, np.int64).reshape(-1, 2)


def _in_words(side: Ragged, tokens: list[str], codec: Codec, is_target: bool) -> tuple[Ragged, Array]:
    """Return the model's words, and for each its first token in the sentence and its number of tokens."""
    if codec.rules.units:
        side, tokens, spans = _in_units(side, tokens, codec)
    else:
        positions = ranges(np.zeros_like(lengths(side)), lengths(side))
        spans = np.column_stack([positions, np.ones(len(side.items), np.int64)])
    used, items = np.unique(side.items, return_inverse=True)
    forms = codec.cased([tokens[token] for token in used.tolist()], begins=False, is_target=is_target)
    parts = codec.encode([codec.parts(form, is_target) for form in forms])
    words = expanded(Ragged(side.first, items.astype(np.int32)), parts)
    return words, np.repeat(spans, lengths(parts)[items], axis=0)


def linked_by(linker: Linker, block: Bitext, tokens: list[str]) -> Bitext:
    """Link a block, whose ids `tokens` spells. Two tokens are linked if any of their words are."""
    codec = Codec(linker.model.text, linker.model.vocabulary)
    source, source_spans = _in_words(block.source, tokens, codec, is_target=False)
    target, target_spans = _in_words(block.target, tokens, codec, is_target=True)
    links = linker.link(codec, source, target).links
    source_words, target_words = link_positions(links, source, target)

    # Each link of words is repeated for each of its source tokens, and each of those for each of its target tokens.
    source_starts, source_sizes = source_spans[source_words].T
    link = np.repeat(np.arange(len(source_words)), source_sizes)
    pair = owners(links.first)[link].astype(np.int64)
    half_links = (pair << 32) | (ranges(source_starts, source_sizes) << LINK_SHIFT)
    target_starts, target_sizes = target_spans[target_words[link]].T
    packed = np.unique(np.repeat(half_links, target_sizes) | ranges(target_starts, target_sizes))
    first = offsets(np.bincount(packed >> 32, minlength=len(block.line)))
    return block._replace(links=Ragged(first, packed.astype(np.int32)))
