"""A sentence as the set of its words' beginnings, so that the forms of a word share their evidence."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, BoolArray, KeyArray, Ragged, offsets, owners
from foldwise.arrays.keys import number
from foldwise.arrays.strings import word_keys

STEM_CHARACTERS = 5
SIDES = ("source", "target")


class Side(NamedTuple):
    stems: Ragged  # each sentence's distinct stems, as positions in the block's keys
    is_plain: BoolArray  # per item: whether it is a word without capitals, and so no name
    is_number: BoolArray  # per item
    characters: Array  # per sentence


class Stems(NamedTuple):
    keys: KeyArray  # sorted, and shared by both sides
    sides: tuple[Side, Side]
    is_copy: BoolArray  # per pair: whether its sides are the same text


def _matching(words: pa.Array, pattern: str) -> BoolArray:
    return np.asarray(pc.match_substring_regex(words, pattern))


def _first_occurrences(first: Array, items: Array, is_wanted: BoolArray) -> Array:
    """Return the positions of the wanted items that are the first of their kind in their row, in order."""
    wanted = np.flatnonzero(is_wanted)
    row_and_item = owners(first)[wanted].astype(np.int64) << 32 | items[wanted]
    return wanted[np.sort(np.unique(row_and_item, return_index=True)[1])]


def stems_of(pairs: pa.Table) -> Stems:
    """`pairs` has the tokenised columns `source` and `target`. Punctuation is left out."""
    split = [pc.split_pattern(pairs[side].combine_chunks(), " ") for side in SIDES]
    encoded = [tokens.flatten().dictionary_encode() for tokens in split]
    beginnings = [pc.utf8_slice_codeunits(pc.utf8_lower(side.dictionary), 0, STEM_CHARACTERS) for side in encoded]
    keys, places = number(np.concatenate(list(map(word_keys, beginnings))))
    stems_by_word = np.split(places, [len(beginnings[0])])
    sides = []
    for name, tokens, words, stem_of_word in zip(SIDES, split, encoded, stems_by_word, strict=True):
        first = offsets(pc.list_value_length(tokens).to_numpy())
        items = words.indices.to_numpy()
        kept = _first_occurrences(first, stem_of_word[items], _matching(words.dictionary, r"[\pL\pN]")[items])
        side = Side(
            stems=Ragged(np.searchsorted(kept, first), stem_of_word[items[kept]]),
            is_plain=_matching(words.dictionary, r"^[\p{Ll}\p{Lo}\pM]+$")[items[kept]],
            is_number=_matching(words.dictionary, r"^\pN")[items[kept]],
            characters=pc.utf8_length(pairs[name]).to_numpy(),
        )
        sides.append(side)
    letters = (pc.replace_substring(pc.utf8_lower(pairs[side]), " ", "") for side in SIDES)
    return Stems(keys, (sides[0], sides[1]), pc.equal(*letters).to_numpy())
