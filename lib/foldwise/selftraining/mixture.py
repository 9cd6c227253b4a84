"""The mixture of two phrase tables (Haffari 2009, equation 4.1)."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import join
from foldwise.translation.phrases.scoring import is_probability
from foldwise.translation.phrases.table import PhraseTable, in_key_order, pair_keys, take


def mix(original: PhraseTable, new: PhraseTable, features: Sequence[str], new_weight: float) -> PhraseTable:
    """Interpolate the probabilities of two tables linearly.

    A table that lacks a pair gives it no probability. All else about a pair is the original's, if that has it.
    """
    orientations = original.reordering.shape[1]
    rows = join([original, new._replace(reordering=new.reordering[:, :orientations])])
    _, first_row, pair_of_row = np.unique(pair_keys(rows), return_index=True, return_inverse=True)
    weights = np.repeat([1 - new_weight, new_weight], [len(original.keys), len(new.keys)])
    mixed = take(rows, first_row)
    for column, feature in enumerate(features):
        if is_probability(feature):
            mixed.scores[:, column] = np.bincount(pair_of_row, weights * rows.scores[:, column], len(first_row))
    return in_key_order(mixed)
