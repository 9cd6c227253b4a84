"""Linking the tokens of new pairs with a model's aligner, which knows them as subwords, compounds' parts or units."""

import itertools

import numpy as np

from foldwise.arrays.flat import Array, Ragged, expanded, lengths, offsets, owners, ragged, ranges, row
from foldwise.corpus.bitext import LINK_SHIFT, Bitext
from foldwise.corpus.links import link_positions
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.examples import Linker


def _in_words(side: Ragged, tokens: list[str], codec: Codec, is_target: bool) -> tuple[Ragged, Array]:
    """The model's words, and for each its first token in the sentence and its number of tokens."""
    if codec.rules.units:
        rows = [codec.units([tokens[own] for own in row(side, at).tolist()]) for at in range(len(side.first) - 1)]
        tokens = [unit for own in rows for unit, _, _ in own]
        spans = np.array([(low, high - low) for own in rows for _, low, high in own], np.int64).reshape(-1, 2)
        side = ragged(range(*ends) for ends in itertools.pairwise(offsets(np.array([*map(len, rows)], np.int64))))
    else:
        spans = np.column_stack([ranges(0 * lengths(side), lengths(side)), np.ones(len(side.items), np.int64)])
    used, items = np.unique(side.items, return_inverse=True)
    forms = codec.cased([tokens[own] for own in used.tolist()], begins=False, is_target=is_target)
    parts = codec.encode([codec.parts(form, is_target) for form in forms])
    return expanded(Ragged(side.first, items.astype(np.int32)), parts), np.repeat(spans, lengths(parts)[items], axis=0)


def linked_by(linker: Linker, block: Bitext, tokens: list[str]) -> Bitext:
    """`tokens` spells the block's ids. Two tokens are linked if any of their words are."""
    codec = Codec(linker.model.text, linker.model.vocabulary)
    (source, source_spans), (target, target_spans) = (
        _in_words(side, tokens, codec, is_target) for side, is_target in ((block.source, False), (block.target, True))
    )
    links = linker.link(codec, source, target).links
    i, j = link_positions(links, source, target)
    link = np.repeat(np.arange(len(i)), source_spans[i, 1])
    starts = owners(links.first)[link].astype(np.int64) << 32 | ranges(*source_spans[i].T) << LINK_SHIFT
    packed = np.unique(np.repeat(starts, target_spans[j[link], 1]) | ranges(*target_spans[j[link]].T))
    first = offsets(np.bincount(packed >> 32, minlength=len(block.line)))
    return block._replace(links=Ragged(first, packed.astype(np.int32)))
