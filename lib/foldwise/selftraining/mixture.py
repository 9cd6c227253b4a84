"""The mixture of two phrase tables (Haffari 2009, equation 4.1)."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import join
from foldwise.translation.phrases.scoring import is_probability
from foldwise.translation.phrases.table import PhraseTable, in_key_order, pair_keys, take


def mix(original: PhraseTable, new: PhraseTable, features: Sequence[str], new_weight: float) -> PhraseTable:
    """A table that lacks a pair gives it no probability. All else about a pair is the original's, if that has it."""
    rows = join([original, new._replace(reordering=new.reordering[:, : original.reordering.shape[1]])])
    _, first, pair = np.unique(pair_keys(rows), return_index=True, return_inverse=True)
    weights = np.repeat([1 - new_weight, new_weight], [len(original.keys), len(new.keys)])
    mixed = take(rows, first)
    for column in np.flatnonzero(list(map(is_probability, features))):
        mixed.scores[:, column] = np.bincount(pair, weights * rows.scores[:, column], len(first))
    return in_key_order(mixed)
