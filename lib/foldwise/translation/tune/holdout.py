"""Choosing training pairs to tune on, for a user who has no dev set."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Ragged, join, lengths, take
from foldwise.arrays.keys import hash_columns, hash_rows
from foldwise.cluster.blocks import Blocks
from foldwise.corpus.bitext import Bitext, take_pairs

USUAL = 1000  # pairs
FEWEST = 100  # by default, weights are not fitted to fewer
SHORTEST, LONGEST = 3, 80  # words. The lower limit is the source's alone, or it would favour wordy translations.
MAX_RATIO = 3.0  # how far the ratio of its lengths may be from the corpus's


class Split(NamedTuple):
    held_out: Bitext
    rest: Blocks[Bitext]  # without any pair whose source was held out
    alone: Blocks[Ragged]  # the further target text, without their translations


def count_for(pairs: int, asked: int | None) -> int:
    if asked is not None:
        return min(asked, pairs // 2)
    return min(pairs // 10, USUAL) if pairs >= 10 * FEWEST else 0


def _first_of_each(pairs: Bitext, count: int, seed: int) -> Bitext:
    """The earliest pair of each source, for the sources with the lowest keys."""
    keys = hash_columns(hash_rows(pairs.source), seed=seed)
    order = np.lexsort((pairs.line, keys))
    return take_pairs(pairs, order[np.unique(keys[order], return_index=True)[1][:count]])


def hold_out(bitext: Blocks[Bitext], alone: Blocks[Ragged], count: int, seed: int) -> Split:
    """Up to `count` pairs with different sources."""
    words = np.sum(bitext.map(lambda block: (len(block.source.items), len(block.target.items))).collect(), axis=0)
    ratio = words[1] / words[0]

    def candidates(_: int, block: Bitext) -> list[Bitext]:
        source, target = lengths(block.source), lengths(block.target)
        suitable = (source >= SHORTEST) & (np.maximum(source, target) <= LONGEST)
        suitable &= np.abs(np.log(target / source / ratio)) <= np.log(MAX_RATIO)
        suitable &= hash_rows(block.source) != hash_rows(block.target)
        return [_first_of_each(take_pairs(block, np.flatnonzero(suitable)), count, seed)]

    chosen = bitext.rows(candidates).treeReduce(lambda a, b: _first_of_each(join([a, b]), count, seed))
    sources, targets = hash_rows(chosen.source), hash_rows(chosen.target)
    return Split(
        chosen,
        bitext.map(lambda block: take_pairs(block, np.flatnonzero(~np.isin(hash_rows(block.source), sources)))),
        alone.map(lambda text: take(text, np.flatnonzero(~np.isin(hash_rows(text), targets)))),
    )
